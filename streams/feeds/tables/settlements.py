"""The rows of a daily table as settlements: of which trade date, and whether final."""

import re
from contextlib import suppress
from datetime import date, time, timedelta, tzinfo
from typing import Final

from streams.feeds.entries import FeedEntry
from streams.feeds.tables.layout import Example, Question, ask
from streams.feeds.tables.numbers import is_blank, read_delta
from streams.feeds.tables.roles import MARKS, ONE_PRICE, meaning_of
from streams.feeds.tables.rows import Cells, Rows
from streams.feeds.tables.survey import DayEvidence, stamp_of
from streams.feeds.tables.times import Moment, instant, read_date, readings
from streams.feeds.tables.values import Values
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Series
from streams.model.prices import to_number
from streams.model.times import DAY, HOUR, MINUTE

_FINAL: Final = dict.fromkeys(("true", "yes", "y", "1", "final"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "preliminary", "p"), False
)
_NO_SETTLEMENTS: Final = frozenset(("bid", "ask", "quote", "trade", "statistic", "open", "close"))
_KEPT_PRICES: Final = 100_000

# Grains settle on the minute that ends five minutes before the close.
_SETTLED_BEFORE_CLOSE: Final = 5 * MINUTE
_TRADE_DATE: Final = re.compile(r"trad|settle|business", re.IGNORECASE)
_PRELIMINARY: Final = re.compile(r"\b(prelim(inary)?|provisional)\b|[(\[]est(imated?)?\b", re.IGNORECASE)
_OF_OTHERS: Final = re.compile(r"\b(final|volumes?|interest|oi)\b", re.IGNORECASE)


class Settlements:
    def __init__(self, values: Values, said: set[str]) -> None:
        """`said` has the meanings of the words in the table's type, side and status columns."""
        self._values, self._rows, self._said = values, values.rows, said
        self._file, self._price_role = values.rows.file, values.price_role
        self._days = _TradeDates(values.rows, values.dialect.days, values.dialect.order, values.zone)
        self._finals: dict[tuple[str, date], float] = {}
        self.roles = {values.price_role, "final", "delta", "open_interest"}

    def read(self, line: int, row: bytes, cells: Cells) -> list[FeedEntry]:
        values, file = self._values, self._file
        marks = {meaning_of(cells[role]) for role in MARKS if role in cells}
        if cells.get("status", "").lower() == "p":
            marks.add("preliminary")
        if not marks & {"preliminary", "settlement"} and self._is_something_else(cells, marks):
            file.ignored["rows that are not settlements"] += 1
            return []
        day = self._days.trade_date(cells)
        contract, typed = values.contract(cells, day), cells[self._price_role]
        if contract.instrument is None or not contract.has_prices:
            file.leave_out(contract.name, file.rulebook.calendar.at(day, time(12)))
            return []
        if not file.rulebook.calendar.is_business_day(day):
            raise BadRecord("bad_date", f"{day} is not a business day, so nothing settled on it")
        price = values.price(typed, contract, "the settlement")
        stated = "false" if "preliminary" in marks else cells.get("final", "").lower()
        if stated and stated not in _FINAL:
            raise BadRecord("bad_row", f"final is {quoted(cells['final'])}; give true or false")
        unfinished = not stated and self._days.is_unfinished(cells, typed, contract.product, day)
        final = _FINAL[stated] if stated else not unfinished and self._is_called_settlement(typed, marks)
        delta = None
        if isinstance(contract.instrument, Series) and not is_blank(cells.get("delta", "")):
            delta = to_number(read_delta(cells["delta"], values.dialect.mark))
        lots = values.count(cells.get("open_interest", ""), "the open interest")
        if unfinished:
            lots = lots or None  # it is counted after the close, and until then a table shows 0
        if final:
            self._see_final(contract.name, day, to_number(price))
        return [
            file.settlement(
                line, contract.instrument, day, price, final=final, delta=delta, open_interest=lots
            )
        ]

    def finish(self) -> list[FeedEntry]:
        return []

    def _is_something_else(self, cells: Cells, marks: set[str]) -> bool:
        """Whether a row that is not marked as a settlement is marked as another thing. Raises `BadRecord`."""
        has_settlements = "settlement" in self._said
        # With no settlements among them, a day's last trade or close stands for one.
        others = _NO_SETTLEMENTS if has_settlements else _NO_SETTLEMENTS - {"trade", "close"}
        if "cancelled" in marks or (marks & others and (has_settlements or self._price_role != "settle")):
            return True
        kind = meaning_of(cells.get("type", ""))
        if has_settlements and kind not in ("plain", "call", "put", "c", "p", "final"):
            raise BadRecord("unknown_type", f"the type is {quoted(cells['type'])}; give settlement")
        return False

    def _is_called_settlement(self, price: str, marks: set[str]) -> bool:
        """Whether the table says so. A close is often not the settlement, so it must decide no exercise."""
        if self._price_role == "settle" or price.endswith(("s", "S")) or "settlement" in marks:
            return True
        self._file.note(
            f"does not call {quoted(self._rows.layout.title(self._price_role))} a settlement, so those prices"
            " are preliminary, and decide no exercise; if they are the exchange's settlements, give"
            f" {self._rows.flag('settle', self._price_role)}"
        )
        return False

    def _see_final(self, name: str, day: date, price: float) -> None:
        """Asks about a second final price, since the order of the rows would decide which one stood."""
        if len(self._finals) >= _KEPT_PRICES:
            self._finals.clear()
        if (other := self._finals.setdefault((name, day), price)) != price:
            raise Question(
                name,
                f"has two final prices for {day}, {other} and {price}; delete the wrong row, or mark it"
                " Preliminary in a column named Status",
            )


