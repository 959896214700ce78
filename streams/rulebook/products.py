"""A product's specification: its futures, their limits, and the terms of its options."""

from datetime import date
from functools import cached_property
from math import gcd
from typing import Annotated, Any, Final, Literal, Self

from pydantic import Field, model_validator

from streams.model.instruments import MONTH_CODES
from streams.rulebook.values import FirstDay, MonthLetters, Price, PriceRange, Table, TimeOfDay, Weekday, must

Code = Annotated[str, Field(pattern=r"^[A-Z0-9]{0,6}[A-Z]$")]
MonthLetter = Annotated[MonthLetters, Field(max_length=1)]
_SPREAD_MEANINGS: Final = f"consecutive|[{MONTH_CODES}]-[{MONTH_CODES}]"
# What one of the exchange's product codes names. In a weekly's, `n` stands for the week.
CodeMeaning = Annotated[str, Field(pattern=f"^(future|options|weekly|short_dated|{_SPREAD_MEANINGS})$")]
Minutes = Annotated[int, Field(ge=0, le=240)]

# A ladder is worked out whole before it is cut to `max_strikes_per_chain`.
_MAX_GRID_STRIKES: Final = 100_000
# These say what a chain's name means.
NAMING_TERMS: Final = ("root", "crop_month", "least_months_ahead")
# A spread's ladder is read by its step.
_ALSO_FIXED: Final = ("consecutive_step", "longer_step", *NAMING_TERMS)
_PROCEDURE_TERMS: Final = ("range_around", "reference_months", "strikes_each_side", "settlement_lists")


class Reset(Table):
    """A share of one contract's mean settlement over a window that ends in the month before."""

    since: date = Field(strict=True)
    # Each month that begins with a reset, and the month of the contract whose settlements give it.
    contracts: dict[MonthLetter, MonthLetter]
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


class Terms(Table):
    """What all options have. `chapter` begins every rule number that a message cites."""

    chapter: str = Field(pattern=r"^[0-9A-Za-z]{1,8}$")
    style: Literal["american", "european"]
    premium_tick: Price
    cabinet: PriceRange
    premium_limit: bool
    moves_if_not_open: bool = False
    expiry_weekday: Weekday
    expiry_business_days_before: int = Field(ge=0, le=10)
    countdown_minutes: tuple[Annotated[Minutes, Field(gt=0)], ...]
    closing_call_minutes: Minutes
    exercise_deadline: TimeOfDay
    final_processing: TimeOfDay

    @model_validator(mode="after")
    def _deadline_first(self) -> Self:
        if self.exercise_deadline >= self.final_processing:
            raise ValueError("exercise_deadline must come before final_processing")
        return self

    def rule(self, section: str) -> str:
        return self.chapter + section

    def specification(self) -> dict[str, object]:
        """What rule 01.J fixes on a chain's first day. The other keys say what is listed, and when."""
        return {key: value for key, value in self if key in Terms.model_fields or key in _ALSO_FIXED}

    def with_listing_of(self, other: Self) -> Self:
        """These terms, listed as `other` is, since the exchange may modify its procedures for that (01.E)."""
        return other.model_copy(update=self.specification())

    def strike_procedure(self, day: date) -> object:
        """All in these terms that decides which strikes must be listed on a trade date."""
        grids = [grid for grid in getattr(self, "grids", ()) if (grid.since or day) <= day]
        return grids, {key: value for key, value in self if key in _PROCEDURE_TERMS}


class Grid(Table):
    """Strikes at multiples of `step`, over `percent` of a price each side."""

    step: Price
    percent: int = Field(gt=0, le=100)
    # Only serials, and standard months this near the front of the listing, have these strikes.
    nearest_months: int | None = Field(None, ge=1)
    serials: bool = True  # false: only standard months have them
    up_to: Price | None = None  # the highest strike
    since: date | None = None  # the first trade date, for chains that are open then too


class Refill(Table):
    """When the option of the month `after` has ended, a month is listed as far as its `to`th year."""

    after: MonthLetter
    to: int = Field(ge=1, le=5)


