"""Events as our records."""
# Compiled with mypyc.

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, date, time
from functools import partial
from typing import Any, Final

from msgspec import msgpack

from streams.feeds.entries import NO_TIME, TICKS_RANK, FeedEntry, InputFile
from streams.feeds.globex import events
from streams.feeds.globex.events import Event, Gap, Match, Name, OfInstrument, Statistic, Top, Unreadable
from streams.feeds.globex.names import Contract, Contracts, Directory, names_a_contract
from streams.feeds.globex.statistics import Statistics, why_unused
from streams.feeds.lines import Spool, scratch_file
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Series
from streams.model.messages import encode
from streams.model.prices import SCALE, price_json
from streams.model.times import NEVER, at, format_time, time_bytes, to_datetime
from streams.model.topics import TICKS
from streams.rulebook.book import Rulebook

_TO_OURS: Final = events.PRICE_SCALE // SCALE
_STYLES: Final = {"A": "american", "E": "european"}
# A bust can reach so many of its instrument's latest trades.
_TRADES_KEPT: Final = 20_000

Opened = tuple[InputFile, Iterator[FeedEntry]]


class _Shared:
    """What the files of one run tell each other."""

    def __init__(self, rulebook: Rulebook) -> None:
        self.directory, self.statistics = Directory(), Statistics(rulebook)
        self.contracts = Contracts(rulebook, self.directory)
        # The instrument, price and size of each bust to come. A trade like that needs an id.
        self.busts: set[tuple[int, int | None, int | None]] = set()
        # By instrument, the trades that were given ids.
        self.trades: defaultdict[int, deque[tuple[Match, str]]] = defaultdict(
            partial(deque, (), _TRADES_KEPT)
        )


class Source:
    """A file's events. Iterating gives its records as they come, by the symbols given so far."""

    def __init__(self, file: InputFile, found: Iterator[Event], *, is_raw: bool = False) -> None:
        self.file, self.events = file, found
        self.is_raw = is_raw  # its prices are as on the wire, and need their display factors
        self.first_statistic = NEVER
        self._entries: Iterator[FeedEntry] | None = None

    def __iter__(self) -> "Source":
        return self

    def __next__(self) -> FeedEntry:
        if self._entries is None:
            shared = _Shared(self.file.rulebook)
            self._entries = _Translator(self, shared, shared.directory).entries(self.events)
        return next(self._entries)

    def surveyed(self, shared: _Shared) -> Iterator[Event]:
        """Passes the events on, and notes in `shared` what must be known before any is translated."""
        for event in self.events:
            if type(event) is Top:
                pass
            elif type(event) is Name:
                shared.directory.learn(event)
            elif type(event) is Match and event.busted:
                shared.busts.add((event.instrument, event.price, event.size))
            elif type(event) is Statistic:
                shared.statistics.foresee(event)
                self.first_statistic = min(self.first_statistic, event.ts or NEVER)
            yield event


def sharing_symbols(readers: Iterable[Opened]) -> Iterator[Opened]:
    """Passes other formats on, and these files last, so that each can name another's instruments.

    A pipe cannot be read twice, so events wait in a nameless file until symbols and deletions are known.
    Read each file to its end before asking for the next.
    """
    held: list[tuple[Source, Spool[Event]]] = []
    with ExitStack() as stack:
        for file, source in readers:
            if not isinstance(source, Source):
                yield file, source
                continue
            if not held:
                shared, scratch = _Shared(file.rulebook), stack.enter_context(scratch_file(file.path))
                decode = msgpack.Decoder(events.EVENTS).decode
            held.append((source, Spool(scratch, source.surveyed(shared), msgpack.encode, decode)))
        # By time, because one day's open interest is in the next day's file.
        for source, spool in sorted(held, key=lambda each: each[0].first_statistic):
            yield source.file, _Translator(source, shared, Directory()).entries(spool)


