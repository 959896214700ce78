"""Snapshots, fills, the topics `positions` and `breaks`, and what an expiry lacks before its deadline."""

from datetime import timedelta
from random import Random

import orjson
import pytest

from streams.engine.processor import Processor
from tests.golden import files
from tests.support import notation, watch
from tests.support.scenario import Scenario, built_in_rulebook, pick

# The March options expire on Friday 2027-02-19.
THURSDAY = """
    2027-02-17 13:30 | settle   | ZWH27       | 600
    2027-02-18 06:00 | hold     | OZWH27 C580 | ann 10/0
                     | hold     | ZWK27       | ann 0/5
                     | hold     | ZWK27       | bob 3/0
                     | snapshot | ZW          | ann 2 bob 1
               13:30 | settle   | ZWH27       | 600
"""


def desk(**settings):
    day = Scenario(built_in_rulebook().only(["ZW"]), **{"book": "firm"} | settings).play(THURSDAY)
    assert day.messages("breaks") == [], "a first load is no break"
    return day


def held(day):
    return {key: pick(each, "long short") for key, each in day.view("positions").items()}


def test_a_snapshot_closes_what_its_rows_omit_and_that_is_not_exercised():
    day = desk().play(
        """
        2027-02-19 06:00 | hold     | ZWK27 | ann 0/6 | ann ZWK27 0/6
                         | snapshot | ZW    | ann 1   | ann OZWH27 C580 0/0
                         |          |       |         | break ann OZWH27 C580 0/0 not 10/0
                         |          |       |         | break ann ZWK27 0/6 not 0/5
                         | snapshot | ZW    | ann 1   |
                   13:30 | settle   | ZWH27 | 600     |
                   20:00 | clock    | ZW    |         |
        """,
        watch.positions,
        watch.exercises,
    )
    assert held(day) == {"ann/ZWK27": (0, 6), "bob/ZWK27": (3, 0)}
    assert pick(day.messages("breaks")[0], "as_of trade_date") == ("2027-02-19T12:00:00Z", "2027-02-19")


def test_a_snapshot_that_lacks_a_row_closes_nothing_in_that_account():
    day = desk().play("""
        2027-02-19 06:00 | hold     | ZWK27         | ann 0/5     |
                         | hold     | OZWH27 C580.3 | ann 10/0    | dead letter off_grid
                         | snapshot | ZW            | 2           | dead letter incomplete_snapshot
                         | snapshot | ZW            | ann 2 bob 0 | dead letter incomplete_snapshot
    """)
    assert held(day) == {"ann/OZWH27 C580": (10, 0), "ann/ZWK27": (0, 5)}


def test_a_file_that_was_half_published_can_be_sent_again_and_keeps_its_breaks():
    day = desk().play("2027-02-19 06:00 | hold | ZWK27 | ann 0/6")
    assert len(held(day)) == 3
    day.play(
        """
        06:00 | hold     | ZWK27       | ann 0/6  |
              | hold     | OZWH27 C580 | ann 10/0 |
              | snapshot | ZW          | 2        | bob ZWK27 0/0
              |          |             |          | break ann ZWK27 0/6 not 0/5
              |          |             |          | break bob ZWK27 0/0 not 3/0
        """,
        watch.positions,
    )


@pytest.mark.parametrize("friday", ["ann 0", "0"])
def test_an_older_file_or_fill_opens_nothing_that_a_snapshot_omitted(friday):
    day = desk().play(f"2027-02-19 06:00 | snapshot | ZW | {friday}")
    day.play(
        """
        2027-02-18 16:00 | hold     | ZWN27       | ann 4/0     | dead letter stale_position
                         | hold     | OZWH27 C580 | ann 9/0     | dead letter stale_position
                         | snapshot | ZW          | ann 2       |
                   10:00 | buy      | ZWU27       | ann 1 as x  |
        """,
        watch.positions,
    )
    assert not [key for key in held(day) if key.startswith("ann")]


def test_a_late_snapshot_leaves_the_fills_since():
    desk().play(
        """
        2027-02-18 20:00 | buy      | ZWN27       | ann 2 as x  | ann ZWN27 2/0
                         | sell     | OZWH27 C580 | ann 10 as y | ann OZWH27 C580 0/0
                   19:00 | hold     | ZWK27       | ann 0/5     |
                         | snapshot | ZW          | ann 1       | ann OZWH27 C580 0/10
                         |          |             |             | break ann OZWH27 C580 0/0 not 10/0
        """,
        watch.positions,
    )


