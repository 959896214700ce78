"""CME's own wire, MDP 3.0, as events.

A channel carries a group of products, and sends each packet twice, on feeds A and B. A packet is a number, a
sending time and some messages. A message is a header, a block of fixed fields, and groups of entries. Each of
those gives its own length, and we step by that, since later versions add fields at the end.

Entries change a book level by level, and it is whole only at the end of an *event*, which is all that one
order set off. No message repeats a level that has not changed. So at the start of a capture, and after a gap,
each level is unknown until an entry gives it. An unknown level is held as an empty one: it gives no price.
"""
# Compiled with mypyc.

import struct
from collections.abc import Iterator
from typing import Any, Final

from streams.feeds.entries import InputFile
from streams.feeds.globex import events
from streams.feeds.globex.capture import Datagram, datagrams
from streams.feeds.globex.events import (
    GLOBEX,
    Event,
    Match,
    Name,
    Option,
    Statistic,
    Top,
    Unreadable,
    price_of,
)
from streams.model.errors import BadRecord
from streams.model.times import DAY, MILLISECOND


def _layout(*fields: tuple[int, str]) -> struct.Struct:
    """From each field's offset and its code in `struct`."""
    codes = "<"
    for offset, code in fields:
        codes += f"{offset - struct.calcsize(codes)}x{code}"
    return struct.Struct(codes)


# The entries of the incremental messages, which all begin with a time and a MatchEventIndicator.
_HEAD: Final = ((0, "q"), (8, "i"), (12, "i"))  # price, size, instrument
_BOOK: Final = _layout(*_HEAD, (24, "B"), (25, "B"), (26, "c"))  # level, action, type
_TRADE: Final = _layout(*_HEAD, (16, "I"), (25, "B"))  # the instrument's own count of entries, action
_FIRST_TRADE: Final = _layout(*_HEAD, (16, "I"), (29, "B"))
_TRADE_ID: Final = _layout((26, "I"))  # from version 7
_DAILY: Final = _layout(*_HEAD, (20, "H"), (22, "B"), (23, "B"), (24, "c"))  # date, flags, action, type
_LIMITS: Final = _layout((0, "q"), (8, "q"), (24, "i"))  # highest, lowest, instrument
# The blocks of the definitions: action, product, symbol, instrument, CFI code, and last the display factor.
_NAMED: Final = ((5, "c"), (29, "6s"), (35, "20s"), (55, "i"), (65, "6s"))
_FUTURE: Final = _layout(*_NAMED, (99, "q"))
_SPREAD: Final = _layout(*_NAMED, (102, "q"))
_OPTION: Final = _layout(*_NAMED, (71, "B"), (80, "q"), (127, "q"))  # with 1 for a call, and the strike
_LIFE_EVENT: Final = _layout((0, "B"), (1, "Q"))  # the entries of a definition's first group
_UNDERLYING: Final = _layout((4, "20s"))  # and of an option's fifth
_ANY: Final = _layout()

# By template. Those below 46 are the old ones, with prices in units of 1e-7. Today's have 1e-9.
_FIRST_NEW_TEMPLATE: Final = 46
_ENTRIES: Final = {
    32: _BOOK, 33: _DAILY, 34: _LIMITS, 36: _FIRST_TRADE, 42: _TRADE,
    46: _BOOK, 48: _TRADE, 49: _DAILY, 50: _LIMITS,
}  # fmt: skip
_DEFINITIONS: Final = {27: _FUTURE, 29: _SPREAD, 41: _OPTION, 54: _FUTURE, 55: _OPTION, 56: _SPREAD}
_RESET: Final = 4
# Where the incremental feed's templates have their MatchEventIndicator. Even an unused one may end an event.
_INDICATORS: Final = {30: 26, 39: 31, **dict.fromkeys([*_ENTRIES, _RESET, 35, 37, 43, 47, 51], 8)}

