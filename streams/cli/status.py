"""`strikeline status`."""

import time
from collections.abc import Iterator
from datetime import timedelta, tzinfo
from typing import Final

import click
import orjson

from streams.cli.kafka_calls import ask_prefix, run_kafka
from streams.cli.printing import local_time, section, show
from streams.cli.settings import command, json_flag
from streams.cli.terms import TermsSettings
from streams.console.follow import read_once
from streams.console.overview import overview
from streams.console.settings import StatusSettings
from streams.console.view import Message
from streams.kafka.settings import Connection
from streams.model import topics
from streams.model.text import aligned, counted, place_name
from streams.model.times import SECOND
from streams.ops.conditions import in_words

_UNWELL: Final = ("stale", "catching_up", "silent", "slow", "fast", "halted")
_DEAD_LETTERS_SHOWN: Final = 3
_DEAD_LETTERS_SHOWN_FOR_S: Final = 3600


@command()
@json_flag(help="Print one JSON object instead.")
def status(as_json: bool, connection: Connection, settings: StatusSettings, terms: TermsSettings) -> int:
    """Say whether ticks are flowing, which chains are closing, and what needs doing.

    Exits with 0 if all is well, 1 if something needs an operator, and 2 if Kafka cannot be read.

    \b
    Example:
      strikeline status --brokers 127.0.0.1:9092
    """
    rulebook = terms.agreed(published := ask_prefix(connection))
    # Not the spreads: that topic can take a minute to read, and the heartbeats say if ticks flow.
    view = run_kafka(read_once(connection, topics.DEAD_LETTERS, topics.LADDERS, topics.STATUS))
    view.terms, wall_s = published, time.time()
    report = overview(view, rulebook, wall_s, settings.stale_after_s)
    to_do = [_sentence(each) for each in report["conditions"] if each["needs_action"]]
    if as_json:
        click.echo(orjson.dumps(report | {"to_do": to_do}))
    else:
        show(*_lines(report, wall_s, rulebook.calendar.zone))
    return 1 if to_do else 0


def _sentence(finding: Message) -> str:
    where = f"{finding['product']}: " if finding["product"] else ""
    return f"{where}{finding['detail']} {finding['do']}"


def _lines(report: Message, wall_s: float, zone: tzinfo) -> Iterator[str]:
    rows = [["Product", "Health", "Session", "Its time", "Last tick", "Delay", "Pending", "Next expiry"]]
    closing = [["Closing", "Phase", "Close", "Time left", "Kind", "On"]]
    for product in report["products"]:
        chains = [chain for chain in product["chains"] if chain["phase"] != "expired"]
        health = product["health"].upper() if product["health"] in _UNWELL else product["health"]
        state = product["product"], health.replace("_", " "), product["session"] or "-"
        times = local_time(product["now"], zone), local_time(product["last_tick"], zone, "%a %H:%M:%S")
        delay = "-" if product["delay_s"] is None else f"{round(product['delay_s'])} s"
        pending = str(sum(chain["pending"] for chain in chains))
        rows.append([*state, *times, delay, pending, chains[0]["last_trading_day"] if chains else "-"])
        for each in chains if product["has_had_record"] else ():
            if each["business_days_left"] == 0:
                close = local_time(each["close"], zone, "%a %H:%M")
                left, kind = str(timedelta(seconds=each["seconds_to_close"])), each["kind"] or "-"
                closing.append([each["chain"], each["phase"], close, left, kind, each["underlying"]])
    yield from aligned(rows)
    yield ""
    yield from aligned(closing) if len(closing) > 1 else ["No chain is on its last trading day."]
    recent = [each for each in report["dead_letters"] if wall_s - each["written"] < _DEAD_LETTERS_SHOWN_FOR_S]
    letters = [
        (local_time(round(each["written"]) * SECOND, zone), f"{in_words(each['reason'])}: {each['detail']}")
        for each in recent[:_DEAD_LETTERS_SHOWN]
    ]
    yield from section(f"The last {counted(len(letters), 'dead letter')}:", letters)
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
