"""`strikeline expiry`."""

from datetime import datetime
from typing import Any

import click
import orjson

from streams.cli.settings import Failure, config_option, with_rulebook
from streams.cli.text import aligned
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import Chain, Future, Series, Spread
from streams.model.times import format_time, to_datetime
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import last_trading_day, terms_for
from streams.rules.expiry import milestones

_TIMES = {"close": "Close", "exercise_deadline": "Exercise deadline", "final_processing": "Final processing"}


@click.command()
@click.argument("chains", metavar="CHAIN...", nargs=-1, required=True)
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, with times in UTC.")
@with_rulebook
def expiry(chains: tuple[str, ...], as_json: bool, rulebook: Rulebook) -> None:
    """Show when chains stop trading and expire.

    The dates come from the rulebook, so they do not show an operator's change to a running worker.

    \b
    Example:
      strikeline expiry OZWH27 OWEUK27 CSO.ZCN27-ZCZ27
    """
    try:
        schedules = [_schedule(_chain(text, rulebook), rulebook) for text in chains]
    except BadRecord as error:
        raise Failure(error.detail) from None
    if as_json:
        for schedule in schedules:
            click.echo(orjson.dumps(schedule | {key: format_time(schedule[key]) for key in _TIMES}))
        return
    zone = rulebook.calendar.zone
    rows = [
        (
            schedule["chain"],
            schedule["underlying"],
            f"{schedule['last_trading_day']:%a %Y-%m-%d}",
            *(f"{to_datetime(schedule[key], zone):%H:%M}" for key in _TIMES),
            schedule["rule"],
        )
        for schedule in schedules
    ]
    click.echo(
        "\n".join(aligned([("Chain", "Underlying", "Last trading day", *_TIMES.values(), "Rule"), *rows]))
    )
    click.echo(f"Times are {zone.key.rpartition('/')[2].replace('_', ' ')} time.")


def _chain(text: str, rulebook: Rulebook) -> Chain:
    try:
        found = rulebook.symbols.parse(text, datetime.now(rulebook.calendar.zone).year, "the chain")
    except OtherProduct:
        raise Failure(
            f"{quoted(text)} is not a chain of a product in the rulebook: {', '.join(rulebook.products)}"
        ) from None
    if isinstance(found, Chain | Series):
        return found if isinstance(found, Chain) else found.chain
    example = "OZWH27 or CSO.ZWH27-ZWK27"
    if isinstance(found, Future | Spread):
        on_it = Chain(found.legs[0].month, found)
        example = on_it.name if terms_for(rulebook.products[found.product], on_it) else example
    raise Failure(f"{found.name} is not an option chain; give one such as {example}")


def _schedule(chain: Chain, rulebook: Rulebook) -> dict[str, Any]:
    terms = terms_for(rulebook.products[chain.product], chain)
    if terms is None:
        kind = "calendar spread options" if isinstance(chain.underlying, Spread) else "options on one future"
        raise Failure(f"{chain.name}: the rulebook has no {kind} for {chain.product}")
    sessions = rulebook.sessions(chain.product)
    day = last_trading_day(rulebook.calendar, terms, chain.month)
    begins = {step.phase: step.at for step in milestones(rulebook.calendar, sessions, terms, day)}
    return {
        "chain": chain.name,
        "underlying": chain.underlying.name,
        "last_trading_day": day,
        "close": sessions.close(day),
        "exercise_deadline": begins["corrections"],
        "final_processing": begins["expired"],
        "rule": terms.rule("01.I"),
    }
