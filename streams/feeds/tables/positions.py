"""The rows of a table of positions. Several for one position at one time are its lots, and add up.

A position that lacked a lot would be too small. So the table is refused if a row that cannot be read may be
a lot of a position that can. Nor may such a row close its position, so its account gets no snapshot.
"""
# Compiled with mypyc.

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from difflib import SequenceMatcher
from itertools import chain
from typing import Any, Final

from streams.feeds.books import EVERY_ACCOUNT
from streams.feeds.entries import NO_TIME, FeedEntry
from streams.feeds.tables.maker import Maker
from streams.feeds.tables.numbers import is_blank
from streams.feeds.tables.table import Memo, Row
from streams.feeds.tables.vocabulary import SIGNS
from streams.model.errors import BadRecord, quoted

SUM_OF_OTHERS: Final = (
    "has a row that is the sum of its others, and may be their total; mark that row Total or delete it, or if"
    " it is one more lot, give --identical-rows add"
)


class _Lot:
    """All that is kept of a row, since a table may have millions."""

    def __init__(self, row: Row, of: Maker, parties: dict[str, str], long: int, short: int) -> None:
        self.line, self.ts, self.contract = row.line, of.ts, of.contract
        self.account = sys.intern(row["account"])
        self.digest = hash(row.text) >> 2  # small enough to be held as a number, and not as an object
        self.parties = parties  # its member and its owner, where the row gives them
        self.long, self.short, self.is_total = long, short, "total" in of.marks


