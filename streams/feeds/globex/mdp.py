"""A packet capture of CME's own wire, MDP 3.0, as events.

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
from itertools import count
from typing import Any, Final

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.globex import events
from streams.feeds.globex.events import Event, Match, Name, Option, Statistic, Top, Unreadable
from streams.feeds.globex.translate import price_of
from streams.model.errors import BadRecord
from streams.model.prices import ABSENT
from streams.model.times import DAY, MILLISECOND, NEVER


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
_OLD_ENTRIES: Final = {32: _BOOK, 33: _DAILY, 34: _LIMITS, 36: _FIRST_TRADE, 42: _TRADE}
_ENTRIES: Final = _OLD_ENTRIES | {46: _BOOK, 48: _TRADE, 49: _DAILY, 50: _LIMITS}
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
_STATISTICS: Final = {b"6": events.SETTLEMENT, b"C": events.OPEN_INTEREST}
_ACTIVATION, _EXPIRATION = 5, 7
_DEPTH: Final = 10
_NO_DATE, _NO_TRADE_ID = 2**16 - 1, 2**32 - 1
# A missing packet may still come on the other feed, until later ones have been sent for so long, or so many.
_LONGEST_WAIT: Final = 100 * MILLISECOND
_MOST_WAITING: Final = 10_000
_EMPTY: Final = (ABSENT, 0)  # a level's price and size

_PCAPNG: Final = b"\x0a\x0d\x0d\x0a"
# The others are pcap, with times in microseconds or nanoseconds, in either byte order.
MAGIC: Final = (_PCAPNG, b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_MAX_BLOCK_BYTES: Final = 1 << 20
# By link type, where a frame names its protocol and where that begins: Ethernet, and Linux's two for "any".
_LINKS: Final = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_VLANS: Final = (b"\x81\x00", b"\x88\xa8")
_IPV4: Final = b"\x08\x00"
# A header with no options, as the exchange sends it, and UDP's after it.
_HEADERS: Final = struct.Struct("!B5xHxB6xI2xHH2x")  # version, fragment, protocol, address, port, size
_PLAIN_UDP: Final = (0x45, 0, 17)

# Its frame's offset in the capture, its destination's address and port, its payload, and if that is whole.
Datagram = tuple[int, int, int, bytes, bool]


class _Book:
    def __init__(self) -> None:
        self.bids, self.asks = [_EMPTY] * _DEPTH, [_EMPTY] * _DEPTH
        self.quoted: object = None  # its best levels at the end of the last event


def read(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Event]:
    """Damage and gaps are events too, so the records before and after them are kept."""
    found: list[Event] = []
    channels: dict[int, _Channel] = {}
    incremental: set[tuple[int, int]] = set()  # the addresses and ports of such feeds
    numbers, damage = count(1), ""
    try:
        for datagram in _datagrams(file, chunks):
            _, address, port, payload, _ = datagram
            if (address, port) not in incremental:
                _, _, template, schema, _ = _MESSAGE.unpack_from(payload + bytes(22), _PACKET.size)
                if schema != _SCHEMA or not (template in _INDICATORS or template in _DEFINITIONS):
                    file.ignored["other packets"] += 1
                    continue
                if template in _INDICATORS:
                    incremental.add((address, port))
            # The feeds of channel 340 are on ports 14340 and 15340.
            if (channel := channels.get(port % 1000)) is None:
                channel = channels[port % 1000] = _Channel(file, port % 1000, found, numbers)
            if (address, port) in incremental and len(payload) >= _PACKET.size:
                channel.put_in_order(datagram)
            else:  # the loop of definitions has numbers of its own, and repeats whatever is lost
                channel.use(datagram)
            yield from found
            found.clear()
    except BadRecord as error:
        damage = error.detail
    for channel in channels.values():
        channel.use_waiting(give_up=True)
        if damage:
            channel.forget_books()
    yield from found
    if damage:
        yield Unreadable(next(numbers), "bad_row", damage, damage.encode())


class _Channel:
    """Uses each packet of a channel once and in order, keeps its books, and adds its events to `found`."""

    def __init__(self, file: InputFile, channel: int, found: list[Event], numbers: Iterator[int]) -> None:
        self._ignored, self._channel, self._found, self._numbers = file.ignored, channel, found, numbers
        self._due = -1  # the number of the next packet
        self._waiting: dict[int, Datagram] = {}  # later packets, by number
        self._waiting_since = self._sent = 0  # the sending times of the first of those, and of the last used
        self._ts = 0  # the time of the event at hand
        self._books: dict[int, _Book] = {}
        self._changed: dict[int, _Book] = {}  # in the event at hand

    def put_in_order(self, datagram: Datagram) -> None:
        number, sent = _PACKET.unpack_from(datagram[3])
        if number in self._waiting or (number < self._due and sent <= self._sent):
            self._ignored["copies of packets"] += 1
            return
        if number < self._due:
            self.use_waiting(give_up=True)
            self._lose("lost_packets", f"began again at packet {number}, before offset {datagram[0]:,}")
        if number < self._due or self._due < 0:
            self._due = number
        if not self._waiting:
            self._waiting_since = sent
        self._waiting[number] = datagram
        self.use_waiting(sent - self._waiting_since > _LONGEST_WAIT or len(self._waiting) > _MOST_WAITING)

    def use_waiting(self, give_up: bool) -> None:
        """Uses the packets that are due, and with `give_up` also those after a gap."""
        while self._due in self._waiting or (give_up and self._waiting):
            number = self._due if self._due in self._waiting else min(self._waiting)
            datagram = self._waiting.pop(number)
            if number > self._due:
                gap = f"lacks packets {self._due} to {number - 1}, before offset {datagram[0]:,}"
                self._lose("lost_packets", f"has a gap: it {gap}")
            self._due, self._sent = number + 1, _PACKET.unpack_from(datagram[3])[1]
            self.use(datagram)

    def _lose(self, reason: str, what: str) -> None:
        self.forget_books()
        detail = f"channel {self._channel} {what}; its books were emptied"
        self._found.append(Unreadable(next(self._numbers), reason, detail, detail.encode()))

    def forget_books(self) -> None:
        """An old quote that stood through a gap would be paired with the other legs' new ones."""
        for instrument in self._books:
            self._books[instrument] = self._changed[instrument] = _Book()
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
            cause = error if isinstance(error, ValueError) else "it ends within a field"
            self._lose("bad_row", f"has a damaged packet at offset {offset:,}: {cause}")

    def _message(self, body: bytes, block: int, template: int, version: int, sent: int) -> None:
        unit, layout = 1 if template >= _FIRST_NEW_TEMPLATE else 100, _ENTRIES.get(template)
        if template in _DEFINITIONS:
            self._definition(body, block, _DEFINITIONS[template], unit, sent)
        elif template in _INDICATORS:
            happened: int = _TIME.unpack_from(body)[0]
            # Records are sorted by time, which must not change the order of a book's quotes.
            self._ts = max(self._ts, min(happened, sent))
            for at in _group(body, block, layout) if layout else ():
                if layout is _BOOK:
                    self._level(body, at, unit)
                elif layout is _DAILY or layout is _LIMITS:
                    self._statistic(layout.unpack_from(body, at), unit, happened or sent)
                elif layout:
                    named = _TRADE_ID.unpack_from(body, at)[0] if layout is _TRADE and version >= 7 else 0
                    self._trade(layout.unpack_from(body, at), unit, named % _NO_TRADE_ID)
            if template == _RESET:
                self.forget_books()
        else:
            self._ignored[f"messages of template {template}"] += 1
            return
        if body[_INDICATORS.get(template, 0)] & _END_OF_EVENT:
            self._end_event()

    def _level(self, body: bytes, at: int, unit: int) -> None:
        price, size, instrument, level, action, kind = _BOOK.unpack_from(body, at)
        if kind == b"J":
            self._books[instrument] = self._changed[instrument] = _Book()
        if kind != b"0" and kind != b"1":  # the others are the exchange's own implied prices
            return
        if action > _OVERLAY or (action != _DELETE_ALL and not 1 <= level <= _DEPTH):
            raise ValueError(f"it has action {action} at level {level} of a book")
        book = self._books[instrument] = self._changed[instrument] = self._books.get(instrument) or _Book()
        side, given = book.bids if kind == b"0" else book.asks, (price_of(price * unit), size)
        if action == _NEW:
            side.insert(level - 1, given)
            side.pop()
        elif action in (_CHANGE, _OVERLAY):
            side[level - 1] = given
        else:
            del side[level - 1 if action == _DELETE else 0 : _DEPTH if action == _DELETE_ALL else level]
            side += [_EMPTY] * (_DEPTH - len(side))

    def _end_event(self) -> None:
        for instrument, book in self._changed.items():
            if (best := (*book.bids[0], *book.asks[0])) != book.quoted:
                book.quoted = best
                self._add(Top, instrument, self._ts, *best)
        self._changed.clear()

    def _add(self, kind: Any, instrument: int, ts: int, *fields: object, symbol: str = "") -> None:
        self._found.append(kind(next(self._numbers), events.GLOBEX, instrument, symbol, ts, ts, *fields))

    def _trade(self, entry: tuple[Any, ...], unit: int, exchange_id: int) -> None:
        """An adjustment is a bust of the trade that has its id, and a new trade."""
        written, size, instrument, place, action = entry
        price, ts = price_of(written * unit), self._ts
        if action > _DELETE:
            raise ValueError(f"it has a trade with action {action}")
        if action != _NEW:
            self._add(Match, instrument, ts, price if action == _DELETE else ABSENT, size, True, exchange_id)
        if action != _DELETE:
            self._add(Match, instrument, ts, price, size, False, exchange_id, f"{self._due - 1}.{place}")

    def _statistic(self, entry: tuple[Any, ...], unit: int, happened: int) -> None:
        instrument, ts = entry[2], self._sent
        if len(entry) == 3:
            for kind, bound in (events.UPPER_LIMIT, entry[0]), (events.LOWER_LIMIT, entry[1]):
                self._add(Statistic, instrument, ts, happened, kind, price_of(bound * unit))
            return
        price, lots, _, day, flags, action, code = entry
        kind, ts_ref = _STATISTICS.get(code, 0), day % _NO_DATE * DAY
        value = lots if kind == events.OPEN_INTEREST else price_of(price * unit)
        self._add(Statistic, instrument, ts, happened, kind, value, ts_ref, flags, action == _DELETE)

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
            option = Option(right, strike, underlying, expires, _text(cfi), _text(code))
        span, factor = events.lifetime(sent, life.get(_ACTIVATION, 0), expires), factor * unit
        if not 0 < factor < NEVER:
            raise ValueError(f"it defines {_text(symbol)!r} with no display factor")
        self._add(Name, instrument, sent, *span, factor, option, action == b"D", symbol=_text(symbol))


