"""Joins the statistics that the exchange sends as separate records.

A settlement's open interest often comes a day after its price. A daily limit comes as the highest and the
lowest price allowed. Any of them may be deleted by a later record.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Final, NamedTuple

from streams.feeds.databento import events
from streams.feeds.databento.events import Statistic
from streams.model.errors import BadRecord
from streams.model.instruments import Future
from streams.model.prices import SCALE, format_price
from streams.model.times import SECOND, to_datetime
from streams.rulebook.book import Rulebook
from streams.rulebook.calendar import Calendar
from streams.rules.daily_limits import has_limit

_DAYS_KEPT: Final = 10
_WAITING: Final = "open interest with no settlement"

# The exchange sends both bounds in one message, so this is generous.
_TOGETHER: Final = SECOND
# A limit is about 7% of the price, and 16% after two expansions. Wider bounds stand for having none.
_WIDEST_PERCENT: Final = 33
_TO_OURS: Final = events.PRICE_SCALE // SCALE
_ALONE: Final = "price limits without their other bound"


@dataclass(slots=True)
class Settled:
    ts: int = 0
    price: int | None = None
    final: bool = False
    open_interest: int | None = None
    # Where the open interest is counted as unused, until its price comes.
    waiting_in: Counter[str] | None = None


class Settlements:
    """Each instrument's latest settlements, so that open interest can be sent with its price."""

    def __init__(self) -> None:
        self._by_symbol: dict[str, dict[date, Settled]] = {}

    def price(self, symbol: str, day: date, ts: int, price: int, final: bool) -> Settled:
        known = self._on(symbol, day)
        if known.waiting_in is not None:
            known.waiting_in -= Counter([_WAITING])  # in place, and leaving no count of 0
            known.waiting_in = None
        if final or not known.final:
            known.ts, known.price, known.final = ts, price, final
        return Settled(ts, price, final, known.open_interest)

    def open_interest(
        self, symbol: str, day: date, ts: int, lots: int, ignored: Counter[str]
    ) -> Settled | None:
        """The settlement to send again with it, if that has come."""
        known = self._on(symbol, day)
        known.open_interest = lots
        if known.price is None:
            ignored[_WAITING] += 1
            known.waiting_in = ignored
            return None
        return Settled(max(ts, known.ts), known.price, known.final, lots)

    def find(self, symbol: str, day: date) -> Settled:
        return self._by_symbol.get(symbol, {}).get(day) or Settled()

    def delete_price(self, symbol: str, day: date, price: int | None) -> bool:
        """Forgets a price, so that open interest does not send it again. True if it had been sent."""
        known = self.find(symbol, day)
        if known.price is None or price not in (None, known.price):
            return False
        known.price, known.final = None, False
        return True

    def delete_open_interest(self, symbol: str, day: date, lots: int | None) -> None:
        known = self.find(symbol, day)
        if lots in (None, known.open_interest):
            known.open_interest = known.waiting_in = None

    def _on(self, symbol: str, day: date) -> Settled:
        days = self._by_symbol.setdefault(symbol, {})
        if day not in days:
            if len(days) >= _DAYS_KEPT:
                del days[next(iter(days))]
            days[day] = Settled()
        return days[day]


class _Bound(NamedTuple):
    price: int
    sent: int
    day: date
    counted_in: Counter[str]  # as unused, until it is paired


class DailyLimit(NamedTuple):
    limit: int  # in billionths
    day: date


@dataclass(slots=True)
class _Known:
    waiting: dict[int, _Bound] = field(default_factory=dict)  # by the kind of statistic
    last: DailyLimit | None = None
    last_sent: int = 0


