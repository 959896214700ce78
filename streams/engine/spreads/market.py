"""One product's quotes and trades, the spreads that they imply, and the prices that reach an edge."""
# Compiled with mypyc.

from datetime import date

from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settings import Trigger
from streams.engine.settlements import Settlements
from streams.engine.spreads.books import NO_TICKS, Book, LegBook
from streams.engine.spreads.minute import Books, SettlementMinute
from streams.engine.spreads.pairs import Pairs
from streams.engine.spreads.pricer import SpreadPricer
from streams.engine.spreads.trade_ids import KnownTrade, Sale, TradeIds
from streams.model.instruments import Future, Spread
from streams.model.prices import ABSENT, or_none
from streams.model.records import Quote, Trade, TradeCancel
from streams.model.times import NEVER, SECOND
from streams.rules.estimate import MonthMarket, Months
from streams.rules.implied import inside, quoted_top
from streams.rules.settlement_checks import Traded

# The trades with ids that made a price, each as its symbol and its id. A bust of any one voids the price.
MadeBy = list[tuple[str, str]]
# The spread, the kind of price, the price, 1 for the upper edge or -1 for the lower, and what made it.
EdgeReached = tuple[SpreadPricer, Trigger, int, int, MadeBy]


class Market(Pairs):
    """Adds to the books and their pricers what a tick does to them, and what others ask of them."""

    def __init__(self, context: Context, chains: Chains, settlements: Settlements) -> None:
        super().__init__(context, chains, settlements)
        self._max_age = round(context.settings.max_leg_age_s * SECOND)
        self._max_trade_gap = round(context.settings.max_leg_trade_gap_s * SECOND)
        self.minute = SettlementMinute(context)
        self._trade_ids = TradeIds(context)
        self.stale_due = NEVER  # no quote goes stale before this. If too early, it costs only a look
        self.edges_reached: list[EdgeReached] = []
        self.has_news = False  # a tick has changed something that the views have yet to show
        # Where each month's market ended yesterday: a final settlement may come after the books are cleared.
        self._closing = context.store.table("closing", date.fromisoformat, dict[int, Traded], watched=False)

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
        else:
            self._on_quote(book, tick)

    def take_edges_reached(self) -> list[EdgeReached]:
        reached, self.edges_reached = self.edges_reached, []
        return reached

    def _on_quote(self, book: Book, quote: Quote) -> None:
        self._context.note_tick(quote.ts)
        top, before = quoted_top(quote.bid, quote.ask, quote.bid_size, quote.ask_size), book.top
        moved, is_first = top[0] != before[0] or top[1] != before[1], book.quote_ts == 0
        book.top, book.quote_ts = top, quote.ts
        if isinstance(book, LegBook):
            fresh_until, was_stale = quote.ts + self._max_age, book.stale
            book.stale = fresh_until < self._context.now
            moved = moved or book.stale != was_stale
            if fresh_until < self.stale_due and not book.stale:
                self.stale_due = fresh_until + 1
        elif is_first:
            self.link()  # it begins to imply its legs
        if moved or is_first:
            self._follow(book)
        else:
            self.touch(book)
            for pricer in book.prompt:
                pricer.follow_sizes()
        for leg in book.implies:
            leg.moved = self.has_news = True
        if isinstance(book, LegBook):
            for pricer in book.prompt:
                if pricer.legs_bid >= pricer.upper_edge and self._is_firm(pricer):
                    self.edges_reached.append((pricer, "implied", pricer.legs_bid, 1, []))
                if ABSENT < pricer.legs_ask <= pricer.lower_edge and self._is_firm(pricer):
                    self.edges_reached.append((pricer, "implied", pricer.legs_ask, -1, []))

    def _follow(self, book: Book, *, moves_spreads: bool = True) -> None:
        """Marks a book's change for all that is paced, and reprices its prompt spreads."""
        self.touch(book)
        book.moved = self.has_news = True
        if moves_spreads:
            for pricer in book.prompt:
                pricer.reprice()

    def _is_firm(self, pricer: SpreadPricer) -> bool:
        return not pricer.stale and self._context.session == "open"

    def _on_trade(self, book: Book, trade: Trade) -> None:
        """Takes a trade. A late one replaces no price, but it took place, so it is tested at the edges."""
        book.volume += trade.size or 1
        book.unsized = book.unsized or trade.size is None
        is_late = trade.ts < book.trade_ts
        if is_late:
            self._context.count("late_ticks")
        else:
            self._context.note_tick(trade.ts)
            book.last, book.trade_ts, book.last_id = trade.price, trade.ts, trade.id
        self._follow(book, moves_spreads=not isinstance(book, LegBook))
        if isinstance(book, LegBook):
            # In order, a late one would have been replaced before a later trade in the other leg.
            self._test_legs(book, trade.price, trade.ts, trade.id, 0, book.trade_ts if is_late else NEVER)
        elif pricer := self.pricers.get(book.name):
            self._reach_edge(pricer, "sale", trade.price, {book.name: trade.id})

    def _test_legs(
        self, book: LegBook, price: int, ts: int, trade_id: str | None, since: int, until: int
    ) -> None:
        """Pairs a future's trade with each other leg's last, where that was between `since` and `until`."""
        for pricer in book.prompt:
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
        name, sale = trade.name, Sale(trade.ts, trade.price, trade_id)
        if self._trade_ids.is_spent(name, trade_id, trade.ts):
            self._context.count("repeated_ids", "trade")
            return False
        previous = None if book is None or book.last is None else Sale(book.trade_ts, book.last, book.last_id)
        before_close = not self.minute.evidence.markets
        self._trade_ids.add(KnownTrade(name, sale, trade.size or 1, False, previous, before_close))
        return True

    def bust(self, cancel: TradeCancel) -> bool:
        """Takes a trade out of its book and of the settlement minute. Returns whether there was one."""
        symbol, minute = cancel.symbol, self.minute
        trade = self._trade_ids.bust(symbol.name, cancel.id, cancel.ts)
        if trade is None:
            return False
        if minute.start <= trade.sale.ts < minute.end:
            minute.add(symbol, trade.sale.price, -trade.lots)
        at_end = minute.evidence.markets
        if isinstance(symbol, Future) and trade.before_close and at_end:
            bid, ask, last, volume = at_end[symbol.month]
            if last == trade.sale.price:
                sale = self._trade_ids.last_sale(symbol.name, before=minute.end)
                last = None if sale is None else sale.price
            at_end[symbol.month] = MonthMarket(bid, ask, last, volume - trade.lots)
            minute.table.changed("")
        if book := self.books.get(symbol.name):
            self._take_out(book, trade)
        return True

    def _take_out(self, book: Book, trade: KnownTrade) -> None:
        book.volume = max(0, book.volume - trade.lots)
        book.unsized = book.unsized and book.volume > 0
        if book.last_id == trade.sale.id:
            sale = self._trade_ids.last_sale(trade.symbol, before=NEVER)
            book.trade_ts, book.last, book.last_id = (0, None, None) if sale is None else sale
            if sale is not None and isinstance(book, LegBook):
                # Other legs' trades that met the busted one would have met this one instead.
                self._test_legs(book, sale.price, sale.ts, sale.id, trade.sale.ts, NEVER)
        self._follow(book, moves_spreads=not isinstance(book, LegBook))

    def find_stale(self) -> list[LegBook]:
        """Returns the books whose quotes go stale at `stale_due`, and moves that on."""
        due, self.stale_due = self.stale_due, NEVER
        found = []
        for book in self.legs.values():
            if book.quote_ts and not book.stale:
                stale_from = book.quote_ts + self._max_age + 1
                if stale_from <= due:
                    found.append(book)
                else:
                    self.stale_due = min(self.stale_due, stale_from)
        return found

    def mark_stale(self, books: list[LegBook]) -> None:
        for book in books:
            book.stale = True
            self._follow(book, moves_spreads=False)  # not until all are marked
        self.reprice()

    def traded(self, future: Future, day: date) -> Traded | None:
        """Returns where a future's market was last seen, today or on the trade date before."""
        if day != self._context.trade_date:
            return self._closing.rows.get(day, {}).get(future.month)
        book = self.legs.get(future.month)
        return book.traded(self._context.sessions.close(day)) if book and book.has_ticks else None

    def start_trade_date(self) -> None:
        """Clears what belongs to the trade date that has ended, and follows the new cycle."""
        yesterday = self._context.yesterday
        close = self._context.sessions.close(yesterday)
        for day in list(self._closing.rows):
            self._closing.remove(day)
        closing = [(leg.month, seen) for leg in self.legs.values() if (seen := leg.traded(close))]
        self._closing.update(yesterday, dict(sorted(closing)) or None)
        self.minute.clear()
        self._trade_ids.clear()
        for book in self.books.values():  # quotes do not outlive their trade date
            book.load(NO_TICKS)
            self.touch(book)
        self.butterflies = {}
        self.link()
        self.reprice()
        self.follow_cycle()

    def price(self, underlying: Future | Spread) -> int | None:
        """Returns today's settlement, else today's market, else the previous settlement."""
        if settled := self._settlements.on(underlying, self._context.trade_date):
            return settled.price
        price = self.market_price(underlying)
        return self._settlements.previous(underlying) if price is None else price

    def market_price(self, underlying: Future | Spread) -> int | None:
        """Returns a recent trade, else the midpoint, else any trade today.

        A lone bid or ask, as in a market that is locked at its limit, counts if it has passed that trade or,
        with none, the previous settlement.
        """
        book = self.books.get(underlying.name)
        if book is None:
            return None
        bid, ask = inside(book.top, book.top if isinstance(book, LegBook) else book.implied())
        if book.trade_ts >= self._context.now - self._max_age or bid == ask == ABSENT:
            return book.last
        if bid != ABSENT and ask != ABSENT:
            return (bid + ask) // 2
        known = self._settlements.previous(underlying) if book.last is None else book.last
        if ask == ABSENT:
            return bid if known is None or bid > known else book.last
        return ask if known is None or ask < known else book.last

    def closing_books(self) -> Books:
        """Returns the futures that have had a tick today, and the spreads with a quote of their own."""
        markets = {
            leg.month: MonthMarket(or_none(leg.top[0]), or_none(leg.top[1]), leg.last, leg.volume)
            for leg in sorted(self.legs.values(), key=lambda leg: leg.month)
            if leg.has_ticks
        }
        quotes: dict[Months, tuple[int, int]] = {
            (each.nearby.month, each.deferred.month): (each.own.top[0], each.own.top[1])
            for each in self.pricers.values()
            if each.own.is_two_sided
        }
        return markets, quotes

    def restored(self) -> None:
        super().restored()
        self.stale_due = 0
        self.find_stale()  # it finds none at that time, and plans the next look
        self._trade_ids.restored()
