"""`strikeline simulate`: a market to replay or publish."""

import gzip
import os
import shlex
import sys
import time
from collections.abc import Iterable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import click
import orjson
from pydantic import Field

from streams.cli.printing import local_time, show
from streams.cli.settings import FOLDER, command
from streams.cli.terms import TermsSettings
from streams.engine.settings import WhoseBook
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection, Settings
from streams.model.errors import Failure
from streams.model.text import counted, place_name
from streams.model.times import SECOND, format_time
from streams.rulebook.book import DEFAULT_RULE_SET, Rulebook
from streams.rulebook.loader import is_rehearsal, load_rulebook
from streams.tools.outputs import replacing_file
from streams.tools.simulator.exchange import DEFAULT_ORDERS_PER_DAY, simulate_timed
from streams.tools.simulator.firm import Allocation
from streams.tools.simulator.rehearsal import DEFAULT_LENGTH_S, LONGEST_S, SHORTEST_S, Rehearsal, timetable
from streams.tools.simulator.timing import Timed
from streams.tools.simulator.traders import MAX_ACCOUNTS

_say = partial(show, err=True)


class MarketSettings(Settings):
    start: date = Field(date(2026, 2, 17), description="The first trade date, as YYYY-MM-DD.")
    days: int = Field(5, ge=0, description="Business days to simulate.")
    ticks_per_day: int = Field(2000, ge=0, description="Quotes and trades, for each product.")
    orders_per_day: int = Field(DEFAULT_ORDERS_PER_DAY, ge=0, description="Orders, for each product.")
    accounts: int = Field(
        6, ge=0, le=MAX_ACCOUNTS, description="Accounts with positions and notices. 0: no halts either."
    )
    seed: int = Field(1, description="The same seed gives the same market.")
    option_settlements: bool = Field(True, description="Settle option series too.")


class PlaySettings(Settings):
    book: WhoseBook = Field("market", description="Give all the accounts, or only what one firm is told.")
    allocation: Allocation = Field(
        "totals", description="With `--book firm`, assignments give each series' total, or name the accounts."
    )
    speed: float = Field(1.0, gt=0, description="With `--publish`, run the market this many times faster.")
    rehearsal_s: int = Field(
        DEFAULT_LENGTH_S, ge=SHORTEST_S, le=LONGEST_S, description="The length of a rehearsal's day."
    )
    tick_offset_s: int = Field(
        0, ge=-86_400, le=86_400, description="With `--real-time`, stamp ticks this far ahead, or behind."
    )


@command()
# Not a setting: the key `out` names replay's folder, and one settings file serves both commands.
@click.option(
    "--out",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="The file to write, gzipped if it ends in .gz, in place of standard output. Only an earlier run's"
    " is replaced.",
)
@click.option("--publish", is_flag=True, help="Write to the input topics, from the time that they reached.")
@click.option("--real-time", is_flag=True, help="With --publish, play a rehearsal by the wall clock.")
@click.option("--write-rehearsal", type=FOLDER, help="Write the files of a short expiry day that begins now.")
def simulate(
    out: Path | None,
    publish: bool,
    real_time: bool,
    write_rehearsal: Path | None,
    market: MarketSettings,
    play: PlaySettings,
    connection: Connection,
    layout: TopicLayout,
    terms: TermsSettings,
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
    rulebook, book = terms.load(), play.book
    if write_rehearsal is not None:
        if publish or real_time or out or terms.rulebook or terms.later_amendments:
            raise click.UsageError(
                "--write-rehearsal only writes its two files, over the built-in rulebook; leave out"
                " --publish, --real-time, --out, --rulebook and --later-amendments"
            )
        _write_rehearsal(write_rehearsal, play, rulebook.whole, connection)
        return
    if real_time and (not publish or play.speed != 1):
        raise click.UsageError("--real-time needs --publish, and takes no --speed")
    if play.tick_offset_s and not real_time:
        raise click.UsageError("--tick-offset-s needs --real-time")
    if publish and out is not None:
        raise click.UsageError("--publish writes to Kafka and --out to a file; give one of them")
    arguments: dict[str, Any] = dict(market, firm=play.allocation if book == "firm" else None)
    if real_time:
        _check_rehearsal(rulebook, market.start)
        arguments |= {"days": 1, "expire_first_day": True}
    elif market.accounts and (book == "market") != (rulebook.rule_set == DEFAULT_RULE_SET):
        _say(f"These are a {book}'s positions, so give `replay` or the worker --book {book}.")
    try:
        records = simulate_timed(rulebook, **arguments)
    except ValueError as error:
        raise Failure(str(error)) from None
    if not publish:
        _write(records, out)
        return
    from streams.cli.kafka_calls import run_kafka
    from streams.tools.simulator.live import LiveFeed, last_values

    feed = LiveFeed(records, rulebook, connection, layout)
    if real_time:
        played = run_kafka(feed.play_rehearsal(market.start, play.tick_offset_s * SECOND, _say))
        _say(f"Published {counted(played, 'simulated record')}. The rehearsal is over.")
        return
    if last := run_kafka(last_values(connection)):
        _say(f"Resuming the simulated market at {format_time(max(last.values()))}")
    written = run_kafka(feed.play_market(play.speed, last))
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


def _write_rehearsal(folder: Path, play: PlaySettings, built_in: Rulebook, connection: Connection) -> None:
    if "STRIKELINE_PREFIX" in os.environ:
        raise Failure("STRIKELINE_PREFIX would overrule the rehearsal's prefix. Unset it in every terminal")
    rehearsal = Rehearsal(time.time_ns(), play.rehearsal_s)
    settings, path = rehearsal.write(folder, built_in, connection, play.book)
    rulebook = load_rulebook([path], built_in.rule_set)
    zone = rulebook.calendar.zone
    show(f"A simulated expiry day, on the topics {rehearsal.prefix}*, in {place_name(zone.key)} time:")
    for at, what in timetable(rulebook, rehearsal.day):
        show(f"  {local_time(at, zone, '%H:%M:%S')}  {what}")
    show("Its clock is running. Start these now, each in a terminal of its own:")
    for each in ("worker", "simulate --publish --real-time", "console"):
        show(f"  strikeline {each} --config {shlex.quote(str(settings))}")


def _check_rehearsal(rulebook: Rulebook, day: date) -> None:
    """Made-up prices with today's stamps would be taken for real, so they need a rehearsal's topics."""
    if not is_rehearsal(rulebook):
        raise Failure(
            "--real-time plays a rehearsal. Run `strikeline simulate --write-rehearsal DIR`, and then give"
            " --config DIR/settings.toml"
        )
    if not rulebook.calendar.is_business_day(day):
        raise Failure(f"{day} is not the rehearsal's day. Leave out --start, and unset STRIKELINE_START")
