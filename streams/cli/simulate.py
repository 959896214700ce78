"""`strikeline simulate`: a market to replay or publish."""

import gzip
import math
import sys
import time
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import click
import orjson

from streams.cli.settings import Failure, config_option, setting, with_rulebook, with_settings
from streams.cli.simulate_rehearsal import check_rehearsal, write_rehearsal
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.model.times import SECOND
from streams.rulebook.book import Rulebook
from streams.tools.outputs import replacing_file
from streams.tools.simulator import DEFAULT_ORDERS_PER_DAY, Wire, simulate_timed
from streams.tools.simulator.rehearsal import DEFAULT_LENGTH_S, LONGEST_S, SHORTEST_S, Rehearsal

_COUNT = click.IntRange(min=0)


@click.command("simulate")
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
    type=_COUNT,
    default=6,
    help="Accounts that hold positions and give notices. With 0 there are none, and no halts.",
)
@setting("--seed", type=int, default=1, help="The same seed gives the same market.")
@setting("--option-settlements/--no-option-settlements", default=True, help="Settle option series too.")
@click.option(
    "--publish", is_flag=True, help="Write to the input topics, from the time that they have reached."
)
@setting("--speed", type=float, default=1.0, help="With `--publish`, run the market this many times faster.")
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
def simulate_command(
    out: Path | None,
    start: datetime,
    days: int,
    ticks_per_day: int,
    orders_per_day: int,
    accounts: int,
    seed: int,
    option_settlements: bool,
    publish: bool,
    speed: float,
    rehearsal_folder: Path | None,
    rehearsal_s: int,
    real_time: bool,
    tick_offset_s: int,
    connection: Connection,
    layout: TopicLayout,
    rulebook: Rulebook,
) -> None:
    """Write a simulated market as JSON Lines.

    Quotes, trades, settlements, limits, orders, positions, exercise notices and halts for the rulebook's
    products, in time order. All of it is made up. The default week has an expiry in it.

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
        write_rehearsal(rehearsal_folder, Rehearsal(time.time_ns(), rehearsal_s), connection)
        return
    if real_time and (not publish or speed != 1):
        raise click.UsageError("--real-time needs --publish, and takes no --speed")
    if tick_offset_s and not real_time:
        raise click.UsageError("--tick-offset-s needs --real-time")
    if real_time:
        check_rehearsal(rulebook, start.date())
    if publish and out is not None:
        raise click.UsageError("--publish writes to Kafka and --out to a file; give one of them")
    if publish and not 0 < speed < math.inf:
        raise click.BadParameter("give a number above 0", param_hint="--speed")
    codes = list(rulebook.products)
    try:
        market = simulate_timed(
            rulebook,
            start=start.date(),
            days=1 if real_time else days,
            ticks_per_day=ticks_per_day,
            seed=seed,
            products=codes,
            orders_per_day=orders_per_day,
            option_settlements=option_settlements,
            accounts=accounts,
            expire_first_day=real_time,
        )
    except ValueError as error:
        raise Failure(str(error)) from None
    records = (record for _, _, record in market)
    if real_time:
        from streams.cli.simulate_live import publish_rehearsal

        publish_rehearsal(market, start.date(), rulebook, connection, layout, tick_offset_s * SECOND)
    elif publish:
        from streams.cli.simulate_live import publish_market

        publish_market(market, codes, rulebook, connection, layout, speed)
    elif out is None or str(out) == "-":
        sys.stdout.buffer.writelines(map(_line, records))
        sys.stdout.buffer.flush()
    else:
        click.echo(f"Wrote {_write_file(out, records):,} simulated records to {out}", err=True)


def _line(record: Wire) -> bytes:
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)


def _write_file(path: Path, records: Iterable[Wire]) -> int:
    written = 0
    with (
        replacing_file(path) as file,
        # With no time in its header, the same seed gives the same gzip file.
        gzip.GzipFile(path, "wb", 3, file, mtime=0) if path.suffix == ".gz" else file as target,
    ):
        for record in records:
            target.write(_line(record))
            written += 1
    return written
