"""The settings that say what a table does not."""

from pathlib import Path
from typing import Final, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

from streams.feeds.tables.mapping import Mapping, parse_mapping

UNITS: Final = ("cents", "dollars", "eighths")


class TableOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: tuple[str, ...] = Field(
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
        (),
        description="The unit of tables' strikes, if not that of their prices. Given as --prices is.",
    )
    evening_rows: Literal["next", "same"] | None = Field(
        None,
        description="The trade date of daily rows stamped in the evening, if a table leaves it open.",
    )
    symbol: str | None = Field(
        None, description="The contract of a table with none in a column or in its name."
    )
    positions_time: str | None = Field(
        None,
        description="When positions were held, if their table does not say: 'YYYY-MM-DD HH:MM',"
        " or HH:MM alone if it has dates.",
    )
    identical_rows: Literal["add", "once"] | None = Field(
        None, description="Whether identical rows of positions are equal lots, or copies of one."
    )
    encoding: str | None = Field(None, description="The code page of tables not in Unicode, such as cp1252.")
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

    def mapping_of(self, path: Path) -> Mapping | None:
        """The first that names this file, or else the one for all tables."""
        mappings = [parse_mapping(each) for each in self.columns]
        named = (each for each in mappings if each.files and each.is_for(path))
        return next(named, None) or next((each for each in mappings if not each.files), None)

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
            if name is None or b"a,1".decode(name, "replace") == "a,1":
                return name
        except (LookupError, ValueError):
            pass
        raise ValueError(f"{name!r} is not a code page such as cp1252; UTF-16 and UTF-32 need no flag")

    @field_validator("prices", "strikes")
    @classmethod
    def _units_exist(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        if any(each.rpartition("=")[2] not in UNITS for each in given):
            raise ValueError("give cents, dollars or eighths, alone or after FILE=")
        if len({each.rpartition("=")[0] for each in given}) < len(set(given)):
            raise ValueError("two units for the same files; name each file, as in old.csv=dollars")
        return given

    @property
    def units(self) -> dict[str, str]:
        """By the name of a file, or by "" for all."""
        return _by_file(self.prices)

    def unit_of(self, path: Path) -> str | None:
        """The unit that was given for this very file."""
        return next((unit for name, unit in self.units.items() if names_file(name, path)), None)

    def names_strikes(self, path: Path) -> str | None:
        """The unit that was given for this very file's strikes."""
        return next((unit for name, unit in _by_file(self.strikes).items() if names_file(name, path)), None)

    def strike_unit_of(self, path: Path) -> str | None:
        return self.names_strikes(path) or _by_file(self.strikes).get("")


def _by_file(given: tuple[str, ...]) -> dict[str, str]:
    return {name: unit for name, _, unit in (each.rpartition("=") for each in given)}


def names_file(name: str, path: Path) -> bool:
    return bool(name) and (name == path.name or Path(name) == path)
