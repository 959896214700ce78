"""The rows of a table of positions. Several for one position at one time are its lots, and add up.

A position that lacked a lot would be too small. So the table is refused if a row that cannot be read may be
a lot of a position that can. Nor may such a row close its position, so its account gets no snapshot.
"""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import date
from difflib import SequenceMatcher
from typing import Final, NamedTuple, NoReturn

from streams.feeds.books import EVERY_ACCOUNT
from streams.feeds.entries import NO_TIME, FeedEntry
from streams.feeds.tables.layout import Question, ask
from streams.feeds.tables.numbers import read_count
from streams.feeds.tables.roles import MARKS, meaning_of
from streams.feeds.tables.rows import Cells
from streams.feeds.tables.values import Values
from streams.model.errors import BadRecord, quoted

_SIGNS: Final = dict.fromkeys(("long", "l", "buy", "b"), 1) | dict.fromkeys(("short", "s", "sell"), -1)
TOTAL: Final = re.compile(r"(.* )?(grand |sub-?)?totals?:?", re.IGNORECASE)


class _Position(NamedTuple):
    ts: int
    account: str
    symbol: str
    product: str


class _Lot(NamedTuple):
    line: int
    row: bytes
    typed: str  # the cells that name its contract
    parties: dict[str, str]  # its member and its owner, where the row gives them
    long: int
    short: int
    is_total: bool


class _DamagedRow(NamedTuple):
    """What could be read of a dead letter: its time and its contract's name are None if they could not."""

    ts: int | None
    name: str | None  # as typed, if its time is not known
    typed: str


