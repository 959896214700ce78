"""The rows of a table of ticks as quotes and trades.

Most rows stand alone. Three kinds depend on others: one side of a quote, a last price beside a quote, and a
trade that is cancelled or corrected.
"""
# Compiled with mypyc.

import re
from collections import deque
from collections.abc import Iterable
from typing import Any, Final

from streams.feeds.entries import FeedEntry
from streams.feeds.tables.maker import Maker
from streams.feeds.tables.numbers import is_blank
from streams.feeds.tables.table import Memo, Row
from streams.feeds.tables.vocabulary import AMENDED, MARKS, phrase
from streams.model.errors import BadRecord, quoted
from streams.model.prices import to_number

_Fields = dict[str, Any]

_LETTERS: Final = {"b": "bid", "a": "ask", "t": "trade", "q": "quote", "plain": "", "buy": "", "sell": ""}
_QUOTED: Final = dict.fromkeys(("b", "buy", "bid"), "bid") | dict.fromkeys(("a", "s", "sell", "ask"), "ask")
_NO_TICKS: Final = {"settlement": "settlements", "preliminary": "settlements", "statistic": "statistics"}
_MAX_STANDING: Final = 100
_SIZE_OF: Final = {"bid": "bid_size", "ask": "ask_size"}
_EMPTY_BOOK: Final[_Fields] = {"bid": None, "bid_size": None, "ask": None, "ask_size": None}


