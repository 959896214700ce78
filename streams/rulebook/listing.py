"""When contracts end (01.I), which chains are listed on a trade date (01.A), and their names' roots."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date, timedelta
from functools import partial
from itertools import count, islice
from typing import Final

from streams.model.errors import BadRecord
from streams.model.instruments import (
    MONTH_CODES,
    Chain,
    Future,
    MiniFuture,
    Spread,
    Symbols,
    month_code,
    month_index,
    next_month_in,
    year_and_month,
)
from streams.rulebook.calendar import Calendar, nth_weekday
from streams.rulebook.products import OptionTerms, ProductSpec, ShortDatedNames, SpreadOptionTerms, Terms
from streams.rulebook.values import WEEKDAYS

WEEKS: Final = range(1, 6)
_TAKEN: Final = "is the root of something else"


def last_trading_day(calendar: Calendar, terms: Terms, month: int) -> date:
    """Rule 01.I: the last Friday with two business days after it in the month before the option's.

    If that Friday is closed, the business day before it.
    """
    month_end = calendar.previous_business_day(date(*year_and_month(month), 1))
    day = month_end - timedelta(days=(month_end.weekday() - WEEKDAYS.index(terms.expiry_weekday)) % 7)
    while calendar.business_days_after(day, month_end) < terms.expiry_business_days_before:
        day -= timedelta(weeks=1)
    return calendar.on_or_before(day)


def future_last_day(calendar: Calendar, spec: ProductSpec, month: int) -> date:
    return calendar.previous_business_day(date(*year_and_month(month), spec.ends_before_day))


def nearest_future_month(calendar: Calendar, spec: ProductSpec, day: date) -> int:
    """The month of the first future that still trades on `day`."""
    month = next_month_in(spec.months, month_index(day.year, day.month))
    return month if future_last_day(calendar, spec, month) >= day else next_month_in(spec.months, month + 1)


def table_of(chain: Chain) -> str:
    """The table of its product that has a chain's terms."""
    if isinstance(chain.underlying, Spread):
        return "spread_options"
    return "weekly_options" if chain.week else "short_dated_options" if chain.root else "options"


def terms_for(spec: ProductSpec, chain: Chain) -> Terms | None:
    """None where the product has no options of that kind."""
    return spec.own_terms.get(table_of(chain))


def processing_terms(spec: ProductSpec, chain: Chain) -> Terms | None:
    """A chain's own terms, or else borrowed ones. None only where the product has no options at all."""
    return spec.processing_terms.get(table_of(chain))


def expiry_day(calendar: Calendar, terms: Terms, chain: Chain) -> date:
    """The last trading day of any chain. A weekly's, too, moves back from a day that is closed."""
    year, month = year_and_month(chain.month)
    if chain.week:
        return calendar.on_or_before(nth_weekday(year, month, terms.expiry_weekday, chain.week))
    if chain.day:
        return calendar.on_or_before(date(year, month, chain.day))
    return last_trading_day(calendar, terms, chain.month)


def option_month(code: str, spec: ProductSpec, month: int) -> Chain:
    return Chain(month, Future(code, next_month_in(spec.months, month)))


def weekly_chain(calendar: Calendar, code: str, spec: ProductSpec, month: int, week: int) -> Chain | None:
    """On the nearest future whose own option is still to expire then. None if that week has no weekly."""
    if (terms := spec.processing_terms.get("weekly_options")) is None:
        return None
    weekday = nth_weekday(*year_and_month(month), terms.expiry_weekday, week)
    day, ends = calendar.on_or_before(weekday), last_trading_day(calendar, spec.options or terms, month + 1)
    if month_index(weekday.year, weekday.month) != month or day == ends:
        return None
    future = next_month_in(spec.months, month + (1 if day < ends else 2))
    return Chain(month, Future(code, future), terms.root, week)


def short_dated_chain(code: str, terms: ShortDatedNames, month: int) -> Chain:
    future = next_month_in(terms.crop_month, month + terms.least_months_ahead)
    return Chain(month, Future(code, future), terms.root)


