"""Joins the statistics that the exchange sends as separate messages.

A settlement's open interest often comes a day after its price. A daily limit comes as the highest and the
lowest price allowed. Any of them may be deleted by a later message.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Final, NamedTuple

from streams.feeds.entries import FeedEntry, InputFile
from streams.feeds.globex import events
from streams.feeds.globex.events import Statistic, as_number
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Series
from streams.model.prices import SCALE, format_price
from streams.model.times import SECOND, to_datetime
from streams.rulebook.book import Rulebook
from streams.rules.daily_limits import has_limit

_BOUNDS: Final = (events.UPPER_LIMIT, events.LOWER_LIMIT)
_DAYS_KEPT: Final = 10
# The exchange sends both bounds in one message, so this is generous.
_TOGETHER: Final = SECOND
# A limit is about 7% of the price, and 16% after two expansions. Wider bounds stand for having none.
_WIDEST_PERCENT: Final = 33
_TO_OURS: Final = events.PRICE_SCALE // SCALE
# What the summary calls them. The first two are counted until their other half comes.
_WAITING: Final = "open interest with no settlement"
_ALONE: Final = "price limits without their other bound"
_DELETED: Final = "deleted statistics"


@dataclass(slots=True)
class _Settled:
    ts: int = 0
    price: int | None = None
    final: bool = False
    open_interest: int | None = None
    waiting_in: Counter[str] | None = None


class _Bound(NamedTuple):
    price: int
    sent: int
    day: date
    counted_in: Counter[str]


@dataclass(slots=True)
class _Limits:
    waiting: dict[int, _Bound] = field(default_factory=dict)  # by the kind of statistic
    # Of the last pair.
    day: date | None = None
    sent: int = 0


def why_unused(statistic: Statistic) -> str | None:
    if statistic.kind not in (events.SETTLEMENT_PRICE, events.OPEN_INTEREST, *_BOUNDS):
        return "other statistics"
    if statistic.is_intraday:
        return "intraday settlements"
    return "undefined statistics" if statistic.value is None and not statistic.deleted else None


class Statistics:
    """Makes the `settlement` and `limit` records of all the files of a run."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook, self._calendar = rulebook, rulebook.calendar
        self._settled: defaultdict[Future | Series, dict[date, _Settled]] = defaultdict(dict)
        self._limits: defaultdict[Future, _Limits] = defaultdict(_Limits)
        self._deletions: defaultdict[tuple[int, int, int], list[Statistic]] = defaultdict(list)

    def foresee(self, statistic: Statistic) -> None:
        """Notes a deletion, so that what it takes back is never sent. Only a reader of files can do so."""
        if statistic.deleted and not statistic.is_intraday:
            self._deletions[statistic.publisher, statistic.instrument, statistic.kind].append(statistic)

    def take(
        self, file: InputFile, of: Future | Series, statistic: Statistic, value: int
    ) -> FeedEntry | None:
        """`value` is the statistic's, in the trade's unit. Raises `BadRecord`."""
        instant = statistic.ts_ref or statistic.sent
        if to_datetime(instant).year not in self._calendar.years:
            raise BadRecord("bad_date", f"this statistic of {of.name} is dated outside the calendar")
        if self._is_deleted_later(statistic):
            file.ignored[_DELETED] += 1
        elif statistic.kind not in _BOUNDS:
            return self._settlement(file, of, statistic, value)
        elif isinstance(of, Future):
            return self._limit(file, of, statistic, value)
        else:
            file.ignored["price limits of options"] += 1
        return None

    def _day(self, statistic: Statistic) -> date:
        """`ts_ref` is midnight UTC, which in Chicago is still the day before."""
        day = to_datetime(statistic.ts_ref or statistic.sent).date()
        is_given = statistic.ts_ref or day.year not in self._calendar.years
        return day if is_given else self._calendar.trade_date(statistic.sent)

    def _is_deleted_later(self, statistic: Statistic) -> bool:
        """A deletion with no value deletes any value of its date."""
        return any(
            (each.ts, each.number) > (statistic.ts, statistic.number)
            and each.value in (None, statistic.value)
            and self._day(each) == self._day(statistic)
            for each in self._deletions.get((statistic.publisher, statistic.instrument, statistic.kind), ())
        )

    def _settlement(
        self, file: InputFile, of: Future | Series, statistic: Statistic, value: int
    ) -> FeedEntry | None:
        if not statistic.ts_ref and not statistic.deleted:
            raise BadRecord("bad_date", f"ts_ref is undefined, so this statistic of {of.name} has no date")
        day, days = self._day(statistic), self._settled[of]
        if day not in days and len(days) >= _DAYS_KEPT:
            del days[next(iter(days))]
        known, is_price = days.setdefault(day, _Settled()), statistic.kind == events.SETTLEMENT_PRICE
        if statistic.deleted:
            if is_price and known.price is not None and (statistic.value is None or value == known.price):
                known.price, known.final = None, False  # so that open interest does not send it again
                raise _already_sent("the settlement", of, day, "settlement")
            if not is_price and (statistic.value is None or value == known.open_interest):
                known.open_interest = known.waiting_in = None
            file.ignored[_DELETED] += 1
            return None
        if is_price:
            ts, price, final = statistic.ts, value, statistic.is_final
            if known.waiting_in is not None:
                known.waiting_in -= Counter([_WAITING])  # in place, and leaving no count of 0
                known.waiting_in = None
            if final or not known.final:
                known.ts, known.price, known.final = ts, price, final
        else:
            known.open_interest = value
            if known.price is None:
                file.ignored[_WAITING] += 1
                known.waiting_in = file.ignored
                return None
            ts, price, final = max(statistic.ts, known.ts), known.price, known.final
        fields = {"symbol": of.name, "price": as_number(price), "trade_date": day, "final": final}
        if known.open_interest is not None:
            fields["open_interest"] = known.open_interest
        if isinstance(of, Series):
            fields["defines"] = True
        return file.record(statistic.number, ts, of.product, "settlement", fields)

    def _limit(self, file: InputFile, future: Future, statistic: Statistic, price: int) -> FeedEntry | None:
        """Pairs bounds into a daily limit. That overrides our own, so bounds in any doubt give none."""
        calendar, known, sent = self._calendar, self._limits[future], statistic.sent
        # After the close, bounds are tomorrow's, unless they are today's sent again.
        day = today = self._day(statistic)
        if not statistic.ts_ref and sent >= self._rulebook.sessions(future.product).close(today):
            day = calendar.next_business_day(today)
        rules = self._rulebook.products[future.product].limit_rules
        if rules and not has_limit(rules, calendar, future.month, day):
            file.ignored["price limits of a spot month"] += 1
            return None
        if sent < known.sent:
            file.ignored["superseded price limits"] += 1
            return None
        if statistic.deleted:
            if not known.waiting.pop(statistic.kind, None) and known.day == day:
                raise _already_sent("a price limit", future, day, "limit record")
            file.ignored[_DELETED] += 1
            return None
        known.waiting[statistic.kind] = _Bound(price, sent, day, file.ignored)
        file.ignored[_ALONE] += 1
        upper, lower = map(known.waiting.get, _BOUNDS)
        if upper is None or lower is None or upper.day != lower.day:
            return None
        centre = (upper.price + lower.price) // 2
        centred = next((each for each in (day, today) if self._before(future, each).price == centre), None)
        if centred is None and abs(upper.sent - lower.sent) > _TOGETHER:
            return None
        known.waiting.clear()
        for unused in (upper.counted_in, lower.counted_in):
            unused -= Counter([_ALONE])
        day = centred or day
        if fault := self._fault(future, day, upper.price, lower.price):
            bounds = f"{as_number(lower.price)} to {as_number(upper.price)}"
            raise BadRecord(
                "implausible_price", f"the price limits of {future.name}, {bounds}, {fault}; no limit was set"
            )
        known.day, known.sent = day, max(upper.sent, lower.sent)
        file.note("sets daily limits, which replace computed ones")
        fields = {"symbol": future.name, "limit": as_number(upper.price - centre), "trade_date": day}
        return file.record(statistic.number, statistic.ts, future.product, "limit", fields)

    def _before(self, future: Future, day: date) -> _Settled:
        return self._settled[future].get(self._calendar.previous_business_day(day)) or _Settled()

    def _fault(self, future: Future, day: date, upper: int, lower: int) -> str | None:
        spec, settled = self._rulebook.products[future.product], self._before(future, day)
        low, high = (2 * _TO_OURS * each for each in spec.plausible)
        if upper <= lower:
            return "leave no room between them"
        if not low <= upper + lower <= high or 100 * (upper - lower) > _WIDEST_PERCENT * (upper + lower):
            return "are no daily limit around a plausible price"
        step = spec.limit_rules.step if spec.limit_rules else spec.tick
        if (upper - lower) % (2 * _TO_OURS * step):
            return f"give a limit that is no multiple of {format_price(step)}"
        if settled.final and settled.price is not None and 2 * settled.price != upper + lower:
            before = self._calendar.previous_business_day(day)
            return f"are not centred on its settlement of {before}, {as_number(settled.price)}"
        return None


def _already_sent(what: str, of: Future | Series, day: date, remedy: str) -> BadRecord:
    return BadRecord(
        "bad_price",
        f"the exchange deleted {what} of {of.name} for {day}, which was already sent;"
        f" it stands until another {remedy} corrects it",
    )