class OptionTerms(Terms):
    """Options on one future. With `reference_months`, ranges come from a quarterly price, as in 14A01.E."""

    # The months listed are all that any of these four gives.
    calendar_months: int = Field(ge=0, le=24)
    futures_months: int = Field(ge=0, le=10)
    nearest_of: dict[MonthLetter, Annotated[int, Field(ge=1, le=5)]] = {}
    refills: dict[MonthLetter, Refill] = {}
    # What a grid's percentage is of: the previous settlement, or the grid's strike that is nearest to it.
    range_around: Literal["settlement", "strike"] = "settlement"
    reference_months: MonthLetters | None = None
    # Not `min_length`, which would report a single faulty grid a second time, as no grid.
    grids: Annotated[tuple[Grid, ...], must(bool, "give at least one grid")]

    def with_listing_of(self, other: Self) -> Self:
        """The chain keeps its own grids if the others would leave out strikes that it may have listed."""
        terms = super().with_listing_of(other)
        covers = all(any(own.step % grid.step == 0 for grid in other.grids) for own in self.grids)
        return terms if covers else terms.model_copy(update={"grids": self.grids})


class WeeklyTerms(OptionTerms):
    """They expire on each `expiry_weekday` on which no monthly option does."""

    root: Code
    weeks: int = Field(ge=0, le=13)
    calendar_months: Literal[0] = 0
    futures_months: Literal[0] = 0


class ShortDatedNames(Table):
    root: Code
    crop_month: MonthLetter
    least_months_ahead: int = Field(ge=1, le=12)  # from the option's month to its future's


class ShortDatedTerms(ShortDatedNames, OptionTerms):
    """They expire with the monthly option of their name, and are on a later future, that of the new crop."""

    calendar_months: int = Field(0, ge=0, le=24)
    futures_months: Literal[0] = 0


class SpreadOptionTerms(Terms):
    consecutive: int = Field(ge=0, le=10)
    pairs: tuple[Annotated[str, Field(pattern=r"^[A-Z]-[A-Z]$")], ...] = ()
    consecutive_step: Price
    longer_step: Price
    strikes_each_side: int = Field(ge=1, le=100)
    # What a settlement lists: strikes until it is inside the edges, or those that a chain would open with.
    settlement_lists: Literal["past_edges", "opening"] = "past_edges"
    propagates: bool = True


# A product's tables of options.
TERMS_OF_TABLE: Final[dict[str, type[Terms]]] = {
    "options": OptionTerms,
    "spread_options": SpreadOptionTerms,
    "weekly_options": WeeklyTerms,
    "short_dated_options": ShortDatedTerms,
}

Contracts = Annotated[int, Field(gt=0, strict=True)]


class Exemption(Table):
    """Rule 559: one owner's own limits, in place of the product's."""

    spot: Contracts | None = None
    single_month: Contracts | None = None
    all_months: Contracts | None = None


class PositionLimits(Exemption):
    """In futures-equivalents (01.F). A limit that is not given is reported as not configured."""

    # For a delivery month with provisions of its own, such as May wheat.
    spot_by_month: dict[MonthLetter, Contracts] = {}
    spot_business_days_before: int = Field(2, ge=1, le=15)
    # With none, futures spread against futures in any other month.
    crop_year_starts: MonthLetter | None = None
    single_month_accountability: Contracts | None = None
    all_months_accountability: Contracts | None = None
    reportable: Contracts | None = None
    exemptions: dict[str, Exemption] = {}


