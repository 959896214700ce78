"""Clearing against books that are kept from the records and messages alone, and at full size."""

from collections import Counter, defaultdict
from datetime import datetime, timedelta
from decimal import Decimal

import orjson
import pytest
from hypothesis import example, given

from streams.engine.processor import Processor
from tests.support.consumer import Json, Published
from tests.support.generated import Record, long_stream, seeded, streams
from tests.support.notation import chicago
from tests.support.scenario import Scenario, add_changes, built_in_rulebook

POINT_VALUES = {"ZW": 50, "ZC": 50, "ZM": 100, "WEU": 50}
USUAL_LAST_DAYS = {"H27": "2027-02-19", "K27": "2027-04-23"}
SOURCE = {"file": "generated", "line": 1}


def exact(number: float | str) -> Decimal:
    return Decimal(str(number))


def futures_of(series: str) -> list[str]:
    return series.split()[0].removeprefix("CSO.").removeprefix("O").split("-")


class Books:
    """For generated streams, whose options are all on futures months of 2027."""

    def __init__(self, product: str) -> None:
        self.product = product
        self.day = Scenario()
        self.now = chicago("2027-01-01")
        self.paced_until = self.now  # when the exposures have followed the latest settlement
        self.lots: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)  # by account and symbol
        self.reported: dict[tuple[str, str], datetime] = {}
        self.pending: dict[tuple[str, str], Json] = {}  # the latest message, by account and series
        self.owners: dict[str, str] = {}
        self.finals: dict[tuple[str, str], Decimal] = {}  # by future and day

    def take(self, record: Record) -> None:
        published = self.day.send(record)
        if any(each.topic == "dead-letters" for each in published):
            assert [each.value["reason"] for each in published] == ["contract_ended"]
            return
        self.now = max(self.now, datetime.fromisoformat(record["ts"]))
        if record["type"] == "settlement":
            self.paced_until = self.now.replace(microsecond=0) + timedelta(seconds=1)
        before = dict(self.finals)
        if record["type"] == "settlement" and record["final"]:
            self.finals[record["symbol"], record["trade_date"]] = exact(record["price"])
        # What fell due before a corrected settlement was processed on the price that it corrects.
        self._book(published, self.finals | before)
        self._close_expired()
        if record["type"] == "position":
            account = record["account"]
            self.owners[account] = record.get("owner", self.owners.get(account, account))
            self.lots[account, record["symbol"]] = Counter(long=record["long"], short=record["short"])
            self.reported[account, record["symbol"]] = datetime.fromisoformat(record["ts"])

    def _book(self, published: list[Published], finals: dict) -> None:
        net: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        for each in (each.value for each in published if each.topic == "exercises"):
            kind, series, quantity = each["type"], each["series"], each["quantity"]
            if kind == "corrected_outcome":  # it takes nothing back
                continue
            if kind == "pending_assignment":
                assert quantity <= self.lots.get((each["account"], series), Counter())["short"]
                listed_at = self.reported[each["account"], series]
                self.pending[each["account"], series] = each | {"listed_at": listed_at}
                continue
            assert exact(each["mark_to_market"]) == self._mark(each, finals)
            totals = net[series, each["trade_date"]]
            totals["money"] += exact(each["mark_to_market"])
            totals["lots"] += {"exercise": quantity, "lapse": 0}.get(kind, -quantity)
            if kind == "unassigned":
                assert not any(held["short"] for (_, symbol), held in self.lots.items() if symbol == series)
                continue
            held, side = self.lots[each["account"], series], "short" if kind == "assignment" else "long"
            assert quantity <= held[side]
            held[side] -= quantity
            for leg in each["legs"]:
                self.lots[each["account"], leg["symbol"]][leg["side"]] += quantity
        assert all(totals["money"] == totals["lots"] == 0 for totals in net.values())

    def _pending_futures(self):
        """A position in the future from 19:00 on includes pending lots, unless the option's was later."""
        for (account, _), each in self.pending.items():
            for leg in each["legs"] if each["quantity"] else ():
                at = self.reported.get((account, leg["symbol"]))
                if at is None or at < chicago(f"{each['trade_date']} 19:00") or at <= each["listed_at"]:
                    yield (account, leg["symbol"]), Counter({leg["side"]: each["quantity"]})

    def _mark(self, message: Json, finals: dict) -> Decimal:
        moves = (
            (finals[leg["symbol"], message["trade_date"]] - exact(leg["price"]))
            * (1 if leg["side"] == "long" else -1)
            for leg in message["legs"]
        )
        return sum(moves) * POINT_VALUES[self.product] * message["quantity"]

    def _close_expired(self) -> None:
        for account, series in [key for key in self.lots if " " in key[1]]:
            legs, status = futures_of(series), self.day.view("status").get(series.split()[0], {})
            last_day = status.get("last_trading_day") or USUAL_LAST_DAYS[legs[0][-3:]]
            if self.now >= chicago(f"{last_day} 19:00") and all(
                (leg, last_day) in self.finals for leg in legs
            ):
                assert self.lots.pop((account, series))["long"] == 0, "a long lot is exercised, or lapses"

    def exposures(self) -> dict[str, dict[str, Decimal]]:
        """Only the deltas are the engine's. They have tests of their own."""
        stored = self.day.processor.engines[self.product].clearing.accounts.weights.deltas.rows
        deltas = {series: delta.value for series, delta in stored.items()}
        owners: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
        for (account, symbol), held in [*self.lots.items(), *self._pending_futures()]:
            if not held["long"] and not held["short"]:
                continue
            months, net = owners[self.owners[account]], held["long"] - held["short"]
            if " " in symbol:
                for future, side in zip(futures_of(symbol), (1, -1), strict=False):
                    months[future] += Decimal(side * net * deltas[symbol]) / 10**6
            else:
                months[self.product + symbol[-3:]] += Decimal(net) / (5 if symbol.startswith("X") else 1)
        return owners


