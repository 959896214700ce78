"""Databento's events as our records."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, date, time
from typing import Any, Final

from streams.feeds.databento import events
from streams.feeds.databento.decoding import dbn_events, export_events
from streams.feeds.databento.events import Book, Event, Gap, Header, Name, Statistic, Tick, Unreadable
from streams.feeds.databento.names import Directory, Instruments, is_outright_or_spread, names_a_contract
from streams.feeds.databento.statistics import Deletions, Limits, Settlements, day_of
from streams.feeds.entries import NO_TIME, FeedEntry, InputFile
from streams.feeds.lines import Line, Spool, scratch_file
from streams.feeds.skipped import root_of
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Series, Spread
from streams.model.messages import encode
from streams.model.times import NEVER, at, format_time, to_datetime
from streams.rulebook.book import Rulebook

_BOUNDS: Final = (events.UPPER_LIMIT, events.LOWER_LIMIT)
_NO_BOOK: Final = Book(None, None, None, None)


class _Shared:
    """What the files of one run tell each other."""

    def __init__(self, rulebook: Rulebook) -> None:
        self.directory, self.deletions, self.settlements = Directory(), Deletions(), Settlements()
        self.limits = Limits(rulebook, self.settlements)


class _Source(Iterator[FeedEntry]):
    """A file's records as they come, with the symbols that the file itself has given so far."""

    def __init__(self, file: InputFile, events: Iterator[Event]) -> None:
        self.events = events
        self._entries = _Translator(file, _Shared(file.rulebook)).entries(events)

    def __next__(self) -> FeedEntry:
        return next(self._entries)


def read_dbn(file: InputFile, chunks: Iterator[bytes]) -> Iterator[FeedEntry]:
    return _Source(file, dbn_events(file, chunks))