class _Translator:
    """Makes the records of one file. `own` learns the symbols that the file gives, which come first."""

    def __init__(self, source: Source, shared: _Shared, own: Directory) -> None:
        self._file, self._is_raw = source.file, source.is_raw
        self._shared, self._own = shared, own
        self._year = self._year_start = self._year_end = 0
        # Of the event at hand.
        self._ts, self._number, self._symbol, self._factor = NO_TIME, 0, "", events.PRICE_SCALE
        self._quoted: dict[Contract, int] = {}  # each with its book's time
        self._defined: dict[int, object] = {}  # by instrument, what its last definition gave
        self._unnamed: set[int] = set()

    def entries(self, source: Iterable[Any]) -> Iterator[FeedEntry]:
        for event in source:
            self._number, kind, entry = event.number, type(event), None
            try:
                if kind is Top:
                    entry = self._quote(event)
                elif kind is Match:
                    entry = self._trade(event)
                elif kind is Statistic:
                    entry = self._statistic(event)
                elif kind is Name:
                    entry = self._definition(event)
                elif kind is Unreadable:
                    entry = self._refused(event.row, BadRecord(event.reason, event.detail))
            except BadRecord as error:
                entry = self._refused(encode({"error": error.detail, "message": repr(event)}), error)
            if entry is not None:
                yield entry
            elif kind is Gap:
                # An old quote would stand, and be paired with the other legs' new ones.
                self._ts = max([self._ts, *self._quoted.values()])
                for contract in self._quoted:
                    yield self._tick(b"quote", contract, b'"bid":null,"ask":null')
                self._quoted.clear()

    def _refused(self, row: bytes, error: BadRecord) -> FeedEntry:
        return self._file.unreadable(self._number, row, error, self._ts)

    def _tick(self, kind: bytes, contract: Contract, fields: bytes) -> FeedEntry:
        text = b'{"type":"%b","ts":"%b","symbol":"%b",%b}' % (
            kind,
            time_bytes(self._ts),
            contract.ticked_as,
            fields,
        )
        return (self._ts, TICKS_RANK, self._file.index, self._number, TICKS, contract.product, text, None)

    def _quote(self, top: Top) -> FeedEntry | None:
        if (contract := self._ticked(top)) is None:
            return None
        bid, ask, bid_size, ask_size = top.bid, top.ask, top.bid_size, top.ask_size
        bid, ask = None if bid_size == 0 else bid, None if ask_size == 0 else ask
        fields = b'"bid":%b,"ask":%b' % (self._json(bid), self._json(ask))
        if bid is not None and bid_size is not None:
            fields += b',"bid_size":%d' % bid_size
        if ask is not None and ask_size is not None:
            fields += b',"ask_size":%d' % ask_size
        self._quoted[contract] = self._ts
        return self._tick(b"quote", contract, fields)

    def _trade(self, trade: Match) -> FeedEntry | None:
        if (contract := self._ticked(trade)) is None:
            return None
        if trade.busted:
            return self._tick(b"trade_cancel", contract, b'"id":"%b"' % self._id_of_busted(trade).encode())
        if trade.size == 0:
            self._file.ignored["trades of no size"] += 1
            return None
        if trade.price is None:
            raise BadRecord("bad_price", f"the price of a trade in {self._symbol} is undefined")
        fields = b'"price":%b' % self._json(trade.price)
        if trade.size is not None:
            fields += b',"size":%d' % trade.size
        if trade.id or (trade.instrument, trade.price, trade.size) in self._shared.busts:
            name = trade.id or f"{trade.ts}.{trade.number}"
            self._shared.trades[trade.instrument].append((trade, name))
            fields += b',"id":"%b"' % name.encode()
        return self._tick(b"trade", contract, fields)

    def _id_of_busted(self, bust: Match) -> str:
        """Takes the latest trade that agrees with all that the bust says, which must be a price or an id."""
        trades = self._shared.trades[bust.instrument]
        for trade, name in reversed(trades):
            is_like = (
                bust.exchange_id > 0
                if bust.price is None
                else (trade.price, trade.size) == (bust.price, bust.size)
            )
            if is_like and bust.exchange_id in (0, trade.exchange_id):
                trades.remove((trade, name))
                return name
        raise BadRecord(
            "bad_field",
            f"the exchange busted or adjusted a trade in {self._symbol} that cannot be found",
        )

    def _statistic(self, statistic: Statistic) -> FeedEntry | None:
        if unused := why_unused(statistic):
            self._file.ignored[unused] += 1
        elif (contract := self._enter(statistic)) is None:
            pass
        elif isinstance(contract.instrument, Future | Series):
            value = statistic.value or 0
            value = value if statistic.kind == events.OPEN_INTEREST else self._scaled(value)
            return self._shared.statistics.take(self._file, contract.instrument, statistic, value)
        else:
            self._leave_out(contract, "statistics of spreads")
        return None

    def _definition(self, name: Name) -> FeedEntry | None:
        """Learns a symbol. An option of ours that has yet to expire gives a record too."""
        self._own.learn(name)
        option = name.option
        if (
            option
            and not name.deleted
            and not 0 < option.expires < name.ts
            and self._defined.get(name.instrument) != option
        ):
            self._defined[name.instrument] = option
            self._move_to(name.ts)
            series = self._shared.contracts.of(name.symbol, option, self._year).instrument
            if isinstance(series, Series):
                zone = self._file.rulebook.calendar.zone
                fields = {
                    "symbol": series.name,
                    "underlying": series.chain.underlying.name,
                    "last_trading_day": option.expires and to_datetime(option.expires, zone).date(),
                    "style": _STYLES.get(option.cfi[2:3]),
                    "globex_code": option.code,
                }
                given = {key: value for key, value in fields.items() if value}
                return self._file.record(self._number, self._ts, series.product, "definition", given)
        if name.ts or name.factor:
            self._file.ignored["definitions"] += 1
        return None

    def _ticked(self, event: OfInstrument) -> Contract | None:
        """The contract of a tick, if that gives a record."""
        contract = self._enter(event)
        if contract is not None and not contract.ticked_as:
            self._leave_out(contract, "option ticks")
            return None
        if contract is not None and contract.instrument is None:
            self._file.skipped.add(self._symbol, self._ts, self._file.rulebook)
        return contract

    def _leave_out(self, contract: Contract, if_ours: str) -> None:
        self._file.ignored[if_ours if contract.instrument else "records of other instruments"] += 1
        if contract.instrument is None:
            self._file.name_not_carried(contract.product)

    def _enter(self, event: OfInstrument) -> Contract | None:
        """Moves to the event's time and instrument. None if that has no name, as was reported before."""
        self._move_to(event.ts)
        symbol, instrument, directory = event.symbol, event.instrument, self._shared.directory
        if not symbol or not names_a_contract(symbol):
            ts, is_raw = event.received or self._ts, self._is_raw
            name = self._own.find(instrument, ts, None, is_raw) or directory.find(
                instrument, ts, event.publisher, is_raw
            )
            if name is None:
                self._refuse_unnamed(instrument, ts)
                return None
            symbol, self._factor = name.symbol, name.factor if is_raw else events.PRICE_SCALE
        self._symbol = symbol
        option = (
            self._own.option(instrument, symbol) or directory.option(instrument, symbol)
            if " " in symbol
            else None
        )
        return self._shared.contracts.of(symbol, option, self._year)

    def _refuse_unnamed(self, instrument: int, ts: int) -> None:
        """A capture has whole channels, wanted or not, so there an instrument is refused only once."""
        if instrument in self._unnamed:
            self._file.ignored["further records of instruments with no definition"] += 1
            return
        advice = (
            "give its definition too, or request raw or parent symbols, with map_symbols for CSV and JSON"
        )
        if self._is_raw:
            self._unnamed.add(instrument)
            advice = "give that week's secdef.dat too"
        raise BadRecord(
            "bad_symbol",
            f"instrument {instrument} has no contract's symbol on {to_datetime(ts).date()}; {advice}",
        )

    def _move_to(self, ts: int) -> None:
        if not self._year_start <= ts < self._year_end:
            if not ts:
                raise BadRecord("bad_time", "the times of sending and of receipt are both undefined")
            if (year := to_datetime(ts).year) not in self._file.rulebook.calendar.years:
                raise BadRecord("bad_time", f"{format_time(ts)} is outside the calendar")
            self._year = year
            self._year_start, self._year_end = (
                at(date(each, 1, 1), time(), UTC) for each in (year, year + 1)
            )
        self._ts = ts

    def _scaled(self, price: int) -> int:
        return price if self._factor == events.PRICE_SCALE else price * self._factor // events.PRICE_SCALE

    def _json(self, written: int | None) -> bytes:
        if written is None:
            return b"null"
        price = self._scaled(written)
        return encode(events.as_number(price)) if price % _TO_OURS else price_json(price // _TO_OURS)
