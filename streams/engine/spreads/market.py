"""One product's quotes and trades, the spreads that they imply, and the prices that reach an edge."""
# Compiled with mypyc.

from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settings import Trigger
from streams.engine.settlements.futures import Settlements
from streams.engine.spreads.books import Book
from streams.engine.spreads.closing import Yesterday, traded
from streams.engine.spreads.conflation import HELD, Conflator
from streams.engine.spreads.minute import Books, SettlementMinute
from streams.engine.spreads.pricer import SpreadPricer, implied_leg_key
from streams.model.instruments import Future, Spread
from streams.model.numbers import ABSENT
from streams.model.records import Quote, Trade
from streams.model.times import NEVER, SECOND
from streams.model.topics import SPREADS
from streams.rules import plausibility
from streams.rules.estimate import MonthMarket
from streams.rules.implied import quoted_top
from streams.rules.settlement_checks import Traded

# The spread, the kind of price, the price, and 1 for the upper edge or -1 for the lower.
OnEdge = Callable[[SpreadPricer, Trigger, int, int], None]


class LegBook(Book):
    __slots__ = ("month", "pricers")

    def __init__(self, month: int) -> None:
        super().__init__()
        self.month = month
        self.pricers: list[SpreadPricer] = []


class Market:
    def __init__(
        self,
        context: Context,
        chains: Chains,
        settlements: Settlements,
        on_edge: OnEdge,
        is_disputed: Callable[[str], bool] = frozenset[str]().__contains__,
    ) -> None:
        self._is_disputed = is_disputed
        self._context = context
        self._chains = chains
        self._settlements = settlements
        self._on_edge = on_edge
        self._max_age = round(context.settings.max_leg_age_s * SECOND)
        self._max_trade_gap = round(context.settings.max_leg_trade_gap_s * SECOND)
        self._legs: dict[str, LegBook] = {}
        self.pricers: dict[str, SpreadPricer] = {}
        # No quote goes stale, and no held price is due, before this. If too early, it costs only a look.
        self.due = NEVER
        self.conflator = Conflator(context, self._wake_at)
        self._yesterday = Yesterday()
        self.minute = SettlementMinute(context)
        self.moved: set[int] = set()  # months whose prices or volume the views have yet to show

    def _wake_at(self, at: int) -> None:
        self.due = min(self.due, at)

    def check_price(self, symbol: Future | Spread, price: int, trade_date: date) -> None:
        """Raises `BadRecord` for a price that cannot be right on that trade date."""
        context, settings = self._context, self._context.settings
        book = self.book_of(symbol.name) if trade_date == context.trade_date else None
        if book is not None and book.low <= price <= book.high:
            return
        day, settlement = self._settlements.dated_before(symbol, trade_date) or (None, None)
        if isinstance(symbol, Future):
            bounds = plausibility.future_bounds(context.spec, settlement, settings.max_price_ratio)
            refusal = plausibility.implausible_future
        else:
            nearby = self._settlements.before(symbol.nearby, trade_date)
            bounds = plausibility.spread_bounds(context.spec, settlement, nearby, settings.max_spread_share)
            refusal = plausibility.implausible_spread
        if not bounds.low <= price <= bounds.high:
            raise refusal(context.spec, symbol.name, price, bounds, settlement, day)
        # While a settlement is in dispute every tick is evidence, so none may take the quick way.
        if book is not None and not self._is_disputed(symbol.name):
            book.low, book.high = bounds

    def routine_book(self, tick: Quote | Trade) -> Book | None:
        """The tick's book, if today's guards are already known to pass its prices."""
        name = tick.symbol.name
        book: Book | None = self._legs.get(name)
        if book is None and (book := self.book_of(name)) is None:
            return None
        low, high = book.low, book.high
        if isinstance(tick, Trade):
            return book if low <= tick.price <= high else None
        bid, ask = tick.bid, tick.ask
        return book if (bid is None or low <= bid <= high) and (ask is None or low <= ask <= high) else None

    def routine_leg(self, quote: Quote) -> LegBook | None:
        book = self.routine_book(quote)
        return book if isinstance(book, LegBook) else None

    def on_quote(self, quote: Quote) -> None:
        if (book := self._book_for_tick(quote.symbol)) is not None:
            self.on_tick(book, quote)

    def on_trade(self, trade: Trade) -> None:
        if (book := self._book_for_tick(trade.symbol)) is not None:
            self.on_tick(book, trade)
        else:
            self.minute.offer(trade)

    def on_tick(self, book: Book, tick: Quote | Trade) -> None:
        if isinstance(tick, Trade):
            self._on_trade(book, tick)
        elif isinstance(book, LegBook):
            self.on_leg_quote(book, tick)
        elif tick.ts < book.quote_ts:
            self._context.count("late_ticks")
        else:
            self._context.accept_tick(tick.ts)
            self._context.pace()
            book.top = quoted_top(tick.bid, tick.ask, tick.bid_size, tick.ask_size)
            book.quote_ts, book.changed = tick.ts, True
            self.pricers[tick.symbol.name].reprice()

    def on_leg_quote(self, book: LegBook, quote: Quote) -> None:
        ts = quote.ts
        if ts < book.quote_ts:
            self._context.count("late_ticks")
            return
        self._context.accept_tick(ts)
        top, before = quoted_top(quote.bid, quote.ask, quote.bid_size, quote.ask_size), book.top
        moved = top[0] != before[0] or top[1] != before[1]
        if moved or not book.quote_ts:
            self.moved.add(book.month)
            self._context.pace()
        book.top, book.quote_ts, book.changed = top, ts, True
        fresh_until = ts + self._max_age
        book.stale = fresh_until < self._context.now
        if fresh_until < self.due and not book.stale:
            self.due = fresh_until + 1
        for pricer in book.pricers:
            if moved:
                pricer.reprice()
            else:
                pricer.on_leg_sizes()
            bid, ask, _, _ = pricer.top
            if bid >= pricer.upper_edge and self._is_firm(pricer):
                self._on_edge(pricer, "implied", bid, 1)
            if ask <= pricer.lower_edge and ask != ABSENT and self._is_firm(pricer):
                self._on_edge(pricer, "implied", ask, -1)

    def _is_firm(self, pricer: SpreadPricer) -> bool:
        return not pricer.stale and self._context.session == "open"

    def _on_trade(self, book: Book, trade: Trade) -> None:
        """A late trade replaces no price. It took place all the same, so it is tested against the edges."""
        self.minute.offer(trade)
        book.changed = True
        book.volume += trade.size or 1
        book.unsized = book.unsized or trade.size is None
        self._context.pace()
        is_late = trade.ts < book.trade_ts
        if is_late:
            self._context.count("late_ticks")
        else:
            self._context.accept_tick(trade.ts)
            book.last, book.trade_ts = trade.price, trade.ts
        if not isinstance(book, LegBook):
            pricer = self.pricers[trade.symbol.name]
            if not is_late:
                pricer.reprice()
            self._test_trade(pricer, "sale", trade.price, trade.ts)
            return
        self.moved.add(book.month)
        for pricer in book.pricers:
            is_nearby = book is pricer.nearby
            other = pricer.deferred if is_nearby else pricer.nearby
            if other.last is None or abs(trade.ts - other.trade_ts) > self._max_trade_gap:
                continue
            # In order, it would have been replaced before the other leg traded: the two never made a price.
            if is_late and book.trade_ts <= other.trade_ts:
                continue
            price = trade.price - other.last if is_nearby else other.last - trade.price
            self._test_trade(pricer, "implied", price, max(trade.ts, other.trade_ts))

    def _test_trade(self, pricer: SpreadPricer, trigger: Trigger, price: int, ts: int) -> None:
        if pricer.lower_edge < price < pricer.upper_edge:
            return
        if trigger == "implied" and not self._context.was_open(ts):
            return
        if price >= pricer.upper_edge:
            self._on_edge(pricer, trigger, price, 1)
        if price <= pricer.lower_edge:
            self._on_edge(pricer, trigger, price, -1)

    def run_due(self) -> None:
        """Call at `due`. A message of staleness bears the last instant at which the quote was fresh."""
        due, self.due = self.due, NEVER
        went_stale = False
        for book in self._legs.values():
            if book.quote_ts and not book.stale:
                stale_from = book.quote_ts + self._max_age + 1
                if stale_from <= due:
                    book.stale = book.changed = went_stale = True
                else:
                    self.due = min(self.due, stale_from)
        if went_stale:
            self._context.now = max(self._context.now, due - 1)
            for pricer in self.pricers.values():
                pricer.reprice()
        self._wake_at(self.conflator.release(due))

    def on_settlement(self, future: Future) -> None:
        book = self._legs.get(future.name)
        if book is None:
            return
        for each in (book, *(pricer.own for pricer in book.pricers)):
            each.forget_bounds()
        self._context.mark("market")
        for pricer in book.pricers:
            pricer.settlement = self._settlements.latest(pricer.spread)
            pricer.reprice()

    def traded(self, future: Future, day: date) -> Traded | None:
        """Known for today and for the trade date before."""
        if day != self._context.trade_date:
            return self._yesterday.by_month.get(future.month) if day == self._yesterday.day else None
        book = self._legs.get(future.name)
        return None if book is None or not book.has_ticks else traded(book, self._context.sessions.close(day))

    def start_trade_date(self) -> None:
        """Quotes do not outlive their trade date. Spreads are priced for the chains in today's cycle."""
        context, yesterday = self._context, self._yesterday
        yesterday.day = context.calendar.previous_business_day(context.trade_date)
        close = context.sessions.close(yesterday.day)
        yesterday.by_month = {leg.month: seen for leg in self._legs.values() if (seen := traded(leg, close))}
        for book in (*self._legs.values(), *(pricer.own for pricer in self.pricers.values())):
            book.clear()
        self.minute.clear()
        for pricer in self.pricers.values():
            pricer.reprice()
        self.follow_cycle()

    def follow_cycle(self) -> None:
        """Price the spreads of the chains that still trade today, and no others."""
        self.mark_books()  # before any is dropped
        quoted = [name for name, pricer in self.pricers.items() if pricer.own.has_ticks]
        self._match_pricers()
        for item in ["", *(name for name in quoted if name not in self.pricers)]:
            self._context.mark("market", item)
        for pricer in self.pricers.values():
            pricer.settlement = self._settlements.latest(pricer.spread)
            pricer.reprice()

    def forget(self, spread: Spread) -> None:
        for key in (spread.name, *(implied_leg_key(leg, spread) for leg in spread.legs)):
            self.conflator.forget(key.encode())
            self._context.publisher.delete(SPREADS, key)

    def price(self, underlying: Future | Spread) -> int | None:
        """Today's settlement, else today's market, else the previous settlement."""
        if settled := self._settlements.on(underlying, self._context.trade_date):
            return settled.price
        price = self.market_price(underlying)
        return self._settlements.previous(underlying) if price is None else price

    def market_price(self, underlying: Future | Spread) -> int | None:
        source = self.pricers.get(underlying.name) or self._legs.get(underlying.name)
        return None if source is None else source.price(self._context.now - self._max_age)

    def book_of(self, name: str) -> Book | None:
        """A future's book, or a spread's own."""
        leg = self._legs.get(name)
        if leg is not None:
            return leg
        pricer = self.pricers.get(name)
        return None if pricer is None else pricer.own

    def books(self) -> Books:
        """The futures that have had a tick today, and the spreads that have a bid and an ask of their own."""
        markets = {
            leg.month: MonthMarket(leg.market[0], leg.market[1], leg.last, leg.volume)
            for leg in self._legs.values()
            if leg.has_ticks
        }
        quotes = {}
        for pricer in self.pricers.values():
            bid, ask, _, _ = pricer.own.market
            if bid is not None and ask is not None:
                quotes[pricer.spread.nearby.month, pricer.spread.deferred.month] = bid, ask
        return markets, quotes

    def _book_for_tick(self, symbol: Future | Spread) -> Book | None:
        if isinstance(symbol, Future):
            return self._leg(symbol)
        book = self.book_of(symbol.name)
        if book is None:
            self._context.count("unlisted", "spread")
        return book

    def _leg(self, future: Future) -> LegBook:
        book = self._legs.get(future.name)
        if book is None:
            book = self._legs[future.name] = LegBook(future.month)
        return book

    def _match_pricers(self) -> None:
        """Add and drop pricers. They stay in the chains' order, which is the order of their messages."""
        context = self._context
        conflator = self.conflator if context.settings.conflate else None
        before, self.pricers = self.pricers, {}
        for book in self._legs.values():
            book.pricers = []
        for chain in self._chains:
            spread = chain.chain.underlying
            if isinstance(spread, Spread) and chain.last_day >= context.trade_date:
                nearby, deferred = self._leg(spread.nearby), self._leg(spread.deferred)
                pricer = before.get(spread.name)
                if pricer is None:
                    pricer = SpreadPricer(context, spread, chain.terms.chapter, nearby, deferred, conflator)
                else:
                    pricer.cite(chain.terms.chapter)
                self.pricers[spread.name] = pricer
                nearby.pricers.append(pricer)
                deferred.pricers.append(pricer)
        self._legs = {name: book for name, book in self._legs.items() if book.pricers or book.has_ticks}

    def mark_books(self) -> None:
        """Mark the books that have changed for the next snapshot. A tick sets only a flag."""
        for leg in self._legs.values():
            if leg.changed:
                leg.changed = False
                self._context.mark("market", str(leg.month))
        for name, pricer in self.pricers.items():
            if pricer.own.changed:
                pricer.own.changed = False
                self._context.mark("market", name)

    def items(self) -> Iterable[str]:
        """What no tick changes; each future's book, by month; each spread's; and what conflation holds."""
        legs = [str(leg.month) for leg in self._legs.values()]
        return ["", *legs, *self.pricers, *(HELD + each[0] for each in self.conflator.dump())]

    def dump(self, item: str) -> Any:
        if not item:
            return {
                "settlements": {name: pricer.settlement for name, pricer in self.pricers.items()},
                "yesterday": self._yesterday.dump() if self._yesterday.by_month else None,
            }
        if item.startswith(HELD):
            return self.conflator.dump_key(item.removeprefix(HELD).encode())
        book: Book | None = None
        if item in self.pricers:
            book = self.pricers[item].own
        elif item.isdigit():
            book = self._legs.get(Future(self._context.code, int(item)).name)
        return book.dump() if book is not None and book.has_ticks else None

    def load(self, item: str, state: Any) -> None:
        if not item:
            self._legs, self.pricers = {}, {}
            self._match_pricers()
            for name, pricer in self.pricers.items():
                pricer.settlement = state["settlements"].get(name)
                pricer.recall()
            if state["yesterday"]:
                self._yesterday.load(state["yesterday"])
        elif item.startswith(HELD):
            self.conflator.load([[item.removeprefix(HELD), *state]])
        elif item.isdigit():
            book = self._leg(Future(self._context.code, int(item)))
            book.load(state)
            if book.quote_ts and not book.stale:
                self._wake_at(book.quote_ts + self._max_age + 1)
            for pricer in book.pricers:
                pricer.recall()
        elif item in self.pricers:
            self.pricers[item].load(state)
