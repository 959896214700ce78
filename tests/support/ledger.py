"""What a stream's records say, kept the slow and obvious way. It shares no code with the engine."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from math import ceil

from tests.support.generated import Record, business_day

_DEFAULT_LIMITS = {"ZW": 45, "ZC": 30}  # from 2026-05-01
_MARCH_IS_SPOT = date(2027, 2, 25)
_EARLIEST_FINAL = time(12, 50)  # half an hour before the grains close


class Ledger:
    """For generated streams only: one product, in 2027, with every record before its day's roll."""

    def __init__(self, product: str) -> None:
        self.product = product
        self.now: datetime | None = None
        self.today = date.min
        self._settled: dict[str, dict[date, tuple[Decimal, bool]]] = defaultdict(dict)
        self._limits: list[tuple[date, datetime, str, int, Decimal]] = []
        self._known_limits: dict[str, Decimal] = {}  # until the next record
        self._ticks: dict[tuple[str, str], Record] = {}
        self._revised_at: datetime | None = None
        self._afterthoughts: set[tuple[str, date]] = set()  # settlements that came late, or were changed

    def note(self, record: Record) -> bool:
        """False for a tick that is older than its symbol's latest."""
        ts = datetime.fromisoformat(record["ts"])
        self._known_limits.clear()
        self.now = max(self.now or ts, ts)
        if self.now.date() != self.today:
            self.today = self.now.date()
            self._ticks.clear()
        if record["type"] == "settlement":
            days, day = self._settled[record["symbol"]], date.fromisoformat(record["trade_date"])
            if ts.replace(tzinfo=None) < datetime.combine(day, _EARLIEST_FINAL):
                record = record | {"final": False}
            if record["final"] or day not in days or not days[day][1]:
                if " " not in record["symbol"]:
                    self._note_revision(record, day, days.get(day))
                days[day] = Decimal(record["price"]), record["final"]
        elif record["type"] == "limit":
            day = date.fromisoformat(record["trade_date"])
            self._limits.append((day, ts, record["symbol"], len(self._limits), Decimal(record["limit"])))
        elif record["type"] in ("quote", "trade"):
            key = record["type"], record["symbol"]
            if key in self._ticks and ts < self._ticks[key]["at"]:
                return False
            self._ticks[key] = record | {"at": ts}
        return True

    def _note_revision(self, record: Record, day: date, known: tuple[Decimal, bool] | None) -> None:
        is_late = day < self.today
        if known or self._is_revising() or (is_late and not record["final"]):
            self._revised_at = self.now
        if is_late or (known and known[0] != Decimal(record["price"])):
            self._afterthoughts.add((record["symbol"], day))

    def _is_revising(self) -> bool:
        return self._revised_at is not None and self.now - self._revised_at < timedelta(seconds=60)

    def may_wait(self, spread: str) -> bool:
        """Whether the rest of a revision may yet come, so that the spread's settlement need not be used."""
        legs = spread.split("-")
        nearby, deferred = (self._settled[leg] for leg in legs)
        day = max(day for day in nearby if day < self.today and day in deferred)
        is_mixed = nearby[day][1] != deferred[day][1]
        return self._is_revising() or (is_mixed and any((leg, day) in self._afterthoughts for leg in legs))

    def previous_settlement(self, underlying: str) -> Decimal | None:
        legs = [self._settled[leg] for leg in underlying.split("-")]
        days = [day for day in legs[0] if day < self.today and day in legs[-1]]
        if not days:
            return None
        nearby, *deferred = (leg[max(days)][0] for leg in legs)
        return nearby - sum(deferred)

    def reference_premium(self, series: str) -> Decimal | None:
        settled = self._settled.get(series)
        return settled.get(business_day(self.today, -1), [None])[0] if settled else None

    def limit(self, underlying: str) -> Decimal:
        if underlying not in self._known_limits:
            self._known_limits[underlying] = sum(map(self._future_limit, underlying.split("-")), Decimal(0))
        return self._known_limits[underlying]

    def _future_limit(self, future: str) -> Decimal:
        """Goes day by day. A move to the limit expands it, and one to the initial limit keeps that."""
        futures = [symbol for symbol in self._settled if " " not in symbol]
        initial = dict.fromkeys([self.product, future, *futures], Decimal(_DEFAULT_LIMITS[self.product]))
        day, expanded, running = self.today - timedelta(days=40), False, 0
        while True:
            inferred = {each: ceil(n * 3 / 10) * Decimal(5) if expanded else n for each, n in initial.items()}
            limits = dict(inferred)
            for _, _, symbol, _, limit in sorted(each for each in self._limits if each[0] == day):
                for each in initial if symbol == self.product else {symbol} & initial.keys():
                    limits[each] = limit
                    if not (expanded and limit == inferred[symbol]):
                        initial[each] = limit
            if day == self.today:
                return limits[future]
            if business_day(day - timedelta(days=1), 1) == day:
                before = business_day(day, -1)
                moves = {
                    each: abs(days[day][0] - days[before][0])
                    for each in futures
                    if {day, before} <= (days := self._settled[each]).keys()
                    and not (each.endswith("H27") and day >= _MARCH_IS_SPOT)
                }
                at_expanded = any(move >= limits[each] > initial[each] for each, move in moves.items())
                running = running + 1 if at_expanded else 0
                expanded = any(move >= initial[each] for each, move in moves.items())
                if running == 2:
                    initial = {each: max(n, limits[self.product]) for each, n in initial.items()}
                    expanded, running = False, 0
            day += timedelta(days=1)

    def prices_made_by(self, record: Record, spread: str) -> list[tuple[Decimal, int]]:
        """The sale or implied prices that the record just noted gives a spread: 1 tests above, -1 below."""
        kind, symbol = record["type"], record.get("symbol")
        if kind == "trade" and symbol == spread:
            return [(Decimal(record["price"]), side) for side in (1, -1)]
        legs = spread.split("-")
        nearby, deferred = (self._ticks.get((kind, leg)) for leg in legs)
        if symbol not in legs or not (nearby and deferred and time(8, 30) <= self.now.time() < time(13, 20)):
            return []
        if kind == "trade":
            price = Decimal(nearby["price"]) - Decimal(deferred["price"])
            together = abs(nearby["at"] - deferred["at"]) <= timedelta(seconds=5)
            return [(price, 1), (price, -1)] if together else []
        if any(
            self.now - leg["at"] > timedelta(seconds=60) or leg["bid"] == leg["ask"]
            for leg in (nearby, deferred)
        ):
            return []
        sides = [(nearby["bid"], deferred["ask"], 1), (nearby["ask"], deferred["bid"], -1)]
        return [(Decimal(ours) - Decimal(theirs), side) for ours, theirs, side in sides if ours and theirs]