def chain_expiring(
    calendar: Calendar, products: Mapping[str, ProductSpec], future: Future, day: date
) -> Chain:
    """The chain on `future` that expires on `day`: one that a root names, or else a dated one."""
    code, spec, month = future.product, products[future.product], month_index(day.year, day.month)
    if day.year not in calendar.years:
        raise BadRecord("bad_symbol", f"no option expires on {day}, which is outside the calendar")
    if day > (ends := future_last_day(calendar, spec, future.month)):
        raise BadRecord("bad_symbol", f"no option on {future.name} expires on {day}: it ends on {ends}")
    short_dated = spec.processing_terms.get("short_dated_options")
    named = [
        option_month(code, spec, month + 1),
        short_dated and short_dated_chain(code, short_dated, month + 1),
        *(weekly_chain(calendar, code, spec, each, week) for each in (month, month + 1) for week in WEEKS),
    ]
    for chain in named:
        terms = processing_terms(spec, chain) if chain and chain.underlying == future else None
        if chain and terms and expiry_day(calendar, terms, chain) == day:
            return chain
    return Chain(month, future, day=day.day)


def strike_step(spec: ProductSpec, terms: SpreadOptionTerms, spread: Spread) -> int:
    return terms.consecutive_step if is_consecutive(spec, spread) else terms.longer_step


def is_consecutive(spec: ProductSpec, spread: Spread) -> bool:
    return next_month_in(spec.months, spread.nearby.month + 1) == spread.deferred.month


def chains_in_cycle(
    code: str, spec: ProductSpec, trade_date: date, last_day: Callable[[Chain], date], calendar: Calendar
) -> list[Chain]:
    """Options on futures, then spreads, each nearest first. A chain counts through its `last_day`."""
    # Starts in the past, because an expiry can be moved into its option's own month.
    start = month_index(trade_date.year, trade_date.month) - 1

    def trading(chains: Iterable[Chain | None], number: int) -> Iterator[Chain]:
        return islice((chain for chain in chains if chain and last_day(chain) >= trade_date), number)

    def nearest(number: int, codes: str, chain_of: Callable[[int], Chain]) -> Iterator[Chain]:
        return trading((chain_of(month) for month in count(start) if month_code(month) in codes), number)

    def months(terms: OptionTerms, chain_of: Callable[[int], Chain]) -> Iterator[Chain]:
        yield from nearest(terms.calendar_months, MONTH_CODES, chain_of)
        yield from nearest(terms.futures_months, spec.months, chain_of)
        for letter, number in terms.nearest_of.items():
            yield from nearest(number, letter, chain_of)
        for letter, refill in terms.refills.items():
            ended = next_month_in(refill.after, start + 2)
            while last_trading_day(calendar, terms, ended) >= trade_date:
                ended -= 12
            first = next_month_in(letter, ended + 1)
            yield from trading(map(chain_of, range(first, first + 12 * refill.to, 12)), refill.to)

    def spread_to(codes: str, month: int) -> Chain:
        return Chain(month, Spread(Future(code, month), Future(code, next_month_in(codes, month + 1))))

    found: set[Chain] = set()
    if spec.options:
        found.update(months(spec.options, partial(option_month, code, spec)))
    if short_dated := spec.short_dated_options:
        found.update(months(short_dated, partial(short_dated_chain, code, short_dated)))
    if spec.weekly_options:
        weeks = ((month, week) for month in count(start) for week in WEEKS)
        weeklies = (weekly_chain(calendar, code, spec, *each) for each in weeks)
        found.update(trading(weeklies, spec.weekly_options.weeks))
    if spec.spread_options:
        found.update(nearest(spec.spread_options.consecutive, spec.months, partial(spread_to, spec.months)))
        for pair in spec.spread_options.pairs:
            found.update(nearest(1, pair[0], partial(spread_to, pair[2])))
    return sorted(found, key=listing_order)


def listing_order(chain: Chain) -> tuple[int, ...]:
    """Option months come first, then weeklies, short-dated options, dated chains and spreads."""
    legs = chain.underlying.legs
    kind = len(legs), bool(chain.day), bool(chain.root), not chain.week
    return *kind, chain.month, chain.week, chain.day, legs[-1].month


