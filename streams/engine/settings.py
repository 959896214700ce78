"""The settings that change what the engine publishes."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr

from streams.model.records import MAX_LOTS

Trigger = Literal["sale", "implied", "settlement"]
WhoseBook = Literal["market", "firm"]


class EngineSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    sale_trigger: bool = Field(True, description="A trade in a spread adds strikes.")
    implied_trigger: bool = Field(True, description="A price implied by a spread's legs adds strikes.")
    settlement_trigger: bool = Field(True, description="A spread's settlement adds strikes at the roll.")
    one_strike_per_sale: bool = Field(
        False, description="A sale or implied price at an edge adds one strike, however far past it is."
    )
    refuse_without_reference: bool = Field(
        False, description="Refuse an order for a series that has no settlement premium to band it."
    )
    max_order_quantity: int = Field(
        10_000, ge=1, le=MAX_LOTS, description="Refuse an order for more contracts than this."
    )
    max_leg_age_s: float = Field(
        60, gt=0, le=86_400, description="A spread is stale when a leg's quote is older than this."
    )
    max_leg_trade_gap_s: float = Field(
        5, ge=0, le=86_400, description="Trades in two legs imply a price when at most this far apart."
    )
    max_price_ratio: float = Field(
        2, gt=1, le=1000, description="Refuse a futures price this many times over or under its settlement."
    )
    max_spread_share: float = Field(
        0.25,
        gt=0,
        le=10,
        description="Refuse a spread price further from its settlement than this share of the nearby.",
    )
    check_settlements: bool = Field(
        True, description="Hold back a settlement that other prices contradict, as suspect."
    )
    revision_wait_s: float = Field(
        60,
        ge=0,
        le=3600,
        description="A revision of the settlements has ended when none comes for this long.",
    )
    max_strikes_per_chain: int = Field(
        2000, ge=250, le=2500, description="A chain takes no more strikes than this."
    )
    remembered_ids: int = Field(
        50_000, ge=1, le=1_000_000, description="Ids remembered, for each product and type of record."
    )
    max_accounts: int = Field(
        100_000, ge=1, le=1_000_000, description="Accounts with positions in a product."
    )
    max_positions: int = Field(1_000_000, ge=1, le=10_000_000, description="Positions in a product, in all.")
    book: WhoseBook | None = Field(
        None,
        description="Whose positions these are. A market's longs assign its shorts; a firm's shorts wait for"
        " the clearing house. Unset: market under the rule set chapters, and firm under exchange.",
    )
    assignment_secret: SecretStr | None = Field(
        None,
        description="Seeds the assignment draw. Unset: a worker on the wall clock makes one; others use a"
        " public one.",
    )
    spreads: Literal["paced", "all"] = Field(
        "paced",
        description="How spreads with no options are published. all: at each change, as the others are.",
    )
    spread_pace_s: int = Field(
        15, ge=1, le=60, description="Event time between updates of the spreads that are paced."
    )
    conflate: int = Field(
        0,
        ge=0,
        le=60_000,
        description="Publish at most one price for a spread in this many milliseconds. 0: all.",
    )
    pace_s: int = Field(
        1, ge=1, le=60, description="Event time between updates of futures, outlook and premiums from ticks."
    )
    heartbeat_s: int = Field(5, ge=1, le=86_400, description="Event time between a product's heartbeats.")
    keep_expired_days: int = Field(
        7, ge=1, le=366, description="Days until an expired chain's keys leave the compacted topics."
    )
    # The release and the terms' fingerprint, for heartbeats to carry. A worker sets it, so it is no flag.
    signature: tuple[str, str] | None = None
