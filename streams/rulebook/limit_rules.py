"""How a product's daily limit is reset, expanded and lifted. `rules/daily_limits.py` applies it."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from streams.rulebook.values import FirstDay, MonthLetters, Price, Table

_Letter = Annotated[MonthLetters, Field(max_length=1)]


class Reset(Table):
    """A share of one contract's mean settlement over a window that ends in the month before."""

    since: date = Field(strict=True)
    # Each month that begins with a reset, and the month of the contract whose settlements give it.
    contracts: dict[_Letter, _Letter]
    percent: int = Field(gt=0, le=100)
    days: int = Field(ge=1, le=60)
    ends_before_day: int = Field(ge=1, le=28)
    floor: Price
    shared: bool = False  # it takes the highest of the shared resets of its `group`


class Expansion(Table):
    """The limit widens when `months` of the first `among` months that have one settle at it."""

    percent: int = Field(150, gt=100, le=300)
    months: int = Field(ge=1, le=12)
    among: int = Field(5, ge=1, le=12)
    # It stays wide while some month moves by this limit.
    lasts_at: Literal["expanded", "initial"] = "expanded"
    # After so many days running at the expanded limit, that becomes the initial one.
    becomes_initial_after: int | None = Field(None, ge=1)


class LimitRules(Table):
    step: Price  # what a reset and an expansion are rounded to
    # A future has no limit from so many business days before its delivery month.
    lifted_days_before: int | None = Field(None, ge=1, le=15)
    group: str | None = None  # the limits of products with the same group expand together
    reset: Reset | None = None
    expansions: dict[FirstDay, Expansion] = {}
