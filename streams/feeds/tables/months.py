"""A contract's month where it has a column of its own, and the days on which a contract can have a price."""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Final

from streams.feeds.tables.times import MONTH_NAMES, readings, split_moment
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import (
    MONTH_CODES,
    Butterfly,
    Chain,
    Future,
    Instrument,
    MiniFuture,
    Series,
    Spread,
    month_code,
    month_index,
)
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import expiry_day, terms_for

_NUMBERS: Final = (
    {name[:end]: n for n, name in enumerate(MONTH_NAMES.split()) for end in (3, 4, 9)}
    | {code: n for n, code in enumerate(MONTH_CODES)}
    | {f"{n + 1:0{width}}": n for n in range(12) for width in (1, 2)}
    | {"JLY": 6}
)
_SHAPES: Final = (
    re.compile(r"(?P<year>20\d\d)[-/. ]?(?P<month>\d\d|[A-Z]+)(00)?"),
    re.compile(r"(?P<month>[A-Z]+)[-/.' ]*(?P<year>20\d\d|\d\d?)"),
    re.compile(r"(?P<month>\d\d?)[-/. ](?P<year>(20)?\d\d)"),
    re.compile(r"(?P<year>\d\d)[- ](?P<month>[A-Z]{3})"),
)

# The furthest future, corn's December, is listed four years ahead. The rulebook has no cycle for futures.
_LISTED_MONTHS: Final = 51


@lru_cache(maxsize=1 << 10)
def read_month(text: str) -> str | None:
    """A month as in a symbol: `MAR 27` is `H27`, and `202703` is `H2027`."""
    for shape in _SHAPES:
        if (match := shape.fullmatch(" ".join(text.upper().split()))) and match["month"] in _NUMBERS:
            return month_code(_NUMBERS[match["month"]]) + match["year"]
    return None


def is_month_of(text: str, day: date) -> bool:
    """Whether `text` only repeats the month of `day`, as in a sheet that is grouped by month."""
    code = month_code(day.month - 1)
    if text.upper() in _NUMBERS:
        return _NUMBERS[text.upper()] == day.month - 1
    return read_month(text) in (f"{code}{day.year}", f"{code}{day.year % 100}")


def is_expiry_of(text: str, future: Future) -> bool:
    """Whether `text` is a day in the future's own month, when its options have expired."""
    return any(day.year * 12 + day.month - 1 == future.month for day in readings(text).values())


def contradicts(text: str, contract: Instrument, *, of_expiry: bool) -> bool:
    """Whether `text` is a month or a day, and not `contract`'s. A symbol may leave its decade open."""
    contract = contract.chain if isinstance(contract, Series) else contract
    named = _months_of(contract)
    expiring = named | {contract.month - 1} if isinstance(contract, Chain) else named
    months = expiring if of_expiry else named
    if code := read_month(text):
        return all((month - int(code[1:]) * 12 - _NUMBERS[code[0]]) % 120 for month in months)
    if text.upper() in _NUMBERS:
        return all(month % 12 != _NUMBERS[text.upper()] for month in months)
    try:
        days = readings(split_moment(text).day).values()
    except BadRecord:
        return False
    gaps = [(day.year * 12 + day.month - 1 - month) % 120 for day in days for month in expiring]
    return bool(gaps) and all(gaps)


def _months_of(contract: Future | MiniFuture | Spread | Butterfly | Chain) -> set[int]:
    if isinstance(contract, Chain):
        return {contract.month} | _months_of(contract.underlying)
    if isinstance(contract, Spread | Butterfly):
        return {leg.month for leg in contract.legs}
    return {contract.future.month if isinstance(contract, MiniFuture) else contract.month}


def dated_symbol(rulebook: Rulebook, root: str, text: str, *, option: bool) -> str:
    """The symbol of `root` for a month or a day of expiry. Raises `BadRecord`."""
    if month := read_month(text):
        return root + month
    days = {day for day in readings(split_moment(text).day).values() if day.year in rulebook.calendar.years}
    found = {name for day in days for name in _expiring(rulebook, root, day, option)}
    if len(found) == 1:
        return found.pop()
    if days and not found:
        raise BadRecord("bad_symbol", f"no {root} contract expires on {quoted(text)}; give its symbol")
    raise BadRecord("bad_symbol", f"the month is {quoted(text)}; give one such as MAR 27 or 2027-03-12")


def _expiring(rulebook: Rulebook, root: str, day: date, option: bool) -> list[str]:
    """A future expires in the month of its name, and a monthly option in the month before."""
    index = day.year * 12 + day.month - 1
    own, following = (f"{root}{month_code(each)}{each // 12}" for each in (index, index + 1))
    if not option:
        return [own]
    found = []
    for name in (own, following):
        with suppress(BadRecord):
            chain = rulebook.symbols.parse(name, day.year)
            if isinstance(chain, Chain):
                terms = terms_for(rulebook.products[chain.product], chain)
                if expiry_day(rulebook.calendar, terms, chain) == day if terms else name == following:
                    found.append(name)
    # A spreadsheet turns `Mar 27` into the first of the month.
    return found or ([own] if day.day == 1 else [])


def _month(contract: Instrument) -> int:
    if isinstance(contract, Series):
        return contract.chain.month
    if isinstance(contract, Spread | Butterfly):
        return contract.legs[0].month
    return contract.future.month if isinstance(contract, MiniFuture) else contract.month


def too_early(contract: Instrument, day: date) -> bool:
    return _month(contract) - month_index(day.year, day.month) > _LISTED_MONTHS


def too_late(contract: Instrument, day: date) -> bool:
    """Whether `day` is after its month. Within that, the engine knows the last trading day."""
    return _month(contract) < month_index(day.year, day.month)