class Limits:
    """Pairs bounds into daily limits. One overrides our own, so bounds that are in any doubt give none."""

    def __init__(self, rulebook: Rulebook, settlements: Settlements) -> None:
        self._rulebook = rulebook
        self._settlements = settlements
        self._known: dict[Future, _Known] = {}

    def take(self, future: Future, statistic: Statistic, ignored: Counter[str]) -> DailyLimit | None:
        """The limit, if this bound completes a pair. Raises `BadRecord` for a pair that cannot be right."""
        rulebook, known = self._rulebook, self._known.setdefault(future, _Known())
        sent = statistic.sent
        day = self._day(future, statistic)
        rules = rulebook.products[future.product].limit_rules
        if rules and not has_limit(rules, rulebook.calendar, future.month, day):
            ignored["price limits of a spot month"] += 1
            return None
        if sent < known.last_sent:
            ignored["superseded price limits"] += 1
            return None
        if statistic.deleted:
            was_waiting = known.waiting.pop(statistic.kind, None)
            if not was_waiting and known.last and known.last.day == day:
                raise BadRecord(
                    "bad_price",
                    f"the exchange deleted a price limit of {future.name} for {day}, which was already sent;"
                    " it stands until another limit record corrects it",
                )
            ignored["deleted statistics"] += 1
            return None
        assert statistic.price is not None
        known.waiting[statistic.kind] = _Bound(statistic.price, sent, day, ignored)
        ignored[_ALONE] += 1
        upper, lower = known.waiting.get(events.UPPER_LIMIT), known.waiting.get(events.LOWER_LIMIT)
        if upper is None or lower is None or upper.day != lower.day:
            return None
        # After the close, bounds are tomorrow's, unless they are today's sent again.
        days = [day] if statistic.ts_ref else [day, rulebook.calendar.trade_date(sent)]
        centred = next((each for each in days if self._is_centred(future, each, upper, lower)), None)
        if centred is None and abs(upper.sent - lower.sent) > _TOGETHER:
            return None
        known.waiting.clear()
        for unused in (upper.counted_in, lower.counted_in):
            unused -= Counter([_ALONE])  # in place, and leaving no count of 0
        if fault := self._fault(future, centred or day, upper.price, lower.price):
            bounds = f"{_text(lower.price)} to {_text(upper.price)}"
            raise BadRecord(
                "implausible_price", f"the price limits of {future.name}, {bounds}, {fault}; no limit was set"
            )
        known.last = DailyLimit((upper.price - lower.price) // 2, centred or day)
        known.last_sent = max(upper.sent, lower.sent)
        return known.last

    def _day(self, future: Future, statistic: Statistic) -> date:
        calendar = self._rulebook.calendar
        instant = statistic.ts_ref or statistic.sent
        if to_datetime(instant).year not in calendar.years:
            raise BadRecord("bad_date", f"this price limit of {future.name} is dated outside the calendar")
        if statistic.ts_ref:
            return to_datetime(instant).date()
        day = calendar.trade_date(instant)
        has_closed = instant >= self._rulebook.sessions(future.product).close(day)
        return calendar.next_business_day(day) if has_closed else day

    def _is_centred(self, future: Future, day: date, upper: _Bound, lower: _Bound) -> bool:
        settled = self._settlements.find(future.name, self._rulebook.calendar.previous_business_day(day))
        return settled.price is not None and 2 * settled.price == upper.price + lower.price

    def _fault(self, future: Future, day: date, upper: int, lower: int) -> str | None:
        spec = self._rulebook.products[future.product]
        low, high = (2 * _TO_OURS * each for each in spec.plausible)
        if upper <= lower:
            return "leave no room between them"
        if not low <= upper + lower <= high or 100 * (upper - lower) > _WIDEST_PERCENT * (upper + lower):
            return "are no daily limit around a plausible price"
        step = spec.limit_rules.step if spec.limit_rules else spec.tick
        if (upper - lower) % (2 * _TO_OURS * step):
            return f"give a limit that is no multiple of {format_price(step)}"
        before = self._rulebook.calendar.previous_business_day(day)
        settled = self._settlements.find(future.name, before)
        if settled.final and settled.price is not None and 2 * settled.price != upper + lower:
            return f"are not centred on its settlement of {before}, {_text(settled.price)}"
        return None


def _text(price: int) -> str:
    return format_price(price // _TO_OURS)


class Deletions:
    """The statistics that a run's files take back. Only a reader that looks ahead can know them."""

    def __init__(self) -> None:
        self._by_statistic: defaultdict[tuple[int, int, int], list[Statistic]] = defaultdict(list)

    def learn(self, statistic: Statistic) -> None:
        if statistic.deleted and not statistic.is_intraday:
            self._by_statistic[_key(statistic)].append(statistic)

    def cover(self, statistic: Statistic, calendar: Calendar) -> bool:
        """Whether a later record deletes it. One with no value deletes any value of its date."""
        return any(
            _place(each) > _place(statistic)
            and each.value in (None, statistic.value)
            and day_of(each, calendar) == day_of(statistic, calendar)
            for each in self._by_statistic.get(_key(statistic), ())
        )


def day_of(statistic: Statistic, calendar: Calendar) -> date:
    """Its trade date. `ts_ref` is midnight UTC of that, which in Chicago is still the day before."""
    day = to_datetime(statistic.ts_ref or statistic.sent).date()
    return day if statistic.ts_ref or day.year not in calendar.years else calendar.trade_date(statistic.sent)


def _key(statistic: Statistic) -> tuple[int, int, int]:
    return statistic.header.publisher, statistic.header.instrument, statistic.kind


def _place(statistic: Statistic) -> tuple[int, int]:
    return statistic.ts or 0, statistic.header.number
