"""Events as our records, with the exchange's instrument numbers and symbols as our instruments."""
# Compiled with mypyc.

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, Final

from msgspec import msgpack

from streams.feeds.codes import STYLES, Codes, configured
from streams.feeds.entries import NO_TIME, TICKS_RANK, FeedEntry, InputFile, Opened, root_of
from streams.feeds.globex import events
from streams.feeds.globex.events import BILLION, Event, Match, Name, Option, Statistic, Top, Unreadable
from streams.feeds.globex.statistics import Statistics, why_unused
from streams.feeds.lines import scratch_file, spooled
from streams.model.errors import BadRecord
from streams.model.instruments import MONTH_CODES, Chain, Future, Instrument, MiniFuture, Series, Spread
from streams.model.messages import encode
from streams.model.prices import ABSENT, SCALE, count_json, format_price, price_json
from streams.model.times import DAY, NEVER, format_time, time_bytes, to_datetime
from streams.model.topics import TICKS
from streams.rulebook.book import Rulebook

_TRADES_KEPT: Final = 100_000  # a bust can reach so many of the latest trades
_BLOCK_EVENTS: Final = 1024
_MONTH: Final = rf"[{MONTH_CODES}]\d{{1,2}}"
_FUTURE: Final = rf"[A-Z0-9]{{1,8}}{_MONTH}"
_TICKED: Final = re.compile(rf"{_FUTURE}(-{_FUTURE})?|[A-Z0-9]{{1,8}}:BF {_MONTH}-{_MONTH}-{_MONTH}")
_AFTER_CODE: Final = re.compile(rf"({_MONTH})\S* ([CP])(\S+)")
_MAX_CACHED: Final = 50_000
# A number, or a continuous or parent symbol.
_names_no_contract: Final = lru_cache(_MAX_CACHED)(re.compile(r"\d*|.+\.([a-z]\.\d+|FUT|OPT)").fullmatch)


@dataclass
class Source:
    """A file's events. Iterating gives its records as they come, by the symbols given so far."""

    file: InputFile
    events: Iterator[Event]
    is_raw: bool = False  # its prices are as on the wire, and need their display factors
    first_statistic: int = NEVER

    def __iter__(self) -> Iterator[FeedEntry]:
        return _Translator(self.file.rulebook).entries(self)


def sharing_symbols(readers: Iterable[Opened], rulebook: Rulebook) -> Iterator[Opened]:
    """Passes other formats on, and these files last, so that each can name another's instruments.

    A pipe cannot be read twice, so events wait in a nameless file until symbols and deletions are known.
    Read each file to its end before asking for the next.
    """
    held, translator, decoder = [], _Translator(rulebook), msgpack.Decoder(events.EVENTS)
    with scratch_file(Path()) as scratch:
        for file, source in readers:
            if isinstance(source, Source):
                blocks = spooled(scratch, translator.surveyed(source), msgpack.encode, decoder.decode)
                source.events = chain.from_iterable(blocks)
                held.append(source)
            else:
                yield file, source
        # Of two names that hold at once, the one that began last is right, whatever the files' order.
        for names in translator.directory.names.values():
            names.sort(key=lambda name: name.start)
        # By time, because one day's open interest is in the next day's file.
        for source in sorted(held, key=lambda each: each.first_statistic):
            yield source.file, translator.entries(source)


@dataclass
class _Contract:
    """What a symbol of the exchange's stands for."""

    instrument: Instrument | None  # None if the rulebook has no use for it
    product: str
    # As its ticks' records name it, or empty if it has none. Another product's future or spread keeps the
    # exchange's symbol: its prices need no terms to be read, so a worker that has the product can use them.
    ticked_as: bytes