def test_a_corrected_file_puts_a_row_back_with_its_notice():
    desk().play(
        """
        2027-02-18 14:00 | abandon  | OZWH27 C580 | ann 4    |
        2027-02-19 06:00 | hold     | ZWK27       | ann 0/5  |
                         | snapshot | ZW          | ann 1    |
                         | hold     | OZWH27 C580 | ann 10/0 |
                         | snapshot | ZW          | ann 1    |
                   13:30 | settle   | ZWH27       | 600      |
                   19:00 | clock    | ZW          |          | exercise ann 6 +6000
                         |          |             |          | lapse ann 4
        """,
        watch.exercises,
    )


@pytest.mark.parametrize("book", ["firm", "market"])
@pytest.mark.parametrize("settled", ["before", "after"])
def test_futures_in_a_file_from_after_processing_count_once(book, settled):
    day = desk(book=book)
    if settled == "before":
        day.play("2027-02-19 13:30 | settle | ZWH27 | 600")
    day.play("""
        2027-02-19 19:00 | hold     | ZWH27 | ann 10/0
                         | hold     | ZWK27 | ann 0/5
                         | snapshot | ZW    | ann 2
                   21:00 | settle   | ZWH27 | 600
    """)
    assert held(day) == {"ann/ZWH27": (10, 0), "ann/ZWK27": (0, 5), "bob/ZWK27": (3, 0)}
    assert [each["quantity"] for each in day.messages("exercises", "ann")] == [10]
    assert len(day.messages("breaks")) == (settled == "after")


def test_a_fill_counts_once_and_can_be_cancelled_before_or_after_it_comes():
    desk().play(
        """
        2027-02-18 14:00 | buy    | ZWK27 | ann 7 as x | ann ZWK27 2/0
                   14:01 | buy    | ZWK27 | ann 7 as x |
                         | buy    | ZWK27 | ann 8 as x | dead letter duplicate_id
                         | sell   | ZWK27 | bob 1 as x | bob ZWK27 2/0
                   14:02 | unfill | ZWK27 | ann x      | ann ZWK27 0/5
                         | unfill | ZWK27 | ann x      |
                         | buy    | ZWK27 | ann 7 as x |
                   14:04 | unfill | ZWK27 | ann y      |
                   14:03 | sell   | ZWK27 | ann 1 as y |
        2027-03-08 09:00 | clock  | ZW    |            |
        2027-02-18 14:01 | sell   | ZWK27 | bob 1 as x | dead letter stale_position
        """,
        watch.positions,
    )


