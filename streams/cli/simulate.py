"""`strikeline simulate`: a market to replay or publish."""

import gzip
import os
import shlex
import sys
import time
from collections.abc import Iterable
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any, get_args

import click
import orjson

from streams.cli.settings import (
    ABOVE_ZERO,
    config_option,
    read_rulebook,
    setting,
    show,
    with_rulebook,
    with_settings,
)
from streams.engine.settings import WhoseBook
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.model.errors import Failure
from streams.model.text import counted, place_name
from streams.model.times import SECOND, format_time, to_datetime
from streams.rulebook.book import DEFAULT_RULE_SET, Rulebook
from streams.rulebook.loader import is_rehearsal, load_rulebook
from streams.tools.outputs import replacing_file
from streams.tools.simulator.exchange import DEFAULT_ORDERS_PER_DAY, simulate_timed
from streams.tools.simulator.firm import Allocation
from streams.tools.simulator.rehearsal import (
    DEFAULT_LENGTH_S,
    LONGEST_S,
    SHORTEST_S,
    Rehearsal,
    timetable,
)
from streams.tools.simulator.timing import Timed
from streams.tools.simulator.traders import MAX_ACCOUNTS

_say = partial(show, err=True)
_COUNT = click.IntRange(min=0)


@click.command()
@config_option
# Not a setting: the key `out` names replay's folder, and one settings file serves both commands.
@click.option(
    "--out",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="The file to write, gzipped if it ends in .gz. Only an earlier run's is replaced. Unset: standard"
    " output.",
)
@setting(
    "--start",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    default="2026-02-17",
    help="The first trade date. The previous business day's settlements come before it.",
)
@setting("--days", type=_COUNT, default=5, help="Business days to simulate.")
@setting("--ticks-per-day", type=_COUNT, default=2000, help="Quotes and trades, for each product.")
@setting("--orders-per-day", type=_COUNT, default=DEFAULT_ORDERS_PER_DAY, help="Orders, for each product.")
@setting(
    "--accounts",
    type=click.IntRange(0, MAX_ACCOUNTS),
    default=6,
    help="Accounts that hold positions and give notices. With 0 there are none, and no halts.",
)
@setting(
    "--book",
    type=click.Choice(get_args(WhoseBook), case_sensitive=False),
    default="market",
    help="Simulate every account of the market, or only what one firm in it would be told.",
)
@setting(
    "--allocation",
    type=click.Choice(get_args(Allocation)),
    default="totals",
    help="With `--book firm`, assignments give a total for each series, or name the accounts.",
)
@setting("--seed", type=int, default=1, help="The same seed gives the same market.")
@setting("--option-settlements/--no-option-settlements", default=True, help="Settle option series too.")
@click.option(
    "--publish", is_flag=True, help="Write to the input topics, from the time that they have reached."
)
@setting(
    "--speed", type=ABOVE_ZERO, default=1.0, help="With `--publish`, run the market this many times faster."
)
@click.option(
    "--write-rehearsal",
    "rehearsal_folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write the settings and the rulebook of an expiry day that begins now and takes a few minutes.",
)
@setting(
    "--rehearsal-s",
    type=click.IntRange(SHORTEST_S, LONGEST_S),
    default=DEFAULT_LENGTH_S,
    help="With `--write-rehearsal`, the time from now to the roll that ends the day.",
)
@click.option("--real-time", is_flag=True, help="With --publish, play a rehearsal by the wall clock.")
@setting(
    "--tick-offset-s",
    type=click.IntRange(-86_400, 86_400),
    default=0,
    help="With `--real-time`, stamp quotes and trades this far ahead, or if negative behind.",
)
@with_settings("connection", Connection)
@with_settings("layout", TopicLayout)
@with_rulebook
def simulate(
    out: Path | None,
    start: datetime,
    book: WhoseBook,
    allocation: Allocation,
    publish: bool,
    speed: float,
    rehearsal_folder: Path | None,
    rehearsal_s: int,
    real_time: bool,
    tick_offset_s: int,
    connection: Connection,
    layout: TopicLayout,
    rulebook: Rulebook,
    **market: Any,
) -> None:
    """Write a simulated market as JSON Lines.

    Quotes, trades, settlements, limits, orders, positions, exercise notices and halts for the rulebook's
    products, in time order. All of it is made up. The default week has an expiry in it.

    With --book firm it has only one firm's accounts: a file of their positions each morning, their fills and
    notices, and the clearing house's assignments.

    With --publish it is a live feed for workers with `--clock event`. It skips closed hours, and when started
    again with the same settings it goes on from where it stopped.

    For a worker on the wall clock, start with --write-rehearsal, which prints the commands that follow.

    \b
    Example:
      strikeline simulate --products ZW,ZC --days 5 --out market.jsonl
    """
    if rehearsal_folder is not None:
        given = click.get_current_context().params
        if publish or real_time or out or given["rulebook"] or given["later_amendments"]:
            raise click.UsageError(
                "--write-rehearsal only writes its two files, over the built-in rulebook; leave out"
                " --publish, --real-time, --out, --rulebook and --later-amendments"
            )
        _write_rehearsal(rehearsal_folder, Rehearsal(time.time_ns(), rehearsal_s), connection, book)
        return
    if real_time and (not publish or speed != 1):
        raise click.UsageError("--real-time needs --publish, and takes no --speed")
    if tick_offset_s and not real_time:
        raise click.UsageError("--tick-offset-s needs --real-time")
    if publish and out is not None:
        raise click.UsageError("--publish writes to Kafka and --out to a file; give one of them")
    day = start.date()
    if real_time:
        _check_rehearsal(rulebook, day)
        market |= {"days": 1, "expire_first_day": True}
    try:
        records = simulate_timed(rulebook, start=day, firm=allocation if book == "firm" else None, **market)
    except ValueError as error:
        raise Failure(str(error)) from None
    is_default = (book == "market") == (rulebook.rule_set == DEFAULT_RULE_SET)
    if market["accounts"] and not is_default and not real_time:
        _say(f"These are a {book}'s positions, so give `replay` or the worker --book {book}.")
    if not publish:
        _write(records, out)
        return
    from streams.cli.kafka_calls import run_kafka
    from streams.tools.simulator.live import last_values, play_market, play_rehearsal

    if real_time:
        offset = tick_offset_s * SECOND
        played = run_kafka(play_rehearsal(records, day, rulebook, connection, layout, offset, _say))
        _say(f"Published {counted(played, 'simulated record')}. The rehearsal is over.")
        return
    if last := run_kafka(last_values(connection)):
        _say(f"Resuming the simulated market at {format_time(max(last.values()))}")
    written = run_kafka(play_market(records, rulebook, connection, layout, speed, last))
    if written is None:
        _say("The topics are already past this market's last day; raise --days.")
    else:
        _say(f"Published {counted(written, 'simulated record')}.")