class Ticks(Maker):
    """Is given the rows oldest first."""

    def begin(self) -> None:
        self._size_role = self.layout.first("size", "volume")
        self._sides = [side for side in _SIZE_OF if self.layout.has(side)]
        self._kinds = Memo(self.layout, MARKS, self._kind)
        self._depths, self._tops = Memo(self.layout, ("level",), self._is_deep), set[int]()
        self._has_lasts, self._lasts = self.price_role == "last" and bool(self._sides), dict[str, object]()
        # By symbol: the close at which its book ends, and that book.
        self._books: dict[str, tuple[int, _Fields]] = {}
        # How many more sides were left blank than were given again unchanged, and the first that was blank.
        self._more_blank, self._first_blank = 0, (0, "")
        # A quote of which one side has just moved, with its time, symbol and other side, which may be next.
        self._waiting: list[FeedEntry] = []
        self._awaited = 0, "", ""
        self._is_amended = bool(self.table.says(*MARKS).keys() & AMENDED)
        # The latest ids that were made up, by symbol and by what a cancellation would know the trade by.
        self._standing: dict[tuple[str, object], deque[str]] = {}
        self.roles = {"zone", "level", self.price_role, *self._sides, *map(_SIZE_OF.__getitem__, self._sides)}
        self.roles.add("id" if self._is_amended else "")
        self.roles.add(self.price_role and ("size" if self._has_lasts else self._size_role))

    def make(self, row: Row) -> list[FeedEntry]:
        kind, amends = self._kinds.of(row)
        if kind in _NO_TICKS or (amends == "cancelled" and kind == "quote"):
            return self.ignore(f"{_NO_TICKS.get(kind, 'cancelled quotes')} among ticks")
        if row["level"] and kind != "trade" and self._depths.of(row):
            return self.ignore("deeper levels of a book")
        if kind in _SIZE_OF:
            return self._move_side(row, kind, amends == "cancelled")
        is_quote, is_trade = kind == "quote", kind == "trade"
        if not kind:  # the cells that are filled tell
            priced = not is_blank(row[self.price_role])
            is_quote = any(not priced or not is_blank(row[side]) for side in self._sides)
            is_trade = priced or not is_quote
        entries = [self._quote(row)] if is_quote else []
        if is_trade:
            entries += self._trades(row, amends, is_quote and self._has_lasts)
        return self._stop_waiting() + entries if self._waiting else entries

    def finish(self) -> Iterable[FeedEntry]:
        if self._more_blank > 0 and not self.file.options.blank_sides:
            advice = "--blank-sides empty if that side is gone, or unchanged if the table has only changes"
            self.table.ask(*self._first_blank, f"is blank, where the last quote had a price; give {advice}")
        return self._waiting

    def _stop_waiting(self) -> list[FeedEntry]:
        waiting, self._waiting, self._awaited = self._waiting, [], (0, "", "")
        return waiting

    def _book(self) -> _Fields:
        """The contract's last quote, which stands until the close."""
        name, known = self.contract.name, self._books.get(self.contract.name)
        if known is None or self.ts > known[0]:
            close = self.timing.next_close(self.contract.product, self.ts)
            known = self._books[name] = close, {"symbol": name} | _EMPTY_BOOK
        return known[1]

    def _quote(self, row: Row) -> FeedEntry:
        """Reads the sides from their own columns. A feed of changes leaves blank what a full one repeats."""
        book, is_never_low = self._book(), self.contract.is_future or row["bid"] == row["ask"]
        for side in self._sides:
            size_role = _SIZE_OF[side]
            price, size, before, size_before = row[side], row[size_role], book[side], book[size_role]
            is_blanked = before is not None and is_blank(price) and self.is_priced(price, size, False)
            if is_blanked and self.file.options.blank_sides == "unchanged":
                book[size_role] = self.count(size, size_role) or size_before
                continue
            self._set_side(book, side, price, size, is_never_low)
            if is_blanked:
                self._more_blank += 1
                if not self._first_blank[0]:
                    self._first_blank = row.line, self.layout.title(side)
            elif before is not None and book[side] == before and book[size_role] == size_before:
                self._more_blank -= 1
        return self.record(row, "quote", book)

    def _set_side(self, book: _Fields, side: str, price: str, size: str, is_never_low: bool) -> None:
        size_role = _SIZE_OF[side]
        if is_blank(price) or not self.is_priced(price, size, is_never_low):
            book[side] = book[size_role] = None
        else:
            book[side], book[size_role] = to_number(self.price(price, side)), self.count(size, size_role)

    def _move_side(self, row: Row, side: str, is_cancelled: bool) -> list[FeedEntry]:
        """Reads one side. Two sides of one time are one quote, so that a book is never seen half moved."""
        book, price, size = self._book(), row[side], row[_SIZE_OF[side]]
        if is_blank(price):
            price, size = row[self.price_role], row[self._size_role]
        self._set_side(book, side, "" if is_cancelled else price, size, self.contract.is_future)
        is_awaited, entries = self._awaited == (self.ts, self.contract.name, side), self._stop_waiting()
        if is_awaited:
            return [self.record(row, "quote", book)]
        self._waiting = [self.record(row, "quote", book)]
        self._awaited = self.ts, self.contract.name, "ask" if side == "bid" else "bid"
        return entries

    def _trades(self, row: Row, amends: str, is_last: bool) -> list[FeedEntry]:
        """A trade, the cancel of an earlier one, or for a correction both."""
        number = row["id"]
        if amends == "corrected" and not number:
            advice = "name the trades' numbers with --columns id=NAME, or keep only the right one, unmarked"
            row.ask(row[self.marks[amends]], f"corrects a trade, and nothing says which; {advice}")
        needs_price = not (amends == "cancelled" and number)
        trade = (self._new_last(row) if is_last else self._sale(row, amends)) if needs_price else {}
        if not self._is_amended or not (trade or (amends and number)):
            return [self.record(row, "trade", trade)] if trade else []
        # A trade with no number gets an id of its time and line, and is known by its price and size.
        name, made_up = self.contract.name, f"{self.ts}/{row.line}"
        key = name, number or (trade["price"], trade["size"])
        ids, entries = self._standing.setdefault(key, deque(maxlen=_MAX_STANDING)), []
        if number and not amends:
            ids.clear()  # the number may be used again on a later day
        cancelled = (ids.pop() if ids else number) if amends else ""
        if trade and amends != "cancelled":
            trade["id"] = made_up if amends else number or made_up
            entries.append(self.record(row, "trade", trade))
            if amends or not number:
                ids.append(made_up)
        if cancelled:
            entries.append(self.record(row, "trade_cancel", {"symbol": name, "id": cancelled}))
        if not ids:
            del self._standing[key]
        return entries or self.ignore("cancelled trades")

    def _trade(self, price: str, size: str) -> _Fields:
        number = to_number(self.price(price, "the price"))
        return {"symbol": self.contract.name, "price": number, "size": self.count(size, "the size")}

    def _sale(self, row: Row, amends: str) -> _Fields:
        """The row's trade, or nothing if it says that there was none."""
        # A cancellation may have the opposite of its trade's size.
        price, size = row[self.price_role], row[self._size_role].removeprefix("-" if amends else "")
        if self.is_priced(price, size, self.contract.is_future or bool(self._size_role)):
            return self._trade(price, size)
        if self._size_role and "rows with no sale" not in self.file.ignored:
            flag = self.table.flag("ignore", self._size_role)
            self.file.note(f"has rows with no lots, which are no sales; if it gives no sizes, give {flag}")
        self.ignore("rows with no sale")
        return {}

    def _new_last(self, row: Row) -> _Fields:
        """The trade that a last price shows by changing. Before the first, the cell may be a word."""
        name, price, volume = self.contract.name, row["last"], row[self._size_role]
        is_never_low = self.contract.is_future or self._lasts.get(name) is None
        try:
            trade = self._trade(price, row["size"]) if self.is_priced(price, volume, is_never_low) else {}
        except BadRecord:
            return {}
        if not self._lasts:
            advice = f"if every row is a trade, give {self.table.flag('price', 'last')}"
            self.file.note(f"has a last price beside its quotes, read as a trade where it changes; {advice}")
        if self._lasts.setdefault(name, trade.get("price")) == trade.get("price") or not trade:
            return {}
        self._lasts[name] = trade["price"]
        return trade

    def _is_deep(self, row: Row) -> bool:
        """Whether a row is below a book's top, which may be level 0 or 1. A table with both is a question."""
        text, title, flag = row["level"], self.layout.title("level"), self.table.flag("ignore", "level")
        if is_blank(text) or text.lower() in ("top", "best"):
            return False
        if (match := re.fullmatch(r"(?:l|level ?)?([0-9]{1,2})(?:\.0+)?", text.lower())) is None:
            row.ask(text, f"under {title} is no level of a book; if every row is of its top, give {flag}")
        if (level := int(match[1])) > 1:
            self.file.note(f"is a book, of which only the top was used; if {title} is no level, give {flag}")
        self._tops.add(level)
        if self._tops >= {0, 1}:
            advice = "leave only the top level's rows in the file, or number the levels from 1"
            row.ask(text, f"is a level of a book that has both 0 and 1, so its top is in doubt; {advice}")
        return level > 1

    def _kind(self, row: Row) -> tuple[str, str]:
        """What the row is, or nothing if its filled cells must tell; and whether it amends a trade."""
        kind, side, status = (self.table.meaning(row, role) for role in MARKS)
        amends = next((each for each in (kind, status, side) if each in AMENDED), "")
        kind = status if status in _NO_TICKS else "trade" if kind == amends else _LETTERS.get(kind, kind)
        if kind not in ("", "bid", "ask", "trade", "quote") and kind not in _NO_TICKS:
            raise BadRecord("unknown_type", f"the type is {quoted(row['type'])}; give quote or trade")
        if self._sides or kind not in ("", "quote"):
            return kind, amends
        if kind == "quote":
            if side not in _QUOTED:
                raise BadRecord("missing_field", f"a quote's side is {quoted(row['side'])}; give bid or ask")
            return _QUOTED[side], amends
        titles = f"{self.layout.title(self.price_role)} {self.layout.title('side')}"
        if side == "a" or (side in _SIZE_OF and phrase("of_trades").search(titles)):
            quotes, trades = self.table.flag("type", "side"), self.table.flag("ignore", "side")
            advice = f"give {quotes} for quotes, or {trades} for trades"
            row.ask(row["side"], f"may be a quote's side or the side that a trade hit; {advice}")
        return side if side in _SIZE_OF or side in _NO_TICKS else "", amends