class Positions(Maker):
    def begin(self) -> None:
        self._net = "" if self.layout.has("long", "short") else self.layout.lots[0]
        self.roles = {"zone", "account", "member", "owner", *self.layout.lots}
        self._parties = Memo(self.layout, ("member", "owner"), _parties)
        self._lots: defaultdict[tuple[int, str], list[_Lot]] = defaultdict(list)  # by time and account
        self._days: dict[int, date] = {}  # by time
        self._last_line = 0
        # What could be read of each dead letter, by account: its time, and its contract's name and cells.
        # With each go its line and its cause. An account or a name that is not known is empty.
        self._damaged: defaultdict[str, dict[tuple[int, str, str], str]] = defaultdict(dict)
        self._unclosed: set[tuple[int, str]] = set()  # the time and the account of each

    def leave_out(self, row: Row) -> None:
        self._lots_of(row)
        super().leave_out(row)

    def make(self, row: Row) -> list[FeedEntry]:
        """Keeps the row as a lot. No position is known before `finish`."""
        lots = self._lots_of(row)
        if "cancelled" in self.marks:
            return self.ignore("cancelled lots")
        long, short = self._held(row)
        lots.append(_Lot(row, self, self._parties.of(row), long, short))
        return []

    def _lots_of(self, row: Row) -> list[_Lot]:
        """Also counts the account among the book's, though it may hold nothing of ours."""
        if not row["account"]:
            raise BadRecord("bad_field", "the account is blank")
        self._last_line, self._days[self.ts] = max(row.line, self._last_line), self.day
        return self._lots[self.ts, row["account"]]

    def _held(self, row: Row) -> tuple[int, int]:
        if not self._net:
            long, short = self._side(row["long"], "the long"), self._side(row["short"], "the short")
            if long is not None or short is not None:
                return long or 0, short or 0
        elif (net := self.count(row[self._net], "net", True)) is not None:
            net = self._signed(net, row) if net else 0
            return max(net, 0), max(-net, 0)
        raise BadRecord("bad_size", "the position is blank; give 0 to close one")

    def _side(self, text: str, field: str) -> int | None:
        """An empty cell or a dash is no lots, but N/A is an unknown number of them."""
        if (lots := self.count(text, field)) is None and text[-1:].isalpha():
            raise BadRecord("bad_size", f"{field} is {quoted(text)}; give a whole number")
        return lots

    def _signed(self, net: int, row: Row) -> int:
        for word, role in self.marks.items():
            if sign := SIGNS.get(word):
                if sign > 0 > net or (sign < 0 and row[self._net].startswith("+")):
                    cause = f"disagrees in sign with {row[role]}; correct it, or if the signs are right"
                    row.ask(row[self._net], f"{cause}, give {self.table.flag('ignore', role)}")
                return abs(net) * sign
        if net > 0 and "side" in self.layout.columns and not self.marks.keys() & {"call", "put"}:
            raise BadRecord("bad_size", f"the side is {quoted(row['side'])}; give long or short")
        return net

    def see_damaged(self, row: Row, error: BadRecord) -> None:
        """Keeps what can be read of a dead letter, since it may be one lot of a position."""
        accounts, ts, name, typed, contracts = [row["account"]], NO_TIME, "", "", self.contracts
        if row.fault:
            # Its cells may have slipped, so any of them may be the account.
            accounts = list(filter(None, pieces := self.table.pieces(row)))
            with suppress(BadRecord, LookupError):
                contracts.parse(symbol := pieces[self.layout.columns["symbol"]], contracts.any_year)
                typed, name = symbol, "" if self.layout.first("strike", "month") else symbol
        elif "cancelled" in self.marks:
            return
        else:
            with suppress(BadRecord):
                self.day, ts = self.read_time(row)
                name = self.contract_of(row).name
            with suppress(BadRecord):
                typed = " ".join(filter(None, written := contracts.written.of(row)))
                # A symbol's year depends on the row's, so only the same cells show the same contract.
                if ts == NO_TIME and contracts.parse(written[0], contracts.any_year):
                    name = typed
        self._unclosed.add((ts, row["account"] or EVERY_ACCOUNT))
        for account in accounts:
            self._damaged[account].setdefault((ts, name, typed), f"line {row.line}, where {error.detail}")

    def finish(self) -> Iterable[FeedEntry]:
        if self._damaged:
            self._refuse_lost_lots()
        if is_whole := self.file.options.positions_are != "changes":
            self._add_to_books()
        doubled = self._is_doubled()
        for ts, account in sorted(self._lots, key=lambda each: each[0]):
            lots = self._lots.pop((ts, account))  # so that a position is not held as its lots and its record
            if is_whole:
                self.file.books.by_time[ts].rows[account].update([lot.contract.key for lot in lots])
            for rows in _by_contract(lots):
                yield self._sum(self._without_copies(rows, doubled) if len(rows) > 1 else rows)

    def _positions(self) -> Iterator[list[_Lot]]:
        return chain.from_iterable(map(_by_contract, self._lots.values()))

    def _add_to_books(self) -> None:
        file, books = self.file, self.file.books
        for ts, day in self._days.items():
            book = books.by_time[ts]
            book.place = file.index, self._last_line + 1
            book.trade_date = day if self.timing.day_end else None
            book.files.add(file.index)
        for at, account in self._unclosed:
            # A time that no good row has may itself be damaged.
            for ts in [at] if at in self._days else self._days:
                books.by_time[ts].damaged.add(account)
            if not self._days:
                books.damaged.add(account)
        if self._unclosed:
            whose = "those rows' accounts" if all(account for _, account in self._unclosed) else "any account"
            file.note(f"has rows that cannot be read, so it closes no position of {whose}")

    def _refuse_lost_lots(self) -> None:
        has_lots = any(len({lot.digest for lot in rows}) > 1 for rows in self._positions())
        times = Counter((rows[0].account, rows[0].contract.name) for rows in self._positions())
        for lot, *_ in self._positions():
            damaged, held = self._damaged.get(lot.account, {}) | self._damaged[""], lot.contract
            for (ts, name, typed), where in damaged.items():
                # With no lots, a position that has several times has a row for each.
                at_once = ts == lot.ts if ts else has_lots or times[lot.account, held.name] == 1
                may_be = name in (held.name, held.typed) if name else has_lots or _may_be(typed, held.typed)
                if at_once and may_be:
                    self._ask(lot, f"may have another lot on {where}; correct that row")

    def _is_doubled(self) -> bool:
        """Whether every row of several positions comes equally often, and more than once."""
        copies: list[int] = []
        for rows in self._positions():
            copies += set(Counter([lot.digest for lot in rows]).values())
            if copies[-1] == 1 or len({copies[0], *copies[-2:]}) > 1:
                return False
        return len(copies) > 1

    def _without_copies(self, rows: list[_Lot], doubled: bool) -> list[_Lot]:
        distinct = sorted({lot.digest: lot for lot in reversed(rows)}.values(), key=lambda lot: lot.line)
        choice, flag = self.file.options.identical_rows, "--identical-rows"
        if len(distinct) == len(rows) or choice == "add":
            return rows
        if choice is None and not doubled:
            copy = next(lot for lot in reversed(rows) if lot not in distinct)
            self._ask(copy, f"has identical rows; give {flag} add for equal lots, or {flag} once for copies")
        if choice is None:
            self.file.note(f"repeats every row, and each was read once; if they are lots, give {flag} add")
        self.file.ignored["repeated rows"] += len(rows) - len(distinct)
        return distinct

    def _sum(self, rows: list[_Lot]) -> FeedEntry:
        first, lots = rows[0], [row for row in rows if not row.is_total] or rows[:1]
        long, short = sum(lot.long for lot in lots), sum(lot.short for lot in lots)
        fields: dict[str, Any] = {"account": first.account}
        for row in rows:
            for role, party in row.parties.items():
                if fields.setdefault(role, party) != party:
                    self._ask(row, f"is held under two {role}s; give each an account of its own")
            if row.is_total and row is not lots[0]:
                if row.long - row.short != long - short:
                    self._ask(row, "has a total that is not the sum of its lots; correct or remove that row")
                self.ignore("totals of lots")
        if len(lots) > 1:
            self.file.note("has several rows for one position at one time, which were added up as lots")
        if len(rows) == len(lots) > 2 and self.file.options.identical_rows != "add":
            for row in (rows[-1], first):
                if 2 * (row.long - row.short) == long - short != 0:
                    self._ask(row, SUM_OF_OTHERS)
        fields["symbol"], fields["long"], fields["short"] = first.contract.name, long, short
        return self.file.record(first.line * self.step, first.ts, first.contract.product, "position", fields)

    def _ask(self, lot: _Lot, cause: str) -> None:
        self.table.ask(lot.line, f"{lot.account} {lot.contract.name}", cause)


def _by_contract(lots: list[_Lot]) -> Iterable[list[_Lot]]:
    by_name: dict[str, list[_Lot]] = {}
    for lot in lots:
        by_name.setdefault(lot.contract.name, []).append(lot)
    return by_name.values()


def _parties(row: Row) -> dict[str, str]:
    return {role: row[role] for role in ("member", "owner") if not is_blank(row[role])}


def _may_be(damaged: str, whole: str) -> bool:
    """Whether `damaged` names nothing, or is `whole` with characters lost, or added, or one changed."""
    damaged, whole = (re.sub(r"[\W_]", "", each.upper())[:100] for each in (damaged, whole))
    shared = sum(block.size for block in SequenceMatcher(None, damaged, whole).get_matching_blocks())
    one_changed = len(damaged) == len(whole) == shared + 1
    return not re.search(r"\d", damaged) or shared in (len(damaged), len(whole)) or one_changed
