"""The rows of a table of fills, and of a table of assignments."""
# Compiled with mypyc.

from collections import Counter
from typing import Any, Final

from streams.feeds.entries import FeedEntry
from streams.feeds.tables.maker import Maker
from streams.feeds.tables.numbers import is_blank
from streams.feeds.tables.positions import SUM_OF_OTHERS
from streams.feeds.tables.table import Row
from streams.feeds.tables.vocabulary import SIGNS
from streams.model.errors import BadRecord, quoted
from streams.model.times import format_time

_SIDES: Final = SIGNS | {"1": 1, "2": -1}  # FIX numbers them


class Activity(Maker):
    """Each row is one record. A row with no id gets one from what it says, so a file can be sent again."""

    def begin(self) -> None:
        self._are_fills, self._lots = self.timing.kind == "fills", self.layout.lots[0]
        self.roles = {self._lots, "id", "account", "zone" if self._are_fills else "member"}
        self._alike: Counter[object] = Counter()
        self._above: dict[object, tuple[int, int]] = {}  # by day and series: its rows, and the lots assigned

    def passes_over(self, row: Row) -> str:
        if "total" in self.marks:
            return "totals"
        if self._are_fills:
            is_other = "assigned" in self.marks or "exercised" in self.marks or "expired" in self.marks
        else:
            is_other = self._lots == "size" and "assigned" not in self.marks
        return f"rows that are not {self.timing.kind}" if is_other else ""

    def make(self, row: Row) -> list[FeedEntry]:
        if "cancelled" in self.marks and not self.layout.has("id"):
            raise BadRecord("missing_field", "the row cancels another, and the table has no id to say which")
        return [self._fill(row) if self._are_fills else self._assignment(row)]

    def _fill(self, row: Row) -> FeedEntry:
        fields: dict[str, Any] = {"id": row["id"], "account": row["account"], "symbol": self.contract.name}
        if "cancelled" in self.marks:
            return self.record(row, "fill_cancel", fields)
        if "corrected" in self.marks or self.table.meaning(row, "status") not in ("plain", "trade"):
            raise BadRecord("bad_field", "the row is marked as neither filled nor cancelled")
        if not (lots := self.count(row["size"], "the quantity", True)):
            raise BadRecord("bad_size", f"the quantity is {quoted(row['size'])}; give a whole number")
        signs = {_SIDES[word] for word in self.marks if word in _SIDES}
        if lots < 0 or not (signs or self.layout.has("side")):
            signs.add(lots // abs(lots))
        if len(signs) != 1:
            typed = quoted(row["side"] or row["type"])
            raise BadRecord("bad_field", f"the side is {typed}, for a quantity of {lots}; give buy or sell")
        fields |= {"side": "buy" if 1 in signs else "sell", "quantity": abs(lots)}
        if not self.layout.has("id"):
            self.file.note("has no column of ids, so each fill is known by its time, side and quantity")
            fields["id"] = self._numbered(row, f"{format_time(self.ts)} {fields['side']} {abs(lots)}")
        return self.record(row, "fill", fields)

    def _assignment(self, row: Row) -> FeedEntry:
        series, day = self.contract.name, self.day
        lots = 0 if "cancelled" in self.marks else self.count(row[self._lots], "the lots assigned")
        if lots is None:
            raise BadRecord("bad_size", "the lots assigned are blank; give 0 if there are none")
        holder = {role: row[role] for role in ("account", "member") if not is_blank(row[role])}
        rows, above = self._above.get((day, series), (0, 0))
        may_be_total = "account" not in holder and not row["id"] and self.file.options.identical_rows != "add"
        if may_be_total and rows > 1 and 0 < lots == above:
            row.ask(series, SUM_OF_OTHERS)
        self._above[day, series] = rows + 1, above + lots
        name = f"{day} {next(iter(holder.values()), 'firm')}"[:100]
        fields = {"id": row["id"] if self.layout.has("id") else self._numbered(row, name), "series": series}
        return self.record(row, "assignment", {**fields, "quantity": lots, **holder, "trade_date": day})

    def _numbered(self, row: Row, name: str) -> str:
        key = name, self.contract.name, row["account"] if self._are_fills else ""
        self._alike[key] += 1
        return f"{name} #{self._alike[key]}"
