"""What the user chooses about the console."""

import math
from functools import cached_property
from typing import Final

from pydantic import BaseModel, ConfigDict, Field, field_validator

from streams.ops.hosts import AllowedHosts

DEFAULT_STALE_AFTER_S: Final = 20.0


class ConsoleSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    show_accounts: bool = Field(
        False, description="Show accounts, owners, members and operators to all who can reach the page."
    )
    allowed_hosts: AllowedHosts = None
    interest_percent: float | None = Field(
        None,
        ge=-10,
        le=100,
        description="The yearly interest rate for full carry: 5.5 is 5.5%. Unset: carry is not shown.",
    )
    storage_rates: str | None = Field(
        None,
        description="Daily storage for full carry in the product's price unit, such as `ZW=0.265,KE=0.165`."
        " Unset: the built-in rates.",
    )

    @field_validator("storage_rates")
    @classmethod
    def _are_rates(cls, text: str | None) -> str | None:
        _rates(text)
        return text

    @cached_property
    def storage(self) -> dict[str, float]:
        """By product."""
        return _rates(self.storage_rates)


def _rates(text: str | None) -> dict[str, float]:
    rates = {}
    for item in filter(None, map(str.strip, (text or "").split(","))):
        code, _, number = item.partition("=")
        try:
            rate = float(number)
        except ValueError:
            rate = math.nan
        if not 0 <= rate < math.inf:
            raise ValueError(f"{item!r} is not a product and a rate from zero up, such as ZW=0.265")
        rates[code.strip().upper()] = rate
    return rates
