"""`strikeline expiry`."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import click
import orjson

from streams.cli.settings import config_option, show, with_settings
from streams.cli.terms import ask_prefix, prefix_rulebook, with_given_terms
from streams.kafka.prefix_terms import GivenTerms
from streams.kafka.settings import Connection
from streams.model.errors import Failure, OtherProduct, quoted
from streams.model.instruments import Chain, Future, Series, Spread
from streams.model.text import aligned, place_name
from streams.model.times import parse_time, to_datetime
from streams.model.topics import STATUS
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import terms_for
from streams.tools.terms import Facts, expiry_of

_TIMES = {"close": "Close", "exercise_deadline": "Exercise deadline", "final_processing": "Final processing"}


@click.command()
@click.argument("chains", metavar="CHAIN...", nargs=-1)
@config_option
@click.option(
    "--live", is_flag=True, help="Ask the running system. With no chain, show each product's next expiry."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, with times in UTC.")
@with_settings("connection", Connection, only_with="live")
@with_given_terms(products=False)
def expiry(
    chains: tuple[str, ...], live: bool, as_json: bool, connection: Connection | None, given: GivenTerms
) -> None:
    """Show when chains stop trading and expire.

    The dates come from the rulebook and its amendments. With --live they come from the workers' `status`
    topic, and so include an operator's `ctl set-expiry`.

    \b
    Examples:
      strikeline expiry OZWH27 OWEUK27 CSO.ZCN27-ZCZ27
      strikeline expiry --live OZWH27
    """
    if not chains and not live:
        raise click.UsageError("Give a CHAIN such as OZWH27, or --live for the next to expire.")
    rulebook = prefix_rulebook(given, ask_prefix(connection) if connection else None, whole=True)
    wanted = [_chain(text, rulebook) for text in chains]
    found = _ask(connection, wanted) if connection else [_from_rulebook(each, rulebook) for each in wanted]
    if as_json:
        click.echo(b"\n".join(map(orjson.dumps, found)))
        return
    show(*_table(found, rulebook.calendar.zone, live))
    if not live:
        click.echo(
            "These are the rulebook's dates. Add --live to ask the workers, which know of `ctl set-expiry`.",
            err=True,
        )


def _table(schedules: list[Facts], zone: ZoneInfo, live: bool) -> list[str]:
    def local(text: str, form: str = "%H:%M") -> str:
        return to_datetime(parse_time(text), zone).strftime(form)

    last_heads = ("Phase", "As of") if live else ("Rule",)
    rows = [("Chain", "Underlying", "Last trading day", *_TIMES.values(), *last_heads)]
    for each in schedules:
        day = f"{date.fromisoformat(each['last_trading_day']):%a %Y-%m-%d}"
        last = (each["phase"], local(each["as_of"], "%Y-%m-%d %H:%M")) if live else (each["rule"],)
        rows.append((each["chain"], each["underlying"], day, *(local(each[key]) for key in _TIMES), *last))
    return [*aligned(rows), f"Times are {place_name(zone.key)} time."]


def _ask(connection: Connection, chains: list[Chain]) -> list[Facts]:
    # Without --live the command needs no Kafka client, which is slow to load.
    from streams.cli.kafka_calls import run_kafka
    from streams.console.expiry import next_to_expire
    from streams.console.follow import read_once

    view, topic = run_kafka(read_once(connection, STATUS)), connection.topic(STATUS)
    known = view.latest["status"]
    if missing := [chain.name for chain in chains if chain.name not in known]:
        raise Failure(
            f"{topic} has nothing on {', '.join(missing)}: no worker has listed it yet, or"
            " it expired some time ago. Without --live, `expiry` gives the rulebook's dates."
        )
    if not (statuses := [known[chain.name] for chain in chains] or next_to_expire(known.values())):
        raise Failure(f"{topic} has no chain that is still to expire. Is a worker running?")
    if any(_TIMES.keys() - each.keys() for each in statuses):
        raise Failure(f"{topic} gives no exercise times; upgrade the workers")
    keys = ("chain", "underlying", "last_trading_day", *_TIMES, "phase")
    words = {each["product"]: view.last_word(each["product"]) or each for each in statuses}
    return [{key: each[key] for key in keys} | {"as_of": words[each["product"]]["ts"]} for each in statuses]


def _chain(text: str, rulebook: Rulebook) -> Chain:
    try:
        found = rulebook.symbols.parse(text, datetime.now(rulebook.calendar.zone).year, "the chain")
    except OtherProduct:
        codes = ", ".join(rulebook.products)
        raise Failure(f"{quoted(text)} is not a chain of a product in the rulebook: {codes}") from None
    if isinstance(found, Chain | Series):
        return found if isinstance(found, Chain) else found.chain
    example = "OZWH27 or CSO.ZWH27-ZWK27"
    if isinstance(found, Future | Spread):
        on_it = Chain(found.legs[0].month, found)
        example = on_it.name if terms_for(rulebook.product(found.product, date.max), on_it) else example
    raise Failure(f"{found.name} is not an option chain; give one such as {example}")


def _from_rulebook(chain: Chain, rulebook: Rulebook) -> Facts:
    if (schedule := expiry_of(chain, rulebook)) is None:
        kind = "calendar spread options" if isinstance(chain.underlying, Spread) else "options on one future"
        raise Failure(f"{chain.name}: the rulebook has no {kind} for {chain.product}")
    return schedule
