"""An order against its account, and the verdict that every order with an id gets."""

from itertools import count

import pytest

from streams.console.accounts import Lists, public_letter
from streams.console.risk import risk_report, verdict_report
from streams.console.view import View
from streams.rulebook.loader import load_rulebook
from tests.support import notation
from tests.support.scenario import Scenario, built_in_rulebook, pick

NOW = notation.chicago("2027-01-12 09:00").isoformat()
CALL, PUT = "OZWH27 C600", "OZWH27 P600"
IDS = count()


def market(held, **options):
    """Wheat's limit is 5,000 in one month, and both options have a delta of a half."""
    return Scenario(**options).play(f"""
        2027-01-11 13:30 | settle | ZWH27  | 600
                         | settle | {CALL} | 20 delta 0.5
                         | settle | {PUT}  | 20 delta 0.5
        2027-01-12 08:45 | hold   | ZWH27  | ann {held} of mill
                         | hold   | ZWK27  | bob 1/0 of mill
    """)


def order(quantity=1, series=CALL, **fields):
    usual = {"type": "order", "ts": NOW, "id": f"o{next(IDS)}", "premium": 20}
    return usual | {"series": series, "quantity": quantity} | fields


def verdict(scenario, record, topic=None):
    [found] = [each.value for each in scenario.send(record, topic) if each.topic == "verdicts"]
    return found


@pytest.mark.parametrize(
    ("held", "account", "side", "quantity", "series", "reason"),
    [
        ("4990/0", "ann", "buy", 20, CALL, "ok"),  # exactly at the limit
        ("4990/0", "ann", "buy", 21, CALL, "position_limit"),
        ("4990/0", "bob", "buy", 21, CALL, "position_limit"),  # the same owner
        ("4990/0", "mill", "sell", 21, PUT, "position_limit"),
        ("4990/0", "stranger", "buy", 21, CALL, "ok"),
        ("4990/0", None, "buy", 21, CALL, "ok"),
        ("4990/0", "ann", None, 21, PUT, "position_limit"),  # it might be a sale
        ("7000/0", "ann", "buy", 1, CALL, "position_limit"),
        ("7000/0", "ann", "sell", 1, CALL, "ok"),  # still over both limits, but by less
        ("7000/0", "ann", "buy", 1, PUT, "ok"),
        ("7000/0", "ann", "buy", 1, "OZWH27 P590", "no_reference"),  # of unknown delta, and no worse
        ("7000/0", "ann", "sell", 24_100, CALL, "position_limit"),  # through zero, to 5,050 short
        ("0/7000", "ann", "buy", 1, CALL, "ok"),
        ("0/7000", "ann", "sell", 1, CALL, "position_limit"),
    ],
)
def test_an_order_may_not_take_its_owner_further_past_a_limit(held, account, side, quantity, series, reason):
    scenario = market(held, max_order_quantity=30_000)
    found = verdict(scenario, order(quantity, series, account=account, side=side))
    assert pick(found, "reason account side") == (reason, account, side)
    if reason == "position_limit":
        assert pick(found, "accepted premium_due rule") == (False, None, "14A01.F")
        assert not any(name in found["detail"] for name in ("ann", "bob", "mill"))
    assert not [key for key in scenario.processor.snapshot() if "/deltas/" in key], "no option is held"


def test_the_same_id_from_another_account_or_side_is_no_repeat():
    scenario = market("5000/0")
    sent = [("ann", "sell"), ("ann", "buy"), ("eve", "buy"), ("ann", "buy")]
    found = [verdict(scenario, order(id="1", account=account, side=side)) for account, side in sent]
    assert [pick(each, "accepted repeat") for each in found] == [
        (True, False), (False, False), (True, False), (False, True),
    ]  # fmt: skip


def test_the_largest_order():
    scenario = market("1/0")
    assert [verdict(scenario, order(lots))["reason"] for lots in (10_000, 10_001)] == ["ok", "too_large"]


@pytest.mark.parametrize(
    ("fault", "topic", "reason"),
    [
        ({"premium": None}, None, "bad_record"),
        ({"series": "ZWH27"}, None, "bad_record"),
        ({"ts": "noon"}, None, "bad_record"),
        ({"side": "short"}, None, "bad_record"),
        ({"premium": 9e8, "quantity": 10**7}, None, "bad_record"),
        ({"note": "x" * 70_000}, None, "bad_record"),
        ({}, "ticks", "bad_record"),
        ({"series": "OZOH27 C300"}, None, "other_product"),
        ({"series": "CSO.ZCH27-ZCK27 C-10"}, None, "other_product"),
    ],
)
def test_an_order_that_cannot_be_judged_is_refused_outside_the_numbering(fault, topic, reason):
    scenario = market("1/0", rulebook=built_in_rulebook().only(["ZW"]))
    found = verdict(scenario, order(id=17) | fault, topic)
    assert pick(found, "id of accepted reason product seq") == ("17", "order", False, reason, None, None)
    assert len(scenario.messages("dead-letters")) == (reason == "bad_record")
    assert pick(verdict(scenario, order(id=17)), "reason repeat seq") == ("ok", False, 1)


@pytest.mark.parametrize(
    "record", [order(id=None), order(id=[1]), order(type="trade"), b'{"type":"order"', None]
)
def test_what_is_no_order_or_has_no_id_is_only_a_dead_letter(record):
    assert [each.topic for each in Scenario().send(record)] == ["dead-letters"]


@pytest.mark.parametrize(
    ("eve", "day", "after_close", "future", "series", "reason"),
    [
        ("2015-06-25", "2015-06-26", "13:17", "ZWN15", "OZWN15 C600", "ok"),
        ("2015-07-23", "2015-07-24", "13:22", "ZWU15", "OZWQ15 C600", "trading_ended"),
    ],
)
def test_the_exchange_has_had_no_closing_call_since_july_2015(eve, day, after_close, future, series, reason):
    table = f"""
        {eve} 13:30 | settle | {future} | 600     |
        {day} 13:14 | order  | {series} | 1 at 20 | ok
        {after_close} | order  | {series} | 1 at 20 | {reason}
    """
    reasons = lambda message: message["reason"] if message["type"] == "verdict" else None  # noqa: E731
    Scenario(load_rulebook(rule_set="exchange").only(["ZW"])).play(table, reasons)


@pytest.mark.parametrize("show", [False, True])
def test_the_console_names_an_orders_account_only_if_asked(show):
    scenario, view = market("5000/0"), View()
    for fields in ({"account": "ann"}, {"account": "ann" * 50}, {"account": "ann", "series": "OZOH27 C3"}):
        for each in scenario.send(order(id=len(view.logs["verdicts"]), side="buy", **fields)):
            view.apply(each.value, 0)
    found = [verdict_report(view, name, Lists({}, show))["verdicts"] for name in "012"]
    assert [each["reason"] for [each] in found] == ["position_limit", "bad_record", "other_product"]
    assert ["ann" in str(each) for each in found] == [show, show, False]
    assert ("futures-equivalents" in str(found[0])) == show  # the sentence gives the owner's position
    assert ("ann" in str(risk_report(view, Lists({}, show)))) == show
    assert "ann" not in str([public_letter(each) for each in view.logs["dead-letters"]])
