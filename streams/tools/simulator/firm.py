"""One product's simulated market, cut down to what one clearing member would be told of it.

An engine with a market's book plays the clearing house. It knows every account, and draws who is assigned.
The firm gets a file of its positions at each day's open, its accounts' fills and notices, and each evening
the lots that it was assigned. Market data, orders and commands pass unchanged.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import partial
from operator import itemgetter
from random import Random
from typing import Final, Literal

import orjson

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.topics import CLEARING, EXERCISES, INPUT_TOPICS, POSITIONS, VERDICTS
from streams.rulebook.book import Rulebook
from streams.rules.expiry import last_processing
from streams.tools.simulator.timing import Timed, TradingDay, Wire, timed

# How the firm is told of assignments: as a total for each series, or account by account.
Allocation = Literal["totals", "accounts"]

MEMBER: Final = "member-1"

_TRADES_A_DAY: Final = 24
_MOST_LOTS: Final = 15

_Step = Callable[[int], Iterable[Timed]]


class Firm:
    def __init__(self, rulebook: Rulebook, code: str, allocation: Allocation, random: Random) -> None:
        self._rulebook = rulebook
        self._code = code
        self._allocation = allocation
        self._random = random
        self._house = Processor(rulebook, EngineSettings(book="market", check_settlements=False), [code])
        self._held: dict[tuple[str, str], int] = {}  # the whole market's net lots, by account and symbol
        self._ties: dict[str, Wire] = {}  # each account's member and owner
        self._dealt: list[Wire] = []
        self._assigned: Counter[tuple[str, str]] = Counter()
        self._ids = 0

    def view_of(self, market: Iterable[Timed], days: Iterable[date]) -> Iterator[Timed]:
        """Gives the firm's records, up to the last day's assignments. Call it once."""
        records: Iterator[tuple[int, int, _Step]] = (
            (ts, rank, partial(self._take, rank, record)) for ts, rank, record in market
        )
        steps = ((ts, INPUT_TOPICS.index(CLEARING), step) for ts, step in self._steps(days))
        # Of equal places the market's come first, so an open follows the positions that were dealt for it.
        for ts, _, step in heapq.merge(records, steps, key=itemgetter(0, 1)):
            yield from step(ts)

    def _steps(self, days: Iterable[date]) -> Iterator[tuple[int, _Step]]:
        calendar, sessions = self._rulebook.calendar, self._rulebook.sessions(self._code)
        for count, day in enumerate(days):
            hours, close = TradingDay(calendar, sessions, day), sessions.close(day)
            yield hours.opens_at, partial(self._open, count == 0)
            instants = hours.instants(_TRADES_A_DAY, self._random)
            yield from ((ts, self._trade) for ts in instants if ts > hours.opens_at)
            processing = last_processing(calendar, self._rulebook.product(self._code, day), day)
            # The clearing house takes as long to report as the exchange takes to settle.
            yield processing + abs(hours.settles_at - close), partial(self._report_assignments, day)

    def _take(self, rank: int, record: Wire, ts: int) -> Iterator[Timed]:
        kind = record["type"]
        if kind == "position":
            self._ties[record["account"]] = {"member": record["member"], "owner": record["owner"]}
            self._dealt.append(record)
        elif kind == "instruction":
            # Trading may have taken the lots that the notice was made for.
            if self._tell_house(record) and self._is_ours(record["account"]):
                yield ts, rank, record
        else:
            if kind == "command" or (kind == "settlement" and not _is_option(record["symbol"])):
                self._tell_house(record)
            yield ts, rank, record

    def _open(self, is_first_day: bool, ts: int) -> Iterator[Timed]:
        """What the market deals on its first day is in that day's file. Later deals are trades."""
        self._tell_house(timed("clock", ts, product=self._code)[2])
        file = self._file(ts)
        dealt, self._dealt = self._dealt, []
        fills = [
            fill
            for each in dealt
            for fill in self._move(each["account"], each["symbol"], each["long"] - each["short"], ts)
        ]
        yield from self._file(ts) if is_first_day else file + fills

    def _file(self, ts: int) -> list[Timed]:
        rows = [self._position(*key, lots, ts) for key, lots in self._our_lots().items()]
        return [*rows, timed("snapshot", ts, product=self._code, rows=len(rows))]

    def _trade(self, ts: int) -> Iterator[Timed]:
        if self._held and len(self._ties) > 1:
            _, symbol = self._random.choice(list(self._held))
            buyer, seller = self._random.sample(list(self._ties), 2)
            lots = self._random.randint(1, _MOST_LOTS)
            yield from self._move(buyer, symbol, lots, ts)
            yield from self._move(seller, symbol, -lots, ts)

    def _move(self, account: str, symbol: str, lots: int, ts: int) -> Iterator[Timed]:
        """The clearing house is given the new position, so its book does not rest on how fills are read."""
        self._tell_house(self._position(account, symbol, self._held.get((account, symbol), 0) + lots, ts)[2])
        if lots and self._is_ours(account):
            trade = {"symbol": symbol, "side": "buy" if lots > 0 else "sell", "quantity": abs(lots)}
            yield timed("fill", ts, id=self._next_id("fill"), account=account, **trade)

    def _report_assignments(self, day: date, ts: int) -> Iterator[Timed]:
        """Covers each short that was assigned or has expired, even with no lots."""
        shorts = [key for key, lots in self._our_lots().items() if lots < 0 and _is_option(key[1])]
        self._tell_house(timed("clock", ts, product=self._code)[2])
        totals: Counter[tuple[str | None, str]] = Counter()
        for account, series in shorts:
            if (lots := self._assigned[account, series]) or (account, series) not in self._held:
                totals[account if self._allocation == "accounts" else None, series] += lots
        self._assigned.clear()
        for (name, series), lots in totals.items():
            fields = {"series": series, "quantity": lots, "trade_date": day.isoformat()}
            whose = {"account": name} if name else {}
            yield timed("assignment", ts, id=self._next_id("assignment"), **fields, **whose)

    def _tell_house(self, record: Wire) -> bool:
        """Returns whether the clearing house accepted the record, and notes what followed from it."""
        self._house.feed(orjson.dumps(record), {})
        taken = self._house.outbox.take()
        for key, value in taken.get(POSITIONS, ()):
            account, _, symbol = (key or b"").decode().partition("/")
            position = orjson.loads(value or b'{"long":0,"short":0}')
            self._held[account, symbol] = position["long"] - position["short"]
            if not self._held[account, symbol]:
                del self._held[account, symbol]
        for outcome in (orjson.loads(value) for _, value in taken.get(EXERCISES, ()) if value):
            if outcome["type"] == "assignment":
                self._assigned[outcome["account"], outcome["series"]] += outcome["quantity"]
        return all(orjson.loads(value)["accepted"] for _, value in taken.get(VERDICTS, ()) if value)

    def _position(self, account: str, symbol: str, lots: int, ts: int) -> Timed:
        sides = {"long": max(lots, 0), "short": max(-lots, 0)}
        return timed("position", ts, account=account, **self._ties[account], symbol=symbol, **sides)

    def _our_lots(self) -> dict[tuple[str, str], int]:
        return {key: lots for key, lots in sorted(self._held.items()) if self._is_ours(key[0])}

    def _is_ours(self, account: str) -> bool:
        return bool(self._ties[account]["member"] == MEMBER)

    def _next_id(self, kind: str) -> str:
        self._ids += 1
        return f"{self._code}-{kind}-{self._ids}"


def _is_option(symbol: str) -> bool:
    return " " in symbol
