"""The rows of a table of ticks as quotes and trades.

Most rows stand alone. Three kinds depend on others: one side of a quote, a last price beside a quote, and a
trade that is cancelled or corrected.
"""
# Compiled with mypyc.

import re
from collections import deque
from datetime import timedelta
from typing import Any, Final

from streams.feeds.entries import FeedEntry
from streams.feeds.tables.layout import Question
from streams.feeds.tables.numbers import is_blank
from streams.feeds.tables.roles import MARKS, meaning_of
from streams.feeds.tables.rows import Cells
from streams.feeds.tables.values import Contract, Values
from streams.model.errors import BadRecord, quoted
from streams.model.prices import to_number

_LETTERS: Final = {"b": "bid", "a": "ask", "t": "trade", "q": "quote"}
_AMENDED: Final = frozenset(("cancelled", "corrected"))
_NO_TICKS: Final = {"settlement": "settlements", "preliminary": "settlements", "statistic": "statistics"}
_LEVEL: Final = re.compile(r"(?:l|level ?)?(\d\d?)(?:\.0+)?", re.ASCII)
_MAX_KINDS: Final = 1000
_MAX_STANDING: Final = 100
_SIZE_OF: Final = {"bid": "bid_size", "ask": "ask_size"}
# What a message calls each cell.
_CALLED: Final = {"bid": "the bid", "ask": "the ask", "bid_size": "the bid size", "ask_size": "the ask size"}
_EMPTY_BOOK: Final[dict[str, Any]] = {"bid": None, "bid_size": None, "ask": None, "ask_size": None}


