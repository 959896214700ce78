"""A row of a table of ticks as a quote, a trade, or both."""

import re
from functools import cached_property
from typing import Final

from streams.feeds.tables.numbers import BLANKS
from streams.feeds.tables.questions import Question
from streams.feeds.tables.rows import Cells
from streams.feeds.tables.values import Fields, Made, Values, record
from streams.feeds.tables.words import meaning_of
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Instrument, MiniFuture

_LETTERS: Final = {"b": "bid", "a": "ask", "t": "trade", "q": "quote"}
_AMENDED: Final = ("cancelled", "corrected")
_NO_TICKS: Final = {"settlement": "settlements", "preliminary": "settlements", "statistic": "statistics"}
_LEVEL: Final = re.compile(r"(?:l|level ?)?(\d\d?)(?:\.0+)?", re.ASCII)


class Ticks(Values):
    _noted_last = False

    def make(self, cells: Cells) -> Made:
        day, ts = self.when(cells)
        name, found = self.contract(cells, day)
        if found is None or isinstance(found, MiniFuture):
            return ts, ts, None, [{"symbol": name}]
        price = cells.get(self.price_role, "")
        sides: list[str] = [side for side in ("bid", "ask") if side in cells]
        kind, amends = self._kind(cells, bool(sides))
        if kind in _NO_TICKS or (amends == "cancelled" and kind == "quote"):
            self.rows.file.ignored[f"{_NO_TICKS.get(kind, 'cancelled quotes')} among ticks"] += 1
            return ts, ts, None, []
        if "level" in cells and kind != "trade" and self._is_deep(cells["level"]):
            self.rows.file.ignored["deeper levels of a book"] += 1
            return ts, ts, None, []
        fields: Fields = {"symbol": name}
        if kind in ("bid", "ask"):
            if cells.get(kind, "").lower() in BLANKS:
                cells = cells | {kind: price, f"{kind}_size": cells.get(self.size_role, "")}
            if amends == "cancelled":
                cells = cells | {kind: ""}
            sides, fields["_side"], kind = [kind], kind, "quote"
        priced = price.lower() not in BLANKS
        is_trade, is_quote = kind == "trade", kind == "quote"
        if not (is_trade or is_quote):
            is_quote = bool(sides) and (not priced or any(cells[s].lower() not in BLANKS for s in sides))
            is_trade = not is_quote or priced
        records = []
        if is_quote:
            for side in sides:
                empty = cells[side].lower() in BLANKS
                fields[side] = None if empty else self.price(cells[side], found, f"the {side}")
                fields[f"{side}_size"] = None if empty else self.count(cells, f"{side}_size")
            records.append(record("quote", ts, fields))
        if is_quote and is_trade and self.price_role == "last":
            records += self._last(cells, name, found, ts)
        elif is_trade:
            fields = {"symbol": name, "price": self.price(price, found, "the price")}
            fields["size"] = self.count(cells, self.size_role) or None
            if amends or "id" in cells:
                fields |= {"_amends": amends, "_id": cells.get("id")}
            records.append(record("trade", ts, fields))
        return ts, ts, found.product, records

    @cached_property
    def _tops(self) -> set[int]:
        return set()

    def _is_deep(self, text: str) -> bool:
        """A book counts its levels from 0 or from 1, so a table with both is a question."""
        if text.lower() in BLANKS or text.lower() in ("top", "best"):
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

    def _last(self, cells: Cells, name: str, found: Instrument, ts: int) -> list[Fields]:
        """Before the first trade it may be a word or a zero, which spoils no quote."""
        try:
            price, size = self.price(cells["last"], found, "the last price"), self.count(cells, "size")
        except BadRecord:
            return []
        if not self._noted_last:
            self._noted_last = True
            self.rows.file.note(
                "has a last price beside its quotes, which was read as a trade only where it changes;"
                f" if every row is a trade, give {self.rows.flag('price', 'last')}"
            )
        return [
            record("trade", ts, {"symbol": name, "price": price, "size": size or None, "_last": (price,)})
        ]

    def _kind(self, cells: Cells, quoted_too: bool) -> tuple[str, str]:
        """What the row is, or nothing if its filled cells must tell; and whether it amends a trade."""
        kind = meaning_of(cells["type"]) if "type" in cells else "plain"
        side = meaning_of(cells["side"]) if "side" in cells else "plain"
        status = meaning_of(cells["status"]) if "status" in cells else "plain"
        amends = next((each for each in (kind, status, side) if each in _AMENDED), "")
        kind = status if status in _NO_TICKS else "trade" if kind == amends else _LETTERS.get(kind, kind)
        if amends == "corrected" and kind in ("trade", "plain") and not cells.get("id"):
            raise Question(
                cells["status" if status == amends else "type" if "type" in cells else "side"],
                "corrects a trade, and nothing says which; name the trades' numbers with --columns id=NAME,"
                " or leave only the right trade in the file, unmarked",
            )
        if kind in ("plain", "buy", "sell"):
            kind = ""
        elif kind not in ("bid", "ask", "trade", "quote", *_NO_TICKS):
            raise BadRecord("unknown_type", f"the type is {quoted(cells['type'])}; give quote or trade")
        if quoted_too or kind not in ("", "quote"):
            return kind, amends
        if kind == "quote":
            return {"b": "bid", "buy": "bid", "bid": "bid"}.get(side) or self._ask(cells, side), amends
        if side == "a" or (side in ("bid", "ask") and self._names_trades()):
            raise Question(
                cells["side"],
                f"may be a quote's side or the side that a trade hit; give {self.rows.flag('type', 'side')}"
                f" for quotes, or {self.rows.flag('ignore', 'side')} for trades",
            )
        return side if side in ("bid", "ask", *_NO_TICKS) else "", amends

    def _ask(self, cells: Cells, side: str) -> str:
        if side not in ("a", "s", "sell", "ask"):
            raise BadRecord(
                "missing_field", f"a quote's side is {quoted(cells.get('side', ''))}; give bid or ask"
            )
        return "ask"

    def _names_trades(self) -> bool:
        layout = self.rows.layout
        titles = f"{layout.title(self.price_role)} {layout.title('side')}".lower()
        return any(word in titles for word in ("trade", "last", "aggress", "taker"))
