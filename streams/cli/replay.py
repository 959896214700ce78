"""`strikeline replay`, and its summary of what was published."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import orjson

from streams.cli.inputs import FeedSettings, files_argument, read_inputs
from streams.cli.printing import progress_bar, section, show
from streams.cli.settings import FOLDER, command, setting
from streams.cli.summary import MAX_ROWS, Refusals, unused_lines
from streams.cli.terms import TermsSettings
from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.messages import Message
from streams.model.text import counted, name_some
from streams.model.times import format_time
from streams.model.topics import BREAKS, DEAD_LETTERS, EXERCISES, STRIKES
from streams.tools.published import FORMATS, topic_files
from streams.tools.replay.run import replay_feed, run_clock


@command()
@files_argument
@setting(
    "--out",
    required=True,
    type=FOLDER,
    help="The folder for the output: one file for each topic. Only an earlier run's files are replaced.",
)
@click.option("--format", "form", type=click.Choice(FORMATS), default="jsonl", help="The output's format.")
def replay(
    files: list[Path], out: Path, form: str, inputs: FeedSettings, terms: TermsSettings, rules: EngineSettings
) -> int:
    """Run files through the engine, with no broker.

    Reads JSON Lines, Databento, CME's captures and files, and tables (CSV, TSV, Excel, Parquet), plain,
    gzipped or in a zip archive, and merges them by time. Exits with 0 if every record was used or skipped as
    another product's, 1 if there were dead letters, and 2 if a file could not be read or written.

    \b
    Example:
      strikeline replay settlements.csv ticks.csv.gz --out results
    """
    files = [Path("/dev/stdin") if str(path) == "-" else path for path in files]
    rulebook = terms.load()
    end, processor, tally = inputs.end(rulebook), Processor(rulebook, rules), _Tally()

    def sink(taken: dict[str, list[Message]]) -> None:
        write(taken)
        for topic in (STRIKES, DEAD_LETTERS, EXERCISES, BREAKS):
            for _, value in taken.get(topic, ()):
                tally.add(topic, orjson.loads(value or b""))

    with (
        read_inputs(files, rulebook, inputs, inputs.keep_order) as feed,
        topic_files(out, form, files) as write,
        progress_bar("Replaying", feed.records - feed.left_out) as advance,
    ):
        replay_feed(feed, processor, sink, advance)
        if end is not None:
            run_clock(processor, end, sink)

    now = max((each.context.now for each in processor.engines.values()), default=0)
    if end is not None and end < now:
        show(f"Warning: the records go on past --until, to {format_time(now)}.", err=True)
    if tally.lots["assignment"] and rules.assignment_secret is None:
        show(
            "Warning: assignments were drawn with the public secret, so anyone could predict them."
            " Set STRIKELINE_ASSIGNMENT_SECRET or --assignment-secret-file.",
            err=True,
        )
    skipped, refused = processor.counts["other_products", "", ""] + feed.left_out, len(tally.refusals)
    show(
        f"Replayed {counted(feed.records, 'record')} from {counted(len(feed.files), 'file')}:"
        f" {feed.records - skipped - refused:,} used, {skipped:,} skipped as other products',"
        f" {counted(refused, 'dead letter')}."
    )
    if rulebook.left_out:
        show(f"The setting `products` left out {', '.join(rulebook.left_out)}.")
    show(*unused_lines(feed), *tally.strike_lines(), *tally.lot_lines(processor), *_suspects(processor))
    show(*tally.refusals.lines("Dead letters by reason:"))
    show("", f"The messages are in {out / '<topic>'}.{form}")
    return 1 if refused else 0


class _Tally:
    """Adds up the strikes, dead letters, outcomes and breaks that a replay publishes."""

    def __init__(self) -> None:
        self.refusals = Refusals()
        self.lots: Counter[str] = Counter()  # by the type of their message
        self._breaks: Counter[str] = Counter()  # by account
        self._commenced_with: Counter[str] = Counter()  # by chain, like the two below
        self._added: Counter[str] = Counter()
        self._pending: defaultdict[str, set[float]] = defaultdict(set)

    def add(self, topic: str, message: dict[str, Any]) -> None:
        if topic == DEAD_LETTERS:
            self.refusals.add(message["reason"], message["detail"], **message["source"])
        elif topic == EXERCISES:
            self.lots[message["type"]] += message["quantity"]
        elif topic == BREAKS:
            self._breaks[message["account"]] += 1
        elif message["action"] == "pending":
            self._pending[message["chain"]].update(message["strikes"])
        else:
            self._pending[message["chain"]].difference_update(message["strikes"])
            listed = self._commenced_with if message["trigger"] == "commencement" else self._added
            listed[message["chain"]] += len(message["strikes"]) if message["action"] == "listed" else 0

    def strike_lines(self) -> Iterator[str]:
        first, added, pending = self._commenced_with, self._added, self._pending
        waiting = Counter({chain: len(strikes) for chain, strikes in pending.items()})
        title = (
            f"Strikes in {counted(len(pending), 'chain')}: {first.total():,} at commencement,"
            f" {added.total():,} added since, {waiting.total():,} pending."
        )
        if not pending:
            title = "No strikes: a chain commences once its futures have settled on an earlier trade date."
        grown, rows = (added + waiting).most_common(), [("Chain", "Commenced with", "Added", "Pending")]
        for chain, _ in grown[:MAX_ROWS]:
            named = name_some(map(str, sorted(pending[chain]))) or "none"
            rows.append((chain, f"{first[chain]:,}", f"{added[chain]:,}", named))
        yield from section(title, rows, right=[1, 2]) if grown else ("", title)
        if rest := [strikes for _, strikes in grown[MAX_ROWS:]]:
            yield f"  and {counted(sum(rest), 'strike')} in {counted(len(rest), 'other chain')}"

    def lot_lines(self, processor: Processor) -> Iterator[str]:
        lots, breaks = self.lots, self._breaks
        if lots.total():
            done = f"{lots['exercise']:,} exercised, {lots['assignment']:,} assigned"
            yield from ("", f"Lots: {done}, {lots['lapse']:,} lapsed, {lots['unassigned']:,} unassigned.")
        pending = sum(engine.clearing.assignments.lots_pending() for engine in processor.engines.values())
        notes = (
            (lots["assignment_reversed"], "Of those assigned, later records took back {}."),
            (pending, "Still pending, for want of the clearing house's assignment: {}."),
            (lots["corrected_outcome"], "A settlement corrected after processing would have changed {}."),
        )
        yield from (text.format(counted(number, "lot")) for number, text in notes if number)
        if breaks:
            yield from ("", f"Breaks: {breaks.total():,}, in {counted(len(breaks), 'account')}.")


def _suspects(processor: Processor) -> Iterator[str]:
    """How many settlements were held back, and those that still are."""
    if found := sum(n for (what, _, _), n in processor.counts.items() if what == "suspect_settlements"):
        yield from ("", f"{counted(found, 'settlement')} came under suspicion; the heartbeats show when.")
    for each in (each for engine in processor.engines.values() for each in engine.suspects.shown()):
        yield (
            f"{each['symbol']} at {each['price']} for {each['trade_date']} is suspect, and is not used:"
            f" {each['reason']}. Correct it, or confirm it with `ctl confirm-settlement`."
        )
