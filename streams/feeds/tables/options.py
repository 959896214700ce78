"""The settings that say what a table does not, and how those that name a file are looked up."""

import codecs
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Final, Literal, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

from streams.feeds.tables.vocabulary import TITLES

# Not a role: such a column is left out, whatever its name suggests.
IGNORE: Final = "ignore"
_MAX_POSITION: Final = 1000
UNITS: Final = ("cents", "dollars", "eighths")


class ColumnMapping(NamedTuple):
    """One `--columns`: what a table's columns hold, said outright."""

    files: str  # a name or a pattern; empty for every table
    roles: str  # the rest, as it was typed
    columns: list[tuple[str, str | int]]  # a role, and its column's name or position from 1

    @property
    def positions(self) -> list[int]:
        return [column for _, column in self.columns if isinstance(column, int)]


def parse_mapping(text: str) -> ColumnMapping:
    """Reads `[FILE:]ROLE=COLUMN,...`. Raises `ValueError`."""
    files = text[: max(text.partition("=")[0].rfind(":"), 0)]
    roles, columns = text[len(files) + bool(files) :], list[tuple[str, str | int]]()
    # A column's name may hold a comma, so only one before `role=` divides.
    for part in re.split(r",(?=[^,=]*=)", roles):
        typed, _, column = (each.strip() for each in part.partition("="))
        role = re.sub(r"[ -]", "_", typed.lower())
        if not column:
            raise ValueError(f"{part!r} names no column; give ROLE=COLUMN, as in time=1,price=2,size=Qty")
        if role != IGNORE and role not in TITLES:
            raise ValueError(f"{typed!r} is not a role; they are {', '.join(TITLES)}, and {IGNORE}")
        if (is_position := re.fullmatch(r"[0-9]{1,9}", column)) and not 1 <= int(column) <= _MAX_POSITION:
            raise ValueError(f"{role}={column}: positions run from 1 to {_MAX_POSITION}")
        if role != IGNORE and role in dict(columns):
            raise ValueError(f"{role} is given twice")
        columns.append((role, int(column) if is_position else column))
    return ColumnMapping(files, roles, columns)


class TableOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # The pattern says where the setting's variable is split, since a column's name may hold a space.
    columns: Annotated[tuple[str, ...], re.compile(r"(?<![,\s])\s+(?=[^\s,=]+=)")] = Field(
        (),
        description="What a table's columns hold, by name or position: time=1,price=2,size=Qty."
        " FILE:time=1,... is for the files of that name or pattern. May be repeated.",
    )
    timezone: str | None = Field(
        None, description="The zone of a table's times that name none, such as UTC. Unset: Chicago."
    )
    date_order: Literal["mdy", "dmy", "ymd"] | None = Field(
        None, description="How to read 01/04/27, where a table does not show it."
    )
    decimal_mark: Literal["point", "comma"] | None = Field(
        None, description="How to read 1,234, where a table does not show it."
    )
    prices: tuple[str, ...] = Field(
        (),
        description="How tables give wheat and corn: cents (612.5), dollars (6.125) or eighths (6124)."
        " FILE=dollars is for one file. May be repeated.",
    )
    strikes: tuple[str, ...] = Field(
        (), description="The unit of tables' strikes, if not that of their prices. Given as --prices is."
    )
    evening_rows: Literal["next", "same"] | None = Field(
        None, description="The trade date of rows stamped in the evening, if a table leaves it open."
    )
    blank_sides: Literal["empty", "unchanged"] | None = Field(
        None, description="What a blank bid or ask is, if a table leaves it open."
    )
    symbol: str | None = Field(
        None, description="The contract of a table with none in a column or in its name."
    )
    positions_time: str | None = Field(
        None,
        description="When positions were held, if their table has only dates: before-open, after-processing"
        " or HH:MM. If it has none, put YYYY-MM-DD first.",
    )
    positions_are: Literal["accounts", "firm", "changes"] | None = Field(
        None,
        description="What tables of positions hold: the whole book of the accounts that they name (the"
        " default), the whole firm's, or only changes. What a whole book omits is closed.",
    )
    identical_rows: Literal["add", "once"] | None = Field(
        None, description="Whether identical rows of positions are equal lots, or copies of one."
    )
    encoding: str | None = Field(
        None, description="The encoding of text with no byte-order mark, such as cp1252. Unset: UTF-8."
    )
    sheet: str | None = Field(None, description="The sheet to read, where a workbook has several tables.")
    final_report: bool = Field(
        False,
        description="Take CME's cbt.settle file as final though its name does not say so, as from a pipe.",
    )
    report_day: Literal["own", "prior", "both"] = Field(
        "own",
        description="Which settlements to take from a stlags report: its own day's, its futures' of the"
        " business day before, or both.",
    )

    @field_validator("columns")
    @classmethod
    def _mappings_parse(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        if len({parse_mapping(each).files for each in given}) < len(set(given)):
            raise ValueError("two mappings for the same files; join them, or name each one's file")
        return given

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a zone such as UTC or Europe/Paris") from None

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")  # which refuses a codec that is not for text, too
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding such as cp1252 or utf-16-le") from None
        return name and codecs.lookup(name).name

    @field_validator("prices", "strikes")
    @classmethod
    def _units_exist(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        if any(each.rpartition("=")[2] not in UNITS for each in given):
            raise ValueError("give cents, dollars or eighths, alone or after FILE=")
        if len({each.rpartition("=")[0] for each in given}) < len(set(given)):
            raise ValueError("two units for the same files; name each file, as in old.csv=dollars")
        return given

    def mapping_of(self, names: Sequence[Path]) -> ColumnMapping | None:
        """The first that is for a file of these names, or else the one for all tables."""
        mappings = [parse_mapping(each) for each in self.columns]
        named = (each for path in names for each in mappings if names_file(each.files, path))
        return next(named, None) or next((each for each in mappings if not each.files), None)


def units_given(flags: Sequence[str], names: Sequence[Path]) -> tuple[str | None, str | None]:
    """What `--prices` or `--strikes` says of the file of these names, and what it says of all files."""
    units = {name: unit for name, _, unit in (each.rpartition("=") for each in flags)}
    own = (unit for path in names for name, unit in units.items() if names_file(name, path))
    return next(own, None), units.get("")


def names_file(name: str, path: Path) -> bool:
    """Whether a flag's name or pattern is for this file."""
    names = (path.name, str(path))
    return bool(name) and (Path(name) == path or any(x == name or fnmatchcase(x, name) for x in names))
