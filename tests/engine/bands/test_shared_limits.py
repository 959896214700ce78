"""The two wheats' limits expand together, and so do the three soy products', wherever each engine runs."""

from datetime import date
from itertools import permutations

import orjson
import pytest

from streams.engine.processor import Processor
from streams.rulebook.loader import load_rulebook
from tests.support import notation
from tests.support.scenario import Scenario, pick

EXCHANGE = load_rulebook(rule_set="exchange")


def book(*codes):
    return EXCHANGE.only(codes)


def limits(day, *futures):
    return [" ".join(map(str, pick(day.view("futures")[each], "limit limit_source"))) for each in futures]


def wheats(kc_price, rulebook=None):
    """Both limits are 45. KC wheat's first settlement comes before Chicago wheat has had any record."""
    return (
        Scenario(rulebook or book("ZW", "KE"))
        .play("2027-03-08 13:30 | settle | KEN27 | 640")
        .play(f"""
        2027-03-09 13:30 | settle | ZWN27 | 620
                         | settle | KEN27 | {kc_price}
        2027-03-10 09:00 | clock
    """)
    )


def test_one_wheats_limit_day_expands_both_for_as_long_as_either_moves_by_the_initial_limit():
    day = wheats(595)
    assert limits(day, "ZWN27", "KEN27") == ["70 expanded"] * 2
    day.play("""
                   13:30 | settle | ZWN27 | 570
                         | settle | KEN27 | 590
        2027-03-11 09:00 | clock
    """)
    assert limits(day, "ZWN27", "KEN27") == ["70 expanded"] * 2
    day.play("""
                   13:30 | settle | ZWN27 | 571
                         | settle | KEN27 | 591
        2027-03-12 09:00 | clock
    """)
    assert limits(day, "ZWN27", "KEN27") == ["45 default"] * 2


def test_oils_limit_day_expands_beans_and_meal_but_not_corn():
    day = Scenario(book("ZS", "ZM", "ZL", "ZC")).play("""
        2027-03-08 13:30 | settle | ZLN27 | 60
        2027-03-09 13:30 | settle | ZLN27 | 64.5
                         | settle | ZSN27 | 1200
                         | settle | ZMN27 | 330
                         | settle | ZCN27 | 450
        2027-03-10 09:00 | clock
    """)
    found = limits(day, "ZLN27", "ZSN27", "ZMN27", "ZCN27")
    assert found == ["7 expanded", "130 expanded", "30 expanded", "30 default"]


@pytest.mark.parametrize("price", [595.25, 940])
def test_a_partners_move_that_is_short_of_the_limit_or_suspect_expands_nothing(price):
    assert limits(wheats(price), "ZWN27", "KEN27") == ["45 default"] * 2


def test_a_partners_move_is_held_against_the_partners_own_limit_record():
    day = wheats(595).play("09:01 | limit | KE | 50 from 2027-03-01\n09:02 | clock")
    assert limits(day, "ZWN27", "KEN27") == ["45 default", "50 product"]


def test_a_partners_late_correction_counts_within_a_second():
    day = wheats(600).play("09:01 | settle | KEN27 | 595 for 2027-03-09").play("09:01:01 | clock")
    assert limits(day, "ZWN27") == ["70 expanded"]


def test_a_partner_that_is_left_out_is_skipped_whole():
    assert limits(wheats(595, book("ZW")), "ZWN27") == ["45 default"]


def test_the_wheats_take_the_higher_of_their_resets():
    days = (EXCHANGE.calendar.previous_business_day(date(2027, 4, 16), back) for back in range(45, 0, -1))
    rows = [f"{day} 13:30 | settle | {name}" for day in days for name in ("ZWN27 | 570", "KEN27 | 720")]
    day = Scenario(book("ZW", "KE")).play("\n".join([*rows, "2027-05-03 09:00 | clock"]))
    assert limits(day, "ZWN27", "KEN27") == ["50 computed"] * 2  # 7% of 720, where 570 gives 40


def test_a_partners_move_is_held_against_the_partners_own_reset():
    """7% of 860 is 60, where the table's last entry is 85. Meal's 20 then expands by a half."""
    days = (EXCHANGE.calendar.previous_business_day(date(2027, 4, 16), back) for back in range(45, 0, -1))
    rows = [f"{day} 13:30 | settle | ZSN27 | 860" for day in (*days, "2027-05-03")]
    day = Scenario(book("ZS", "ZM")).play("\n".join(rows))
    day.play("""
        2027-05-04 13:30 | settle | ZSN27 | 920
                         | settle | ZMN27 | 330
        2027-05-05 09:00 | clock
    """)
    assert limits(day, "ZSN27", "ZMN27") == ["90 expanded", "30 expanded"]


def test_neither_the_partners_engine_nor_the_order_of_records_of_one_time_changes_a_byte():
    def record(when, symbol, terms):
        return orjson.dumps(notation.record(notation.chicago(when), "settle", symbol, terms, ""))

    def wheats_output(products, records):
        processor = Processor(book("ZW", "KE"), products=products)
        for each in records:
            processor.feed(each, {})
        processor.run_until(notation.instant("2027-03-10 10:00"))
        values = (value for messages in processor.outbox.take().values() for _, value in messages)
        return sorted(value for value in values if value and b'"product":"ZW"' in value)

    first = [record("2027-03-08 13:30", "KEN27", "640"), record("2027-03-08 13:30", "ZWN27", "620")]
    late = [record("2027-03-10 09:00", name, "595 for 2027-03-09") for name in ("KEN27", "ZWN27")]
    expected = wheats_output(["ZW", "KE"], first + late)
    assert any(b'"limit_up":665' in each for each in expected)
    for one in permutations(first):
        for other in permutations(late):
            assert wheats_output(["ZW"], one + other) == expected
