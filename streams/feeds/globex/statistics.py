"""Joins the statistics that the exchange sends as separate messages.

A settlement's open interest often comes a day after its price. A daily limit comes as the highest and the
lowest price allowed. Any of them may be deleted by a later message.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Final

from streams.feeds.entries import FeedEntry, InputFile
from streams.feeds.globex.events import LOWER_LIMIT, OPEN_INTEREST, SETTLEMENT, UPPER_LIMIT, Statistic
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Series
from streams.model.prices import ABSENT, format_price, to_number
from streams.model.times import SECOND, to_datetime
from streams.rulebook.book import Rulebook
from streams.rules.daily_limits import has_limit

_FINAL, _INTRADAY, _NO_FLAGS = 1 << 0, 1 << 3, 1 << 7  # a settlement's flags
_DAYS_KEPT: Final = 10
_TOGETHER: Final = SECOND  # the exchange sends both bounds in one message, so this is generous
# A limit is about 7% of the price, and 16% after two expansions. Wider bounds stand for having none.
_WIDEST_PERCENT: Final = 33
# What the summary calls them, until their other half comes.
_WAITING: Final = "open interest with no settlement"
_ALONE: Final = "price limits without their other bound"


@dataclass(slots=True)
class _Day:
    """What is known of one instrument on one trade date."""

    ts: int = 0  # of its settlement
    price: int = ABSENT
    final: bool = False
    open_interest: int = ABSENT
    has_limit: bool = False
    # By kind, the statistics that wait for their other half, each with where it is counted as unused.
    waiting: dict[int, tuple[Statistic, Counter[str]]] = field(default_factory=dict)


def why_unused(statistic: Statistic) -> str | None:
    if statistic.kind not in (SETTLEMENT, OPEN_INTEREST, UPPER_LIMIT, LOWER_LIMIT):
        return "other statistics"
    if statistic.kind == SETTLEMENT and statistic.flags & (_INTRADAY | _NO_FLAGS) == _INTRADAY:
        return "intraday settlements"
    return "undefined statistics" if statistic.value == ABSENT and not statistic.deleted else None


class Statistics:
    """Makes the `settlement` and `limit` records of all the files of a run."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook, self._calendar = rulebook, rulebook.calendar
        self._days: defaultdict[Future | Series, dict[date, _Day]] = defaultdict(dict)
        self._last_pair: dict[Future, int] = {}  # when it was sent
        self._deletions: defaultdict[tuple[int, int, int], list[Statistic]] = defaultdict(list)

    def foresee(self, statistic: Statistic) -> None:
        """Notes a deletion, so that what it takes back is never sent. Only a reader of files can do so."""
        if statistic.deleted and not why_unused(statistic):
            self._deletions[statistic.publisher, statistic.instrument, statistic.kind].append(statistic)

    def take(self, file: InputFile, of: Future | Series, said: Statistic, value: int) -> FeedEntry | str:
        """Returns a record, or what to count it as. `value` is in the trade's unit."""
        if (day := self._date(said)) is None or not (said.ts_ref or said.deleted or said.kind >= UPPER_LIMIT):
            raise BadRecord("bad_date", f"this statistic of {of.name} has no ts_ref within the calendar")
        # A deletion with no value deletes any value of its date.
        for each in self._deletions.get((said.publisher, said.instrument, said.kind), ()):
            is_later = (each.ts, each.number) > (said.ts, said.number)
            if is_later and each.value in (ABSENT, said.value) and self._date(each) == day:
                return "deleted statistics"
        said.value = value
        if said.kind < UPPER_LIMIT:
            return self._settle(file, of, said, day)
        return self._limit(file, of, said, day) if isinstance(of, Future) else "price limits of options"

    def _date(self, said: Statistic) -> date | None:
        """`ts_ref` is midnight UTC, which in Chicago is still the day before."""
        if (day := to_datetime(said.ts_ref or said.sent).date()).year not in self._calendar.years:
            return None
        return day if said.ts_ref else self._calendar.trade_date(said.sent)

    def _on(self, of: Future | Series, day: date) -> _Day:
        days = self._days[of]
        if day not in days and len(days) >= _DAYS_KEPT:
            del days[next(iter(days))]
        return days.setdefault(day, _Day())

    def _settle(self, file: InputFile, of: Future | Series, said: Statistic, day: date) -> FeedEntry | str:
        known, value = self._on(of, day), said.value
        if said.deleted:
            if said.kind == SETTLEMENT and known.price != ABSENT and value in (ABSENT, known.price):
                known.price, known.final = ABSENT, False  # so that open interest does not send it again
                raise _already_sent("the settlement", of, day)
            if said.kind == OPEN_INTEREST and value in (ABSENT, known.open_interest):
                known.open_interest = ABSENT
            return "deleted statistics"
        if said.kind == SETTLEMENT:
            ts, price, final = said.ts, value, said.flags & (_FINAL | _NO_FLAGS) == _FINAL
            _stop_waiting(known, OPEN_INTEREST, _WAITING)
            if final or not known.final:
                known.ts, known.price, known.final = ts, price, final
        else:
            known.open_interest, ts, price, final = value, max(said.ts, known.ts), known.price, known.final
            if price == ABSENT:
                known.waiting[OPEN_INTEREST] = said, file.ignored
                return _WAITING
        fields = {"symbol": of.name, "price": to_number(price), "trade_date": day, "final": final}
        fields |= {} if known.open_interest == ABSENT else {"open_interest": known.open_interest}
        fields |= {"defines": True} if isinstance(of, Series) else {}
        return file.record(said.number, ts, of.product, "settlement", fields)

    def _limit(self, file: InputFile, future: Future, said: Statistic, today: date) -> FeedEntry | str:
        """Pairs bounds into a daily limit. That overrides our own, so bounds in any doubt give none."""
        # After the close, bounds are tomorrow's, unless they are today's sent again.
        has_closed = not said.ts_ref and said.sent >= self._rulebook.sessions(future.product).close(today)
        day = self._calendar.next_business_day(today) if has_closed else today
        known, rules = self._on(future, day), self._rulebook.products[future.product].limit_rules
        if rules and not has_limit(rules, self._calendar, future.month, day):
            return "price limits of a spot month"
        if said.sent < self._last_pair.get(future, 0):
            return "superseded price limits"
        if said.deleted:
            if not known.waiting.pop(said.kind, None) and known.has_limit:
                raise _already_sent("a price limit", future, day)
            return "deleted statistics"
        known.waiting[said.kind] = said, file.ignored
        if UPPER_LIMIT not in known.waiting or LOWER_LIMIT not in known.waiting:
            return _ALONE
        upper, lower = known.waiting[UPPER_LIMIT][0], known.waiting[LOWER_LIMIT][0]
        centre = (upper.value + lower.value) // 2
        centred = next((each for each in (day, today) if self._before(future, each).price == centre), None)
        if centred is None and abs(upper.sent - lower.sent) > _TOGETHER:
            return _ALONE
        del known.waiting[said.kind]
        _stop_waiting(known, UPPER_LIMIT + LOWER_LIMIT - said.kind, _ALONE)
        day, limit = centred or day, upper.value - centre
        if fault := self._fault(future, day, centre, limit):
            bounds = f"{future.name}, {format_price(lower.value)} to {format_price(upper.value)}"
            raise BadRecord("implausible_price", f"the price limits of {bounds}, {fault}; no limit was set")
        self._on(future, day).has_limit, self._last_pair[future] = True, max(upper.sent, lower.sent)
        file.note("sets daily limits, which replace computed ones")
        fields = {"symbol": future.name, "limit": to_number(limit), "trade_date": day}
        return file.record(said.number, said.ts, future.product, "limit", fields)

    def _before(self, future: Future, day: date) -> _Day:
        return self._days[future].get(self._calendar.previous_business_day(day)) or _Day()

    def _fault(self, future: Future, day: date, centre: int, limit: int) -> str | None:
        spec, settled = self._rulebook.products[future.product], self._before(future, day)
        if limit <= 0:
            return "leave no room between them"
        if not spec.plausible[0] <= centre <= spec.plausible[1] or 100 * limit > _WIDEST_PERCENT * centre:
            return "are no daily limit around a plausible price"
        if limit % (step := spec.limit_rules.step if spec.limit_rules else spec.tick):
            return f"give a limit that is no multiple of {format_price(step)}"
        if settled.final and settled.price != centre:
            before = self._calendar.previous_business_day(day)
            return f"are not centred on its settlement of {before}, {format_price(settled.price)}"
        return None


def _stop_waiting(known: _Day, kind: int, counted_as: str) -> None:
    if kind in known.waiting:
        ignored = known.waiting.pop(kind)[1]
        ignored -= Counter([counted_as])  # in place, and leaving no count of 0


def _already_sent(what: str, of: Future | Series, day: date) -> BadRecord:
    deleted = f"the exchange deleted {what} of {of.name} for {day}, which was already sent"
    return BadRecord("bad_price", f"{deleted}; it stands until another record corrects it")
