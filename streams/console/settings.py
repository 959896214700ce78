"""What the user chooses about the console and `status`."""

import re
from typing import Annotated, Final

from pydantic import AfterValidator, Field

from streams.kafka.settings import Address, Settings
from streams.ops.hosts import AllowedHosts

_RATE: Final = re.compile(r"\s*(\w+)\s*=\s*(\d+\.?\d*|\.\d+)\s*")


def _are_rates(text: str) -> str:
    for item in text.split(","):
        if item.strip() and not _RATE.fullmatch(item):
            raise ValueError(f"{item!r} is not a product and a rate from zero up, such as ZW=0.265")
    return text


class StatusSettings(Settings):
    stale_after_s: float = Field(
        20, ge=1, le=86_400, description="Call a product stale, or catching up, when its status is this old."
    )


class ConsoleSettings(StatusSettings):
    listen: Address = Field("127.0.0.1:8470", description="Where to serve the page, as HOST:PORT.")
    show_accounts: bool = Field(
        False, description="Show accounts, their positions and operators to all who can reach the page."
    )
    allowed_hosts: AllowedHosts = None
    interest_percent: float | None = Field(
        None, ge=-10, le=100, description="Yearly interest for full carry: 5.5 is 5.5%. Unset: none is shown."
    )
    storage_rates: Annotated[str, AfterValidator(_are_rates)] | None = Field(
        None,
        description="Daily storage for full carry in the product's price unit, such as `ZW=0.265,KE=0.165`."
        " Unset: the built-in rates.",
    )

    @property
    def storage(self) -> dict[str, float]:
        """By product."""
        return {code.upper(): float(rate) for code, rate in _RATE.findall(self.storage_rates or "")}