@pytest.mark.parametrize("product", POINT_VALUES)
@pytest.mark.slow
def test_lots_are_conserved_marks_net_to_zero_and_exposures_are_the_sum_of_positions(product):
    seen = set()

    @seeded(5)
    @given(streams(product, clearing=True))
    @example(long_stream(product, clearing=True))
    def holds(records):
        books = Books(product)
        for record in records:
            books.take(record)
            if books.now < books.paced_until:
                continue
            said = [each for each in books.day.view("exposures").values() if each["months"]]
            months = {each["owner"]: {k: exact(v) for k, v in each["months"].items()} for each in said}
            assert months == books.exposures()
            assert all(exact(each["all_months"]) == sum(months[each["owner"]].values()) for each in said)
        seen.update(each["type"] for each in books.day.messages("exercises"))
        seen.update(f"{each['of']} {each['reason']}" for each in books.day.messages("verdicts"))

    holds()
    wanted = {"exercise", "assignment", "lapse", "instruction ok", "instruction past_deadline", "command ok"}
    assert wanted <= seen, "the generated streams no longer reach all that they should"


@pytest.mark.slow
def test_ten_thousand_accounts_and_a_million_lots():
    """5,000 buyers hold 200 calls each and every fifth abandons half. 5,000 sellers are short 200."""
    processor, series = Processor(built_in_rulebook(), products=["ZC"]), "CSO.ZCH27-ZCK27 C-15"

    def feed(kind: str, **fields) -> None:
        processor.feed(orjson.dumps({"type": kind, "ts": "2027-02-19T20:00:00Z"} | fields), SOURCE)

    for future, price in (("ZCH27", 600), ("ZCK27", 612)):
        feed("settlement", symbol=future, price=price, trade_date="2027-02-19")
    for number in range(5000):
        feed("position", account=f"buyer-{number}", symbol=series, long=200, short=0)
        feed("position", account=f"seller-{number}", symbol=series, long=0, short=200)
        if number % 5 == 0:
            feed(
                "instruction",
                id=number,
                account=f"buyer-{number}",
                series=series,
                action="abandon",
                quantity=100,
            )
    stored: dict[str, bytes] = {}
    add_changes(stored, processor)
    loading = processor.outbox.take()
    assert "dead-letters" not in loading
    assert b"projection" not in b"".join(value for _, value in loading["outlook"]), "positions are paced"
    largest = max(map(len, stored.values()))

    processor = Processor(built_in_rulebook(), products=["ZC"])
    processor.restore(stored)
    feed("clock", ts="2027-02-20T01:00:00Z")
    add_changes(stored, processor)
    assert max(largest, *map(len, stored.values())) < 1_000_000
    output = {
        topic: [orjson.loads(value) for _, value in each if value]
        for topic, each in processor.outbox.take().items()
    }

    lots: dict[str, dict[str, int]] = defaultdict(dict)
    for each in output["exercises"]:
        lots[each["type"]][each["account"]] = each["quantity"]
    totals = {kind: sum(by_account.values()) for kind, by_account in lots.items()}
    assert totals == {"exercise": 900_000, "lapse": 100_000, "assignment": 900_000}
    assert sum(each["mark_to_market"] for each in output["exercises"]) == 0
    # Nine lots in ten: a seller's share has a mean of 180 and a deviation of 4.2.
    assert len(lots["assignment"]) == 5000
    assert 150 < min(lots["assignment"].values()) < max(lots["assignment"].values()) <= 200
    nearby = {each["owner"]: each["months"]["ZCH27"] for each in output["exposures"]}
    assert {name: nearby[name] for name in lots["assignment"]} == {
        k: -v for k, v in lots["assignment"].items()
    }


def test_fullest_account_fits_a_kafka_message():
    processor = Processor(built_in_rulebook(), products=["ZC"])
    position = {"type": "position", "ts": "2027-02-19T15:00:00Z", "account": "a" * 128}
    for number in range(5001):
        series = (
            f"CSO.ZC{'HK'[number % 2]}27-ZC{'KN'[number % 2]}27 {'CP'[number // 2 % 2]}{-1500 - number // 4}"
        )
        processor.feed(orjson.dumps(position | {"symbol": series, "long": 10**7, "short": 10**7}), SOURCE)
    ((reason, _),) = processor.outbox.take()["dead-letters"]
    assert reason == b"too_many"
    assert max(map(len, processor.snapshot().values())) < 1_000_000


def test_one_position_or_order_writes_little_state_however_large_its_account():
    processor, ts = Processor(built_in_rulebook(), products=["ZC"]), "2027-02-18T15:00:00Z"

    def written(**record) -> int:
        processor.feed(orjson.dumps({"ts": ts, **record}), SOURCE)
        return sum(len(key) + len(value or b"") for key, value in processor.take_changes().items())

    for future in ("ZCH27", "ZCK27"):
        written(type="settlement", symbol=future, price=600, trade_date="2027-02-17")
    series = [f"CSO.ZCH27-ZCK27 C{strike}" for strike in range(-300, 0)]
    assert max(written(type="position", account="a", symbol=each, long=5, short=0) for each in series) < 2000
    orders = [written(type="order", id=n, series=series[-1], quantity=1, premium=2) for n in range(40)]
    assert sum(orders) / len(orders) < 1000
    assert "dead-letters" not in processor.outbox.take()
