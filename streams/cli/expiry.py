"""`strikeline expiry`."""

from collections.abc import Callable
from datetime import date, datetime

import click
import orjson

from streams.cli.printing import local_time, show
from streams.cli.settings import command, json_flag
from streams.cli.terms import RulebookSettings, refusing_other_products
from streams.kafka.settings import Connection
from streams.model.errors import Failure, quoted
from streams.model.instruments import Chain, Future, Series, Spread
from streams.model.text import aligned, place_name
from streams.model.topics import STATUS
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import terms_for
from streams.tools.terms import Facts, expiry_of

_TIMES = {"close": "Close", "exercise_deadline": "Exercise deadline", "final_processing": "Final processing"}


@command()
@click.argument("chains", metavar="CHAIN...", nargs=-1)
@click.option("--live", is_flag=True, help="Ask the workers. With no chain, show each product's next expiry.")
@json_flag(help="Print one JSON object a line, with times in UTC.")
def expiry(
    chains: list[str], live: bool, as_json: bool, kafka: Callable[[], Connection], terms: RulebookSettings
) -> None:
    """Show when chains stop trading and expire.

    The dates come from the rulebook and its amendments. With --live they come from the workers' `status`
    topic, and so include an operator's `ctl set-expiry`.

    \b
    Examples:
      strikeline expiry OZWH27 OWEUK27 CSO.ZCN27-ZCZ27
      strikeline expiry --live OZWH27
    """
    if live:
        rulebook, found = _ask(kafka(), terms, chains)
    elif chains:
        rulebook = terms.load()
        found = [_from_rulebook(_chain(text, rulebook), rulebook) for text in chains]
    else:
        raise click.UsageError("Give a CHAIN such as OZWH27, or --live for the next to expire.")
    if as_json:
        click.echo(b"\n".join(map(orjson.dumps, found)))
        return
    zone, last_titles = rulebook.calendar.zone, ["Phase", "As of"] if live else ["Rule"]
    rows = [("Chain", "Underlying", "Last trading day", *_TIMES.values(), *last_titles)]
    for each in found:
        day = f"{date.fromisoformat(each['last_trading_day']):%a %Y-%m-%d}"
        times = (local_time(each[key], zone, "%H:%M") for key in _TIMES)
        last = (each["phase"], local_time(each["as_of"], zone, "%Y-%m-%d %H:%M")) if live else [each["rule"]]
        rows.append((each["chain"], each["underlying"], day, *times, *last))
    show(*aligned(rows), f"Times are {place_name(zone.key)} time.")
    if not live:
        show("These are the rulebook's dates. Add --live to see any `ctl set-expiry`.", err=True)


def _ask(connection: Connection, terms: RulebookSettings, chains: list[str]) -> tuple[Rulebook, list[Facts]]:
    """The prefix's rulebook, and what the workers say of these chains, or else of the next to expire."""
    from streams.cli.kafka_calls import ask_prefix, run_kafka
    from streams.console.expiry import next_to_expire
    from streams.console.follow import read_once

    rulebook = terms.agreed(ask_prefix(connection), whole=True)
    names = [_chain(text, rulebook).name for text in chains]
    view, topic = run_kafka(read_once(connection, STATUS)), connection.topic(STATUS)
    known = view.latest["status"]
    if missing := [name for name in names if name not in known]:
        raise Failure(
            f"{topic} has nothing on {', '.join(missing)}: no worker has listed it yet, or"
            " it expired some time ago. Without --live, `expiry` gives the rulebook's dates."
        )
    if not (statuses := [known[name] for name in names] or next_to_expire(known.values())):
        raise Failure(f"{topic} has no chain that is still to expire. Is a worker running?")
    if any(_TIMES.keys() - each.keys() for each in statuses):
        raise Failure(f"{topic} gives no exercise times; upgrade the workers")
    keys = ("chain", "underlying", "last_trading_day", *_TIMES, "phase")
    as_of = {each["product"]: (view.last_word(each["product"]) or each)["ts"] for each in statuses}
    return rulebook, [{k: each[k] for k in keys} | {"as_of": as_of[each["product"]]} for each in statuses]


def _chain(text: str, rulebook: Rulebook) -> Chain:
    with refusing_other_products(quoted(text), rulebook.symbols):
        found = rulebook.symbols.parse(text, datetime.now(rulebook.calendar.zone).year, "the chain")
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
