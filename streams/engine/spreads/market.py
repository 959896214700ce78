"""One product's quotes and trades, the spreads that they imply, and the prices that reach an edge."""
# Compiled with mypyc.

from datetime import date

from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settings import Trigger
from streams.engine.settlements.futures import Settlements
from streams.engine.snapshot import StoredBook
from streams.engine.spreads.books import Book
from streams.engine.spreads.minute import Books, SettlementMinute
from streams.engine.spreads.pricer import Conflator, SpreadPricer, implied_leg_key
from streams.engine.spreads.trade_ids import KnownTrade, Sale, TradeIds
from streams.model.instruments import Future, Spread
from streams.model.prices import ABSENT, or_none
from streams.model.records import Quote, Trade, TradeCancel
from streams.model.times import NEVER, SECOND
from streams.model.topics import SPREADS
from streams.rules.estimate import MonthMarket
from streams.rules.implied import inside, quoted_top
from streams.rules.settlement_checks import Traded

# The trades with ids that made a price, each as its symbol and its id. A bust of any one voids the price.
MadeBy = list[tuple[str, str]]
# The spread, the kind of price, the price, 1 for the upper edge or -1 for the lower, and what made it.
EdgeReached = tuple[SpreadPricer, Trigger, int, int, MadeBy]


class LegBook(Book):
    def __init__(self, future: Future) -> None:
        super().__init__()
        self.name = future.name
        self.month = future.month
        self.pricers: list[SpreadPricer] = []


