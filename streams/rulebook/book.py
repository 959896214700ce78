"""A whole rulebook, validated."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from streams.model.symbols import ProductNames, Symbols
from streams.rulebook.calendar import Calendar, CalendarSpec
from streams.rulebook.products import ProductSpec
from streams.rulebook.sessions import HoursSpec, Sessions
from streams.rulebook.values import Code, Table

OPTION_TABLES = ("options", "spread_options")


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. Any other value, an array too, is replaced whole."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_tables else value
    return result


class _Document(Table):
    calendar: CalendarSpec
    hours: dict[str, HoursSpec]
    option_defaults: dict[str, Any]
    products: dict[Code, ProductSpec]

    @model_validator(mode="before")
    @classmethod
    def _apply_option_defaults(cls, data: dict[str, Any]) -> dict[str, Any]:
        products, defaults = data.get("products"), data.get("option_defaults")
        if not isinstance(products, dict) or not isinstance(defaults, dict):
            return data
        filled = {
            code: {kind: defaults | spec[kind] for kind in OPTION_TABLES if isinstance(spec.get(kind), dict)}
            for code, spec in products.items()
            if isinstance(spec, dict)
        }
        return merged(data, {"products": filled})

    @model_validator(mode="after")
    def _hours_exist(self) -> Self:
        for code, spec in self.products.items():
            if spec.hours not in self.hours:
                raise ValueError(
                    f"products.{code}.hours: no [hours.{spec.hours}]; there are {list(self.hours)}"
                )
        return self


class Rulebook:
    """Raises pydantic's `ValidationError`; `load_rulebook` turns that into a message for people."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        document = _Document.model_validate(data)
        self.calendar = Calendar(document.calendar)
        self.products: Mapping[str, ProductSpec] = document.products
        self._sessions = {name: Sessions(spec, self.calendar) for name, spec in document.hours.items()}
        self.symbols = Symbols(
            (
                ProductNames(code, spec.months, spec.eighths, tuple(spec.minis))
                for code, spec in self.products.items()
            ),
            self.calendar.years,
        )

    def sessions(self, product: str) -> Sessions:
        return self._sessions[self.products[product].hours]
