"""Invariants that hold after every record of a generated stream."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from decimal import Decimal
from random import Random

import orjson
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streams.engine.processor import Processor
from tests.support.consumer import Published
from tests.support.generated import Record, long_stream, seeded, streams
from tests.support.ledger import Ledger
from tests.support.notation import chicago
from tests.support.scenario import Scenario, add_changes, built_in_rulebook

SOURCE = {"file": "generated", "line": 1}
TRADING = {"listed", "last_trading_day", "close_approaching", "closing_call"}
CONSECUTIVE = {"H27-K27", "K27-N27"}

every_product = pytest.mark.parametrize("product", ["ZW", "ZC", "ZM", "WEU"])


def step_of(chain: str, product: str) -> float:
    """The finest step between the chain's strikes."""
    if not chain.startswith("CSO."):
        return {"ZW": 5, "WEU": 1}[product]
    if product == "ZM":
        return 0.5
    return 1 if chain.removeprefix("CSO.").replace(product, "") in CONSECUTIVE else 5


def live_chains(day: Scenario) -> Iterator[tuple[dict, dict]]:
    """Status and ladder."""
    for chain, ladder in day.view("ladders").items():
        if day.view("status")[chain]["phase"] in TRADING:
            yield day.view("status")[chain], ladder


def beyond(strikes: list[float], price: Decimal, side: int) -> int:
    return sum((strike - float(price)) * side > 0 for strike in strikes)


def run(product: str, records: list[Record], check: Callable[..., None]) -> Scenario:
    """Calls `check(day, ledger, record, published)` after each record; `record` is None if it was late."""
    day, ledger = Scenario(), Ledger(product)
    for record in records:
        published = day.send(record)
        assert [each.value["detail"] for each in published if each.topic == "dead-letters"] == []
        check(day, ledger, record if ledger.note(record) else None, published)
    return day


def features(day: Scenario) -> set[str]:
    seen = {f"{each['action']} {each['trigger']}" for each in day.messages("strikes")}
    seen |= {each["phase"] for each in day.messages("status") if each["type"] == "status"}
    seen |= {"tombstone" for each in day.consumer.log if each.value is None}
    caught_up = (each for each in day.messages("strikes") if each["trigger"] == "settlement")
    return seen | {"caught up" for each in caught_up if not each["ts"].endswith(("21:00:00Z", "22:00:00Z"))}


@every_product
@pytest.mark.slow
def test_strikes_stay_on_their_grid_and_never_vanish(product):
    seen = set()

    @seeded(10)
    @given(streams(product))
    @example(long_stream(product))
    def holds(records):
        listed: dict[str, set[float]] = {}
        pending: dict[str, set[float]] = {}

        def check(day: Scenario, ledger: Ledger, record: Record | None, published: list[Published]):
            for topic, chain, message in published:
                if topic == "strikes":
                    assert all(strike % step_of(chain, product) == 0 for strike in message["strikes"])
                    assert chain.startswith("CSO.") or min(message["strikes"]) > 0
                    assert listed.setdefault(chain, set()).isdisjoint(message["strikes"])
                    {"listed": listed, "pending": pending}[message["action"]].setdefault(chain, set()).update(
                        message["strikes"]
                    )
                elif topic == "ladders" and message is None:
                    statuses = day.messages("status", chain)
                    assert statuses[-1]["phase"] == "expired"
                    del listed[chain]
            ladders = day.view("ladders")
            assert ladders.keys() == listed.keys()
            for chain, ladder in ladders.items():
                assert ladder["strikes"] == sorted(listed[chain])
                assert ladder["pending"] == sorted(pending.get(chain, set()) - listed[chain])
                assert not ladder["pending"] or ladder["trade_date"] == ledger.today.isoformat()

        seen.update(features(run(product, records, check)))

    holds()
    wanted = {"listed settlement", "listed observed", "caught up", "expired", "expiry_held", "tombstone"}
    if product != "WEU":
        wanted |= {"pending sale", "pending implied", "pending propagated", "listed propagated"}
    assert wanted <= seen, "the generated streams no longer reach all that they should"


@pytest.mark.parametrize("product", ["ZW", "ZC", "ZM"])
@pytest.mark.slow
def test_ten_strikes_lie_beyond_every_counted_price(product):
    def check(day: Scenario, ledger: Ledger, record: Record | None, published: list[Published]):
        for status, ladder in live_chains(day):
            spread = status["underlying"]
            if "-" not in spread:
                continue
            settlement = ledger.previous_settlement(spread)
            if not ledger.may_wait(spread):
                assert min(beyond(ladder["strikes"], settlement, side) for side in (1, -1)) >= 10
            if status["last_trading_day"] == ledger.today.isoformat():
                assert ladder["pending"] == []
                continue
            reach = 40 if product == "ZM" else ledger.limit(spread)
            for price, side in ledger.prices_made_by(record, spread) if record else []:
                if abs(price - settlement) <= reach:
                    assert beyond(ladder["strikes"] + ladder["pending"], price, side) >= 10

    @seeded(10)
    @given(streams(product))
    @example(long_stream(product))
    def holds(records):
        run(product, records, check)

    holds()