class Directory:
    """What a run's files say of the instruments. It grows with those, not with how often each is named."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        codes = [each for each in Codes(rulebook).globex.values() if each.meaning != "future"]
        self._codes = sorted(codes, key=lambda each: -len(each.code))
        self.names: dict[int, list[Name]] = {}
        self.factors: dict[str, int] = {}  # from definitions, by symbol
        self.options: dict[str, Option] = {}  # likewise
        self.contract = lru_cache(maxsize=_MAX_CACHED)(self._contract)

    def learn(self, name: Name) -> None:
        if _names_no_contract(name.symbol):
            return
        if name.factor:
            self.factors[name.symbol] = name.factor
        if name.option:
            self.options[name.symbol] = name.option
        names = self.names.setdefault(name.instrument, [])
        for known in names:
            touches = known.start <= name.end and name.start <= known.end
            if touches and (known.publisher, known.symbol) == (name.publisher, name.symbol):
                names.remove(known)
                name.start, name.end = min(known.start, name.start), max(known.end, name.end)
                break
        names.append(name)

    def symbol(self, publisher: int, instrument: int, ts: int) -> str:
        """Of those that hold at `ts`, the one that was learnt last. Empty if there is none."""
        for name in reversed(self.names.get(instrument, [])):
            if name.start <= ts < name.end and name.publisher in (0, publisher):
                return name.symbol
        return ""

    def _contract(self, symbol: str, option: Option | None, year: int) -> _Contract:
        """Raises `BadRecord`."""
        is_ticked = _TICKED.fullmatch(symbol) is not None
        found = configured(self._rulebook, symbol if is_ticked else self._series(symbol, option, year), year)
        if found is None or isinstance(found, Chain | MiniFuture):
            return _Contract(None, root_of(symbol), symbol.encode() if is_ticked else b"")
        return _Contract(found, found.product, found.name.encode() if is_ticked else b"")

    def _series(self, symbol: str, option: Option | None, year: int) -> str:
        """Our symbol for an option, or nothing."""
        rulebook, underlying = self._rulebook, option.underlying if option else ""
        listed = next((each for each in self._codes if symbol.startswith(each.code)), None)
        match, chain = _AFTER_CODE.fullmatch(symbol, len(listed.code)) if listed else None, None
        if listed and "-" in underlying:
            # Only listed spread options: a strategy's or another family's terms are not the chapter's.
            chain = configured(rulebook, f"CSO.{underlying}", year) if listed.is_spread else None
        elif listed and match:
            # A spread option's underlying is a synthetic future, so its code must give the deferred month.
            named = configured(rulebook, f"O{listed.product}{match[1]}", year)
            chain = listed.contract(rulebook, named.month) if isinstance(named, Chain) else None
        on = chain.underlying if isinstance(chain, Chain) else None
        is_spread = isinstance(on, Spread)
        future = configured(rulebook, underlying, year) if re.fullmatch(_FUTURE, underlying) else None
        if option and isinstance(future, Future) and not is_spread and on != future:
            # Its code is new to the rulebook, as a Tuesday's weekly's may be.
            chain = rulebook.symbols.expiring(future, rulebook.calendar.calendar_day(option.expires))
        if not isinstance(chain, Chain):
            return ""
        in_cents = rulebook.products[chain.product].eighths
        if option is None or option.strike == ABSENT:
            if match and in_cents and not is_spread:
                return f"{chain.name} {match[2]}{match[3]}"
            lacks = "its spread" if is_spread else "the scale of its strike"
            raise BadRecord("bad_symbol", f"{symbol!r} does not tell {lacks}; give its definition too")
        strike = option.strike
        if option.is_raw and not in_cents:
            # It is in the unit of its future's prices on the wire. Its symbol has it too, in tenths.
            strike = strike * self.factors.get(underlying, 0) // BILLION
            agrees = is_spread or symbol.endswith(f" {option.right}{strike * 10 // SCALE:04d}")
            if underlying not in self.factors or not agrees:
                raise BadRecord("bad_symbol", f"no definition of its future gives the scale of {symbol!r}")
        return f"{chain.name} {option.right}{format_price(strike)}"


class _Translator:
    """Makes the records of a run's files, one file after another."""

    def __init__(self, rulebook: Rulebook) -> None:
        self.directory, self._statistics = Directory(rulebook), Statistics(rulebook)
        # The instrument, price and size of each bust to come. A trade like that needs an id.
        self._busts: set[tuple[int, int, int]] = set()
        self._trades: deque[Match] = deque(maxlen=_TRADES_KEPT)  # those that have ids
        self._defined: dict[int, object] = {}  # by instrument, its last definition
        self._unnamed: set[int] = set()
        # Of the event at hand. Its prices are to be multiplied by `_factor` billionths.
        self._ts, self._year, self._symbol, self._factor, self._is_raw = NO_TIME, 0, "", BILLION, False

    def surveyed(self, source: Source) -> Iterator[list[Any]]:
        """Passes the events on in blocks, and notes what must be known before any is translated."""
        while block := list(islice(source.events, _BLOCK_EVENTS)):
            for event in [each for each in block if type(each) is not Top]:
                if type(event) is Name:
                    self.directory.learn(event)
                elif type(event) is Match and event.busted:
                    self._busts.add((event.instrument, event.price, event.size))
                elif type(event) is Statistic:
                    self._statistics.foresee(event)
                    source.first_statistic = min(source.first_statistic, event.ts or NEVER)
            yield block

    def entries(self, source: Source) -> Iterator[FeedEntry]:
        file = self._file = source.file
        self._is_raw, self._ts = source.is_raw, NO_TIME
        self._defined.clear()  # since the files may be given in any order
        for event in source.events:
            try:
                if isinstance(outcome := self._outcome(event), tuple):
                    yield outcome
                elif outcome:
                    file.ignored[outcome] += 1
            except BadRecord as error:
                row = getattr(event, "row", None) or encode({"error": error.detail, "message": repr(event)})
                yield file.unreadable(event.number, row, error, self._ts)

    def _outcome(self, event: Any) -> FeedEntry | str:
        """An event's record, or else the words under which the summary counts it. Raises `BadRecord`."""
        kind, file = type(event), self._file
        if kind is Unreadable:
            raise BadRecord(event.reason, event.detail)
        if kind is Name:
            return self._definition(event)
        if kind is Statistic and (unused := why_unused(event)):
            return unused
        if (contract := self._enter(event)) is None:
            return "further records of instruments with no definition"
        if (instrument := contract.instrument) is None:
            if kind is Statistic or not contract.ticked_as:
                file.name_not_carried(contract.product)
                return "records of other instruments"
            file.skipped.add(self._symbol, self._ts, file.rulebook)
        if kind is Statistic:
            if not isinstance(instrument, Future | Series):
                return "statistics of spreads"
            value = event.value if event.kind == events.OPEN_INTEREST else self._scaled(event.value)
            return self._statistics.take(file, instrument, event, value)
        if not contract.ticked_as:
            return "option ticks"
        if kind is Top:
            bid = self._priced(b'"bid":', event.bid, b',"bid_size":', event.bid_size)
            ask = self._priced(b',"ask":', event.ask, b',"ask_size":', event.ask_size)
            name, fields = b"quote", bid + ask
        elif event.busted:
            name, fields = b"trade_cancel", b'"id":"%b"' % self._busted_by(event).id.encode()
        elif event.size:
            name, fields = b"trade", self._sale(event)
        else:
            return "trades of no size"
        when = time_bytes(self._ts)
        text = b'{"type":"%b","ts":"%b","symbol":"%b",%b}' % (name, when, contract.ticked_as, fields)
        return (self._ts, TICKS_RANK, file.index, event.number, TICKS, contract.product, text, None)

    def _priced(self, price_key: bytes, price: int, size_key: bytes, size: int) -> bytes:
        if price == ABSENT or size == 0:
            return price_key + b"null"
        text = price_key + price_json(self._scaled(price))
        return text if size >= events.NO_LOTS else b"%b%b%b" % (text, size_key, count_json(size))

    def _sale(self, trade: Match) -> bytes:
        if trade.price == ABSENT:
            raise BadRecord("bad_price", f"the price of a trade in {self._symbol} is undefined")
        fields = self._priced(b'"price":', trade.price, b',"size":', trade.size)
        if trade.id or (trade.instrument, trade.price, trade.size) in self._busts:
            trade.id = trade.id or f"{trade.ts}.{trade.number}"
            self._trades.append(trade)
            fields += b',"id":"%b"' % trade.id.encode()
        return fields

    def _busted_by(self, bust: Match) -> Match:
        """Takes the latest trade that agrees with all that the bust says, which must be a price or an id."""
        for trade in reversed(self._trades):
            if trade.instrument == bust.instrument and bust.exchange_id in (0, trade.exchange_id):
                is_adjusted = bust.price == ABSENT and bust.exchange_id
                if is_adjusted or (trade.price, trade.size) == (bust.price, bust.size):
                    self._trades.remove(trade)
                    return trade
        raise BadRecord("bad_field", f"a busted or adjusted trade in {self._symbol} cannot be found")

    def _definition(self, name: Name) -> FeedEntry | str:
        """Learns a symbol again, since a file's own come first. A live option of ours gives a record too."""
        self.directory.learn(name)
        option, counted_as = name.option, "definitions" if name.ts or name.factor else ""
        is_new = option != self._defined.get(name.instrument) and not name.deleted
        if not option or not is_new or 0 < option.expires < name.ts:
            return counted_as
        self._defined[name.instrument] = option
        self._move_to(name.ts)
        series = self.directory.contract(name.symbol, option, self._year).instrument
        if not isinstance(series, Series):
            return counted_as
        ends = self._file.rulebook.calendar.calendar_day(option.expires) if option.expires else None
        fields = {"symbol": series.name, "underlying": series.chain.underlying.name, "last_trading_day": ends}
        fields |= {"style": STYLES.get(option.cfi[2:3]), "globex_code": option.code or None}
        return self._file.record(name.number, self._ts, series.product, "definition", fields)

    def _enter(self, event: events.OfInstrument) -> _Contract | None:
        """Moves to the event's time and instrument. None if that has no name, as was reported before."""
        self._move_to(event.ts)
        symbol, directory, ts = event.symbol, self.directory, event.received or self._ts
        if not symbol or _names_no_contract(symbol):
            symbol = directory.symbol(event.publisher, event.instrument, ts)
        self._symbol, self._factor = symbol, directory.factors.get(symbol, 0) if self._is_raw else BILLION
        if symbol and self._factor:
            return directory.contract(symbol, directory.options.get(symbol), self._year)
        advice = "give its definition too, or request raw or parent symbols, with map_symbols for an export"
        if self._is_raw:
            # A capture has whole channels, wanted or not, so there an instrument is refused only once.
            if event.instrument in self._unnamed:
                return None
            self._unnamed.add(event.instrument)
            advice = "give that week's secdef.dat too"
        unnamed = f"instrument {event.instrument} has no contract's symbol on {to_datetime(ts).date()}"
        raise BadRecord("bad_symbol", f"{unnamed}; {advice}")

    def _move_to(self, ts: int) -> None:
        if ts // DAY != self._ts // DAY or self._ts == NO_TIME:
            if (year := to_datetime(ts).year) not in self._file.rulebook.calendar.years:
                fault = f"{format_time(ts)} is outside the calendar" if ts else "its times are both undefined"
                raise BadRecord("bad_time", fault)
            self._year = year
        self._ts = ts

    def _scaled(self, price: int) -> int:
        return price if self._factor == BILLION or price == ABSENT else price * self._factor // BILLION


def price_of(billionths: int) -> int:
    """Both sources say "no price" with the largest integer."""
    return billionths // 1000 if -NEVER < billionths < NEVER else ABSENT