_PACKET: Final = struct.Struct("<IQ")  # number, sending time
_MESSAGE: Final = struct.Struct("<5H")  # size, block's length, template, schema, version
_GROUP: Final = struct.Struct("<HB")  # each entry's length, their count
_TIME: Final = struct.Struct("<Q")
_SCHEMA: Final = 1
_END_OF_EVENT: Final = 1 << 7
_NEW, _CHANGE, _DELETE, _DELETE_ALL, _DELETE_FROM_TOP, _OVERLAY = range(6)
_STATISTICS: Final = {b"6": events.SETTLEMENT_PRICE, b"C": events.OPEN_INTEREST}
_ACTIVATION: Final = 5
_EXPIRATION: Final = 7
_DEPTH: Final = 10
_NO_SIZE: Final = 2**31 - 1
_NO_DATE: Final = 2**16 - 1
_NO_TRADE_ID: Final = 2**32 - 1
# A missing packet may still come on the other feed, until later ones have been sent for so long, or so many.
_LONGEST_WAIT: Final = 100 * MILLISECOND
_MOST_WAITING: Final = 10_000

_Side = list[tuple[int | None, int | None]]  # each level's price and size, the best first
_EMPTY: Final = (None, None)


class _Book:
    def __init__(self) -> None:
        self.bids: _Side = [_EMPTY] * _DEPTH
        self.asks: _Side = [_EMPTY] * _DEPTH
        self.quoted: object = None  # its best levels at the end of the last event


def read(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Event]:
    """Damage and gaps are events too, so the records before and after them are kept."""
    capture = _Capture(file)
    damage = None
    try:
        for datagram in datagrams(file, chunks):
            capture.take(datagram)
            if capture.found:
                found, capture.found = capture.found, []
                yield from found
    except BadRecord as error:
        damage = error
    for channel in capture.channels.values():
        channel.use_waiting(give_up=True)
        if damage:
            channel.forget_books()
    if damage:
        capture.refuse(damage.reason, damage.detail, b"")
    yield from capture.found


class _Capture:
    """Hands each packet to its channel, and keeps the events that are found."""

    def __init__(self, file: InputFile) -> None:
        self.file = file
        self.found: list[Event] = []
        self.channels: dict[int, _Channel] = {}
        self._incremental: set[tuple[int, int]] = set()  # the addresses and ports of such feeds
        self._count = 0

    def take(self, datagram: Datagram) -> None:
        _, address, port, payload, _ = datagram
        is_incremental = (address, port) in self._incremental
        if not is_incremental:
            start = _PACKET.size
            _, _, template, schema, _ = _MESSAGE.unpack_from(payload.ljust(start + _MESSAGE.size), start)
            if schema != _SCHEMA or not (template in _INDICATORS or template in _DEFINITIONS):
                self.file.ignored["other packets"] += 1
                return
            if is_incremental := template in _INDICATORS:
                self._incremental.add((address, port))
        # The feeds of channel 340 are on ports 14340 and 15340.
        number = port % 1000
        channel = self.channels.get(number) or self.channels.setdefault(number, _Channel(self, number))
        if is_incremental and len(payload) >= _PACKET.size:
            channel.put_in_order(datagram)
        else:  # the loop of definitions has numbers of its own, and repeats whatever is lost
            channel.use(datagram)

    def next_number(self) -> int:
        self._count += 1
        return self._count

    def refuse(self, reason: str, detail: str, payload: bytes) -> None:
        row = payload.hex() or detail
        self.found.append(Unreadable(self.next_number(), reason, detail, row.encode()))