def _write(records: Iterable[Timed], path: Path | None) -> None:
    lines = (orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for _, _, record in records)
    if path is None or str(path) == "-":
        sys.stdout.buffer.writelines(lines)
        sys.stdout.buffer.flush()
        return
    written = 0
    with (
        replacing_file(path) as file,
        # With no time in its header, the same seed gives the same gzip file.
        gzip.GzipFile(path, "wb", 3, file, mtime=0) if path.suffix == ".gz" else file as target,
    ):
        for line in lines:
            target.write(line)
            written += 1
    _say(f"Wrote {written:,} simulated records to {path}")


def _write_rehearsal(folder: Path, rehearsal: Rehearsal, connection: Connection, book: WhoseBook) -> None:
    if "STRIKELINE_PREFIX" in os.environ:
        raise Failure(
            "STRIKELINE_PREFIX would overrule the rehearsal's own prefix. Unset it in every terminal of the"
            " rehearsal."
        )
    built_in = read_rulebook([])
    settings, path = rehearsal.write(folder, built_in, connection, book)
    rulebook = load_rulebook([path], built_in.rule_set)
    zone = rulebook.calendar.zone
    show(f"A simulated expiry day, on the topics {rehearsal.prefix}*, in {place_name(zone.key)} time:")
    for at, what in timetable(rulebook, rehearsal.day):
        show(f"  {to_datetime(at, zone):%H:%M:%S}  {what}")
    show("Its clock is running. Start these now, each in a terminal of its own:")
    for command in ("worker", "simulate --publish --real-time", "console"):
        show(f"  strikeline {command} --config {shlex.quote(str(settings))}")


def _check_rehearsal(rulebook: Rulebook, day: date) -> None:
    """Made-up prices with today's stamps would be taken for real, so they need a rehearsal's topics."""
    if not is_rehearsal(rulebook):
        raise Failure(
            "--real-time plays a rehearsal. Run `strikeline simulate --write-rehearsal DIR`, and then give"
            " --config DIR/settings.toml"
        )
    if not rulebook.calendar.is_business_day(day):
        raise Failure(f"{day} is not the rehearsal's day. Leave out --start, and unset STRIKELINE_START")
