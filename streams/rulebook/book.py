"""A whole rulebook, validated, with its dated changes (01.J)."""

from collections.abc import Collection, Mapping
from copy import copy
from datetime import date
from hashlib import blake2b
from typing import Any, Final, Self, TypeVar

import orjson
from pydantic import Field, model_validator

from streams.model.errors import printable
from streams.rulebook.calendar import Calendar, CalendarSpec, HoursSpec, Sessions
from streams.rulebook.listing import check_roots, symbols_of
from streams.rulebook.products import NAMING_TERMS, TERMS_OF_TABLE, Code, ProductSpec, Terms
from streams.rulebook.values import Table, in_force

# The rest of a product says what its symbols and prices mean, which cannot differ by date.
_AMENDABLE: Final = (*TERMS_OF_TABLE, "position_limits", "plausible", "max_spread_move")
_EXPIRY_TERMS: Final = ("expiry_weekday", "expiry_business_days_before")
# An open chain's strikes and last day were fixed by these.
_STRIKE_TERMS: Final = ("consecutive_step", "longer_step", "strikes_each_side", "grids", "range_around")
_NEVER_BINDING: Final = (*_STRIKE_TERMS, *_EXPIRY_TERMS)
T = TypeVar("T", bound=Terms)

DEFAULT_RULE_SET: Final = "chapters"
_EXERCISE_TIMES: Final = ("exercise_deadline", "final_processing")


class Amendment(Table):
    effective: date = Field(strict=True)  # the first trade date
    binds_open_chains: bool = False
    option_defaults: dict[str, Any] = {}
    products: dict[str, dict[str, Any]] = {}

    @model_validator(mode="after")
    def _within_its_powers(self) -> Self:
        named = set(self.option_defaults)
        for code, changes in self.products.items():
            if fixed := [key for key in changes if key not in _AMENDABLE]:
                amendable = ", ".join(_AMENDABLE)
                raise ValueError(f"cannot change products.{code}.{fixed[0]}; it can change {amendable}")
            named.update(*(self.keys_of(code, table) for table in TERMS_OF_TABLE))
        if fixed := sorted(named.intersection(NAMING_TERMS)):
            raise ValueError(f"cannot change {fixed[0]}, since it says what a chain's name means")
        if self.binds_open_chains and (fixed := sorted(named.intersection(_NEVER_BINDING))):
            raise ValueError(f"{fixed[0]} cannot bind open chains; put it in an amendment that does not")
        return self

    def renames_weeklies(self, code: str, spec: ProductSpec) -> str | None:
        """What it changes, if anything, of the days by which a weekly's name is read."""
        if spec.options is None and "options" in self.products.get(code, {}):
            return "options"
        named = [*self.keys_of(code, "options"), *self.keys_of(code, "weekly_options")]
        return next((term for term in named if term in _EXPIRY_TERMS), None)

    def keys_of(self, code: str, table: str) -> list[str]:
        changes = self.products.get(code, {}).get(table)
        return [*self.option_defaults, *(changes if isinstance(changes, dict) else ())]


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. Any other value, an array too, is replaced whole."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_tables else value
    return result


