"""`strikeline rulebook`, and the terms in force as a page for people."""

from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import Final

import click
import orjson

from streams.cli.printing import show
from streams.cli.settings import UNCHECKED_PATH, command, date_option, json_flag
from streams.cli.terms import RulebookSettings
from streams.model.errors import Failure, quoted
from streams.model.text import counted, place_name
from streams.tools.terms import Facts, in_force_on

_LABEL_WIDTH: Final = 22
_UNSET: Final = "not configured"
_LIMITS: Final = {"spot": "spot month", "single_month": "single month", "all_months": "all months"}
_LEVELS: Final = {
    "single_month_accountability": "single-month accountability",
    "all_months_accountability": "all-months accountability",
    "reportable": "reportable",
}
_TABLES: Final = {
    "options": "Options",
    "spread_options": "Spread options",
    "weekly_options": "Weekly options",
    "short_dated_options": "Short-dated options",
}

Rows = Iterator[tuple[str, str]]


@command()
@click.argument("files", metavar="[FILE]...", nargs=-1, type=UNCHECKED_PATH)
@date_option(help="Unset: today.")
@click.option("--product", metavar="CODE", help="Show this product alone.")
@json_flag(help="Print one JSON object, with a rulebook file's keys.")
def rulebook(
    files: list[Path], day: date | None, product: str | None, as_json: bool, terms: RulebookSettings
) -> None:
    """Check rulebook files, and show what is in force.

    Each FILE is laid over the built-in rulebook, after any --rulebook. Exits with 2, naming the file and the
    key, if one has a fault. The terms shown are those of a chain that commences on the date.

    \b
    Example:
      strikeline rulebook ours.toml --date 2027-03-01 --product ZW
    """
    rulebook = terms.load(*files)
    day, years = day or datetime.now(rulebook.calendar.zone).date(), rulebook.calendar.years
    if day.year not in years:
        raise Failure(f"--date: {day} is outside the calendar, {years[0]} to {years[-1]}")
    codes = list(rulebook.products) if product is None else [product.strip().upper()]
    if codes[0] not in rulebook.products:
        raise Failure(f"{quoted(product)} is not a product; the rulebook has {', '.join(rulebook.products)}")
    facts = in_force_on(rulebook, day, codes)
    if as_json:
        click.echo(orjson.dumps(facts))
    else:
        show(*(f"No fault in {path}." for path in (*terms.rulebook, *files)), *_page(facts))


def _page(facts: Facts) -> Iterator[str]:
    closed = "" if facts["business_day"] else ", which is not a business day"
    yield f"In force on {date.fromisoformat(facts['date']):%A %Y-%m-%d}{closed}."
    yield f"The rule set is {facts['rule_set']}."
    for code, spec in facts["products"].items():
        yield ""
        yield f"{code}: {spec['name']}, in {spec['unit']}"
        rows = [*_futures(spec, facts["date"]), *_position_limits(spec["position_limits"])]
        for table, title in _TABLES.items():
            if terms := spec[table]:
                ladder = _spreads(terms) if table == "spread_options" else _option_months(terms)
                details = (*ladder, *_terms(terms, spec["currency"], facts["timezone"]))
                rows.append((title, f"chapter {terms['chapter']}, {terms['style'].title()}"))
                rows += [(f"  {label}", text) for label, text in details]
        yield from (f"  {label:{_LABEL_WIDTH}}{text}" for label, text in rows)
    yield ""
    for title, wanted in (("Amendments in force", True), ("Amendments still to come", False)):
        amendments = [each for each in facts["amendments"] if each["in_force"] == wanted]
        yield f"{title}:" if amendments else f"{title}: none"
        for each in amendments:
            reach = "binds open chains too" if each["binds_open_chains"] else "open chains keep their terms"
            yield f"  {each['effective']}  {each['name']} ({reach})"
            yield from (f"    {key} = {orjson.dumps(new).decode()}" for key, new in each["changes"].items())


def _futures(spec: Facts, day: str) -> Rows:
    worth = f"{spec['point_value']} {spec['currency']} a point"
    yield "Futures", f"{' '.join(spec['months'])}; tick {spec['tick']}; {worth}"
    hours = spec["hours"]
    spans = (
        f"{datetime.fromisoformat(each['open']):%a %H:%M} to {datetime.fromisoformat(each['close']):%a %H:%M}"
        for each in hours["sessions"]
    )
    other_day = "" if hours["trade_date"] == day else f", for {hours['trade_date']}"
    yield "Hours", f"{', '.join(spans)}, {place_name(hours['timezone'])} time{other_day}"
    limit = spec["daily_limit"]
    unless = "unless a record, reset or expansion changes it"
    yield "Daily limit", _UNSET if limit is None else f"{limit}, {unless}"
    yield "Plausible prices", "{} to {}".format(*spec["plausible"])


