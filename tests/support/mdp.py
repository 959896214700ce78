"""Simulated captures of MDP 3.0, laid out as CME's templates say. Nothing here comes from the reader."""

import io
import struct
from decimal import Decimal

import dpkt

from tests.support.databento import ns

OPEN = ns("2027-01-05T16:00")
END, MORE = 0x80, 0x04  # values of MatchEventIndicator
NEW, CHANGE, DELETE, DELETE_THROUGH, DELETE_FROM, OVERLAY = range(6)
FEED_A, FEED_B, LOOP = (31, 64, 14340), (32, 64, 15340), (31, 106, 14340)
NO_PRICE = 2**63 - 1


def block(length, *fields):
    """Each field is its offset, its code in `struct` and its value."""
    data = bytearray(length)
    for offset, code, value in fields:
        struct.pack_into("<" + code, data, offset, value.encode() if isinstance(value, str) else value)
    return bytes(data)


def group(length, entries):
    return struct.pack("<HB", length, len(entries)) + b"".join(block(length, *each) for each in entries)


class Templates:
    """The old ones, of version 6, or today's. `extra` bytes end every block, as in a later version."""

    def __init__(self, *, old=False, extra=0):
        self.old, self.extra = old, extra

    def px(self, price):
        return NO_PRICE if price is None else int(Decimal(str(price)) * 10 ** (7 if self.old else 9))

    def message(self, templates, fixed, *groups):
        fixed += bytes(self.extra)
        body = fixed + b"".join(groups)
        version = 6 if self.old else 13
        return struct.pack("<5H", 10 + len(body), len(fixed), templates[not self.old], 1, version) + body

    def refresh(self, templates, entries, indicator=END, at=OPEN):
        fixed = block(11, (0, "Q", at), (8, "B", indicator))
        return self.message(templates, fixed, group(32 + self.extra, entries))

    def _entry(self, instrument, price, size, *more):
        return [(0, "q", self.px(price)), (8, "i", size), (12, "i", instrument), *more]

    def book(self, *entries, **options):
        """Each entry is an instrument, a type, an action, a level, a price and a size."""
        written = [
            self._entry(instrument, price, size, (24, "B", level), (25, "B", action), (26, "c", kind))
            for instrument, kind, action, level, price, size in entries
        ]
        return self.refresh((32, 46), written, **options)

    def trade(self, instrument, price, size, action=NEW, id=0, count=1, **options):
        more = (16, "I", count), (25, "B", action), (26, "I", 0xABCD + count if self.old else id)
        return self.refresh((42, 48), [self._entry(instrument, price, size, *more)], **options)

    def daily(self, instrument, kind, price=None, lots=0, day="2027-01-04", flags=3, action=NEW):
        days = ns(day + "T00:00") // (86_400 * 10**9)
        more = (20, "H", days), (22, "B", flags), (23, "B", action), (24, "c", kind)
        return self.refresh((33, 49), [self._entry(instrument, price, lots, *more)])

    def limits(self, instrument, highest, lowest):
        entry = (0, "q", self.px(highest)), (8, "q", self.px(lowest)), (24, "i", instrument)
        return self.refresh((34, 50), [entry])

    def reset(self):
        return self.message((4, 4), block(9, (0, "Q", OPEN), (8, "B", END)), group(2, [[(0, "h", 340)]]))

    def definition(self, instrument, symbol, factor=1, expires="2027-03-12T18:01", option=None, action="A"):
        """`option` is its strike, its underlying and its CFI code."""
        code = symbol.partition(" ")[0][:-2]
        fields = [(5, "c", action), (29, "6s", code), (35, "20s", symbol), (55, "i", instrument)]
        life = [[(0, "B", 5), (1, "Q", ns("2026-01-05T22:30"))], [(0, "B", 7), (1, "Q", ns(expires))]]
        groups = [group(9, life), group(4, [[(0, "3s", "GBX")]]), group(4, [[]]), group(5, [])]
        templates, length, factor_at = ((29, 56), 195, 102) if "-" in symbol else ((27, 54), 216, 99)
        if option:
            (strike, underlying, cfi), templates, length, factor_at = option, (41, 55), 213, 127
            fields += [(65, "6s", cfi), (71, "B", cfi[1] == "C"), (80, "q", self.px(strike))]
            groups += [group(24, [[(4, "20s", underlying)]]), group(24, [])]
        return self.message(templates, block(length, *fields, (factor_at, "q", self.px(factor))), *groups)


def packet(number, *messages, sent=None):
    return struct.pack("<IQ", number, OPEN + number * 1000 if sent is None else sent) + b"".join(messages)


def frame(payload, feed=FEED_A, link=bytes(12) + b"\x08\x00"):
    *address, port = feed
    ip = struct.pack("!BxH5xB6x4B", 0x45, 28 + len(payload), 17, 224, 0, *address)
    return link + ip + struct.pack("!4H", port, port, 8 + len(payload), 0) + payload


def capture(frames, form="pcap", **options):
    out = io.BytesIO()
    writer = getattr(dpkt, form).Writer(out, **options)
    for each in frames:
        writer.writepkt(each, ts=OPEN // 10**9)
    return out.getvalue()


def session(*messages, form="pcap"):
    """One packet for each message, on both feeds."""
    packets = [packet(number, each) for number, each in enumerate(messages, 1)]
    return capture([frame(each, feed) for each in packets for feed in (FEED_A, FEED_B)], form)


def secdef(*instruments):
    """In today's dialect. Each is a number, a symbol, and any other tags."""
    lines = []
    for number, symbol, *more in instruments:
        fields = {35: "d", 779: "20270103170400000000", 55: symbol, 48: number, 9787: 1} | dict(*more)
        expires = fields.pop(1145, "20271214-18:01:00.000000000")
        pairs = [
            *fields.items(),
            (864, 2),
            (865, 5),
            (1145, "20251215-22:30:00.000"),
            (865, 7),
            (1145, expires),
        ]
        lines.append("".join(f"{tag}={value}\x01" for tag, value in pairs) + "\n")
    return "".join(lines).encode()
