"""Databento's events as our records."""

from collections.abc import Iterable, Iterator
from datetime import UTC, date, time
from typing import Any, Final

from streams.feeds.databento import events
from streams.feeds.databento.deletions import Deletions, day_of
from streams.feeds.databento.events import Book, Event, Gap, Header, Name, Statistic, Tick, Unreadable
from streams.feeds.databento.limits import Limits
from streams.feeds.databento.names import Directory, Instruments, is_outright_or_spread, names_a_contract
from streams.feeds.databento.settlements import Settlements
from streams.feeds.entries import NO_TIME, TICKS_RANK, Entry, InputFile
from streams.feeds.skipped import root_of
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Series, Spread
from streams.model.messages import encode
from streams.model.times import at, format_time, to_datetime
from streams.model.topics import TICKS

_BOUNDS: Final = (events.UPPER_LIMIT, events.LOWER_LIMIT)
_NO_BOOK: Final = Book(None, None, None, None)
_MAX_NAMED: Final = 200

Fields = dict[str, Any]


class Translator:
    """For one file. `others` has the symbols of the whole run, and what follows it is the run's too."""

    def __init__(
        self,
        file: InputFile,
        others: Directory,
        settlements: Settlements,
        limits: Limits | None = None,
        deletions: Deletions | None = None,
    ) -> None:
        self._file = file
        self._own = Directory()
        self._others = others
        self._settlements = settlements
        self._limits = limits or Limits(file.rulebook, settlements)
        self._deletions = deletions or Deletions()
        self._instruments = Instruments(file.rulebook)
        years = file.rulebook.calendar.years
        self._earliest, self._latest = (at(date(year, 1, 1), time(), UTC) for year in (years[0], years.stop))
        self._ts = NO_TIME
        self._quoted: dict[str, tuple[str, int]] = {}  # by symbol, its product and its book's time

    def entries(self, source: Iterable[Event]) -> Iterator[Entry]:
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
                number = event.header.number
                try:
                    records = self._tick(event) if isinstance(event, Tick) else self._statistic(event)
                    for product, fields in records:
                        yield (self._ts, TICKS_RANK, file.index, number, TICKS, product, encode(fields), None)
                except BadRecord as error:
                    yield file.unreadable(number, _as_read(event, error), error, self._ts)

    def _empty_books(self, number: int) -> Iterator[Entry]:
        """Otherwise an old quote would stand, and be paired with the other legs' new ones."""
        file = self._file
        ts = max([self._ts, *(at for _, at in self._quoted.values())])
        for symbol, (product, _) in self._quoted.items():
            quote = {"type": "quote", "ts": format_time(ts), "symbol": symbol, "bid": None, "ask": None}
            yield (ts, TICKS_RANK, file.index, number, TICKS, product, encode(quote), None)
        self._quoted.clear()

    def _tick(self, tick: Tick) -> Iterator[tuple[str | None, Fields]]:
        symbol, found = self._enter(tick)
        if isinstance(found, Series):
            self._file.ignored["option ticks"] += 1
            return
        if found is None and not is_outright_or_spread(symbol):
            self._skip(symbol)
            return
        if found is None:
            # Its prices need no terms to be read, so a worker that has the product can use them.
            self._file.skipped.add(symbol, self._ts, self._file.rulebook)
        product = found.product if found else root_of(symbol)
        common = {"ts": format_time(self._ts), "symbol": found.name if found else symbol}
        # The book of a trade's record is the one that the trade met, so it goes first.
        if book := tick.book:
            if tick.book_may_be_bad:
                # Silence would leave the last good quote standing, to be paired with other legs' new ones.
                book = _NO_BOOK
                self._file.ignored["books that may be bad"] += 1
            quote = {"type": "quote", **common, "bid": _number(book.bid), "ask": _number(book.ask)}
            if book.bid is not None and book.bid_size is not None:
                quote["bid_size"] = book.bid_size
            if book.ask is not None and book.ask_size is not None:
                quote["ask_size"] = book.ask_size
            self._quoted[common["symbol"]] = product, self._ts
            yield product, quote
        if tick.is_trade:
            if tick.price is None:
                raise BadRecord("bad_price", f"the price of a trade in {symbol} is undefined")
            size = {} if tick.size is None else {"size": tick.size}
            yield product, {"type": "trade", **common, "price": _number(tick.price), **size}

    def _statistic(self, statistic: Statistic) -> Iterator[tuple[str | None, Fields]]:
        ignored = self._file.ignored
        if kind := _unused(statistic):
            ignored[kind] += 1
            return
        symbol, found = self._enter(statistic)
        if found is None:
            self._skip(symbol)
        elif isinstance(found, Spread):
            ignored["statistics of spreads"] += 1
        elif self._deletions.cover(statistic, self._file.rulebook.calendar):
            ignored["deleted statistics"] += 1
        elif statistic.kind not in _BOUNDS:
            yield from self._settlement(found, statistic)
        elif isinstance(found, Future):
            yield from self._limit(found, statistic)
        else:
            ignored["price limits of options"] += 1

    def _skip(self, symbol: str) -> None:
        self._file.ignored["records of other instruments"] += 1
        if len(self._file.not_carried) < _MAX_NAMED:
            self._file.not_carried.add(root_of(symbol))

    def _limit(self, future: Future, statistic: Statistic) -> Iterator[tuple[str | None, Fields]]:
        if found := self._limits.take(future, statistic, self._file.ignored):
            self._file.note("sets daily limits, which replace computed ones until the next limit record")
            fields = {"type": "limit", "ts": format_time(self._ts), "symbol": future.name}
            yield future.product, fields | {"limit": _number(found.limit), "trade_date": found.day}

    def _settlement(
        self, found: Future | Series, statistic: Statistic
    ) -> Iterator[tuple[str | None, Fields]]:
        ignored = self._file.ignored
        day = day_of(statistic, self._file.rulebook.calendar)
        if statistic.deleted:
            if statistic.kind == events.OPEN_INTEREST:
                self._settlements.delete_open_interest(found.name, day, statistic.quantity)
            elif self._settlements.delete_price(found.name, day, statistic.price):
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
            settled = self._settlements.price(found.name, day, self._ts, statistic.price, statistic.is_final)
        elif statistic.quantity is not None:
            settled = self._settlements.open_interest(found.name, day, self._ts, statistic.quantity, ignored)
        if settled is None:
            return
        self._ts = settled.ts
        fields: Fields = {"type": "settlement", "ts": format_time(settled.ts), "symbol": found.name}
        fields |= {"price": _number(settled.price), "trade_date": day, "final": settled.final}
        if settled.open_interest is not None:
            fields["open_interest"] = settled.open_interest
        yield found.product, fields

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
            option = self._own.option(instrument, symbol) or self._others.option(instrument, symbol)
        return symbol, self._instruments.of(symbol, option, to_datetime(ts).year)

    def _symbol(self, header: Header, ts: int) -> str:
        if names_a_contract(header.symbol):
            return header.symbol
        instrument = header.instrument
        if name := self._own.find(instrument, ts) or self._others.find(instrument, ts, header.publisher):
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


def _as_read(event: Tick | Statistic, error: BadRecord) -> bytes:
    """For a dead letter."""
    return encode({"error": error.detail, "databento": repr(event)})
