"""What the rulebook says, as JSON values: the terms in force on a date, and when a chain expires."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Any

import orjson

from streams.model.instruments import Chain
from streams.model.prices import to_optional_number
from streams.model.text import leaves
from streams.model.times import format_time, to_datetime
from streams.rulebook.book import Rulebook
from streams.rulebook.calendar import ONE_DAY
from streams.rulebook.listing import chains_in_cycle, expiry_day, table_of, terms_for
from streams.rulebook.values import in_force
from streams.rules.expiry import milestones

Facts = dict[str, Any]


def in_force_on(rulebook: Rulebook, day: date, codes: Sequence[str]) -> Facts:
    amendments = []
    for name, each in rulebook.amendments.items():
        products = {code: changes for code, changes in each.products.items() if code in codes}
        if changes := dict(leaves({"option_defaults": each.option_defaults, "products": products})):
            when = {"name": name, "effective": each.effective, "in_force": each.effective <= day}
            amendments.append(when | {"binds_open_chains": each.binds_open_chains, "changes": changes})
    facts = {
        "date": day,
        "rule_set": rulebook.rule_set,
        "business_day": rulebook.calendar.is_business_day(day),
        "timezone": rulebook.calendar.zone.key,
        "products": {code: _product(rulebook, code, day) for code in codes},
        "amendments": amendments,
    }
    plain: Facts = orjson.loads(orjson.dumps(facts))
    return plain


def _product(rulebook: Rulebook, code: str, day: date) -> Facts:
    spec, sessions = rulebook.product(code, day), rulebook.sessions(code)
    trade_date = rulebook.calendar.next_business_day(day - ONE_DAY)
    spans = [
        {"open": to_datetime(opens, sessions.zone), "close": to_datetime(closes, sessions.zone)}
        for (opens, state), (closes, _) in pairwise(sessions.changes(trade_date))
        if state == "open"
    ]
    return spec.model_dump(mode="json", exclude={"daily_limits"}) | {
        "hours": {"trade_date": trade_date, "timezone": sessions.zone.key, "sessions": spans},
        "daily_limit": to_optional_number(in_force(spec.daily_limits, day)),
    }


def expiry_of(chain: Chain, rulebook: Rulebook) -> Facts | None:
    """When a chain stops trading and is processed, or None if the rulebook has no such options."""
    terms_day = _terms_day(chain, rulebook)
    terms = terms_for(rulebook.product(chain.product, terms_day), chain)
    if terms is None:
        return None
    sessions, day = rulebook.sessions(chain.product), expiry_day(rulebook.calendar, terms, chain)
    terms = rulebook.bind(chain.product, table_of(chain), terms, terms_day, day)
    begins = {step.phase: step.at for step in milestones(rulebook.calendar, sessions, terms, day)}
    return {
        "chain": chain.name,
        "underlying": chain.underlying.name,
        "last_trading_day": day.isoformat(),
        "close": format_time(sessions.close(day)),
        "exercise_deadline": format_time(begins["corrections"]),
        "final_processing": format_time(begins["expired"]),
        "rule": terms.rule("01.I"),
    }


def _terms_day(chain: Chain, rulebook: Rulebook) -> date:
    """Rule 01.J: the eve of the first amendment that comes after the chain has commenced."""
    calendar = rulebook.calendar

    def last_day(each: Chain) -> date:
        terms = terms_for(spec, each)
        return date.max if terms is None else expiry_day(calendar, terms, each)

    for amendment in (x for x in rulebook.amendments.values() if x.effective.year >= calendar.years.start):
        spec = rulebook.product(chain.product, eve := calendar.previous_business_day(amendment.effective))
        if last_day(chain) <= eve or chain in chains_in_cycle(chain.product, spec, eve, last_day, calendar):
            return eve
    return date.max