def read_export(file: InputFile, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    return _Source(file, export_events(file, lines))


def sharing_symbols(
    readers: Iterable[tuple[InputFile, Iterator[FeedEntry]]],
) -> Iterator[tuple[InputFile, Iterator[FeedEntry]]]:
    """Passes other formats on, and Databento's files last, so that each can name another's instruments.

    A pipe cannot be read twice, so events wait in a nameless file until symbols and deletions are known.
    Read each file to its end before asking for the next.
    """
    held: list[tuple[InputFile, Spool[Event]]] = []
    first_statistics: dict[int, int] = {}  # their times, by the file's index

    def learnt(file: InputFile, source: _Source, shared: _Shared) -> Iterator[Event]:
        for event in source.events:
            if isinstance(event, Name):
                shared.directory.learn(event)
            elif isinstance(event, Statistic):
                shared.deletions.learn(event)
                first_statistics[file.index] = min(first_statistics.get(file.index, NEVER), event.ts or NEVER)
            yield event

    with ExitStack() as stack:
        for file, entries in readers:
            if not isinstance(entries, _Source):
                yield file, entries
                continue
            if not held:
                shared, scratch = _Shared(file.rulebook), stack.enter_context(scratch_file(file.path))
            held.append((file, Spool(scratch, learnt(file, entries, shared))))
        # By time, because one day's open interest is in the next day's file.
        for file, spool in sorted(held, key=lambda each: first_statistics.get(each[0].index, NEVER)):
            yield file, _Translator(file, shared).entries(spool)


class _Translator:
    """Makes the records of one file."""

    def __init__(self, file: InputFile, shared: _Shared) -> None:
        self._file, self._shared = file, shared
        self._own = Directory()
        self._instruments = Instruments(file.rulebook)
        years = file.rulebook.calendar.years
        self._earliest, self._latest = (at(date(year, 1, 1), time(), UTC) for year in (years[0], years.stop))
        self._ts, self._number = NO_TIME, 0  # of the record at hand
        self._quoted: dict[str, tuple[str, int]] = {}  # by symbol, its product and its book's time

    def entries(self, source: Iterable[Event]) -> Iterator[FeedEntry]:
        file = self._file
        for event in source:
            if isinstance(event, Name):
                self._own.learn(event)
            elif isinstance(event, Gap):
                yield from self._empty_books(event.number)
            elif isinstance(event, Unreadable):
                yield file.unreadable(
                    event.number, event.row, BadRecord(event.reason, event.detail), self._ts
                )
            else:
                self._number = event.header.number
                try:
                    yield from self._tick(event) if isinstance(event, Tick) else self._statistic(event)
                except BadRecord as error:
                    row = encode({"error": error.detail, "databento": repr(event)})
                    yield file.unreadable(self._number, row, error, self._ts)

    def _record(self, product: str, kind: str, fields: dict[str, Any]) -> FeedEntry:
        return self._file.record(self._number, self._ts, product, kind, fields)

    def _empty_books(self, number: int) -> Iterator[FeedEntry]:
        """Empties every book, or an old quote would stand and be paired with the other legs' new ones."""
        ts = max([self._ts, *(since for _, since in self._quoted.values())])
        for symbol, (product, _) in self._quoted.items():
            yield self._file.record(
                number, ts, product, "quote", {"symbol": symbol, "bid": None, "ask": None}
            )
        self._quoted.clear()

    def _tick(self, tick: Tick) -> Iterator[FeedEntry]:
        symbol, found = self._enter(tick)
        if isinstance(found, Series):
            self._file.ignored["option ticks"] += 1
            return
        if found:
            name, product = found.name, found.product
        elif is_outright_or_spread(symbol):
            # Its prices need no terms to be read, so a worker that has the product can use them.
            name, product = symbol, root_of(symbol)
            self._file.skipped.add(symbol, self._ts, self._file.rulebook)
        else:
            self._skip(symbol)
            return
        # The book of a trade's record is the one that the trade met, so it goes first.
        if book := tick.book:
            if tick.book_may_be_bad:
                # Silence would leave the last good quote standing, to be paired with other legs' new ones.
                book = _NO_BOOK
                self._file.ignored["books that may be bad"] += 1
            quote = {"symbol": name, "bid": _number(book.bid), "ask": _number(book.ask)}
            if book.bid is not None and book.bid_size is not None:
                quote["bid_size"] = book.bid_size
            if book.ask is not None and book.ask_size is not None:
                quote["ask_size"] = book.ask_size
            self._quoted[name] = product, self._ts
            yield self._record(product, "quote", quote)
        if tick.is_trade:
            if tick.price is None:
                raise BadRecord("bad_price", f"the price of a trade in {symbol} is undefined")
            size = {} if tick.size is None else {"size": tick.size}
            yield self._record(product, "trade", {"symbol": name, "price": _number(tick.price), **size})

    def _statistic(self, statistic: Statistic) -> Iterator[FeedEntry]:
        file, ignored = self._file, self._file.ignored
        if kind := _unused(statistic):
            ignored[kind] += 1
            return
        symbol, found = self._enter(statistic)
        if found is None:
            self._skip(symbol)
        elif isinstance(found, Spread):
            ignored["statistics of spreads"] += 1
        elif self._shared.deletions.cover(statistic, file.rulebook.calendar):
            ignored["deleted statistics"] += 1
        elif statistic.kind not in _BOUNDS:
            yield from self._settlement(found, statistic)
        elif not isinstance(found, Future):
            ignored["price limits of options"] += 1
        elif daily := self._shared.limits.take(found, statistic, ignored):
            file.note("sets daily limits, which replace computed ones")
            fields = {"symbol": found.name, "limit": _number(daily.limit), "trade_date": daily.day}
            yield self._record(found.product, "limit", fields)

    def _skip(self, symbol: str) -> None:
        self._file.ignored["records of other instruments"] += 1
        self._file.name_not_carried(root_of(symbol))

    def _settlement(self, found: Future | Series, statistic: Statistic) -> Iterator[FeedEntry]:
        ignored, settlements = self._file.ignored, self._shared.settlements
        day = day_of(statistic, self._file.rulebook.calendar)
        if statistic.deleted:
            if statistic.kind == events.OPEN_INTEREST:
                settlements.delete_open_interest(found.name, day, statistic.quantity)
            elif settlements.delete_price(found.name, day, statistic.price):
                raise BadRecord(
                    "bad_price",
                    f"the exchange deleted the settlement of {found.name} for {day}, which was already sent;"
                    " it stands until another settlement corrects it",
                )
            ignored["deleted statistics"] += 1
            return
        if statistic.ts_ref is None:
            raise BadRecord("bad_date", f"ts_ref is undefined, so this statistic of {found.name} has no date")
        settled = None
        if statistic.kind == events.SETTLEMENT_PRICE and statistic.price is not None:
            settled = settlements.price(found.name, day, self._ts, statistic.price, statistic.is_final)
        elif statistic.quantity is not None:
            settled = settlements.open_interest(found.name, day, self._ts, statistic.quantity, ignored)
        if settled is None:
            return
        self._ts = settled.ts
        fields = {
            "symbol": found.name,
            "price": _number(settled.price),
            "trade_date": day,
            "final": settled.final,
        }
        if settled.open_interest is not None:
            fields["open_interest"] = settled.open_interest
        yield self._record(found.product, "settlement", fields)

    def _enter(self, event: Tick | Statistic) -> tuple[str, Future | Spread | Series | None]:
        """Moves to the record's time. Returns the exchange's symbol, and the instrument if it is ours."""
        ts, header = event.ts, event.header
        if ts is None:
            raise BadRecord("bad_time", "ts_event and ts_recv are both undefined")
        if not self._earliest <= ts < self._latest:
            raise BadRecord("bad_time", f"{format_time(ts)} is outside the calendar")
        self._ts = ts
        symbol = self._symbol(header, header.ts_recv or ts)
        option = None
        if " " in symbol:
            instrument = header.instrument
            option = self._own.option(instrument, symbol) or self._shared.directory.option(instrument, symbol)
        return symbol, self._instruments.of(symbol, option, to_datetime(ts).year)

    def _symbol(self, header: Header, ts: int) -> str:
        if names_a_contract(header.symbol):
            return header.symbol
        instrument = header.instrument
        if name := self._own.find(instrument, ts) or self._shared.directory.find(
            instrument, ts, header.publisher
        ):
            return name.symbol
        raise BadRecord(
            "bad_symbol",
            f"instrument {instrument} has no contract's symbol on {to_datetime(ts).date()};"
            " give its definition too, or request raw or parent symbols, with map_symbols for CSV and JSON",
        )


def _unused(statistic: Statistic) -> str | None:
    if statistic.kind not in (events.SETTLEMENT_PRICE, events.OPEN_INTEREST, *_BOUNDS):
        return "other statistics"
    if statistic.is_intraday:
        return "intraday settlements"
    return "undefined statistics" if statistic.value is None and not statistic.deleted else None


def _number(price: int | None) -> int | float | None:
    if price is None:
        return None
    return price / events.PRICE_SCALE if price % events.PRICE_SCALE else price // events.PRICE_SCALE