class Positions:
    def __init__(self, values: Values) -> None:
        self._values, self._rows, self._file = values, values.rows, values.rows.file
        self._lots: defaultdict[_Position, list[_Lot]] = defaultdict(list)
        # By account, under "" if that is blank: the first line of each, and its cause.
        self._damaged: defaultdict[str, dict[_DamagedRow, tuple[int, str]]] = defaultdict(dict)
        self._named: dict[tuple[int, str], date] = {}  # each time and account, with the row's day
        self._unclosed: set[tuple[int | None, str]] = set()  # the same of each dead letter, where known
        self._last_line = 0
        self.ts = NO_TIME  # of the last row that had one
        layout = values.rows.layout
        held = {"long", "short"} if layout.has("long", "short") else {layout.first("net", "size") or ""}
        self.roles = held | {"zone", "account", "member", "owner"}

    def read(self, line: int, row: bytes, cells: Cells) -> list[FeedEntry]:
        """Keeps the row as a lot. No position is known before `finish`."""
        day, ts = self._values.when(cells)
        contract, account = self._values.contract(cells, day), cells["account"]
        self.ts = ts
        said = {meaning_of(cells[role]): role for role in MARKS if role in cells}
        if not TOTAL.fullmatch(account):
            self._named[ts, account], self._last_line = day, max(line, self._last_line)
        if TOTAL.fullmatch(account) or "cancelled" in said:
            self._file.ignored["cancelled lots" if "cancelled" in said else "totals of accounts"] += 1
        elif contract.instrument is None:
            self._file.leave_out(contract.name, ts)
        else:
            parties = {role: cells[role] for role in ("member", "owner") if cells.get(role)}
            lot = _Lot(line, row, _typed_contract(cells), parties, *self._held(cells, said), "total" in said)
            self._lots[_Position(ts, account, contract.name, contract.product)].append(lot)
            if not account:
                damaged = _DamagedRow(ts, contract.name, contract.name)
                self._damaged[""].setdefault(damaged, (line, "the account is blank"))
        return []

    def _held(self, cells: Cells, said: dict[str, str]) -> tuple[int, int]:
        if "long" in cells and "short" in cells:
            for side in ("long", "short"):
                # An empty cell or a dash is no lots, but N/A is an unknown number of them.
                if cells[side][-1:].isalpha():
                    raise BadRecord("bad_size", f"the {side} is {quoted(cells[side])}; give a whole number")
            long, short = (
                self._values.count(cells["long"], "the long"),
                self._values.count(cells["short"], "the short"),
            )
            if long is not None or short is not None:
                return long or 0, short or 0
        elif net := read_count(
            typed := cells.get("net", cells.get("size", "")), self._values.dialect.mark, "net", signed=True
        ):
            net = self._signed(net, typed, cells, said)
            return max(net, 0), max(-net, 0)
        elif net == 0:
            return 0, 0
        raise BadRecord("bad_size", "the position is blank; give 0 to close one")

    def _signed(self, net: int, typed: str, cells: Cells, said: dict[str, str]) -> int:
        word = next((each for each in said if each in _SIGNS), None)
        if word is None:
            if "side" in cells and net > 0 and meaning_of(cells["side"]) not in ("call", "put"):
                raise BadRecord("bad_size", f"the side is {quoted(cells['side'])}; give long or short")
            return net
        if _SIGNS[word] > 0 > net or (_SIGNS[word] < 0 and typed.startswith("+")):
            raise Question(
                typed,
                f"has the other sign than its side, {cells[said[word]]}; correct the row, or if the signs"
                f" are right, give {self._rows.flag('ignore', said[word])}",
            )
        return abs(net) * _SIGNS[word]

    def see_damaged(self, line: int, row: bytes, error: BadRecord) -> None:
        """Keeps what can be read of a dead letter, since it may be one lot of a position."""
        rows, any_year = self._rows, self._file.rulebook.calendar.years[1]
        ts = name = None
        holder = EVERY_ACCOUNT
        try:
            cells = rows.cells(row) or {}
        except BadRecord:
            # Its cells may have slipped, so any of them may be the account.
            accounts, typed = [each for each in rows.pieces(row) if each], ""
            with suppress(BadRecord, LookupError):
                rows.contract(symbol := rows.pieces(row)[rows.layout.columns["symbol"]], any_year)
                typed, name = symbol, None if rows.layout.first("strike", "month") else symbol
        else:
            if any(meaning_of(cells[role]) == "cancelled" for role in MARKS if role in cells):
                return
            holder = cells["account"]
            accounts, typed = [holder], _typed_contract(cells)
            with suppress(BadRecord):
                day, ts = self._values.when(cells)
                name = self._values.contract(cells, day).name
            if ts is None:
                with suppress(BadRecord):
                    rows.contract(cells["symbol"], any_year)
                    # A symbol's year depends on the row's, so only the same cells show the same contract.
                    name = typed
        self._unclosed.add((ts, holder))
        for account in accounts:
            self._damaged[account].setdefault(_DamagedRow(ts, name, typed), (line, error.detail))

    def finish(self) -> list[FeedEntry]:
        """The positions. Raises `FeedError`."""
        self._refuse_lost_lots()
        copies = {
            count for lots in self._lots.values() for count in Counter(lot.row for lot in lots).values()
        }
        doubled = len(self._lots) > 1 and len(copies) == 1
        if self._file.options.positions_are != "changes":
            self._add_to_books()
        in_order = sorted(self._lots.items(), key=lambda each: each[0].ts)
        return [self._sum(key, self._without_copies(key, lots, doubled)) for key, lots in in_order]

    def _add_to_books(self) -> None:
        file, books, times = self._file, self._file.books, {ts for ts, _ in self._named}
        for (ts, account), day in self._named.items():
            book = books.by_time[ts]
            book.place, book.trade_date = (
                (file.index, self._last_line + 1),
                day if self._values.day_end else None,
            )
            book.files.add(file.index)
            book.rows.setdefault(account, set())
        for key in self._lots:
            books.by_time[key.ts].rows[key.account].add((key.product, key.symbol))
        unclosed = self._unclosed | {(key.ts, key.account) for key in self._lots if not key.account}
        for at, account in unclosed:
            # A time that no good row has may itself be damaged.
            for ts in [at] if at in times else times:
                books.by_time[ts].damaged.add(account)
            if not times:
                books.damaged.add(account)
        if unclosed:
            whose = "any account" if any(not account for _, account in unclosed) else "those rows' accounts"
            file.note(f"has rows that cannot be read, so it closes no position of {whose}")

    def _refuse_lost_lots(self) -> None:
        has_lots = any(len({lot.row for lot in lots}) > 1 for lots in self._lots.values())
        times = Counter((key.account, key.symbol) for key in self._lots)
        for key, (first, *_) in self._lots.items():
            damaged = self._damaged[key.account] | self._damaged[""] if key.account else {}
            for row, (line, cause) in damaged.items():
                # With no lots, a position that has several times has a row for each.
                at_once = (
                    (has_lots or times[key.account, key.symbol] == 1) if row.ts is None else row.ts == key.ts
                )
                if at_once and (
                    row.name in (key.symbol, first.typed)
                    if row.name
                    else has_lots or _may_be(row.typed, first.typed)
                ):
                    self._ask(
                        key, first, f"may have another lot on line {line}, where {cause}; correct that row"
                    )

    def _without_copies(self, key: _Position, lots: list[_Lot], doubled: bool) -> list[_Lot]:
        distinct = list({lot.row: lot for lot in reversed(lots)}.values())[::-1]
        choice = self._file.options.identical_rows
        if len(distinct) == len(lots) or choice == "add":
            return lots
        if choice is None and not doubled:
            self._ask(
                key,
                next(lot for lot in reversed(lots) if lot not in distinct),
                "has identical rows, which may be equal lots or a copy;"
                " give --identical-rows add or --identical-rows once",
            )
        if choice is None:
            self._file.note(
                "repeats every row, and each was read once; if they are lots, give --identical-rows add"
            )
        self._file.ignored["repeated rows"] += len(lots) - len(distinct)
        return distinct

    def _sum(self, key: _Position, rows: list[_Lot]) -> FeedEntry:
        parties: dict[str, str] = {}
        for row in rows:
            for role, party in row.parties.items():
                if parties.setdefault(role, party) != party:
                    self._ask(key, row, f"is held under two {role}s; give each an account of its own")
        lots = [row for row in rows if not row.is_total] or rows[:1]
        long, short = sum(lot.long for lot in lots), sum(lot.short for lot in lots)
        for total in (row for row in rows if row.is_total and row is not lots[0]):
            if total.long - total.short != long - short:
                self._ask(
                    key, total, "has a total that is not the sum of its lots; correct or remove that row"
                )
            self._file.ignored["totals of lots"] += 1
        if len(lots) > 1:
            self._file.note("has several rows for one position at one time, which were added up as lots")
        fields = {"account": key.account, **parties, "symbol": key.symbol, "long": long, "short": short}
        return self._file.record(rows[0].line, key.ts, key.product, "position", fields)

    def _ask(self, key: _Position, lot: _Lot, cause: str) -> NoReturn:
        ask(self._file, (lot.line, f"{key.account} {key.symbol}"), cause)


def _typed_contract(cells: Cells) -> str:
    return " ".join(cells[role] for role in ("symbol", "right", "strike") if cells.get(role))


def _may_be(damaged: str, whole: str) -> bool:
    """Whether `damaged` names nothing, or is `whole` with characters lost, or added, or one changed."""
    damaged, whole = (re.sub(r"[\W_]", "", each.upper())[:100] for each in (damaged, whole))
    shared = sum(block.size for block in SequenceMatcher(None, damaged, whole).get_matching_blocks())
    one_changed = len(damaged) == len(whole) == shared + 1
    return not re.search(r"\d", damaged) or shared in (len(damaged), len(whole)) or one_changed
