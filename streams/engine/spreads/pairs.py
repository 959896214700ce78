"""Which spreads are priced, the books that they are priced from, and when each is published.

A month is listed from the first tick, settlement or spread option that names it, through its last trading
day, and every pair of listed months is priced. One whose options still trade is *prompt*: it is published at
each change. The rest are *paced*: a tick only marks its book, and at each multiple of `spread_pace_s` they
are priced from the books as those then stand.
"""
# Compiled with mypyc.

from contextlib import suppress
from itertools import combinations
from typing import Final

from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settlements import Settlements
from streams.engine.snapshot import StoredBook, StoredOutlet
from streams.engine.spreads.books import Book, LegBook, Source
from streams.engine.spreads.pricer import Conflation, SpreadPricer
from streams.model.errors import BadRecord
from streams.model.instruments import Butterfly, Future, Spread
from streams.model.times import MILLISECOND, NEVER, SECOND
from streams.model.topics import SPREADS
from streams.rulebook.listing import nearest_future_month

# The exchange lists corn up to four years ahead, and about a dozen butterflies in it.
_MONTHS_LISTED: Final = 60
_MAX_BUTTERFLIES: Final = 200
# Cited for a product that has no spread options, and so no rule of its own that defines a spread.
_WHEAT_CHAPTER: Final = "14D"