class Market:
    def __init__(self, context: Context, chains: Chains, settlements: Settlements) -> None:
        self._context = context
        self._chains = chains
        self._settlements = settlements
        self._max_age = round(context.settings.max_leg_age_s * SECOND)
        self._max_trade_gap = round(context.settings.max_leg_trade_gap_s * SECOND)
        self._legs: dict[str, LegBook] = {}
        self.pricers: dict[str, SpreadPricer] = {}
        self.conflator = Conflator(context)
        self.minute = SettlementMinute(context)
        self._trade_ids = TradeIds(context)
        self.stale_due = NEVER  # no quote goes stale before this. If too early, it costs only a look
        self.edges_reached: list[EdgeReached] = []
        self.has_news = False  # a tick has changed something that the views have yet to show
        self.moved: set[int] = set()  # the months whose prices or volume are among that
        store = context.store
        self._stored_legs = store.table("leg", int, StoredBook, watched=False)
        self._stored_spreads = store.table("spread", str, StoredBook, watched=False)
        # Where each month's market ended yesterday: a final settlement may come after the books are cleared.
        self._closing = store.table("closing", date.fromisoformat, dict[int, Traded], watched=False)

    def book_of(self, name: str) -> Book | None:
        """Returns a future's book, or a spread's own."""
        leg = self._legs.get(name)
        if leg is not None:
            return leg
        pricer = self.pricers.get(name)
        return None if pricer is None else pricer.own

    def open_book(self, symbol: Future | Spread) -> Book | None:
        """Returns the book for a tick. Any future gets one, but a spread only if it has a chain."""
        return self._leg(symbol) if isinstance(symbol, Future) else self.book_of(symbol.name)

    def on_tick(self, book: Book | None, tick: Quote | Trade) -> None:
        """Reprices the spreads that a tick moves. Prices at a ladder's edge are left in `edges_reached`."""
        if isinstance(tick, Trade):
            if tick.id is not None and not self._remember(book, tick, tick.id):
                return
            if self.minute.start <= tick.ts < self.minute.end:
                self.minute.add(tick.symbol, tick.price, tick.size or 1)
        if book is None:
            self._context.count("unlisted", "spread")
        elif isinstance(tick, Trade):
            self._on_trade(book, tick)
        elif tick.ts < book.quote_ts:
            self._context.count("late_ticks")
        elif isinstance(book, LegBook):
            self._on_leg_quote(book, tick)
        else:
            self._context.note_tick(tick.ts)
            book.top = quoted_top(tick.bid, tick.ask, tick.bid_size, tick.ask_size)
            book.quote_ts = tick.ts
            book.changed = self.has_news = True
            self.pricers[tick.symbol.name].reprice()

    def take_edges_reached(self) -> list[EdgeReached]:
        reached, self.edges_reached = self.edges_reached, []
        return reached

    def _on_leg_quote(self, book: LegBook, quote: Quote) -> None:
        ts = quote.ts
        self._context.note_tick(ts)
        top, before = quoted_top(quote.bid, quote.ask, quote.bid_size, quote.ask_size), book.top
        moved = top[0] != before[0] or top[1] != before[1]
        if moved or not book.quote_ts:
            self.moved.add(book.month)
            self.has_news = True
        book.top, book.quote_ts, book.changed = top, ts, True
        fresh_until = ts + self._max_age
        book.stale = fresh_until < self._context.now
        if fresh_until < self.stale_due and not book.stale:
            self.stale_due = fresh_until + 1
        for pricer in book.pricers:
            if moved:
                pricer.reprice()
            else:
                pricer.on_leg_sizes()
            bid, ask, _, _ = pricer.top
            if bid >= pricer.upper_edge and self._is_firm(pricer):
                self.edges_reached.append((pricer, "implied", bid, 1, []))
            if ask <= pricer.lower_edge and ask != ABSENT and self._is_firm(pricer):
                self.edges_reached.append((pricer, "implied", ask, -1, []))

    def _is_firm(self, pricer: SpreadPricer) -> bool:
        return not pricer.stale and self._context.session == "open"

    def _on_trade(self, book: Book, trade: Trade) -> None:
        """Takes a trade. A late one replaces no price, but it took place, so it is tested at the edges."""
        book.changed = self.has_news = True
        book.volume += trade.size or 1
        book.unsized = book.unsized or trade.size is None
        is_late = trade.ts < book.trade_ts
        if is_late:
            self._context.count("late_ticks")
        else:
            self._context.note_tick(trade.ts)
            book.last, book.trade_ts, book.last_id = trade.price, trade.ts, trade.id
        if isinstance(book, LegBook):
            self.moved.add(book.month)
            # In order, a late one would have been replaced before a later trade in the other leg.
            self._test_legs(book, trade.price, trade.ts, trade.id, 0, book.trade_ts if is_late else NEVER)
            return
        pricer = self.pricers[trade.symbol.name]
        if not is_late:
            pricer.reprice()
        if not pricer.lower_edge < trade.price < pricer.upper_edge:
            self._reach_edge(pricer, "sale", trade.price, {trade.symbol.name: trade.id})

    def _test_legs(
        self, book: LegBook, price: int, ts: int, trade_id: str | None, since: int, until: int
    ) -> None:
        """Pairs a future's trade with each other leg's last, where that was between `since` and `until`."""
        for pricer in book.pricers:
            is_nearby = book is pricer.nearby
            other = pricer.deferred if is_nearby else pricer.nearby
            if other.last is None or abs(ts - other.trade_ts) > self._max_trade_gap:
                continue
            implied = price - other.last if is_nearby else other.last - price
            if pricer.lower_edge < implied < pricer.upper_edge or not since <= other.trade_ts < until:
                continue
            if self._context.was_open(max(ts, other.trade_ts)):
                ids = {leg.name: other.last_id for leg in pricer.spread.legs} | {book.name: trade_id}
                self._reach_edge(pricer, "implied", implied, ids)

    def _reach_edge(
        self, pricer: SpreadPricer, trigger: Trigger, price: int, ids: dict[str, str | None]
    ) -> None:
        made_by = [(symbol, each) for symbol, each in ids.items() if each is not None]
        if price >= pricer.upper_edge:
            self.edges_reached.append((pricer, trigger, price, 1, made_by))
        if price <= pricer.lower_edge:
            self.edges_reached.append((pricer, trigger, price, -1, made_by))

    def _remember(self, book: Book | None, trade: Trade, trade_id: str) -> bool:
        """Notes a trade that has an id. False: it is not to count, since it or its cancel has come before."""
        name, sale = trade.symbol.name, Sale(trade.ts, trade.price, trade_id)
        if self._trade_ids.is_spent(name, trade_id, trade.ts):
            self._context.count("repeated_ids", "trade")
            return False
        previous = None if book is None or book.last is None else Sale(book.trade_ts, book.last, book.last_id)
        self._trade_ids.add(KnownTrade(name, sale, trade.size or 1, False, previous, not self.minute.at_end))
        return True

    def bust(self, cancel: TradeCancel) -> bool:
        """Takes a trade out of its book and of the settlement minute. Returns whether there was one."""
        symbol, minute = cancel.symbol, self.minute
        trade = self._trade_ids.bust(symbol.name, cancel.id, cancel.ts)
        if trade is None:
            return False
        if minute.start <= trade.sale.ts < minute.end:
            minute.add(symbol, trade.sale.price, -trade.lots)
        if isinstance(symbol, Future) and trade.before_close and minute.at_end is not None:
            bid, ask, last, volume = minute.at_end[0][symbol.month]
            if last == trade.sale.price:
                sale = self._trade_ids.last_sale(symbol.name, before=minute.end)
                last = None if sale is None else sale.price
            minute.correct(symbol.month, MonthMarket(bid, ask, last, volume - trade.lots))
        book = self.book_of(symbol.name)
        if book is not None:
            self._take_out(book, trade)
        return True

    def _take_out(self, book: Book, trade: KnownTrade) -> None:
        book.changed = self.has_news = True
        book.volume = max(0, book.volume - trade.lots)
        book.unsized = book.unsized and book.volume > 0
        if book.last_id == trade.sale.id:
            sale = self._trade_ids.last_sale(trade.symbol, before=NEVER)
            book.trade_ts, book.last, book.last_id = (0, None, None) if sale is None else sale
            if sale is not None and isinstance(book, LegBook):
                # Other legs' trades that met the busted one would have met this one instead.
                self._test_legs(book, sale.price, sale.ts, sale.id, trade.sale.ts, NEVER)
        if isinstance(book, LegBook):
            self.moved.add(book.month)
        else:
            self.pricers[trade.symbol].reprice()

    def mark_stale(self) -> bool:
        """Marks the quotes that are stale at `stale_due`, and returns whether there are any."""
        due, self.stale_due = self.stale_due, NEVER
        went_stale = False
        for book in self._legs.values():
            if book.quote_ts and not book.stale:
                stale_from = book.quote_ts + self._max_age + 1
                if stale_from <= due:
                    book.stale = book.changed = went_stale = True
                else:
                    self.stale_due = min(self.stale_due, stale_from)
        return went_stale

    def reprice(self) -> None:
        for pricer in self.pricers.values():
            pricer.reprice()

    def on_settlement(self, future: Future) -> None:
        if book := self._legs.get(future.name):
            book.forget_bounds()
            for pricer in book.pricers:
                pricer.own.forget_bounds()
                pricer.settlement = self._settlements.latest(pricer.spread)
                pricer.reprice()

    def traded(self, future: Future, day: date) -> Traded | None:
        """Returns where a future's market was last seen, today or on the trade date before."""
        if day != self._context.trade_date:
            return self._closing.rows.get(day, {}).get(future.month)
        book = self._legs.get(future.name)
        return book.traded(self._context.sessions.close(day)) if book and book.has_ticks else None

    def start_trade_date(self) -> None:
        """Clears the books, since quotes do not outlive their trade date, and follows the new cycle."""
        yesterday = self._context.calendar.previous_business_day(self._context.trade_date)
        close = self._context.sessions.close(yesterday)
        for day in list(self._closing.rows):
            self._closing.remove(day)
        closing = [(leg.month, seen) for leg in self._legs.values() if (seen := leg.traded(close))]
        self._closing.update(yesterday, dict(sorted(closing)) or None)
        for book in (*self._legs.values(), *(pricer.own for pricer in self.pricers.values())):
            book.clear()
        self.minute.clear()
        self._trade_ids.clear()
        self.reprice()
        self.follow_cycle()

    def follow_cycle(self) -> None:
        """Prices the spreads of the chains that still trade today, and no others."""
        self.save()  # before any book is dropped
        self._match_pricers()
        self.reprice()

    def forget(self, spread: Spread) -> None:
        for key in (spread.name, *(implied_leg_key(leg, spread) for leg in spread.legs)):
            self.conflator.windows.remove(key)
            self._context.publisher.delete(SPREADS, key)

    def price(self, underlying: Future | Spread) -> int | None:
        """Returns today's settlement, else today's market, else the previous settlement."""
        if settled := self._settlements.on(underlying, self._context.trade_date):
            return settled.price
        price = self.market_price(underlying)
        return self._settlements.previous(underlying) if price is None else price

    def market_price(self, underlying: Future | Spread) -> int | None:
        book, pricer = self.book_of(underlying.name), self.pricers.get(underlying.name)
        if book is None:
            return None
        bid, ask = inside(book.top, book.top if pricer is None else pricer.top)
        return book.price(bid, ask, self._context.now - self._max_age)

    def books(self) -> Books:
        """Returns the futures that have had a tick today, and the spreads with a quote of their own."""
        markets = {
            leg.month: MonthMarket(or_none(leg.top[0]), or_none(leg.top[1]), leg.last, leg.volume)
            for leg in sorted(self._legs.values(), key=lambda leg: leg.month)
            if leg.has_ticks
        }
        quotes = {
            (each.spread.nearby.month, each.spread.deferred.month): (each.own.top[0], each.own.top[1])
            for each in self.pricers.values()
            if each.own.is_two_sided
        }
        return markets, quotes

    def _leg(self, future: Future) -> LegBook:
        book = self._legs.get(future.name)
        if book is None:
            book = self._legs[future.name] = LegBook(future)
        return book

    def _match_pricers(self) -> None:
        """Adds and drops pricers. They stay in the chains' order, which is the order of their messages."""
        context = self._context
        conflator = self.conflator if context.settings.conflate else None
        before, self.pricers = self.pricers, {}
        for book in self._legs.values():
            book.pricers = []
        for chain in self._chains:
            spread = chain.chain.underlying
            if isinstance(spread, Spread) and chain.last_day >= context.trade_date:
                nearby, deferred = self._leg(spread.nearby), self._leg(spread.deferred)
                pricer = before.get(spread.name) or SpreadPricer(context, spread, nearby, deferred, conflator)
                pricer.cite(chain.terms.chapter)
                pricer.settlement = self._settlements.latest(spread)
                self.pricers[spread.name] = pricer
                nearby.pricers.append(pricer)
                deferred.pricers.append(pricer)
        self._legs = {name: book for name, book in self._legs.items() if book.pricers or book.has_ticks}
        for name in self._stored_spreads.rows.keys() - self.pricers.keys():
            self._stored_spreads.remove(name)

    def save(self) -> None:
        """Brings the rows of the books that have changed up to date. A tick itself sets only a flag."""
        for leg in self._legs.values():
            if leg.changed:
                self._stored_legs.update(leg.month, leg.save())
        for name, pricer in self.pricers.items():
            if pricer.own.changed:
                self._stored_spreads.update(name, pricer.own.save())

    def restored(self) -> None:
        for month, stored in self._stored_legs.rows.items():
            self._leg(Future(self._context.code, month)).load(stored)
            if stored.quote_ts and not stored.stale:
                self.stale_due = min(self.stale_due, stored.quote_ts + self._max_age + 1)
        self._match_pricers()
        for name, stored in self._stored_spreads.rows.items():
            self.pricers[name].own.load(stored)
        for pricer in self.pricers.values():
            pricer.recall()
        self.minute.restored()
        self._trade_ids.restored()
        self.conflator.restored()
