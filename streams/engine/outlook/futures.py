"""The `futures` topic: each future's market, settlement, limits and estimated settlement."""
# Compiled with mypyc.

from dataclasses import dataclass
from typing import Final

from streams.engine.bands.limits import DailyLimits
from streams.engine.common.context import Context
from streams.engine.outlook.changes import ChangePublisher
from streams.engine.review import Suspects
from streams.engine.settlements import Settlements
from streams.engine.spreads.books import Book, LegBook
from streams.engine.spreads.market import Market
from streams.model import message_types as m
from streams.model.instruments import Future, month_index
from streams.model.messages import encode
from streams.model.prices import ABSENT, count_json, or_absent, price_json, to_optional_number
from streams.rules.estimate import Estimate, Evidence, estimates
from streams.rules.implied import EMPTY

_EMPTY_BOOK: Final = LegBook(Future("", 0))
_NULL: Final = b"null"


class _Day:
    """What no tick changes, with the text that goes before and after what one does."""

    def __init__(self, future: Future, source: "Futures") -> None:
        context, settlements, limit = source.context, source.settlements, source.limits.of(future)
        today, doubted = context.trade_date, source.suspects.of(future).suspects
        previous_day, previous = settlements.dated_before(future, today) or (None, None)
        settled = settlements.on(future, today)
        latest = settled if settled or previous_day is None else settlements.on(future, previous_day)
        self.name = future.name
        self.is_current = future.month >= month_index(today.year, today.month)
        self.settled = settled.price if settled else None  # today
        self.previous = previous
        self.has_settlement = latest is not None or bool(doubted)
        self.bounds: tuple[int, int] | None = None
        # A limit runs from the last business day's settlement, and from no older one.
        if limit and previous is not None and previous_day == context.yesterday:
            self.bounds = previous - limit.limit, previous + limit.limit
        suspect = doubted[max(doubted)].settled.price if doubted else None
        fields = {
            "settlement": to_optional_number(latest.price if latest else None),
            "settlement_date": today if settled else previous_day,
            "settlement_standing": None if latest is None else "final" if latest.final else "preliminary",
            "suspect_settlement": to_optional_number(suspect),
            "previous_settlement": to_optional_number(previous),
            "limit": to_optional_number(limit.limit if limit else None),
            "limit_source": limit.source if limit else None,
            "limit_down": to_optional_number(self.bounds[0] if self.bounds else None),
            "limit_up": to_optional_number(self.bounds[1] if self.bounds else None),
        }
        self.before = encode({"symbol": future.name, "trade_date": today})[1:-1] + b',"bid":'
        self.after = encode(fields)[1:-1]
        self.usual_end = self.end(None, None)

    def end(self, locked: m.LockedSide | None, estimate: Estimate | None) -> bytes:
        return b',"locked":%b,"settlement_estimate":%b,"estimate_basis":%b,%b' % (
            encode(locked),
            _NULL if estimate is None else price_json(estimate.price),
            _NULL if estimate is None else encode(estimate.basis),
            self.after,
        )


