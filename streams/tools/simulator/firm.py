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
from itertools import count
from random import Random
from typing import Final, Literal

import orjson

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.topics import CLEARING, EXERCISES, INPUT_TOPICS, POSITIONS, VERDICTS
from streams.rulebook.book import Rulebook
from streams.rules.expiry import last_processing
from streams.tools.simulator.timing import PLACE, Timed, TradingDay, Wire, timed

# How the firm is told of assignments: as a total for each series, or account by account.
Allocation = Literal["totals", "accounts"]

MEMBER: Final = "member-1"

_TRADES_A_DAY: Final = 24
_MOST_LOTS: Final = 15

_Step = Callable[[int], Iterable[Timed]]


class Firm:
    def __init__(self, rulebook: Rulebook, code: str, allocation: Allocation, random: Random) -> None:
        self._rulebook, self._code, self._allocation, self._random = rulebook, code, allocation, random
        self._house = Processor(rulebook, EngineSettings(book="market", check_settlements=False), [code])
        self._held: dict[tuple[str, str], int] = {}  # the whole market's net lots, by account and symbol
        self._ties: dict[str, Wire] = {}  # each account's member and owner
        self._dealt: list[Wire] = []
        self._assigned: Counter[tuple[str, str]] = Counter()
        self._numbers = count(1)

    def view_of(self, market: Iterable[Timed], days: Iterable[date]) -> Iterator[Timed]:
        """Gives the firm's records, up to the last day's assignments. Call it once."""
        steps = ((ts, INPUT_TOPICS.index(CLEARING), step) for ts, step in self._steps(days))
        # Of equal places the market's come first, so an open follows the positions that were dealt for it.
        merged: Iterable[tuple[int, int, Wire | _Step]] = heapq.merge(market, steps, key=PLACE)
        for ts, rank, each in merged:
            if callable(each):
                yield from each(ts)
            elif self._is_passed_on(each):
                yield ts, rank, each

    def _steps(self, days: Iterable[date]) -> Iterator[tuple[int, _Step]]:
        rulebook, code = self._rulebook, self._code
        for number, day in enumerate(days):
            hours, close = TradingDay(rulebook, code, day), rulebook.sessions(code).close(day)
            yield hours.opens_at, partial(self._open, number == 0)
            instants = hours.instants(_TRADES_A_DAY, self._random)
            yield from ((ts, self._trade) for ts in instants if ts > hours.opens_at)
            processing = last_processing(rulebook.calendar, rulebook.product(code, day), day)
            # The clearing house takes as long to report as the exchange takes to settle.
            yield processing + abs(hours.settles_at - close), partial(self._report_assignments, day)

    def _is_passed_on(self, record: Wire) -> bool:
        kind = record["type"]
        if kind == "position":
            self._ties[record["account"]] = {"member": record["member"], "owner": record["owner"]}
            self._dealt.append(record)
            return False
        if kind == "instruction":  # trading may have taken the lots that the notice was made for
            return self._tell_house(record) and self._is_ours(record["account"])
        if kind == "command" or (kind == "settlement" and not _is_option(record["symbol"])):
            self._tell_house(record)
        return True

    def _open(self, is_first_day: bool, ts: int) -> Iterator[Timed]:
        """What the market deals on its first day is in that day's file. Later deals are trades."""
        self._tell_house(timed("clock", ts, product=self._code)[2])
        file, fills = self._file(ts), list[Timed]()
        for each in self._dealt:
            fills += self._move(each["account"], each["symbol"], each["long"] - each["short"], ts)
        self._dealt.clear()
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
            yield timed("fill", ts, id=f"{self._code}-fill-{next(self._numbers)}", account=account, **trade)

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
            fields: Wire = {"id": f"{self._code}-assignment-{next(self._numbers)}", "series": series}
            whose = {"account": name} if name else {}
            yield timed("assignment", ts, **fields, quantity=lots, trade_date=str(day), **whose)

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


def _is_option(symbol: str) -> bool:
    return " " in symbol
