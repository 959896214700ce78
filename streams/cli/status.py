"""`strikeline status`."""

import time
from collections.abc import Iterator
from datetime import timedelta, tzinfo
from typing import Final

import click
import orjson

from streams.cli.kafka_calls import run_kafka
from streams.cli.settings import config_option, show, with_settings
from streams.cli.terms import ask_prefix, prefix_rulebook, with_given_terms
from streams.console.follow import read_once
from streams.console.overview import overview
from streams.console.settings import StatusSettings
from streams.console.view import Message
from streams.kafka.prefix_terms import GivenTerms
from streams.kafka.settings import Connection
from streams.model import topics
from streams.model.text import aligned, counted, place_name
from streams.model.times import SECOND, parse_time, to_datetime
from streams.ops.conditions import in_words

_UNWELL: Final = ("stale", "catching_up", "silent", "slow", "fast", "halted")
_DEAD_LETTERS_SHOWN: Final = 3
_DEAD_LETTERS_SHOWN_FOR_S: Final = 3600


@click.command()
@config_option
@with_settings("connection", Connection)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
@with_settings("settings", StatusSettings)
@with_given_terms()
def status(connection: Connection, as_json: bool, settings: StatusSettings, given: GivenTerms) -> None:
    """Say whether ticks are flowing, which chains are closing, and what needs doing.

    Exits with 0 if all is well, 1 if something needs an operator, and 2 if Kafka cannot be read.

    \b
    Example:
      strikeline status --brokers 127.0.0.1:9092
    """
    rulebook = prefix_rulebook(given, terms := ask_prefix(connection))
    # Not the spreads: that topic can take a minute to read, and the heartbeats say if ticks flow.
    view = run_kafka(read_once(connection, topics.DEAD_LETTERS, topics.LADDERS, topics.STATUS))
    view.terms, wall_s = terms, time.time()
    report = overview(view, rulebook, wall_s, settings.stale_after_s)
    to_do = [_sentence(each) for each in report["conditions"] if each["needs_action"]]
    if as_json:
        click.echo(orjson.dumps(report | {"to_do": to_do}))
    else:
        show(*_lines(report, wall_s, rulebook.calendar.zone))
    raise SystemExit(1 if to_do else 0)


def _sentence(finding: Message) -> str:
    where = f"{finding['product']}: " if finding["product"] else ""
    return f"{where}{finding['detail']} {finding['do']}"


def _lines(report: Message, wall_s: float, zone: tzinfo) -> Iterator[str]:
    def local(ts: str | int | None, style: str = "%Y-%m-%d %H:%M:%S") -> str:
        return "-" if ts is None else f"{to_datetime(parse_time(ts), zone):{style}}"

    rows = [["Product", "Health", "Session", "Its time", "Last tick", "Delay", "Pending", "Next expiry"]]
    closing = [["Closing", "Phase", "Close", "Time left", "Kind", "On"]]
    for product in report["products"]:
        chains = [chain for chain in product["chains"] if chain["phase"] != "expired"]
        health = product["health"].upper() if product["health"] in _UNWELL else product["health"]
        state = product["product"], health.replace("_", " "), product["session"] or "-"
        times = local(product["now"]), local(product["last_tick"], "%a %H:%M:%S")
        delay = "-" if product["delay_s"] is None else f"{round(product['delay_s'])} s"
        pending = str(sum(chain["pending"] for chain in chains))
        rows.append([*state, *times, delay, pending, chains[0]["last_trading_day"] if chains else "-"])
        for each in chains if product["has_had_record"] else ():
            if each["business_days_left"] == 0:
                close = local(each["close"], "%a %H:%M"), str(timedelta(seconds=each["seconds_to_close"]))
                closing += [[each["chain"], each["phase"], *close, each["kind"] or "-", each["underlying"]]]
    yield from aligned(rows)
    yield ""
    yield from aligned(closing) if len(closing) > 1 else ["No chain is on its last trading day."]
    recent = [each for each in report["dead_letters"] if wall_s - each["written"] < _DEAD_LETTERS_SHOWN_FOR_S]
    if letters := recent[:_DEAD_LETTERS_SHOWN]:
        yield from ("", f"The last {counted(len(letters), 'dead letter')}:")
        for each in letters:
            yield f"  {local(round(each['written']) * SECOND)}  {in_words(each['reason'])}: {each['detail']}"
    yield ""
    for each in report["conditions"]:
        yield f"[{each['severity'] if each['needs_action'] else 'note'}: {each['title']}] {_sentence(each)}"
    if report["other_rulebook"]:
        yield f"[note] {report['other_rulebook']}"
    if terms := report["terms"]:
        rules = f"rule set {terms['rule_set']}, {terms['clock']} clock"
        yield f"Terms: revision {terms['revision']} ({terms['fingerprint']}), {rules}."
    if not any(each["needs_action"] for each in report["conditions"]):
        yield "Nothing needs doing."
    yield f"Times are {place_name(str(zone))} time."