def roots_of(code: str, spec: ProductSpec) -> dict[str, str]:
    """The roots of a product's own symbols, by meaning as in its tables of codes. They are Globex's too."""
    roots = {"future": code, "options": f"O{code}"}
    if weekly := spec.processing_terms.get("weekly_options"):
        roots["weekly"] = f"{weekly.root}n"
    if short_dated := spec.processing_terms.get("short_dated_options"):
        roots["short_dated"] = short_dated.root
    return roots


def exchange_codes(code: str, spec: ProductSpec, symbol: Future | Spread | Chain) -> tuple[str | None, ...]:
    """The product codes on Globex and in clearing. None for one that the rulebook does not have."""
    meaning, week = "future", 0
    if isinstance(symbol, Chain):
        meaning, week = "" if symbol.day else table_of(symbol).removesuffix("_options"), symbol.week
        if isinstance(spread := symbol.underlying, Spread):
            first, last = (leg.month for leg in spread.legs)
            pair = f"{month_code(first)}-{month_code(last)}" if last - first <= 12 else ""
            meaning = "consecutive" if is_consecutive(spec, spread) else pair
    own = {root: each for each, root in roots_of(code, spec).items()}
    cleared = {spec.options_cleared_as: "options"} if spec.options_cleared_as else {}
    found = (
        [key for table in (*tables, spec.spread_option_codes) for key in table if table[key] == meaning]
        for tables in ((own, spec.globex_codes), (cleared, spec.clearing_codes))
    )
    return tuple(spelt_out(keys[0], meaning)[week - 1] if keys else None for keys in found)


def spelt_out(code: str, meaning: str) -> list[str]:
    """A weekly's code for each of the `WEEKS`, or any other code alone."""
    return [code.replace("n", str(week)) for week in WEEKS] if meaning == "weekly" else [code]


def symbols_of(calendar: Calendar, products: Mapping[str, ProductSpec]) -> Symbols:
    roots: dict[str, Callable[[int], Future | MiniFuture | Chain]] = {}
    for code, spec in products.items():
        if terms := spec.processing_terms.get("short_dated_options"):
            roots[terms.root] = partial(short_dated_chain, code, terms)
        if terms := spec.processing_terms.get("weekly_options"):
            roots |= {f"{terms.root}{week}": partial(_weekly, calendar, code, spec, week) for week in WEEKS}
    # These come second, to win over the name of a kind that the rule set does not list.
    for code, spec in products.items():
        roots[f"O{code}"] = partial(option_month, code, spec)
        roots |= {root: partial(_future, code, spec, root) for root in (code, *spec.minis)}
    return Symbols(products, calendar.years, roots, partial(chain_expiring, calendar, products))


def _future(code: str, spec: ProductSpec, root: str, month: int) -> Future | MiniFuture:
    if month_code(month) not in spec.months:
        detail = f"{code} has no {month_code(month)} future; its months are {' '.join(spec.months)}"
        raise BadRecord("bad_month", detail)
    return Future(code, month) if root == code else MiniFuture(root, Future(code, month))


def _weekly(calendar: Calendar, code: str, spec: ProductSpec, week: int, month: int) -> Chain:
    if chain := weekly_chain(calendar, code, spec, month, week):
        return chain
    name = Future(f"{spec.processing_terms['weekly_options'].root}{week}", month).name
    detail = f"there is no {name}: the month has no such week, or a monthly option expires then"
    raise BadRecord("bad_symbol", detail)


def check_roots(products: Mapping[str, ProductSpec]) -> None:
    """Raises `ValueError` for a root that names something else already."""
    taken = {root for code, spec in products.items() for root in (code, f"O{code}", *spec.minis)}
    for code, spec in products.items():
        for meaning in ("weekly", "short_dated"):
            listed = getattr(spec, f"{meaning}_options")
            for root in spelt_out(roots_of(code, spec)[meaning], meaning) if listed else ():
                if root in taken:
                    raise ValueError(f"products.{code}.{meaning}_options.root: {root} {_TAKEN}")
                taken.add(root)
    for code, spec in products.items():
        others = {root for other in products.values() if other is not spec for root in other.codes()}
        # A user's product may have the code of a built-in spelling, which no file can delete.
        for root in sorted(spec.vendor_codes.keys() & (taken | others) - products.keys()):
            raise ValueError(f"products.{code}.vendor_codes.{root}: {root} {_TAKEN}")