def _position_limits(limits: Facts) -> Rows:
    each = (f"{name} {f'{limits[key]:,}' if limits[key] else _UNSET}" for key, name in _LIMITS.items())
    yield "Position limits", "; ".join(each) if _given(limits, _LIMITS) else _UNSET
    for month, limit in limits["spot_by_month"].items():
        yield "", f"spot month {limit:,} for {month}"
    for owner, own in limits["exemptions"].items():
        yield "", f"exemption for {owner}: {_given(own, _LIMITS) or 'none'}"
    yield "Position levels", _given(limits, _LEVELS) or _UNSET


def _given(values: Facts, names: dict[str, str]) -> str:
    return "; ".join(f"{name} {values[key]:,}" for key, name in names.items() if values[key])


def _option_months(terms: Facts) -> Rows:
    if "root" in terms:
        yield "Root", terms["root"] + (" and the week, 1 to 5" if "weeks" in terms else "")
    for number, text in enumerate(_cycle(terms)):
        yield "" if number else "Listed", text
    if "crop_month" in terms:
        ahead = counted(terms["least_months_ahead"], "month")
        yield "Future", f"the first {terms['crop_month']} that is at least {ahead} after the option's month"
    elif "weeks" in terms:
        yield "Future", "the nearest whose own option is still to expire"
    if terms["range_around"] == "strike":
        base = "the strike nearest the settlement"
    else:
        base = "the reference price" if terms["reference_months"] else "the settlement"
    for number, grid in enumerate(terms["grids"]):
        reach = f"over {grid['percent']}% of {base} each side{_reach(grid)}"
        yield "" if number else "Strikes", f"every {grid['step']}, {reach}"


def _cycle(terms: Facts) -> Iterator[str]:
    if "weeks" in terms:
        yield f"the nearest {counted(terms['weeks'], 'week')} in which no monthly option expires"
    kinds = {"month": terms["calendar_months"], "futures month": terms["futures_months"]}
    if nearest := [counted(number, kind) for kind, number in kinds.items() if number]:
        yield f"the nearest {' and '.join(nearest)}"
    for letter, number in terms["nearest_of"].items():
        yield f"the nearest {number} of {letter}"
    for letter, refill in terms["refills"].items():
        yield f"{letter}, refilled to {refill['to']} when the {refill['after']} option ends"


def _reach(grid: Facts) -> str:
    months = f"the nearest {grid['nearest_months']}" if grid["nearest_months"] else "standard months"
    parts = (
        f"in {months} but no serial" if not grid["serials"] else None,
        f"in serials and {months}" if grid["serials"] and grid["nearest_months"] else None,
        grid["up_to"] and f"up to {grid['up_to']}",
        grid["since"] and f"from {grid['since']}",
    )
    return "".join(f", {part}" for part in parts if part)


def _spreads(terms: Facts) -> Rows:
    longer = f", and {' '.join(terms['pairs'])}" if terms["pairs"] else ""
    yield "Listed", f"the nearest {terms['consecutive']} of consecutive months{longer}"
    steps = f"every {terms['consecutive_step']} for consecutive months, else every {terms['longer_step']}"
    yield "Strikes", f"{steps}; {terms['strikes_each_side']} each side"
    recentres = terms["settlement_lists"] == "opening"
    yield "", "a settlement lists " + ("as many each side of it" if recentres else "strikes past an edge")
    fate = "goes to the other spreads" if terms["propagates"] else "stays in its chain"
    yield "", f"an added strike {fate}"


def _terms(terms: Facts, currency: str, zone: str) -> Rows:
    cabinet = "cabinet {} to {} {}".format(*terms["cabinet"], currency)
    limit = "within the daily limit" if terms["premium_limit"] else "no limit"
    yield "Premiums", f"tick {terms['premium_tick']}; {cabinet}; {limit}"
    days = counted(terms["expiry_business_days_before"], "business day")
    weekday = terms["expiry_weekday"].title()
    if "weeks" in terms:
        yield "Last trading day", f"its {weekday}, or the business day before if that is closed"
    else:
        yield "Last trading day", f"the last {weekday} with {days} after it, the month before"
    if terms["moves_if_not_open"]:
        yield "", "moves if the futures do not open"
    minutes = terms["closing_call_minutes"]
    yield "Closing call", counted(minutes, "minute") if minutes else "none"
    deadline, processing = terms["exercise_deadline"][:5], terms["final_processing"][:5]
    yield "Exercise", f"notices by {deadline}, processed at {processing}, {place_name(zone)} time"
