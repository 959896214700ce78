"""Which spreads are priced, the books that they are priced from, and when each is published.

A month is listed from the first tick or settlement that names it, through its last trading day. Every pair of
listed months is priced, and so is every spread whose options still trade. The second kind is *prompt*: it is
published at each change. The rest are *paced*: a tick only marks its book, and at each multiple of
`spread_pace_s` they are priced from the books as those then stand.
"""
# Compiled with mypyc.

from contextlib import suppress
from itertools import combinations
from typing import Final

from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Settlements
from streams.engine.snapshot import StoredBook
from streams.engine.spreads.books import UNREACHABLE
from streams.engine.spreads.outlets import Outlets
from streams.engine.spreads.pricer import ButterflyBook, LegBook, PricedBook, SpreadPricer, keys_of
from streams.model.errors import BadRecord
from streams.model.instruments import Butterfly, Future, Spread
from streams.model.times import NEVER, SECOND
from streams.rulebook.listing import nearest_future_month

# The exchange lists corn up to four years ahead, and about a dozen butterflies in it.
_MONTHS_LISTED: Final = 60
_MAX_BUTTERFLIES: Final = 200


class Pairs:
    def __init__(self, context: Context, chains: Chains, settlements: Settlements) -> None:
        self._context = context
        self._chains = chains
        self._settlements = settlements
        self._pace = context.settings.spread_pace_s * SECOND
        self.outlets = Outlets(context)
        self.books: dict[str, PricedBook] = {}  # of every kind
        self.legs: dict[int, LegBook] = {}  # by month
        self.pricers: dict[str, SpreadPricer] = {}  # in the order of their messages
        self._butterflies: list[ButterflyBook] = []
        self._prompt: list[SpreadPricer] = []
        self._paced: list[SpreadPricer] = []
        self._arranged_for: object = None
        self.paced_due = NEVER
        self._stored_legs = context.store.table("leg", int, StoredBook, watched=False)
        self._stored_spreads = context.store.table("spread", str, StoredBook, watched=False)

    def open_book(self, symbol: Future | Spread | Butterfly) -> PricedBook | None:
        """Lists a symbol's months, and returns its book. None: it is a spread that cannot trade today."""
        if self._open(symbol):
            self.reprice()
        return self.books.get(symbol.name)

    def touch(self, book: PricedBook) -> None:
        """Notes that a book has changed, for the state and for the paced spreads."""
        book.unsaved = book.unpriced = True
        if self.paced_due == NEVER and len(self._paced) > 0:
            now = self._context.now
            self.paced_due = now - now % self._pace + self._pace

    def note_quoted(self, pricer: SpreadPricer) -> None:
        """Has a spread count toward its legs' implied quotes, from its first quote of the day."""
        pricer.nearby.quoted.append(pricer)
        pricer.deferred.quoted.append(pricer)

    def on_settlement(self, future: Future) -> None:
        if future.month in self._settlements.table.rows and self._name(future):
            self._arrange()
        if leg := self.legs.get(future.month):
            for book in self.books.values():
                book.forget_bounds()
            for pricer in self.pricers.values():
                pricer.resettled = pricer.resettled or leg is pricer.nearby or leg is pricer.deferred
            self.touch(leg)
            self.reprice()

    def reprice(self) -> None:
        """Prices the prompt spreads."""
        for pricer in self._prompt:
            pricer.reprice()

    def price_paced(self) -> None:
        self.paced_due = NEVER
        for pricer in self._paced:
            if pricer.is_unpriced():
                pricer.reprice()
        for book in self.books.values():
            book.unpriced = False

    def clear(self) -> None:
        """Empties the books, since quotes do not outlive their trade date."""
        for book in self.books.values():
            self.touch(book)
            book.clear()
        for leg in self.legs.values():
            leg.quoted = []
        self._butterflies = []
        self.reprice()
        self.price_paced()

    def follow_cycle(self) -> None:
        """Follows a change of the trade date, of the chains that trade or of the terms."""
        self.save()  # before any book is dropped
        for month in self._settlements.months():
            self._name(Future(self._context.code, month))
        self._arrange()
        self.reprice()

    def forget(self, spread: Spread) -> None:
        """Deletes the keys of a spread that has no chain any more, unless it is still priced."""
        if spread.name not in self.pricers:
            for key in keys_of(spread):
                self.outlets.delete(key)

    def _open(self, symbol: Future | Spread | Butterfly) -> bool:
        """Makes the books that a symbol needs, and returns whether that has listed a month."""
        named = [leg for leg in symbol.legs if self._name(leg)]
        if isinstance(symbol, Future) and symbol.name not in self.books:
            self.books[symbol.name] = self._leg(symbol)
        if named:
            self._arrange()
        if isinstance(symbol, Butterfly) and symbol.name not in self.books:
            nearer, further = self.pricers.get(symbol.nearer.name), self.pricers.get(symbol.further.name)
            if nearer and further and len(self._butterflies) < _MAX_BUTTERFLIES:
                self._butterflies.append(ButterflyBook(symbol.name, nearer, further))
                self._arrange()
        return len(named) > 0

    def _name(self, future: Future) -> bool:
        """Lists a month that can trade today. Returns whether it was not listed until now."""
        leg = self.legs.get(future.month)
        if (leg and leg.is_named) or future.month not in self._months_trading():
            return False
        leg = self._leg(future)
        leg.is_named = leg.unsaved = True
        return True

    def _months_trading(self) -> range:
        context = self._context
        nearest = nearest_future_month(context.calendar, context.spec, context.trade_date)
        return range(nearest, nearest + _MONTHS_LISTED)

    def _leg(self, future: Future) -> LegBook:
        if future.month not in self.legs:
            self.legs[future.month] = LegBook(future)
        return self.legs[future.month]

    def _arrange(self) -> None:
        """Adds and drops pricers, and ties each book to the prompt ones that it moves."""
        context, trading = self._context, self._months_trading()
        for leg in self.legs.values():
            leg.is_named = leg.is_named and leg.month in trading
        chapters = {
            chain.chain.underlying: chain.terms.chapter
            for chain in self._chains
            if isinstance(chain.chain.underlying, Spread) and chain.last_day >= context.trade_date
        }
        listed = [self.legs[month].future for month in sorted(self.legs) if self.legs[month].is_named]
        if (wanted := (list(chapters.items()), listed, context.spec)) != self._arranged_for:
            self._arranged_for = wanted
            self._match_pricers(chapters, listed)
        self._link()

    def _match_pricers(self, chapters: dict[Spread, str], listed: list[Future]) -> None:
        """`chapters` has the spreads whose options still trade."""
        dropped, self.pricers = self.pricers, {}
        self._prompt, self._paced = [], []
        for spread in dict.fromkeys([*chapters, *(Spread(*pair) for pair in combinations(listed, 2))]):
            pricer = dropped.pop(spread.name) if spread.name in dropped else self._new_pricer(spread)
            self._add(pricer, chapters.get(spread))
        for pricer in dropped.values():
            for outlet in pricer.outlets:
                outlet.cite(None)
            if self._chains.get(pricer.chain_name) is None:
                self.forget(pricer.spread)

    def _new_pricer(self, spread: Spread) -> SpreadPricer:
        nearby, deferred = self._leg(spread.nearby), self._leg(spread.deferred)
        return SpreadPricer(spread, nearby, deferred, self._settlements, self.outlets)

    def _add(self, pricer: SpreadPricer, chapter: str | None) -> None:
        self.pricers[pricer.spread.name] = pricer
        pricer.has_options = chapter is not None
        (self._prompt if chapter or self._context.settings.spreads == "all" else self._paced).append(pricer)
        self.touch(pricer.own)
        for outlet in pricer.outlets:
            outlet.cite(chapter)
            outlet.set_stored(chapter is None or self.outlets.window > 0)
        if chapter is None:
            pricer.lower_edge, pricer.upper_edge = -UNREACHABLE, UNREACHABLE

    def _link(self) -> None:
        """Keeps the books that are still of use, and tells each which prompt spreads rest on it."""
        pricers = self.pricers.values()
        for pricer in pricers:
            pricer.butterflies = [each for each in self._butterflies if pricer in (each.nearer, each.further)]
        self.books = {book.name: book for pricer in pricers for book in pricer.sources()}
        for leg in list(self.legs.values()):
            if leg.is_named or leg.has_ticks or leg.name in self.books:
                self.books[leg.name] = leg
                leg.quoted = [each for each in leg.quoted if each.spread.name in self.pricers]
            else:
                del self.legs[leg.month]
            leg.unsaved = leg.unsaved or not leg.is_named
        for book in self.books.values():
            book.prompt = []
        for pricer in self._prompt:
            for book in pricer.sources():
                book.prompt.append(pricer)
        for month in self._stored_legs.rows.keys() - self.legs.keys():
            self._stored_legs.remove(month)
        for name in self._stored_spreads.rows.keys() - self.books.keys():
            self._stored_spreads.remove(name)

    def save(self) -> None:
        """Brings the rows of the books that have changed up to date. A listed month has one with no tick."""
        for book in self.books.values():
            if not book.unsaved:
                continue
            stored = book.save()
            if isinstance(book, LegBook):
                self._stored_legs.update(book.month, stored if book.has_ticks or book.is_named else None)
            else:
                self._stored_spreads.update(book.name, stored if book.has_ticks else None)

    def restored(self) -> None:
        context, spreads = self._context, dict(self._stored_spreads.rows)
        self.outlets.restored()
        for month, stored in self._stored_legs.rows.items():
            leg = self._leg(Future(context.code, month))
            leg.load(stored)
            leg.is_named = True
        self._arrange()
        for name, stored in spreads.items():
            with suppress(BadRecord):  # new terms have taken one of its months away
                symbol = context.rulebook.symbols.parse(name, context.trade_date.year)
                if isinstance(symbol, Butterfly):
                    self._open(symbol)
            if book := self.books.get(name):
                book.load(stored)
                book.unsaved = True
        for pricer in self.pricers.values():
            if pricer.own.quote_ts:
                self.note_quoted(pricer)
            if pricer.has_options:
                pricer.recall()
        self.reprice()