def _group(body: bytes, at: int, entry: struct.Struct) -> range:
    """The offsets of the entries of the group that begins `at`. It stops where the next one begins."""
    length, count = _GROUP.unpack_from(body, at)
    start = at + _GROUP.size
    if (count and length < entry.size) or start + length * count > len(body):
        raise ValueError(f"it has a group of {count} entries of {length} bytes, which do not fit")
    return range(start, start + length * count, length or 1)


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace").strip()


class _Content:
    """Chunks as a file that counts its bytes, and is strict where the library would take a short read."""

    def __init__(self, start: bytes, chunks: Iterator[bytes]) -> None:
        self._chunks, self._data, self._at, self.offset = chunks, start, 0, 0

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_BLOCK_BYTES:
            raise ValueError(f"a length of {size:,} bytes")
        while len(self._data) - self._at < size and (chunk := next(self._chunks, None)) is not None:
            self._data, self._at = self._data[self._at :] + chunk, 0
        data = self._data[self._at : self._at + size]
        if 0 < len(data) < size:
            raise EOFError
        self._at, self.offset = self._at + len(data), self.offset + len(data)
        return data


def _datagrams(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Datagram]:
    """Those of UDP. Raises `BadRecord` where the capture breaks off, and `FeedError` at its start."""
    import dpkt

    start, offset = next(chunks), 0
    content, library = _Content(start, chunks), dpkt.pcapng if start.startswith(_PCAPNG) else dpkt.pcap
    file.format = f"CME MDP 3.0, in {library.__name__.removeprefix('dpkt.')}"
    try:
        reader = library.Reader(content)
        if reader.datalink() not in _LINKS:
            raise ValueError(f"its link type is {reader.datalink()}, and not Ethernet")
        offset, (type_at, ip_at) = content.offset, _LINKS[reader.datalink()]
        for _, frame in reader:
            if not frame:
                raise EOFError
            if datagram := _datagram(offset, frame, type_at, ip_at):
                yield datagram
            else:
                file.ignored["other packets"] += 1
            offset = content.offset
    except (EOFError, ValueError, struct.error, dpkt.Error, FeedError) as error:
        fault = "is cut short" if isinstance(error, EOFError | dpkt.NeedData) else f"cannot be read ({error})"
        detail = f"the capture {fault} at offset {offset:,}; nothing after that was read"
        raise BadRecord("bad_row", detail) if offset else file.error(detail) from None


def _datagram(offset: int, frame: bytes, type_at: int, ip_at: int) -> Datagram | None:
    """The library's own parser of these headers would take longer than all the rest of the reader."""
    while frame[type_at : type_at + 2] in _VLANS:
        type_at, ip_at = ip_at + 2, ip_at + 4
    if frame[type_at : type_at + 2] != _IPV4 or len(frame) < (start := ip_at + _HEADERS.size):
        return None
    version, fragment, protocol, address, port, size = _HEADERS.unpack_from(frame, ip_at)
    if (version, fragment & 0x1FFF, protocol) != _PLAIN_UDP:
        return None
    return offset, address, port, frame[start : start + size - 8], start + size - 8 <= len(frame)