class _TradeDates:
    """Tells which trade date a daily row is of, and whether that day had ended when it was written.

    Raises `FeedError` if rows are stamped in the evening, and nothing shows which day they are of.
    """

    def __init__(self, rows: Rows, evidence: DayEvidence, order: str, zone: tzinfo) -> None:
        self._rows, self._evidence, self._order, self._zone = rows, evidence, order, zone
        self._file, self._rulebook = rows.file, rows.file.rulebook
        self._calendar = self._rulebook.calendar
        self._dated = bool(_TRADE_DATE.search(rows.layout.title("date"))) and rows.layout.has("time")
        self._is_titled_preliminary = any(
            _PRELIMINARY.search(title) and not _OF_OTHERS.search(title) for title in self._file.titles
        )
        layout = rows.layout
        self._is_preliminary = bool(_PRELIMINARY.search(layout.title(layout.first(*ONE_PRICE) or "")))
        self._evenings_are_next = not self._dated and self._decide_evenings()
        days: dict[int | None, set[str]] = {}
        for stamp, _ in evidence.stamps:
            days.setdefault(stamp.clock, set()).add(stamp.day)
        # A whole hour that comes every day, such as noon, labels the day and is no time of writing.
        self._labels = {clock for clock, on in days.items() if clock and not clock % HOUR and len(on) > 1}

    def _instant(self, stamp: Moment) -> tuple[date, int]:
        day = read_date(stamp.day, self._order, self._calendar.years, "bad_date")
        return day, instant(day, stamp.clock or 0, stamp.zone or self._zone)

    def _is_evening(self, stamp: Moment, day: date, at: int) -> bool:
        """Whether Globex had reopened, an hour after the roll. 23:59 labels the day that it ends."""
        begins = self._calendar.roll(day + timedelta(1)) + HOUR
        ends_day = (stamp.clock or 0) >= DAY - MINUTE
        return at >= begins and self._calendar.calendar_day(at) == day and not ends_day

    def _decide_evenings(self) -> bool:
        calendar, bars = self._calendar, self._rows.layout.has("high")
        signs: dict[str, Example] = {}
        for (stamp, product), example in self._evidence.stamps.items():
            with suppress(BadRecord):
                day, at = self._instant(stamp)
                if not self._is_evening(stamp, day, at):
                    continue
                following = calendar.next_business_day(day)
                if following != day + timedelta(1):
                    sign = "no session follows"
                elif not calendar.is_business_day(day):
                    sign = "no session came before"
                else:
                    opens = self._rulebook.sessions(product).changes(following)[0][0]
                    sign = "at the open" if at == opens else "evening"
                signs.setdefault(sign, example)
        if not signs:
            return False
        shown = {"no session follows": "same", "no session came before": "next"}
        answers = {answer for sign, answer in shown.items() if sign in signs}
        given = self._file.options.evening_rows
        if len(answers) == 1:
            answer = answers.pop()
        elif given:
            answer = given
        elif bars and signs.keys() == {"at the open"}:
            answer = "next"
        elif not bars and signs.keys() == {"evening"}:
            answer = "same"
        else:
            ask(
                self._file,
                next(iter(signs.values())),
                "is in the evening, when the next trade date has begun; give --evening-rows next if a row is"
                " stamped as its session opens, or --evening-rows same if after its close",
            )
        self._file.note(
            f"has rows stamped in the evening, which were read as of the {answer} trade date"
            + ("" if given or len(signs.keys() & shown) == 1 else "; --evening-rows says otherwise")
        )
        return answer == "next"

    def trade_date(self, cells: Cells) -> date:
        typed = self._rows.moment(cells, True).day
        day = read_date(typed, self._order, self._calendar.years, "bad_date")
        if self._evenings_are_next and (stamp := stamp_of(self._rows, cells)):
            stamped, at = self._instant(stamp)
            if stamped == day and self._is_evening(stamp, day, at):
                return self._calendar.next_business_day(day)
        return day

    def is_unfinished(self, cells: Cells, price: str, product: str, day: date) -> bool:
        """Whether the price is from before its day settled. Notes why, if so."""
        if why := self._why_unfinished(cells, price, product, day):
            self._file.note(f"{why}, so those prices are preliminary")
        return bool(why)

    def _why_unfinished(self, cells: Cells, price: str, product: str, day: date) -> str:
        if price.endswith(("s", "S")):
            return ""
        evidence, sessions = self._evidence, self._rulebook.sessions(product)
        is_latest = day >= evidence.latest.get(self._order, date.max)
        if self._is_preliminary:
            return "calls its column of prices preliminary or estimated"
        if is_latest and self._is_titled_preliminary:
            return f"has a title that calls it preliminary, and its last day is {day}"
        if is_latest and evidence.marks_settled:
            return f"marks settlements with an s, but not all those of {day}"
        if is_latest and (written := evidence.written):
            for each in set(readings(written.day).values()):
                with suppress(BadRecord):
                    at = instant(each, written.clock or 0, written.zone or self._zone)
                    if self._calendar.roll(day) <= at < sessions.close(day):
                        return f"says that it was written before the close of {day}"
        if evidence.stamps and (stamp := stamp_of(self._rows, cells)) and stamp.clock not in self._labels:
            with suppress(BadRecord):
                at, opens = self._instant(stamp)[1], sessions.day_open(day)
                # A bar is stamped as its session opens, or at midnight in some zone.
                is_label = at == opens or (at < opens and not at % HOUR)
                if (
                    not is_label
                    and self._calendar.roll(day) <= at < sessions.close(day) - _SETTLED_BEFORE_CLOSE
                ):
                    return "has rows that are timed before their day's close"
        return ""