@dataclass(eq=False)
class Futures:
    context: Context
    market: Market
    settlements: Settlements
    suspects: Suspects
    limits: DailyLimits

    def __post_init__(self) -> None:
        self._resettled, self._doubted = self.settlements.table.follow(), self.suspects.table.follow()
        self._limits_version = 0  # as of the last publishing
        self._days: dict[int, _Day] = {}
        self.messages = ChangePublisher(self.context, m.MessageType[m.Future]("future"))
        self.estimates: dict[int, Estimate] = {}

    def publish(self, *, new_day: bool) -> None:
        """Those whose prices have moved, or whose estimate, settlement or limit has changed."""
        months = [leg.month for leg in self.market.legs.values() if leg.moved]
        while len(self._resettled) > 0:
            months.append(self._resettled.pop())
            self._days.pop(months[-1], None)
        everything = new_day or self._limits_version != self.limits.version or len(self._doubted) > 0
        if everything:
            self._doubted.clear()
            self._days, self._limits_version = {}, self.limits.version
            months += self._known_months()
        if self.context.now >= self.market.minute.start or len(self.estimates) > 0:
            before, self.estimates = self.estimates, self._estimate()
            months += [month for month, _ in before.items() ^ self.estimates.items()]
        months.sort()
        for month in months:  # a second look at one finds nothing new
            self._publish(month)
        if everything:
            self.messages.keep_only({day.name for day in map(self._day, months) if day.is_current})

    def bounds(self, future: Future) -> tuple[int, int] | None:
        """The lowest and the highest price that today's limit allows."""
        return self._day(future.month).bounds

    def locked(self, future: Future) -> m.LockedSide | None:
        """By today's settlement; until there is one, by the quote; and with no quote, by the last trade."""
        day = self._day(future.month)
        return _locked(day, self.market.legs.get(future.month) or _EMPTY_BOOK)

    def _known_months(self) -> set[int]:
        doubted = self.suspects.of_futures()
        return {*self.settlements.months(), *self.market.legs, *doubted, *self._estimate()}

    def _estimate(self) -> dict[int, Estimate]:
        context, minute = self.context, self.market.minute
        if context.now < minute.start:
            return {}
        evidence = minute.evidence
        if context.now < minute.end:
            evidence = Evidence(*self.market.closing_books(), evidence.trades)
        if not evidence.markets:
            return {}
        previous = {
            month: price
            for month in self.settlements.months()
            if (price := self._day(month).previous) is not None
        }
        return estimates(evidence, previous, context.spec.tick)

    def _day(self, month: int) -> _Day:
        day = self._days.get(month)
        if day is None:
            day = self._days[month] = _Day(Future(self.context.code, month), self)
        return day

    def _publish(self, month: int) -> None:
        day, book = self._day(month), self.market.legs.get(month) or _EMPTY_BOOK
        book.moved = False
        if not day.is_current:
            return
        implied = book.implied()
        estimate = self.estimates.get(month) if len(self.estimates) > 0 else None
        if not (book.has_ticks or implied != EMPTY or estimate is not None or day.has_settlement):
            self.messages.delete(day.name)
            return
        price = book.last if day.settled is None else day.settled
        change = ABSENT if price is None or day.previous is None else price - day.previous
        locked = _locked(day, book)
        text = (
            b'%b%b,"ask":%b,"last":%b,"volume":%b,"change":%b%b,"stale":%b,'
            b'"implied_bid":%b,"implied_ask":%b,"implied_bid_size":%b,"implied_ask_size":%b}'
        ) % (
            day.before,
            price_json(book.top[0]),
            price_json(book.top[1]),
            price_json(or_absent(book.last)),
            count_json(ABSENT if book.unsized else book.volume),
            price_json(change),
            day.usual_end if locked is None and estimate is None else day.end(locked, estimate),
            b"true" if book.stale else b"false",
            price_json(implied[0]),
            price_json(implied[1]),
            count_json(implied[2]),
            count_json(implied[3]),
        )
        self.messages.put_text(day.name, text)


def _locked(day: _Day, book: Book) -> m.LockedSide | None:
    if day.bounds is None:
        return None
    bid, ask = book.top[0], book.top[1]
    if day.settled is not None:
        bid = ask = day.settled
    elif bid == ABSENT and ask == ABSENT:
        bid = ask = or_absent(book.last)
    return locked_side(bid, ask, day.bounds[0], day.bounds[1])


def locked_side(bid: int, ask: int, down: int, up: int) -> m.LockedSide | None:
    """Bid at the limit up, or offered at the limit down. For a settlement, give it as both.

    A price beyond a limit is no lock: it shows that the limit is wrong.
    """
    return "up" if bid == up else "down" if ask == down else None