class ProductSpec(Table):
    name: str
    unit: str
    currency: str = Field(pattern=r"^[A-Z]{3}$")
    point_value: Price  # money a contract for one unit of price
    eighths: bool = False
    tick: Price
    months: MonthLetters
    ends_before_day: int = Field(15, ge=2, le=28)
    hours: str
    plausible: PriceRange
    usual_price: Price | None = None  # for the simulator. Unset: the geometric mean of `plausible`
    minis: dict[Code, Price] = {}
    daily_limits: dict[FirstDay, Price] = {}
    limit_rules: LimitRules | None = None
    max_spread_move: Price | None = None
    # The exchange's product codes for spread options, each with its pair of months or `consecutive`.
    spread_option_codes: dict[str, Annotated[str, Field(pattern=f"^({_SPREAD_MEANINGS})$")]] = {}
    # Two tables, because one code can name different things in each.
    clearing_codes: dict[str, CodeMeaning] = {}
    globex_codes: dict[str, CodeMeaning] = {}  # besides the roots of our own symbols
    options_cleared_as: str | None = None  # the option months' clearing code, if it is their future's too
    # Other roots that tables may use, such as a data vendor's.
    vendor_codes: dict[Annotated[str, Field(pattern=r"^[A-Z0-9n]{1,8}$")], CodeMeaning] = {}
    position_limits: PositionLimits = PositionLimits()
    options: OptionTerms | None = None
    spread_options: SpreadOptionTerms | None = None
    weekly_options: WeeklyTerms | None = None
    short_dated_options: ShortDatedTerms | None = None
    # What the exchange calls those two kinds, where the rule set does not list them.
    weekly_root: Code | None = None
    short_dated_names: ShortDatedNames | None = None

    @cached_property
    def finest_tick(self) -> int:
        """Every price of the product is a multiple of this, but for a cabinet trade's."""
        return gcd(self.tick, *(terms.premium_tick for terms in self.own_terms.values()))

    @cached_property
    def own_terms(self) -> dict[str, Terms]:
        """The tables of options that the product has."""
        return {name: terms for name in TERMS_OF_TABLE if (terms := getattr(self, name))}

    @cached_property
    def processing_terms(self) -> dict[str, Any]:
        """The terms by which a held chain expires, by table. Empty if the product has no options at all.

        An account may hold a kind that the rulebook does not list, as corn's options on a future are under
        the chapters. It borrows another kind's dates and deadlines, with its own usual style and any strike.
        """
        lender = self.options or self.spread_options
        if lender is None:
            return self.own_terms
        shared = {name: getattr(lender, name) for name in Terms.model_fields if name != "style"}
        step = lender.premium_tick
        outright = {**shared, "style": "american", "grids": (Grid.model_construct(step=step, percent=1),)}
        steps = {"consecutive_step": step, "longer_step": step, "strikes_each_side": 1}
        borrowed = {
            "options": {**outright, "calendar_months": 0, "futures_months": 0},
            "spread_options": {**shared, **steps, "style": "european", "consecutive": 0},
            "weekly_options": self.weekly_root and {**outright, "root": self.weekly_root, "weeks": 0},
            "short_dated_options": self.short_dated_names and {**outright, **dict(self.short_dated_names)},
        }
        made = {name: TERMS_OF_TABLE[name].model_construct(**keys) for name, keys in borrowed.items() if keys}
        return made | self.own_terms

    def codes(self) -> set[str]:
        return {*self.vendor_codes, *self.clearing_codes, *self.globex_codes, *self.spread_option_codes}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for pair in self.spread_options.pairs if self.spread_options else ():
            if not set(pair[::2]) <= set(self.months):
                raise ValueError(f"the pair {pair} has a month that is not in months, {self.months}")
        if self.short_dated_options and self.short_dated_options.crop_month not in self.months:
            raise ValueError(f"short_dated_options.crop_month is not in months, {self.months}")
        reset = self.limit_rules and self.limit_rules.reset
        if reset and not set(reset.contracts.values()) <= set(self.months):
            raise ValueError(f"limit_rules.reset.contracts has a month that is not in months, {self.months}")
        for name, terms in self.own_terms.items():
            for grid in terms.grids if isinstance(terms, OptionTerms) else ():
                if 2 * self.plausible[1] * grid.percent > 100 * grid.step * _MAX_GRID_STRIKES:
                    raise ValueError(f"{name}.grids has a step that gives over {_MAX_GRID_STRIKES:,} strikes")
            if terms.premium_limit and date.min not in self.daily_limits:
                raise ValueError("premium_limit = true needs daily_limits.start")
        return self
