"""What a table's columns hold, as far as their titles say."""

from dataclasses import dataclass
from typing import Final

from streams.feeds.tables.delimited import Header
from streams.feeds.tables.times import readings, without_zone
from streams.feeds.tables.vocabulary import COLUMNS, ONE_PRICE, TITLES, name_of, phrase

_OF_ONE_DAY: Final = {name for role in (*ONE_PRICE, "long", "short", "net", "size") for name in TITLES[role]}
PRICES: Final = (*ONE_PRICE, "bid", "ask")


@dataclass
class Layout:
    header: Header
    columns: dict[str, int]  # by role
    repeated: str | None  # a name that two columns have
    held: bool = False  # its rows say long or short, so they are positions though they have prices
    assigns: bool = False  # a column marks some rows as assignments

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    def first(self, *roles: str) -> str:
        """The first of these roles that a column has, or nothing."""
        return next((role for role in roles if role in self.columns), "")

    def title(self, role: str) -> str:
        return self.header.cells[self.columns[role]] if role in self.columns else ""

    def is_unused(self, place: int) -> bool:
        """Whether a column has no role, and the user has not said to ignore it either."""
        return place not in self.columns.values() and place not in self.header.ignored

    @property
    def unused(self) -> list[int]:
        return [place for place in range(len(self.header.names)) if self.is_unused(place)]

    @property
    def clearing_kind(self) -> str:
        """`positions`, `fills` or `assignments`; or nothing, for a table of the market's prices."""
        if self.has("account") and (self.has("long", "short") or self.has("net")):
            return "positions"
        if self.has("assigned") or (self.assigns and self.has("size")):
            return "assignments"
        if not self.has("account", "size"):
            return ""
        is_execution = "id" in self.header.given or phrase("execution").match(self.title("id"))
        if not self.held and (is_execution or (self.has("side") and self.first("id", "price"))):
            return "fills"
        return "positions" if self.held or not self.first(*PRICES) else ""

    @property
    def lots(self) -> tuple[str, ...]:
        """The roles that give the quantity of a position, a fill or an assignment."""
        if self.clearing_kind != "positions":
            return (self.first("assigned", "size"),)
        return ("long", "short") if self.has("long", "short") else (self.first("net", "size"),)

    @property
    def is_daily(self) -> bool:
        return self.has("settle") or (self.has("last", "open_interest") and self.header.has("tradingday"))

    @property
    def lacks(self) -> str | None:
        if self.clearing_kind or self.has("account", "size", "side"):
            return None
        if self.first(*PRICES):
            return None if self.first("date", "time") or self.titled_day else "a date or a time"
        if self.has("account"):
            return "long and short, or net"
        if self.first("net", "long", "short"):
            return "an account"
        return "an account, or else a price" if self.has("size") else "settle, price, or bid and ask"

    @property
    def titled_day(self) -> str:
        """The date in a line above the header such as `Trade date: 13 Jan 2027`, or nothing."""
        above = b"\n".join(self.header.above).decode(errors="replace").upper()
        days = {day.strip(",. ") for day in phrase("trade_date").findall(above)}
        return days.pop() if len(days) == 1 and readings(*days) else ""


def layout_of(header: Header) -> Layout:
    names = [name_of(phrase("remark").sub("", cell)) for cell in header.cells]
    for place, cell in enumerate(header.cells):
        if names[place] in _OF_ONE_DAY and phrase("another_day").search(cell):
            names[place] = ""
    for known in (TITLES["date"], TITLES["time"]):
        if not {*known} & {*names}:
            bare = map(without_zone, header.cells)
            names = [new if new in known else name for name, new in zip(names, bare, strict=True)]
    for place in (*header.given.values(), *header.ignored):
        names[place] = ""
    # The price that the user names is the price, though another column be called Settle.
    decided = {*header.given, *(ONE_PRICE if header.given.keys() & {*ONE_PRICE} else ())}
    found = {
        role: name
        for role, titles in TITLES.items()
        if role not in decided and (name := next((each for each in titles if each in names), None))
    }
    is_held = found.keys() & {"net", "long"} or not found.keys() & {"price", "assigned"}
    if "account" in found and "date" in found and is_held:
        found["date"] = next((name for name in COLUMNS["report_dates"] if name in names), found["date"])
    repeated = next((name for name in found.values() if names.count(name) > 1 and name != "id"), None)
    return Layout(header, {role: names.index(name) for role, name in found.items()} | header.given, repeated)


def recognises(header: Header) -> bool:
    layout = layout_of(header)
    # A title such as "Wheat settle by date" has a header's words, and others.
    prose = header.separator == " " and len(layout.columns) < max(3, len(header.names) * 0.7)
    return not prose and layout.lacks is None