@pytest.mark.parametrize("symbol", ["ZWN27", "OZWH27 C590"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_fill_of_the_same_time_as_a_position_is_added_to_it_once(symbol, step):
    rows = [
        f"2027-02-18 19:00 | buy | {symbol} | ann 3 as x",
        f"2027-02-18 19:00 | hold | {symbol} | ann 10/0",
    ]
    assert held(desk().play("\n".join(rows[::step])))[f"ann/{symbol}"] == (13, 0)


def test_a_cancelled_sale_gives_back_the_notice_that_it_cut():
    desk().play(
        """
        2027-02-19 09:00 | abandon | OZWH27 C580 | ann 10      |
                   09:10 | sell    | OZWH27 C580 | ann 10 as x |
                   09:20 | unfill  | OZWH27 C580 | ann x       |
                   09:30 | buy     | OZWH27 C580 | ann 2 as y  |
                   13:30 | settle  | ZWH27       | 600         |
                   19:00 | clock   | ZW          |             | exercise ann 2 +2000
                         |         |             |             | lapse ann 10
                   13:00 | buy     | OZWH27 C580 | ann 2 as y  |
                         | buy     | OZWH27 C580 | ann 2 as z  | dead letter contract_ended
        """,
        watch.exercises,
    )


def test_fills_are_remembered_within_a_bound():
    desk(max_positions=4).play(
        "\n".join(f"2027-02-18 14:00 | buy | ZWK27 | bob 1 as {name}" for name in "abcdd")
        + "\n | buy | ZWK27 | bob 1 as e | dead letter too_many"
    )


@pytest.mark.parametrize("seed", range(12))
def test_files_and_fills_give_the_same_lots_in_any_order_and_however_often(seed):
    """Each account has far more fills than a history has entries. The files miss some of them."""
    random, start = Random(seed), notation.chicago("2027-01-12 09:00")
    keys = [(account, symbol) for account in ("ann", "bob") for symbol in ("ZWK27", "OZWK27 C600")]
    truth, open_fills, batches = dict.fromkeys(keys, 0), [], []
    for step in range(300):
        when, (account, symbol) = start + timedelta(seconds=step), random.choice(keys)

        def record(verb, symbol, terms, when=when):
            return notation.record(when, verb, symbol, terms, "")

        if step % 97 == 5:
            truth = {key: random.choice([0, net, net + 1]) for key, net in truth.items()}
            rows = {key: net for key, net in truth.items() if net}
            batch = [record("hold", s, f"{a} {max(net, 0)}/{max(-net, 0)}") for (a, s), net in rows.items()]
            counts = " ".join(f"{a} {sum(key[0] == a for key in rows)}" for a in ("ann", "bob"))
            batches.append([*batch, record("snapshot", "ZW", counts if seed % 2 else str(len(rows)))])
        elif open_fills and random.random() < 0.1:
            account, symbol, lots, name = open_fills.pop(random.randrange(len(open_fills)))
            truth[account, symbol] -= lots
            batches.append([record("unfill", symbol, f"{account} {name}")])
        else:
            lots = random.choice([-3, -1, 1, 2])
            truth[account, symbol] += lots
            open_fills.append((account, symbol, lots, step))
            batches.append(
                [record("buy" if lots > 0 else "sell", symbol, f"{account} {abs(lots)} as {step}")]
            )
    batches += random.sample(batches, 100)
    if seed < 4:  # the fills in order, and the files after them
        batches.sort(key=lambda batch: (batch[-1]["type"] == "snapshot", batch[-1]["ts"]))
    else:
        random.shuffle(batches)
    day = Scenario(built_in_rulebook().only(["ZW"]))
    for number, batch in enumerate(batches):
        for each in batch:
            day.send(each)
        if number % 150 == 149:
            day.restart()
    assert held(day) == {"/".join(key): (max(net, 0), max(-net, 0)) for key, net in truth.items() if net}


def test_a_position_has_its_futures_equivalent_and_a_new_delta_reaches_the_holders_in_steps():
    day = desk().play("2027-02-18 14:00 | hold | XWK27 | cat 0/12")
    assert day.view("positions")["cat/XWK27"]["futures_equivalent"] == -2.4
    at = notation.chicago("2027-02-18 14:00")
    for number in range(1200):
        series = "OZWK27 P600" if number < 1000 else "OZWK27 P610"
        day.processor.feed(orjson.dumps(notation.record(at, "hold", series, f"a{number} 4/0", "")), {})
    day.consumer.read(day.processor.outbox.take())
    sent = len(day.messages("positions"))
    for table, so_far in (
        ("14:10 | settle | OZWK27 P600 | 20 delta -0.25", 0),
        ("14:10 | settle | OZWK27 P610 | 25 delta -0.25", 0),
        ("14:10:01 | clock | ZW", 1000),
        ("14:20 | clock | ZW", 1200),
    ):
        assert len(day.play(table).messages("positions")) - sent == so_far
    assert {each["futures_equivalent"] for each in day.messages("positions")[sent:]} == {-1}


@pytest.mark.parametrize("version", [1, 2])
def test_the_positions_of_released_state_are_published(version):
    processor = Processor(built_in_rulebook())
    processor.restore(files.snapshot(version))
    stored = {
        f"{account}/{symbol}".encode()
        for engine in processor.engines.values()
        for account, held in engine.clearing.accounts.by_name.items()
        for symbol in held
    }
    processor.release_held()
    assert {key for key, _ in processor.outbox.take()["positions"]} == stored != set()


def test_the_heartbeat_counts_the_holders_of_expiring_options_with_old_positions():
    day = desk()

    def after(table):
        day.play(table)
        expiry = day.processor.engines["ZW"].vitals.checks()["expiry"]
        return expiry and (
            expiry["accounts_not_covered"],
            [each["symbol"] for each in expiry["finals_missing"]],
        )

    assert after("2027-02-18 15:00 | clock | ZW") is None
    assert after("2027-02-19 09:00 | clock | ZW") == (1, ["ZWH27"])
    assert after("09:01 | buy | OZWH27 P580 | bob 1 as x") == (2, ["ZWH27"])
    assert after("09:02 | hold | ZWK27 | ann 0/5") == (1, ["ZWH27"])
    assert after("13:30 | settle | ZWH27 | 600 preliminary") == (1, ["ZWH27"])
    assert after("2027-02-18 19:00 | snapshot | ZW | bob 0") == (0, ["ZWH27"])
    assert after("2027-02-19 14:00 | settle | ZWH27 | 600") == (0, [])
    assert after("19:00 | clock | ZW") is None