class Ticks:
    """Is given the rows oldest first."""

    def __init__(self, values: Values, said: set[str]) -> None:
        """`said` has the meanings of the words in the table's type, side and status columns."""
        layout = values.rows.layout
        self._values, self.rows, self._file = values, values.rows, values.rows.file
        self._price_role, self._size_role = values.price_role, layout.first("size", "volume") or ""
        self._sides = [side for side in _SIZE_OF if layout.has(side)]
        self._tops: set[int] = set()
        self._marks = [role for role in MARKS if layout.has(role)]
        self._kinds: dict[str, tuple[str, str]] = {}
        self._last_prices: dict[str, object] = {}
        # By symbol, where a row may give one side alone: the close at which its book ends, and that book.
        self._books: dict[str, tuple[int, dict[str, Any]]] = {}
        self._has_single_sides = bool(
            said & {"bid", "ask", "b", "a"} or (said & {"quote", "q"} and not self._sides)
        )
        # A quote of which one side has just moved, with its symbol and that side. The other may be next.
        self._waiting: tuple[FeedEntry, str, str] | None = None
        self._is_amended = bool(said & _AMENDED)
        # The latest ids that were made up, by symbol and by what a cancellation would know the trade by.
        self._standing: dict[tuple[str, object], deque[str]] = {}
        self.roles = {
            "zone",
            "level",
            self._price_role,
            *self._sides,
            *[_SIZE_OF[each] for each in self._sides],
        }
        if self._price_role:
            self.roles.add("size" if self._price_role == "last" and self._sides else self._size_role)
        if self._is_amended:
            self.roles.add("id")

    def read(self, line: int, row: bytes, cells: Cells) -> list[FeedEntry]:
        day, ts = self._values.when(cells)
        contract = self._values.contract(cells, day)
        if not contract.has_prices:
            self._file.leave_out(contract.name, ts)
            return []
        kind, amends = self._kind_of(cells)
        if kind in _NO_TICKS or (amends == "cancelled" and kind == "quote"):
            self._file.ignored[f"{_NO_TICKS.get(kind, 'cancelled quotes')} among ticks"] += 1
            return []
        if "level" in cells and kind != "trade" and self._is_deep(cells["level"]):
            self._file.ignored["deeper levels of a book"] += 1
            return []
        if kind in _SIZE_OF:
            return self._move_side(line, ts, contract, cells, kind, amends == "cancelled")
        is_quote, is_trade = self._holds(kind, cells)
        quote: dict[str, Any] = {"symbol": contract.name}
        for side in self._sides if is_quote else []:
            self._read_side(quote, contract, side, cells[side], cells.get(_SIZE_OF[side], ""))
        trade = None
        if is_trade and amends == "cancelled" and cells.get("id"):
            trade = {"symbol": contract.name}
        elif is_quote and is_trade and self._price_role == "last":
            trade = self._new_last(contract, cells)
        elif is_trade:
            trade = self._trade(contract, cells, self._size_role)
        entries = self.finish()
        if is_quote:
            entries.append(self._quote(line, ts, contract, quote))
        if trade is not None and self._is_amended:
            records = self._trade_records(line, ts, cells.get("id", ""), trade, amends)
            entries += [self._file.record(line, ts, contract.product, *each) for each in records]
            if not records:
                self._file.ignored["cancelled trades"] += 1
        elif trade is not None:
            entries.append(self._file.record(line, ts, contract.product, "trade", trade))
        return entries

    def finish(self) -> list[FeedEntry]:
        """The quote that was waiting for its other side, if any."""
        waiting, self._waiting = self._waiting, None
        return [] if waiting is None else [waiting[0]]

    def _holds(self, kind: str, cells: Cells) -> tuple[bool, bool]:
        """Whether a row is a quote, and whether a trade. With no `kind`, the cells that are filled tell."""
        if kind:
            return kind == "quote", kind == "trade"
        priced = not is_blank(cells.get(self._price_role, ""))
        is_quote = any(not priced or not is_blank(cells[side]) for side in self._sides)
        return is_quote, priced or not is_quote

    def _read_side(self, quote: dict[str, Any], contract: Contract, side: str, price: str, size: str) -> None:
        values, size_role = self._values, _SIZE_OF[side]
        if is_blank(price):
            quote[side] = quote[size_role] = None
        else:
            quote[side] = to_number(values.price(price, contract, _CALLED[side]))
            quote[size_role] = values.count(size, _CALLED[size_role])

    def _move_side(
        self, line: int, ts: int, contract: Contract, cells: Cells, side: str, is_cancelled: bool
    ) -> list[FeedEntry]:
        """Reads one side. Two sides of one time are one quote, so that a book is never seen half moved."""
        price, size = cells.get(side, ""), cells.get(_SIZE_OF[side], "")
        if is_blank(price):
            price, size = cells.get(self._price_role, ""), cells.get(self._size_role, "")
        quote: dict[str, Any] = {"symbol": contract.name}
        self._read_side(quote, contract, side, "" if is_cancelled else price, size)
        entry, waiting = self._quote(line, ts, contract, quote), self._waiting
        if waiting is not None and waiting[0][0] == ts and waiting[1] == contract.name and waiting[2] != side:
            self._waiting = None
            return [entry]
        entries = self.finish()
        self._waiting = entry, contract.name, side
        return entries

    def _quote(self, line: int, ts: int, contract: Contract, quote: dict[str, Any]) -> FeedEntry:
        if self._has_single_sides:
            until, book = self._books.get(contract.name, (0, _EMPTY_BOOK))
            if ts > until:
                until, book = self._next_close(contract.product, ts), {"symbol": contract.name} | _EMPTY_BOOK
            quote = book | quote
            self._books[contract.name] = until, quote
        return self._file.record(line, ts, contract.product, "quote", quote)

    def _next_close(self, product: str, ts: int) -> int:
        calendar, sessions = self._file.rulebook.calendar, self._file.rulebook.sessions(product)
        day = calendar.calendar_day(ts)
        while day.year in calendar.years:
            if calendar.is_business_day(day) and sessions.close(day) >= ts:
                return sessions.close(day)
            day += timedelta(1)
        return ts

    def _trade(self, contract: Contract, cells: Cells, size_role: str) -> dict[str, Any]:
        price = self._values.price(cells.get(self._price_role, ""), contract, "the price")
        size = self._values.count(cells.get(size_role, ""), "the size")
        return {"symbol": contract.name, "price": to_number(price), "size": size or None}

    def _new_last(self, contract: Contract, cells: Cells) -> dict[str, Any] | None:
        """The trade that a last price shows by changing. Before the first, the cell may be a word."""
        try:
            trade = self._trade(contract, cells, "size")
        except BadRecord:
            return None
        if not self._last_prices:
            self._file.note(
                "has a last price beside its quotes, which was read as a trade only where it changes;"
                f" if every row is a trade, give {self.rows.flag('price', 'last')}"
            )
        before = self._last_prices.get(contract.name, trade["price"])
        self._last_prices[contract.name] = trade["price"]
        return None if before == trade["price"] else trade

    def _trade_records(
        self, line: int, ts: int, number: str, trade: dict[str, Any], amends: str
    ) -> list[tuple[str, dict[str, Any]]]:
        """A trade with its id, the cancel of an earlier one, or for a correction both.

        A trade with no number gets an id of its time and line, and is known by its price and size.
        """
        symbol, made_up = trade["symbol"], f"{ts}/{line}"
        key = (symbol, number or (trade["price"], trade["size"]))
        ids = self._standing.setdefault(key, deque(maxlen=_MAX_STANDING))
        if number and not amends:
            ids.clear()  # the number may be used again on a later day
        cancelled = (ids.pop() if ids else number) if amends else ""
        records: list[tuple[str, dict[str, Any]]] = []
        if amends != "cancelled":
            records.append(("trade", trade | {"id": made_up if amends else number or made_up}))
            if amends or not number:
                ids.append(made_up)
        if cancelled:
            records.append(("trade_cancel", {"symbol": symbol, "id": cancelled}))
        if not ids:
            del self._standing[key]
        return records

    def _is_deep(self, text: str) -> bool:
        """Whether a row is below a book's top, which may be level 0 or 1. A table with both is a question."""
        if is_blank(text) or text.lower() in ("top", "best"):
            return False
        match = _LEVEL.fullmatch(text.lower())
        if match and int(match[1]) > 1:
            self.rows.file.note(
                f"is a book, of which only the top level was used; if {self.rows.layout.title('level')}"
                f" is no book's level, give {self.rows.flag('ignore', 'level')}"
            )
            return True
        if match is None:
            raise Question(
                text,
                f"under {self.rows.layout.title('level')} is no level of a book;"
                f" if every row has the best prices, give {self.rows.flag('ignore', 'level')}",
            )
        self._tops.add(int(match[1]))
        if len(self._tops) > 1:
            raise Question(
                text,
                "is a level of a book that has both 0 and 1, and only the best prices can be used;"
                " leave only the top level's rows in the file, or number the levels from 1",
            )
        return False

    def _kind_of(self, cells: Cells) -> tuple[str, str]:
        marks = ""
        for role in self._marks:
            marks += cells[role] + "\n"
        if (known := self._kinds.get(marks)) is None:
            known = self._kind(cells)
            # Whether a correction can be used depends on its row's id.
            if not known[1] and len(self._kinds) < _MAX_KINDS:
                self._kinds[marks] = known
        return known

    def _kind(self, cells: Cells) -> tuple[str, str]:
        """What the row is, or nothing if its filled cells must tell; and whether it amends a trade."""
        kind = meaning_of(cells["type"]) if "type" in cells else "plain"
        side = meaning_of(cells["side"]) if "side" in cells else "plain"
        status = meaning_of(cells["status"]) if "status" in cells else "plain"
        amends = next((each for each in [kind, status, side] if each in _AMENDED), "")
        kind = status if status in _NO_TICKS else "trade" if kind == amends else _LETTERS.get(kind, kind)
        if amends == "corrected" and kind in ("trade", "plain") and not cells.get("id"):
            raise Question(
                cells["status" if status == amends else "type" if "type" in cells else "side"],
                "corrects a trade, and nothing says which; name the trades' numbers with --columns id=NAME,"
                " or leave only the right trade in the file, unmarked",
            )
        if kind in ("plain", "buy", "sell"):
            kind = ""
        elif kind not in ("bid", "ask", "trade", "quote") and kind not in _NO_TICKS:
            raise BadRecord("unknown_type", f"the type is {quoted(cells['type'])}; give quote or trade")
        if self._sides or kind not in ("", "quote"):
            return kind, amends
        if kind == "quote":
            return {"b": "bid", "buy": "bid", "bid": "bid"}.get(side) or self._ask_side(cells, side), amends
        if side == "a" or (side in ("bid", "ask") and self._names_trades()):
            raise Question(
                cells["side"],
                f"may be a quote's side or the side that a trade hit; give {self.rows.flag('type', 'side')}"
                f" for quotes, or {self.rows.flag('ignore', 'side')} for trades",
            )
        return side if side in _SIZE_OF or side in _NO_TICKS else "", amends

    def _ask_side(self, cells: Cells, side: str) -> str:
        if side not in ("a", "s", "sell", "ask"):
            raise BadRecord(
                "missing_field", f"a quote's side is {quoted(cells.get('side', ''))}; give bid or ask"
            )
        return "ask"

    def _names_trades(self) -> bool:
        layout = self.rows.layout
        titles = f"{layout.title(self._price_role)} {layout.title('side')}".lower()
        return any(word in titles for word in ("trade", "last", "aggress", "taker"))