class _Channel:
    """Uses each packet of a channel once and in order, and keeps its books."""

    def __init__(self, capture: _Capture, number: int) -> None:
        self._capture, self._number = capture, number
        self._next = -1  # the number of the packet that is due
        self._waiting: dict[int, Datagram] = {}  # later packets, by number
        self._waiting_since = 0
        self._packet = self._sent = 0  # the number and the sending time of the last one in order
        self._ts = 0  # the time of the event at hand
        self._books: dict[int, _Book] = {}
        self._changed: dict[int, _Book] = {}  # in the event at hand

    def put_in_order(self, datagram: Datagram) -> None:
        number, sent = _PACKET.unpack_from(datagram[3])
        if self._next < 0:
            self._next = number
        if number in self._waiting or (number < self._next and sent <= self._sent):
            self._capture.file.ignored["copies of packets"] += 1
            return
        if number < self._next:
            self.use_waiting(give_up=True)
            self._lose(f"began again at packet {number}, after {self._next - 1}", datagram)
            self._next = number
        if not self._waiting:
            self._waiting_since = sent
        self._waiting[number] = datagram
        self.use_waiting(
            give_up=sent - self._waiting_since > _LONGEST_WAIT or len(self._waiting) > _MOST_WAITING
        )

    def use_waiting(self, *, give_up: bool) -> None:
        """Uses the packets that are due, and with `give_up` also those after a gap."""
        while self._waiting:
            if self._next not in self._waiting:
                if not give_up:
                    return
                first = min(self._waiting)
                lost = (
                    f"packet {first - 1}"
                    if first == self._next + 1
                    else f"packets {self._next} to {first - 1}"
                )
                self._lose(f"has a gap: it lacks {lost}", self._waiting[first])
                self._next = first
            datagram = self._waiting.pop(self._next)
            self._packet, self._sent = _PACKET.unpack_from(datagram[3])
            self._next += 1
            self.use(datagram)

    def _lose(self, what: str, datagram: Datagram) -> None:
        self.forget_books()
        detail = f"channel {self._number} {what}, before offset {datagram[0]:,}; its books were emptied"
        self._capture.refuse("lost_packets", detail, b"")

    def forget_books(self) -> None:
        """An old quote that stood through a gap would be paired with the other legs' new ones."""
        for instrument in self._books:
            self._empty(instrument)
        self._end_event()

    def use(self, datagram: Datagram) -> None:
        offset, _, _, payload, is_whole = datagram
        try:
            if not is_whole:
                raise ValueError("it was not captured whole")
            at, sent = _PACKET.size, _PACKET.unpack_from(payload)[1]
            while at < len(payload):
                size, block, template, schema, version = _MESSAGE.unpack_from(payload, at)
                if schema != _SCHEMA or not _MESSAGE.size + block <= size <= len(payload) - at:
                    raise ValueError(f"its message at byte {at} has a wrong length or schema")
                self._message(payload[at + _MESSAGE.size : at + size], block, template, version, sent)
                at += size
        except (ValueError, IndexError, struct.error) as error:
            self.forget_books()
            cause = error if isinstance(error, ValueError) else "it ends within a field"
            detail = f"the packet at offset {offset:,} is damaged: {cause}; its books were emptied"
            self._capture.refuse("bad_row", detail, payload)

    def _message(self, body: bytes, block: int, template: int, version: int, sent: int) -> None:
        unit = 1 if template >= _FIRST_NEW_TEMPLATE else 100
        if template in _DEFINITIONS:
            self._definition(body, block, _DEFINITIONS[template], unit, sent)
            indicator = body[0]
        elif template in _INDICATORS:
            happened: int = _TIME.unpack_from(body)[0]
            # Records are sorted by time, which must not change the order of a book's quotes.
            self._ts = max(self._ts, min(happened, sent))
            indicator = body[_INDICATORS[template]]
            if (layout := _ENTRIES.get(template)) is _BOOK:
                for at in _group(body, block, _BOOK):
                    self._book_entry(body, at, unit)
            elif layout is _TRADE or layout is _FIRST_TRADE:
                self._trades(body, block, layout, unit, has_ids=layout is _TRADE and version >= 7)
            elif layout is not None:
                self._statistics(body, block, layout, unit, happened or sent)
            elif template == _RESET:
                self.forget_books()
        else:
            self._capture.file.ignored[f"messages of template {template}"] += 1
            return
        if indicator & _END_OF_EVENT:
            self._end_event()

    def _book_entry(self, body: bytes, at: int, unit: int) -> None:
        price, size, instrument, level, action, kind = _BOOK.unpack_from(body, at)
        if kind == b"J":
            self._empty(instrument)
        if kind != b"0" and kind != b"1":  # the others are the exchange's own implied prices
            return
        book = self._changing(instrument)
        side = book.bids if kind == b"0" else book.asks
        if action > _OVERLAY or (action != _DELETE_ALL and not 1 <= level <= _DEPTH):
            raise ValueError(f"it has action {action} at level {level} of a book")
        given = price_of(price * unit), None if size == _NO_SIZE else size
        if action == _NEW:
            side.insert(level - 1, given)
            side.pop()
        elif action in (_CHANGE, _OVERLAY):
            side[level - 1] = given
        else:
            del side[level - 1 if action == _DELETE else 0 : _DEPTH if action == _DELETE_ALL else level]
            side += [_EMPTY] * (_DEPTH - len(side))

    def _changing(self, instrument: int) -> _Book:
        book = self._books.get(instrument) or self._books.setdefault(instrument, _Book())
        self._changed[instrument] = book
        return book

    def _empty(self, instrument: int) -> None:
        book = self._changing(instrument)
        book.bids, book.asks = [_EMPTY] * _DEPTH, [_EMPTY] * _DEPTH

    def _end_event(self) -> None:
        for instrument, book in self._changed.items():
            best = book.bids[0], book.asks[0]
            if best != book.quoted:
                book.quoted, ((bid, bid_size), (ask, ask_size)) = best, best
                self._add(Top, instrument, self._ts, bid, ask, bid_size, ask_size)
        self._changed.clear()

    def _add(self, kind: Any, instrument: int, ts: int, *fields: object) -> None:
        self._capture.found.append(kind(self._capture.next_number(), GLOBEX, instrument, ts, ts, "", *fields))

    def _trades(self, body: bytes, block: int, layout: struct.Struct, unit: int, *, has_ids: bool) -> None:
        """An adjustment is a bust of the trade that has its id, and a new trade."""
        for at in _group(body, block, _TRADE_ID if has_ids else layout):
            written, size, instrument, count, action = layout.unpack_from(body, at)
            exchange_id = _TRADE_ID.unpack_from(body, at)[0] % _NO_TRADE_ID if has_ids else 0
            price = price_of(written * unit)
            if action > _DELETE:
                raise ValueError(f"it has a trade with action {action}")
            if action != _NEW:
                self._add(
                    Match,
                    instrument,
                    self._ts,
                    price if action == _DELETE else None,
                    size,
                    True,
                    "",
                    exchange_id,
                )
            if action != _DELETE:
                self._add(
                    Match, instrument, self._ts, price, size, False, f"{self._packet}.{count}", exchange_id
                )

    def _statistics(self, body: bytes, block: int, layout: struct.Struct, unit: int, happened: int) -> None:
        for at in _group(body, block, layout):
            if layout is _LIMITS:
                highest, lowest, instrument = layout.unpack_from(body, at)
                for kind, bound in (events.UPPER_LIMIT, highest), (events.LOWER_LIMIT, lowest):
                    self._add(
                        Statistic, instrument, self._sent, happened, kind, 0, price_of(bound * unit), 0, False
                    )
                continue
            price, lots, instrument, day, flags, action, code = layout.unpack_from(body, at)
            kind, ts_ref = _STATISTICS.get(code, 0), day % _NO_DATE * DAY
            value = (
                price_of(price * unit) if kind != events.OPEN_INTEREST else None if lots == _NO_SIZE else lots
            )
            self._add(
                Statistic, instrument, self._sent, happened, kind, ts_ref, value, flags, action == _DELETE
            )

    def _definition(self, body: bytes, block: int, layout: struct.Struct, unit: int, sent: int) -> None:
        action, code, symbol, instrument, cfi, *of_option, factor = layout.unpack_from(body[:block])
        group = _group(body, block, _LIFE_EVENT)
        life = dict(_LIFE_EVENT.unpack_from(body, at) for at in group)
        expires, option = life.get(_EXPIRATION, 0), None
        if of_option:
            for entry in _ANY, _ANY, _ANY, _UNDERLYING:
                group = _group(body, group.stop, entry)
            underlying = _text(_UNDERLYING.unpack_from(body, group[0])[0]) if group else ""
            right, strike = "C" if of_option[0] else "P", price_of(of_option[1] * unit)
            option = Option(right, strike, underlying, expires, _text(cfi), _text(code), True)
        start, end = events.lifetime(sent, life.get(_ACTIVATION, 0), expires)
        said = start, end, price_of(factor * unit) or 0, option, action == b"D"
        self._capture.found.append(
            Name(self._capture.next_number(), GLOBEX, instrument, sent, sent, _text(symbol), *said)
        )


def _group(body: bytes, at: int, entry: struct.Struct) -> range:
    """The offsets of the entries of the group that begins `at`. It stops where the next one begins."""
    length, count = _GROUP.unpack_from(body, at)
    start = at + _GROUP.size
    if (count and length < entry.size) or start + length * count > len(body):
        raise ValueError(f"it has a group of {count} entries of {length} bytes, which do not fit")
    return range(start, start + length * count, length or 1)


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace").strip()
