"""A row of a daily table as a settlement."""

from datetime import date, time
from typing import Final

from streams.feeds.tables.days import Days
from streams.feeds.tables.numbers import BLANKS, read_delta
from streams.feeds.tables.questions import Question, settle_flag
from streams.feeds.tables.rows import Cells, Rows
from streams.feeds.tables.survey import Dialect
from streams.feeds.tables.values import Fields, Made, Values, record
from streams.feeds.tables.words import MARKS, meaning_of
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import MiniFuture, Series
from streams.model.prices import to_number

_FINAL: Final = dict.fromkeys(("", "true", "yes", "y", "1", "final"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "preliminary", "p"), False
)
_KEPT_PRICES: Final = 100_000


class Settlements(Values):
    def __init__(self, rows: Rows, dialect: Dialect) -> None:
        super().__init__(rows, dialect)
        self._days = Days(rows, dialect.days, dialect.order, self.zone)
        self._finals: dict[tuple[str, date], float] = {}

    def make(self, cells: Cells) -> Made:
        day = self._days.trade_date(cells)
        name, found = self.contract(cells, day)
        noon, price = self.calendar.at(day, time(12)), cells[self.price_role]
        fields: Fields = {"symbol": name, "price": price, "trade_date": day, "final": True}
        if found is None or isinstance(found, MiniFuture):
            return noon, noon, None, [{"symbol": name}]
        if not self.calendar.is_business_day(day):
            raise BadRecord("bad_date", f"{day} is not a business day, so nothing settled on it")
        fields["price"] = self.price(price, found, "the settlement")
        fields["final"] = _FINAL.get(cells.get("final", "").lower())
        if fields["final"] is None:
            raise BadRecord("bad_row", f"final is {quoted(cells['final'])}; give true or false")
        unfinished = not cells.get("final") and self._days.is_unfinished(cells, price, found.product, day)
        if unfinished or not (cells.get("final") or self._is_called_settlement(cells, price)):
            fields["final"] = False
        if isinstance(found, Series) and cells.get("delta", "").lower() not in BLANKS:
            fields["delta"] = to_number(read_delta(cells["delta"], self.dialect.mark))
        lots = self.count(cells, "open_interest")
        # Open interest is counted after the close, and until then a table shows 0.
        if lots or (lots == 0 and not unfinished):
            fields["open_interest"] = lots
        if fields["final"]:
            self._see_final(name, day, fields["price"])
        ts = self.rulebook.sessions(found.product).close(day)
        return ts, noon, found.product, [record("settlement", ts, fields)]

    def _is_called_settlement(self, cells: Cells, price: str) -> bool:
        """A close or a last price is often not the settlement, so it must not decide an exercise."""
        marks = (meaning_of(cells[role]) for role in MARKS if role in cells)
        if self.price_role == "settle" or price.endswith(("s", "S")) or "settlement" in marks:
            return True
        file, layout = self.rows.file, self.rows.layout
        file.note(
            f"does not call {quoted(layout.title(self.price_role))} a settlement, so those prices are"
            " preliminary, and decide no exercise; if they are the exchange's settlements, give"
            f" {settle_flag(file, layout, self.price_role)}"
        )
        return False

    def _see_final(self, name: str, day: date, price: float) -> None:
        """Which of two prices stood would depend on the order of the rows."""
        if len(self._finals) >= _KEPT_PRICES:
            self._finals.clear()
        if (other := self._finals.setdefault((name, day), price)) != price:
            raise Question(
                name,
                f"has two final prices for {day}, {other} and {price}; delete the wrong row, or mark it"
                " Preliminary in a column named Status",
            )
