"""What a table's columns hold, from their titles, and how a table that can be read in two ways is stopped."""

import re
import shlex
from dataclasses import dataclass, replace
from typing import Final, NoReturn

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.tables.delimited import Header, name_of
from streams.feeds.tables.roles import ONE_PRICE, SYNONYMS
from streams.feeds.tables.times import without_zone
from streams.model.errors import quoted

Example = tuple[int, str]  # a line, and a cell of it

_OF_ONE_DAY: Final = frozenset(
    name for role in (*ONE_PRICE, "long", "short", "net", "size") for name in SYNONYMS[role].split()
)
_PRICES: Final = (*ONE_PRICE, "bid", "ask")
_AS_OF: Final = ("asofdate", "asof", "reportdate", "positiondate", "statementdate")
_OF_EXECUTIONS: Final = re.compile(r"(ib ?)?exec|fill", re.IGNORECASE)
_REMARK: Final = re.compile(
    r"\(.*\)|\[.*\]|(?<=[ _,])(in )?(\$|¢|usd|usx|cents|dollars|utc|gmt|ct|et)([/ _]\w*)?$", re.IGNORECASE
)
_OF_ANOTHER_DAY: Final = re.compile(r"[(\[](prev(ious)?|prior|yesterday|t-1)\b", re.IGNORECASE)
_CENTS: Final = re.compile(r"(?i:cents?\b|¢|\bc/bu|\busx|\busc)|USd")
_DOLLARS: Final = re.compile(r"(\$|usd|dollars) ?(/|per|a|_) ?bu|dollars", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    header: Header
    columns: dict[str, int]  # by role
    repeated: str | None  # a name that two columns have
    held: bool = False  # its rows say long or short, so they are positions though they have prices
    several_products: bool = False
    assigns: bool = False  # a column marks some rows as assignments

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    def first(self, *roles: str) -> str | None:
        return next((role for role in roles if role in self.columns), None)

    def without(self, role: str) -> "Layout":
        return replace(self, columns={each: place for each, place in self.columns.items() if each != role})

    def title(self, role: str) -> str:
        return self.header.cells[self.columns[role]] if role in self.columns else ""

    @property
    def is_positions(self) -> bool:
        return self.clearing_kind == "positions"

    @property
    def clearing_kind(self) -> str:
        """`positions`, `fills` or `assignments`; or nothing, for a table of the market's prices."""
        if self.has("account") and (self.has("long", "short") or self.has("net")):
            return "positions"
        if self.has("assigned") or (self.assigns and self.has("size")):
            return "assignments"
        if not self.has("account", "size"):
            return ""
        executions = self.has("id") and (
            self.has("side") or "id" in self.header.given or _OF_EXECUTIONS.match(self.title("id"))
        )
        if not self.held and (executions or self.has("side", "price")):
            return "fills"
        return "positions" if self.held or not self.first(*_PRICES) else ""

    @property
    def lacks(self) -> str | None:
        if self.clearing_kind or self.has("account", "size", "side"):
            return None
        if not self.first(*_PRICES):
            return "long and short, or net" if self.has("account") else "settle, price, or bid and ask"
        return None if self.first("date", "time") else "a date or a time"

    @property
    def unit(self) -> str | None:
        titles = " ".join(self.title(role) for role in _PRICES)
        return "cents" if _CENTS.search(titles) else "dollars" if _DOLLARS.search(titles) else None


def layout_of(header: Header) -> Layout:
    names = [name_of(_REMARK.sub("", cell)) for cell in header.cells]
    for place, cell in enumerate(header.cells):
        if names[place] in _OF_ONE_DAY and _OF_ANOTHER_DAY.search(cell):
            names[place] = ""
    for role in ("date", "time"):
        known = SYNONYMS[role].split()
        if not {*known} & {*names}:
            bare = map(without_zone, header.cells)
            names = [new if new in known else name for name, new in zip(names, bare, strict=True)]
    for place in (*header.given.values(), *header.ignored):
        names[place] = ""
    # The price that the user names is the price, though another column be called Settle.
    decided = {*header.given, *(ONE_PRICE if header.given.keys() & {*ONE_PRICE} else ())}
    found = {
        role: name
        for role, synonyms in SYNONYMS.items()
        if role not in decided and (name := next((each for each in synonyms.split() if each in names), None))
    }
    # What is held is as of the report, and a trade date beside that is one lot's.
    is_held = found.keys() & {"net", "long"} or not found.keys() & {"price", "assigned"}
    if "account" in found and "date" in found and is_held:
        found["date"] = next((name for name in _AS_OF if name in names), found["date"])
    repeated = next((name for name in found.values() if names.count(name) > 1 and name != "id"), None)
    return Layout(header, {role: names.index(name) for role, name in found.items()} | header.given, repeated)


def recognises(header: Header) -> bool:
    layout = layout_of(header)
    # A title such as "Wheat settle by date" has a header's words, and others.
    prose = header.separator == " " and len(layout.columns) < max(3, len(header.names) * 0.7)
    return not prose and layout.lacks is None


class Question(Exception):
    """Stops a table until the user says how to read it. `cause` continues a sentence that `value` begins."""

    def __init__(self, value: str, cause: str) -> None:
        super().__init__(f"{quoted(value)} {cause}")

    def at(self, file: InputFile, line: int) -> FeedError:
        return FeedError(f"{file.path}, line {line}: {self}")


def ask(file: InputFile, example: Example, cause: str) -> NoReturn:
    raise Question(example[1], cause).at(file, example[0])


def role_flag(file: InputFile, layout: Layout, role: str, place: int) -> str:
    """The flag that gives the column at `place` a role. A file has one mapping, so it repeats the rest."""
    header, given = layout.header, file.mapping
    kept = [f"{each}={at + 1}" for each, at in header.given.items() if at != place and each != role]
    kept += [f"ignore={at + 1}" for at in sorted(header.ignored)]
    # The settlement goes by its title, so that the flag can be made to serve many files of one source.
    is_named = role == "settle" and re.fullmatch(r"[^\W\d][^=]*", header.cells[place])
    kept.append(f"{role}={header.cells[place] if is_named else place + 1}")
    flag = "--columns " + shlex.quote(f"{file.path}:" + ",".join(kept))
    return f"{flag} in place of its mapping" if given and given.files else flag
