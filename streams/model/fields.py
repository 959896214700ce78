"""Readers for the plain fields of a record. Each raises `BadRecord` naming the field."""
# Compiled with mypyc.

from collections.abc import Collection
from typing import Any, Final

from streams.model.errors import BadRecord, quoted
from streams.model.prices import SCALE

MAX_COUNT: Final = 1_000_000_000
MAX_LOTS: Final = 10_000_000
MAX_NAME_CHARS: Final = 128
_MAX_DIGITS: Final = 20

Fields = dict[str, Any]


def required(fields: Fields, name: str) -> Any:
    value = fields.get(name)
    if value is None:
        raise BadRecord("missing_field", f"{name} is missing")
    return value


def count(value: object, name: str, least: int = 0, most: int = MAX_COUNT) -> int:
    """A whole number of contracts. `5.0` is taken, as data frames write it, and so is `"5"`."""
    if (type(value) is float and value.is_integer()) or (
        type(value) is str and len(value) <= _MAX_DIGITS and value.isascii() and value.isdigit()
    ):
        value = int(value)
    if type(value) is not int or not least <= value <= most:
        raise BadRecord("bad_size", f"{name} is {quoted(value)}; give a whole number, {least} to {most:,}")
    return value


def optional_count(fields: Fields, name: str) -> int | None:
    value = fields.get(name)
    if value is None or (type(value) is int and 0 <= value <= MAX_COUNT):
        return value
    return count(value, name)


def identifier(value: object, name: str) -> str:
    """An id, an account or a person's name. A whole number counts as its digits."""
    if type(value) is int:
        value = str(value)
    if type(value) is not str or not value.strip() or len(value) > MAX_NAME_CHARS:
        raise BadRecord("bad_field", f"{name} is {quoted(value)}; give 1 to {MAX_NAME_CHARS} characters")
    return value


def required_identifier(fields: Fields, name: str) -> str:
    return identifier(required(fields, name), name)


def optional_identifier(fields: Fields, name: str) -> str | None:
    """Blank text counts as none, as a form or a table gives it."""
    value = fields.get(name)
    return None if value is None or (type(value) is str and not value.strip()) else identifier(value, name)


def choice(fields: Fields, name: str, choices: Collection[str]) -> str:
    value = required(fields, name)
    if type(value) is not str or value not in choices:
        raise BadRecord("bad_field", f"{name} is {quoted(value)}; give one of {', '.join(choices)}")
    return value


def flag(fields: Fields, name: str, default: bool) -> bool:
    value = fields.get(name)
    if value is None:
        return default
    if type(value) is not bool:
        raise BadRecord("bad_field", f"{name} is {quoted(value)}; give true or false")
    return value


def optional_delta(fields: Fields) -> int | None:
    value = fields.get("delta")
    if value is None:
        return None
    if type(value) not in (int, float) or not -1 <= value <= 1:
        raise BadRecord("bad_field", f"delta is {quoted(value)}; give a number from -1 to 1")
    return round(float(value) * SCALE)