class Document(Table):
    """The rulebook as it is written."""

    rule_set: str = Field(DEFAULT_RULE_SET, pattern=r"^[a-z][a-z0-9_-]{0,31}$")
    calendar: CalendarSpec
    hours: dict[str, HoursSpec]
    option_defaults: dict[str, Any]
    products: dict[Code, ProductSpec]
    amendments: dict[str, Amendment] = {}

    @model_validator(mode="before")
    @classmethod
    def _apply_option_defaults(cls, data: dict[str, Any]) -> dict[str, Any]:
        products, defaults = data.get("products"), data.get("option_defaults")
        if not isinstance(products, dict) or not isinstance(defaults, dict):
            return data
        filled = {
            code: {kind: defaults | spec[kind] for kind in TERMS_OF_TABLE if isinstance(spec.get(kind), dict)}
            for code, spec in products.items()
            if isinstance(spec, dict)
        }
        return merged(data, {"products": filled})

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        """Each message begins with its key."""
        for code, spec in self.products.items():
            if (name := spec.hours) not in self.hours:
                raise ValueError(f"products.{code}.hours: no [hours.{name}]; there are {list(self.hours)}")
        check_roots(self.products)
        for name, amendment in self.amendments.items():
            for code, spec in self.products.items():
                if spec.weekly_options and (term := amendment.renames_weeklies(code, spec)):
                    reason = "since it says which of its weeklies exist, and which future each is on"
                    raise ValueError(f"amendments.{name}: cannot change {term} for {code}, {reason}")
            for code in sorted(amendment.products.keys() - self.products.keys()):
                known = list(self.products)
                raise ValueError(f"amendments.{name}.products.{code}: no such product; there are {known}")
        return self


class Rulebook:
    """`products` is the rulebook before any amendment; `product` gives it on a date."""

    def __init__(self, document: Document, amended: dict[date, dict[str, ProductSpec]]) -> None:
        self.rule_set = document.rule_set
        written = document.model_dump(mode="json", exclude_defaults=True)
        self.digest = blake2b(orjson.dumps(written, option=orjson.OPT_SORT_KEYS)).hexdigest()
        self.calendar = Calendar(document.calendar)
        self.products: Mapping[str, ProductSpec] = document.products
        self._sessions = {name: Sessions(spec, self.calendar) for name, spec in document.hours.items()}
        self.symbols = symbols_of(self.calendar, self.products)
        self.whole = self  # before `only`
        self.amendments = dict(sorted(document.amendments.items(), key=lambda each: each[1].effective))
        self._amended = amended

    def only(self, codes: Collection[str]) -> "Rulebook":
        """With just these products, in this order. Raises `ValueError` for a code that it does not have."""
        for unknown in (printable(code) or "an empty code" for code in codes if code not in self.products):
            raise ValueError(f"{unknown} is not a product; the rulebook has {', '.join(self.products)}")
        narrowed = copy(self)
        narrowed.products = {code: self.products[code] for code in codes}
        narrowed.symbols = symbols_of(self.calendar, narrowed.products)
        return narrowed

    @property
    def left_out(self) -> list[str]:
        """The products that `only` took away."""
        return [code for code in self.whole.products if code not in self.products]

    def limit_partners(self, code: str) -> tuple[str, ...]:
        """The other products whose daily limits expand together with this one's."""
        groups = {each: spec.limit_rules and spec.limit_rules.group for each, spec in self.products.items()}
        group = groups.pop(code, None)
        return tuple(sorted(each for each in groups if group and groups[each] == group))

    def product(self, code: str, day: date) -> ProductSpec:
        """With the amendments in force on a trade date. A chain that commences then takes these terms."""
        return (in_force(self._amended, day) or self.products)[code]

    def bind(self, code: str, table: str, terms: T, first_day: date, day: date) -> T:
        """Rule 01.J: an open chain keeps its `terms`, but for amendments that are marked as binding it."""
        changes: dict[str, Any] = {}
        for amendment in self.amendments.values():
            if amendment.binds_open_chains and amendment.effective <= day:
                amended = getattr(self.product(code, max(amendment.effective, first_day)), table)
                changes |= {key: new for key, new in amended or () if key in amendment.keys_of(code, table)}
        bound = terms.model_copy(update=changes) if changes else terms
        if bound.exercise_deadline >= bound.final_processing:
            # One of the two was bound, and the chain's own other one does not fit it.
            current = getattr(self.product(code, day), table)
            return bound.model_copy(update={key: getattr(current, key) for key in _EXERCISE_TIMES})
        return bound

    def sessions(self, product: str) -> Sessions:
        return self._sessions[self.products[product].hours]
