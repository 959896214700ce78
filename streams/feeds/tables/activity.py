"""The rows of a table of fills, and of a table of assignments."""

from collections import Counter
from typing import Final

from streams.feeds.entries import FeedEntry
from streams.feeds.tables.numbers import is_blank, read_count
from streams.feeds.tables.positions import TOTAL
from streams.feeds.tables.roles import MARKS, meaning_of
from streams.feeds.tables.rows import Cells
from streams.feeds.tables.values import Contract, Values
from streams.model.errors import BadRecord, quoted
from streams.model.times import format_time

# FIX numbers the sides, and statements abbreviate them.
_SIDES: Final = dict.fromkeys(("buy", "b", "1", "long"), "buy") | dict.fromkeys(
    ("sell", "s", "2", "short"), "sell"
)
_OF_OPTIONS: Final = frozenset(("assigned", "exercised", "expired"))


class Activity:
    """Each row is one record. A row with no id gets one from what it says, so a file can be sent again."""

    def __init__(self, values: Values) -> None:
        self._values, self._file, layout = values, values.rows.file, values.rows.layout
        self._are_fills = values.dialect.kind == "fills"
        self._lots = layout.first("assigned", "size") or ""
        self._marks_assignments = not self._are_fills and self._lots == "size"
        self._alike: Counter[object] = Counter()
        self.roles = {self._lots, "id", "account", "zone" if self._are_fills else "member"}

    def read(self, line: int, row: bytes, cells: Cells) -> list[FeedEntry]:
        said = {meaning_of(cells[role]) for role in MARKS if role in cells}
        if "total" in said or TOTAL.fullmatch(cells.get("account", "")):
            self._file.ignored["totals"] += 1
            return []
        if (self._are_fills and said & _OF_OPTIONS) or (self._marks_assignments and "assigned" not in said):
            self._file.ignored[f"rows that are not {self._values.dialect.kind}"] += 1
            return []
        # An assignment counts from the processing of its trade date, whenever it was reported.
        day, ts = self._values.when(cells if self._are_fills else cells | {"time": ""})
        contract = self._values.contract(cells, day)
        if contract.instrument is None:
            self._file.leave_out(contract.name, ts)
            return []
        if self._are_fills:
            kind, fields = self._fill(cells, contract, said)
        else:
            kind, fields = "assignment", self._assignment(cells, contract, said) | {"trade_date": str(day)}
        fields = {"id": self._id(cells, ts, kind, fields), **fields}
        return [self._file.record(line, ts, contract.product, kind, fields)]

    def _fill(self, cells: Cells, contract: Contract, said: set[str]) -> tuple[str, dict[str, str | int]]:
        fields: dict[str, str | int] = {"account": cells["account"], "symbol": contract.name}
        if "cancelled" in said:
            return "fill_cancel", fields
        if "corrected" in said or meaning_of(cells.get("status", "")) not in ("plain", "trade"):
            raise BadRecord("bad_field", "the row is marked as neither filled nor cancelled")
        lots = read_count(cells["size"], self._values.dialect.mark, "the quantity", signed=True)
        if not lots:
            raise BadRecord("bad_size", f"the quantity is {quoted(cells['size'])}; give a whole number")
        sides = {_SIDES[word] for word in said if word in _SIDES}
        if lots < 0 or "side" not in cells:
            sides |= {"sell"} if lots < 0 else set() if sides else {"buy"}
        if len(sides) != 1:
            side = quoted(cells.get("side", cells.get("type", "")))
            raise BadRecord("bad_field", f"the side is {side}, for a quantity of {lots}; give buy or sell")
        return "fill", fields | {"side": sides.pop(), "quantity": abs(lots)}

    def _assignment(self, cells: Cells, contract: Contract, said: set[str]) -> dict[str, str | int]:
        lots = 0 if "cancelled" in said else self._values.count(cells[self._lots], "the lots assigned")
        if lots is None:
            raise BadRecord("bad_size", "the lots assigned are blank; give 0 if there are none")
        holder = {role: cells[role] for role in ("account", "member") if not is_blank(cells.get(role, ""))}
        return {"series": contract.name, "quantity": lots, **holder}

    def _id(self, cells: Cells, ts: int, kind: str, fields: dict[str, str | int]) -> str:
        if "id" in cells:
            return cells["id"]
        if kind == "fill_cancel" or meaning_of(cells.get("status", "")) == "cancelled":
            raise BadRecord("missing_field", "the row cancels another, and the table has no id to say which")
        if self._are_fills:
            self._file.note("has no column of ids, so each fill is known by its time, side and quantity")
            name = f"{format_time(ts)} {fields['side']} {fields['quantity']}"
        else:
            name = f"{fields['trade_date']} {fields.get('account') or fields.get('member', 'firm')}"[:100]
        alike = name, fields.get("series") or (fields["account"], fields["symbol"])
        self._alike[alike] += 1
        return f"{name} #{self._alike[alike]}"

    def finish(self) -> list[FeedEntry]:
        return []
