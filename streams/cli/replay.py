"""`strikeline replay`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click
import orjson

from streams.cli import summary
from streams.cli.inputs import (
    files_argument,
    keep_order_option,
    parse_until,
    read_inputs,
    table_options,
    until_option,
)
from streams.cli.progress import progress_bar
from streams.cli.settings import config_option, setting, show, with_rulebook, with_settings
from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.feeds.tables.options import TableOptions
from streams.model.messages import Message
from streams.model.text import counted
from streams.model.times import format_time
from streams.model.topics import BREAKS, DEAD_LETTERS, EXERCISES, STRIKES
from streams.ops.runtime import relax_collector
from streams.rulebook.book import Rulebook
from streams.tools.replay.run import replay_feed, run_clock
from streams.tools.replay.topic_files import FORMATS, topic_files


@click.command()
@files_argument
@config_option
@setting(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the output: one file for each topic. Only an earlier run's files are replaced.",
)
@click.option(
    "--format",
    "out_format",
    type=click.Choice(FORMATS),
    default="jsonl",
    show_default=True,
    help="The output's format: JSON Lines, or CSV for a spreadsheet.",
)
@until_option
@keep_order_option
@table_options
@with_rulebook
@with_settings("options", EngineSettings)
def replay(
    files: tuple[Path, ...],
    out: Path,
    out_format: str,
    until: str | None,
    keep_order: bool,
    tables: TableOptions,
    rulebook: Rulebook,
    options: EngineSettings,
) -> None:
    """Run files through the engine, with no broker.

    Reads JSON Lines, Databento, CME's captures and files, and tables (CSV, TSV, Excel, Parquet), plain,
    gzipped or in a zip archive, and merges them by time. Exits with 0 if every record was used or skipped as
    another product's, 1 if there were dead letters, and 2 if a file could not be read or written.

    \b
    Example:
      strikeline replay settlements.csv ticks.csv.gz --out results
    """
    files = tuple(Path("/dev/stdin") if str(path) == "-" else path for path in files)
    end = parse_until(until, rulebook)
    relax_collector()
    processor = Processor(rulebook, options)
    strikes, refusals, lots = summary.StrikeTally(), summary.Refusals(), Counter[str]()
    breaks: Counter[str] = Counter()  # by account

    def sink(taken: dict[str, list[Message]]) -> None:
        write(taken)
        for change in _decoded(taken, STRIKES):
            strikes.add(change)
        for letter in _decoded(taken, DEAD_LETTERS):
            refusals.add(letter["reason"], letter["detail"], **letter["source"])
        for outcome in _decoded(taken, EXERCISES):
            lots[outcome["type"]] += outcome["quantity"]
        breaks.update(each["account"] for each in _decoded(taken, BREAKS))

    with (
        read_inputs(files, rulebook, keep_order, tables) as feed,
        topic_files(out, out_format, files) as write,
        progress_bar("Replaying", feed.records - feed.left_out) as advance,
    ):
        replay_feed(feed, processor, sink, advance)
        if end is not None:
            run_clock(processor, end, sink)

    now = max((engine.context.now for engine in processor.engines.values()), default=0)
    if end is not None and end < now:
        click.echo(f"Warning: the records go on past --until, to {format_time(now)}.", err=True)
    if lots["assignment"] and options.assignment_secret is None:
        click.echo(
            "Warning: assignments were drawn with the public secret, so anyone could predict them."
            " Set STRIKELINE_ASSIGNMENT_SECRET or --assignment-secret-file.",
            err=True,
        )
    skipped = processor.counts["other_products", "", ""] + feed.left_out
    show(
        f"Replayed {counted(feed.records, 'record')} from {counted(len(feed.files), 'file')}:"
        f" {feed.records - skipped - len(refusals):,} used, {skipped:,} skipped as other products',"
        f" {counted(len(refusals), 'dead letter')}.",
        *([f"The setting `products` left out {', '.join(rulebook.left_out)}."] if rulebook.left_out else []),
        *summary.ignored_rows(feed),
        *summary.skipped_lines(feed.skipped),
        *summary.column_lines(feed.files),
        *strikes.lines(),
        *summary.lot_lines(lots, processor),
        *(["", f"Breaks: {breaks.total():,}, in {counted(len(breaks), 'account')}."] if breaks else []),
        *summary.suspect_lines(processor),
        *refusals.lines("Dead letters by reason:"),
        "",
        f"The messages are in {out / '<topic>'}.{out_format}",
    )
    raise SystemExit(1 if refusals else 0)


def _decoded(taken: dict[str, list[Message]], topic: str) -> list[Any]:
    return [orjson.loads(value) for _, value in taken.get(topic, ()) if value]