@every_product
def test_compacted_bands_are_what_the_rule_gives(product):
    seen = set()

    def expected(ledger: Ledger, status: dict, series: str) -> tuple:
        if product in ("ZM", "WEU"):
            return "none", None, None
        if status["last_trading_day"] == ledger.today.isoformat():
            return "lifted", None, None
        reference = ledger.reference_premium(series)
        if reference is None:
            return "no_reference", None, None
        limit = ledger.limit(status["underlying"])
        return "limited", max(0, reference - limit), reference + limit

    def check(day: Scenario, ledger: Ledger, record: Record | None, published: list[Published]):
        bands = day.view("bands")
        assert len(bands) == 2 * sum(len(ladder["strikes"]) for ladder in day.view("ladders").values())
        for status, ladder in live_chains(day):
            for series in (f"{ladder['chain']} {right}{k}" for k in ladder["strikes"] for right in "CP"):
                band = bands[series]
                assert (band["state"], band["low"], band["high"]) == expected(ledger, status, series)
                seen.add(band["state"])

    @seeded(10 if product in ("ZW", "ZC") else 3)
    @given(streams(product))
    @example(long_stream(product))
    def holds(records):
        run(product, records, check)

    holds()
    assert seen == ({"none"} if product in ("ZM", "WEU") else {"limited", "lifted", "no_reference"})


def fresh(product: str) -> Processor:
    return Processor(built_in_rulebook(), products=[product])


def output_of(processor: Processor, record: Record) -> dict:
    processor.feed(orjson.dumps(record), SOURCE)
    return processor.outbox.take()


@every_product
@pytest.mark.slow
def test_restoring_at_any_point_changes_no_output_byte(product):
    @seeded(3)
    @given(streams(product) | streams(product, clearing=True), st.integers(0, 2**32))
    @example(long_stream(product), 0)
    @example(long_stream(product, clearing=True), 0)
    def holds(records, seed):
        random = Random(seed)
        unbroken, always, sometimes = fresh(product), fresh(product), fresh(product)
        stored: dict[str, bytes] = {}
        for record in records:
            output = output_of(unbroken, record)
            assert output_of(always, record) == output
            assert output_of(sometimes, record) == output

            # One restarts from a whole snapshot after every record.
            snapshot = always.snapshot()
            always = fresh(product)
            always.restore(snapshot)

            # The other commits its changes now and then, and restarts from their sum.
            if random.random() < 0.7:
                add_changes(stored, sometimes)
                assert stored == snapshot
                if random.random() < 0.2:
                    sometimes = fresh(product)
                    sometimes.restore(stored)
        assert unbroken.snapshot() == always.snapshot()

    holds()


def bad_records(product: str, ts: str) -> list[Record]:
    """Each is stamped far enough ahead to expire chains, or is too old, or is malformed."""
    march, ahead = f"{product}H27", (chicago(ts[:19]) + timedelta(days=40)).isoformat()
    series = f"CSO.{march}-{product}K27" if product != "WEU" else "OWEUH27"
    settlement = {"type": "settlement", "ts": ahead, "trade_date": ts[:10]}
    position = {"type": "position", "ts": ahead, "account": "ann", "owner": "eve", "long": 1, "short": 0}
    named = {"ts": ahead, "id": "order-1"}
    return [
        position | {"symbol": f"{series} C50.25"},
        position | {"symbol": f"{product}Z26"},
        position | {"symbol": f"{series.replace('27', '26')} C50"},
        named | {"type": "instruction", "account": "ann", "series": f"{series} C5", "action": "exercise"},
        named | {"type": "command", "operator": "dana", "product": product, "action": "set_expiry"},
        {"type": "trade", "ts": ahead, "symbol": march, "price": 2},
        {"type": "quote", "ts": ts, "symbol": march, "bid": 100, "ask": 9000},
        {"type": "trade", "ts": ahead, "symbol": f"{march}-{product}K27", "price": 9000},
        {"type": "trade", "ts": "2027-01-04T15:00:00Z", "symbol": march, "price": 100},
        {"type": "limit", "ts": ahead, "symbol": product, "limit": -1, "trade_date": ts[:10]},
        {
            "type": "order",
            "ts": ahead,
            "id": "order-1",
            "series": f"{series} C5",
            "quantity": -1,
            "premium": 1,
        },
        settlement | {"symbol": march, "price": 9000},
        settlement | {"symbol": march, "price": 100, "trade_date": "2028-01-03"},
        settlement | {"symbol": f"{series} C50.25", "price": 1},
    ]


@every_product
def test_dead_letter_changes_nothing_else(product):
    @seeded(3)
    @given(streams(product) | streams(product, clearing=True), st.integers(0, 2**32))
    @example(long_stream(product), 0)
    @example(long_stream(product, clearing=True), 0)
    def holds(records, seed):
        random = Random(seed)
        clean, dirty = fresh(product), fresh(product)
        for record in records:
            assert output_of(dirty, record) == output_of(clean, record)
            dirty.take_changes()
            bad = random.choice(bad_records(product, record["ts"]))
            expected = {"dead-letters": 1}
            if isinstance(bad, dict) and bad["type"] == "order":
                expected["verdicts"] = 1
            assert {topic: len(messages) for topic, messages in output_of(dirty, bad).items()} == expected
            assert dirty.take_changes() == {}
        assert dirty.snapshot() == clean.snapshot()

    holds()
