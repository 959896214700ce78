"""A table's header: which line it is, and what its titles or `--columns` say that the columns hold."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Final

from streams.feeds.entries import InputFile
from streams.feeds.tables.delimited import Header, possible_headers
from streams.feeds.tables.options import IGNORE, ColumnMapping
from streams.feeds.tables.times import readings, without_zone
from streams.feeds.tables.vocabulary import COLUMNS, ONE_PRICE, TITLES, name_of, phrase
from streams.model.errors import quoted

_OF_ONE_DAY: Final = {name for role in (*ONE_PRICE, "long", "short", "net", "size") for name in TITLES[role]}
PRICES: Final = (*ONE_PRICE, "bid", "ask")
# Where several divide the lines alike, the first wins: a comma may be a decimal mark, and a space or a
# colon part of a time.
_SEPARATORS: Final = "\t;|~^, :"
_VALUE: Final = re.compile(r"[\W\dTZ]*\d[\W\dTZ]*")


class Layout:
    def __init__(self, header: Header) -> None:
        names = [name_of(phrase("remark").sub("", cell)) for cell in header.cells]
        for known in (TITLES["date"], TITLES["time"]):
            if not {*known} & {*names}:
                bare = map(without_zone, header.cells)
                names = [new if new in known else name for name, new in zip(names, bare, strict=True)]
        for place, cell in enumerate(header.cells):
            is_of_another_day = names[place] in _OF_ONE_DAY and phrase("another_day").search(cell)
            if is_of_another_day or place in header.given.values() or place in header.ignored:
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
        self.header = header
        self.columns = {role: names.index(name) for role, name in found.items()} | header.given  # by role
        self.repeated = [name for name in found.values() if names.count(name) > 1 and name != "id"]
        self.held = False  # its rows say long or short, so they are positions though they have prices
        self.assigns = False  # a column marks some rows as assignments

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


def recognises(header: Header) -> bool:
    layout = Layout(header)
    # A title such as "Wheat settle by date" has a header's words, and others.
    prose = header.separator == " " and len(layout.columns) < max(3, len(header.names) * 0.7)
    return not prose and layout.lacks is None


def fits(mapping: ColumnMapping, header: Header) -> bool:
    """Whether a table with this line near its top can be the one that the mapping is for."""
    return len(header.names) > 1 and all(_places(header, column) for _, column in mapping.columns)


def mapped_header(
    file: InputFile, mapping: ColumnMapping, head: Sequence[bytes], declared: str, only: str, titled: bool
) -> tuple[Header, int]:
    """The header, and how many lines of `head` come before the rows. Raises `FeedError`.

    `only` is the separator if that is certain, and `titled` says that the first line is surely the header.
    """
    width = max([*mapping.positions, 2])
    names = [column for _, column in mapping.columns if isinstance(column, str)]
    found = [
        header
        for index, line in enumerate(head[:1] if titled else head)
        for header in possible_headers(line, declared, head[:index])
        if only in ("", header.separator) and len(header.cells) >= width
    ]
    if not found:
        raise file.error(f"--columns needs {width} columns, and no line near the top has so many")
    header = _first_of_most(found, declared)
    if names:
        header = max(found, key=lambda each: sum(bool(_places(each, name)) for name in names))
    start = len(header.above) + 1
    if not (titled or names) and any(_VALUE.fullmatch(cell) for cell in header.cells):
        titles = (f"#{place + 1}" for place in range(len(header.cells)))
        header, start = Header(header.separator.join(titles), header.separator), int(bool(declared))
    roles: dict[int, str] = {}
    for role, column in mapping.columns:
        if not (places := _places(header, column)):
            cause = f"--columns names {quoted(column)}, and no column is called that"
            raise file.error(f"{cause}. It begins {quoted(header.separator.join(header.cells))}")
        if len(places) > 1:
            both = f"columns {places[0] + 1} and {places[1] + 1} are both named {quoted(column)}"
            raise file.error(f"{both}; give --columns the position")
        if (place := places[0]) in roles:
            raise file.error(f"--columns gives column {place + 1} as both {roles[place]} and {role}")
        roles[place] = role
    header.given = {role: place for place, role in roles.items() if role != IGNORE}
    header.ignored = {place for place, role in roles.items() if role == IGNORE}
    header.names += [""] * (max(header.given.values(), default=0) + 1 - len(header.names))
    if lacks := Layout(header).lacks:
        raise file.error(f"with --columns, this table still lacks {lacks}")
    return header, start


def _first_of_most(found: list[Header], declared: str) -> Header:
    """The first line of the shape that most lines have."""
    order = declared + _SEPARATORS
    shapes = Counter((header.separator, len(header.cells)) for header in found)
    usual = [each for each in shapes if shapes[each] * 2 > max(shapes.values())]
    shape = min(usual, key=lambda each: (order.index(each[0]), -shapes[each]))
    return next(each for each in found if (each.separator, len(each.cells)) == shape)


def _places(header: Header, column: str | int) -> list[int]:
    if isinstance(column, int):
        return [column - 1] if column <= len(header.cells) else []
    exact = [place for place, cell in enumerate(header.cells) if cell == column]
    return exact or [place for place, name in enumerate(header.names) if name and name == name_of(column)]


def stacked_header(file: InputFile, top: Sequence[bytes]) -> tuple[Header, str] | None:
    """The header and the ticker in three lines, as pandas writes a frame with two levels of columns.

    None if the table does not begin so. Raises `FeedError`.
    """
    for index in possible_headers(top[2]) if len(top) >= 3 else ():
        separator = index.separator
        above = [each for line in top[:2] for each in possible_headers(line) if each.separator == separator]
        above.sort(key=lambda each: each.names[:1] == ["ticker"])
        if len(above) != 2 or above[1].names[:1] != ["ticker"] or index.names not in (["date"], ["datetime"]):
            continue
        fields, tickers = above
        first, *others = dict.fromkeys(tickers.cells[1 : len(tickers.names)] or [""])
        if others:
            raise file.error(f"has {first} and {others[0]} side by side; save each on its own")
        titles = separator.join(f'"{title}"' for title in (index.cells[0], *fields.cells[1:]))
        header = Header(titles, separator)
        if mapping := file.mapping:
            header = mapped_header(file, mapping, [titles.encode()], "", separator, True)[0]
        if lacks := Layout(header).lacks:
            raise file.error(f"this table's header lacks {lacks}; name that with --columns")
        return header, first
    return None