class Pairs:
    def __init__(self, context: Context, chains: Chains, settlements: Settlements) -> None:
        self._context = context
        self._chains = chains
        self._settlements = settlements
        self._conflation = Conflation()
        self._window = context.settings.conflate * MILLISECOND
        self._pace = max(context.settings.spread_pace_s * SECOND, self._window)
        self.books: dict[str, Book] = {}  # of every kind
        self.legs: dict[int, LegBook] = {}  # by month
        self.butterflies: dict[Butterfly, Book] = {}
        self.pricers: dict[str, SpreadPricer] = {}  # in the order of their messages
        self._prompt: list[SpreadPricer] = []
        self._paced: list[SpreadPricer] = []
        self._paced_due = NEVER
        self._listed = range(0)  # the months that can trade today
        self._matched: object = None  # what the pricers were last chosen by
        self._stored_legs = context.store.table("leg", int, StoredBook, watched=False)
        self._stored_spreads = context.store.table("spread", str, StoredBook, watched=False)
        self._stored_outlets = context.store.table("window", str, StoredOutlet, watched=False)

    @property
    def held_due(self) -> int:
        """When the paced spreads are next priced, or conflation next lets a price go."""
        return min(self._paced_due, self._conflation.due)

    def open_book(self, symbol: Future | Spread | Butterfly) -> Book | None:
        """Lists a symbol's months, and returns its book. None: it is a spread that cannot trade today."""
        for leg in symbol.legs:
            if leg.month not in self.legs and leg.month in self._listed:
                self._leg(leg.month)
                self.follow_cycle()
        if isinstance(symbol, Future):  # any future has a book, even one that makes no pair
            self.books[symbol.name] = self._leg(symbol.month)
        elif isinstance(symbol, Butterfly) and symbol.name not in self.books:
            self._add_butterfly(symbol)
        return self.books.get(symbol.name)

    def touch(self, book: Book) -> None:
        """Notes that a book has changed, for the state and for the paced spreads."""
        book.unsaved = book.unpriced = True
        if self._paced_due == NEVER and len(self._paced) > 0:
            self._paced_due = (self._context.now // self._pace + 1) * self._pace

    def on_settlement(self, future: Future) -> None:
        if future.month not in self.legs and future.month in self._listed:
            self.follow_cycle()
        if leg := self.legs.get(future.month):
            for book in [leg, *self.butterflies.values()]:
                book.forget_bounds()
            for pricer in leg.pricers:
                pricer.own.forget_bounds()
                pricer.resettled = True
            self.touch(leg)
            for pricer in leg.prompt:
                pricer.reprice()

    def reprice(self) -> None:
        """Prices the prompt spreads."""
        for pricer in self._prompt:
            pricer.reprice()

    def release(self, due: int) -> None:
        """Publishes what waits for that instant."""
        if due == self._conflation.due:
            self._conflation.due = NEVER
            self.reprice()
        if due == self._paced_due:
            self._paced_due = NEVER
            for pricer in self._paced:
                if pricer.is_unpriced():
                    pricer.reprice()
            for leg in self.legs.values():
                leg.unpriced = False
            for pricer in self._paced:
                pricer.own.unpriced = False

    def follow_cycle(self) -> None:
        """Follows a change of the trade date, the months, the chains that trade or the terms."""
        self._arrange()
        self.reprice()

    def _arrange(self) -> None:
        context = self._context
        nearest = nearest_future_month(context.calendar, context.spec, context.trade_date)
        self._listed = range(nearest, nearest + _MONTHS_LISTED)
        chapters = {
            (spread.nearby.month, spread.deferred.month): chain.terms.chapter
            for chain in self._chains
            if isinstance(spread := chain.chain.underlying, Spread) and chain.last_day >= context.trade_date
        }
        months = {month for pair in chapters for month in pair}
        months |= {month for month in (*self.legs, *self._settlements.months()) if month in self._listed}
        months |= {leg.month for leg in self.legs.values() if leg.has_ticks}
        self.legs = {month: self._leg(month) for month in sorted(months)}
        if (wanted := (chapters, months, nearest, context.spec)) != self._matched:
            self._matched = wanted
            self._match_pricers(chapters)
        self.link()

    def _match_pricers(self, chapters: dict[tuple[int, int], str]) -> None:
        """Adds and drops pricers. `chapters` has the pairs whose options still trade."""
        context, terms = self._context, self._context.spec.spread_options
        dropped = {(each.nearby.month, each.deferred.month): each for each in self.pricers.values()}
        self.pricers, self._prompt, self._paced = {}, [], []
        listed = [month for month in self.legs if month in self._listed]
        for pair in dict.fromkeys([*chapters, *combinations(listed, 2)]):
            legs = self.legs[pair[0]], self.legs[pair[1]]
            pricer = dropped.get(pair) or SpreadPricer(context, self._settlements, self._conflation, *legs)
            dropped.pop(pair, None)
            pricer.has_options = pair in chapters
            self.pricers[pricer.own.name] = pricer
            is_prompt = pricer.has_options or context.settings.spreads == "all"
            (self._prompt if is_prompt else self._paced).append(pricer)
            self.touch(pricer.own)
            for outlet in pricer.outlets:
                outlet.cite(chapters.get(pair, terms.chapter if terms else _WHEAT_CHAPTER))
                outlet.window, outlet.unsaved = self._window if is_prompt else 0, True
        for pricer in dropped.values():
            for outlet in pricer.outlets:
                self._stored_outlets.remove(outlet.key)
                context.publisher.delete(SPREADS, outlet.key)

    def _leg(self, month: int) -> LegBook:
        if month not in self.legs:
            self.legs[month] = LegBook(Future(self._context.code, month))
        return self.legs[month]

    def _add_butterfly(self, symbol: Butterfly) -> None:
        is_priced = symbol.nearer.name in self.pricers and symbol.further.name in self.pricers
        if is_priced and len(self.butterflies) < _MAX_BUTTERFLIES:
            self.butterflies[symbol] = Book(symbol.name)
            self.link()

    def link(self) -> None:
        """Tells each book what implies it, and what a change of it reaches."""
        legs, pricers = self.legs.values(), self.pricers.values()
        self.books = {}
        for book in [*legs, *(each.own for each in pricers), *self.butterflies.values()]:
            self.books[book.name] = book
            book.sources, book.implies, book.prompt = [], [], []
        for leg in legs:
            leg.pricers = []
        for pricer in pricers:
            pricer.own.sources.append(Source(pricer.nearby, pricer.deferred, added=False))
            for leg, source in ((pricer.nearby, pricer.for_nearby), (pricer.deferred, pricer.for_deferred)):
                leg.pricers.append(pricer)
                if pricer.own.quote_ts:
                    leg.sources.append(source)
                    source.first.implies.append(leg)
                    source.second.implies.append(leg)
        for symbol, book in self.butterflies.items():
            nearer, further = self.books[symbol.nearer.name], self.books[symbol.further.name]
            nearer.sources.append(Source(book, further, added=True))
            further.sources.append(Source(nearer, book, added=False))
        for pricer in self._prompt:
            pricer.own.prompt.append(pricer)
            for source in pricer.own.sources:
                source.first.prompt.append(pricer)
                source.second.prompt.append(pricer)
        for month in self._stored_legs.rows.keys() - self.legs.keys():
            self._stored_legs.remove(month)
        for name in self._stored_spreads.rows.keys() - self.books.keys():
            self._stored_spreads.remove(name)

    def save(self) -> None:
        """Brings the rows of all that has changed up to date. A listed month has one even with no tick."""
        for book in self.books.values():
            if book.unsaved:
                stored = book.save()
                if isinstance(book, LegBook):
                    is_kept = book.has_ticks or book.month in self._listed
                    self._stored_legs.update(book.month, stored if is_kept else None)
                else:
                    self._stored_spreads.update(book.name, stored if book.has_ticks else None)
        for pricer in self.pricers.values():
            for outlet in pricer.outlets:
                if outlet.unsaved:
                    self._stored_outlets.update(outlet.key, outlet.save(has_options=pricer.has_options))

    def restored(self) -> None:
        context, spreads = self._context, dict(self._stored_spreads.rows)
        for month, stored in self._stored_legs.rows.items():
            self._leg(month).load(stored)
        self._arrange()
        for name, stored in spreads.items():
            with suppress(BadRecord):  # new terms have taken one of its months away
                symbol = context.rulebook.symbols.parse(name, context.trade_date.year)
                if isinstance(symbol, Butterfly):
                    self._add_butterfly(symbol)
            if book := self.books.get(name):
                book.load(stored)
        self.link()
        for pricer in self.pricers.values():
            if pricer.has_options:
                pricer.recall()
            for outlet in pricer.outlets:
                if published := self._stored_outlets.rows.get(outlet.key):
                    outlet.load(published)
        self.reprice()
