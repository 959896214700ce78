"""The summaries that `replay` and `publish` end with: what was listed, refused and not used."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final

from streams.engine.processor import Processor
from streams.feeds.entries import InputFile
from streams.feeds.feed import Feed
from streams.feeds.skipped import Skipped
from streams.model.errors import printable, quoted
from streams.model.text import aligned, counted, wrapped

_MAX_STRIKES: Final = 6
_FATES: Final = {
    "exercise": "exercised",
    "assignment": "assigned",
    "lapse": "lapsed",
    "unassigned": "unassigned",
}

_MAX_ROWS: Final = 12
_MAX_COLUMNS: Final = 24
_HOW_TO_ADD: Final = (
    "If a table's root spells one of our products, add it in a --rulebook file, as in",
    '  products.ZW.vendor_codes.WHEAT = "future"',
)


def ignored_rows(feed: Feed) -> list[str]:
    ignored: Counter[str] = sum((file.ignored for file in feed.files), Counter())
    kinds = ", ".join(f"{kind} {number:,}" for kind, number in ignored.most_common())
    lines = [f"Rows that hold no record: {kinds}."] if ignored else []
    if codes := sorted({code for file in feed.files for code in file.not_carried}):
        named = printable(f"{counted(len(codes), 'product')} not carried: {' '.join(codes)}.")
        lines += wrapped(named, "", "  ")
    return lines


def describe_suspect(suspect: Mapping[str, Any]) -> str:
    return (
        f"{suspect['symbol']} at {suspect['price']} for {suspect['trade_date']} is suspect, and is not used:"
        f" {suspect['reason']}. Correct it, or confirm it with `ctl confirm-settlement`."
    )


def suspect_lines(processor: Processor) -> list[str]:
    """How many settlements were held back, and those that still are."""
    found = sum(number for (what, _, _), number in processor.counts.items() if what == "suspect_settlements")
    left = [each for engine in processor.engines.values() for each in engine.suspects.shown()]
    heading = ["", f"{counted(found, 'settlement')} came under suspicion; heartbeats on status show when."]
    return [*heading, *map(describe_suspect, left)] if found else []


def lot_lines(lots: Counter[str], processor: Processor) -> list[str]:
    """`lots` are by the type of their message on `exercises`."""
    each = ", ".join(f"{lots[kind]:,} {word}" for kind, word in _FATES.items())
    pending = sum(engine.clearing.assignments.lots_pending() for engine in processor.engines.values())
    notes = (
        (lots["assignment_reversed"], "Of those assigned, later records took back {}."),
        (pending, "Still pending, for want of the clearing house's assignment: {}."),
        (lots["corrected_outcome"], "A settlement corrected after processing would have changed {}."),
    )
    told = [text.format(counted(number, "lot")) for number, text in notes if number]
    return ["", f"Lots: {each}.", *told] if lots.total() else []


class Refusals:
    """Bad records by reason, with the first of each."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def __len__(self) -> int:
        return self._counts.total()

    def add(self, reason: str, detail: str, file: object, line: int) -> None:
        self._counts[reason] += 1
        if reason not in self._first:
            self._first[reason] = printable(f"first at {file}:{line}: {detail}")

    def lines(self, title: str) -> list[str]:
        rows = [(reason, f"{number:,}", self._first[reason]) for reason, number in self._counts.most_common()]
        return ["", title, *("  " + line for line in aligned(rows, right={1}))] if rows else []


@dataclass
class _Chain:
    commenced_with: int = 0
    added: int = 0
    pending: set[float] = field(default_factory=set)

    @property
    def growth(self) -> int:
        return self.added + len(self.pending)


class StrikeTally:
    """Follows the `strikes` topic."""

    def __init__(self) -> None:
        self._chains: defaultdict[str, _Chain] = defaultdict(_Chain)

    def add(self, message: dict[str, Any]) -> None:
        chain, strikes = self._chains[message["chain"]], message["strikes"]
        if message["action"] == "pending":
            chain.pending.update(strikes)
            return
        chain.pending.difference_update(strikes)
        if message["action"] == "listed" and message["trigger"] == "commencement":
            chain.commenced_with += len(strikes)
        elif message["action"] == "listed":
            chain.added += len(strikes)

    def lines(self) -> list[str]:
        if not self._chains:
            return [
                "",
                "No strikes: a chain commences once its futures have settled on an earlier trade date.",
            ]
        chains = self._chains.values()
        lines = [
            "",
            f"Strikes in {counted(len(chains), 'chain')}:"
            f" {sum(chain.commenced_with for chain in chains):,} at commencement,"
            f" {sum(chain.added for chain in chains):,} added since,"
            f" {sum(len(chain.pending) for chain in chains):,} pending.",
        ]
        grown = sorted(
            (item for item in self._chains.items() if item[1].growth), key=lambda item: -item[1].growth
        )
        if grown:
            rows = [
                (name, f"{chain.commenced_with:,}", f"{chain.added:,}", _some(chain.pending))
                for name, chain in grown[:_MAX_ROWS]
            ]
            table = aligned([("Chain", "Commenced with", "Added", "Pending"), *rows], right={1, 2})
            lines += ["  " + line for line in table]
        if rest := grown[_MAX_ROWS:]:
            strikes = counted(sum(chain.growth for _, chain in rest), "strike")
            lines.append(f"  and {strikes} in {counted(len(rest), 'other chain')}")
        return lines


def _some(strikes: set[float]) -> str:
    ordered = sorted(strikes)
    if len(ordered) > _MAX_STRIKES:
        return f"{len(ordered):,} from {ordered[0]} to {ordered[-1]}"
    return ", ".join(map(str, ordered)) or "none"


def skipped_lines(skipped: Skipped) -> list[str]:
    ranked = sorted(skipped.roots.items(), key=lambda item: -item[1].records)
    if not ranked:
        return []
    rows = [
        (
            printable(root),
            f"{each.records:,}",
            printable(", ".join(each.symbols))
            + (" and more" if each.has_more else "")
            + (f" ({each.cause})" if each.cause else ""),
        )
        for root, each in ranked[:_MAX_ROWS]
    ]
    lines = ["", "Skipped as other products', by root:", *("  " + line for line in aligned(rows, right={1}))]
    if rest := ranked[_MAX_ROWS:]:
        records = counted(sum(each.records for _, each in rest), "record")
        lines += _wrapped(f"and {records} of {' '.join(root for root, _ in rest)}")
    if skipped.beyond:
        lines.append(f"  and {counted(skipped.beyond, 'record')} of further roots, too many to name")
    if not all(each.cause for _, each in ranked):
        lines += ["  " + line for line in _HOW_TO_ADD]
    return lines


def column_lines(files: Sequence[InputFile]) -> list[str]:
    """Files that leave the same columns unused share a line. A fixed layout's are not the user's doing."""
    alike: dict[str, list[InputFile]] = {}
    for file in files:
        names = [
            quoted(title) if title.strip() else f"column {place}"
            for place, (title, role) in enumerate(file.columns, 1)
            if not role
        ]
        if names and not file.fixed_layout:
            more = f" and {len(names) - _MAX_COLUMNS:,} more" if len(names) > _MAX_COLUMNS else ""
            alike.setdefault(", ".join(names[:_MAX_COLUMNS]) + more, []).append(file)
    groups = list(alike.items())
    lines = ["", "Columns that were not used:"] if groups else []
    for listed, (first, *others) in groups[:_MAX_ROWS]:
        also = f" and {counted(len(others), 'other file')}" if others else ""
        lines += _wrapped(f"{first.path}{also}: {listed}")
    if rest := sum(len(each) for _, each in groups[_MAX_ROWS:]):
        lines.append(f"  and some in {counted(rest, 'other file')}; `strikeline inspect` lists them")
    return lines


def _wrapped(text: str) -> list[str]:
    return wrapped(printable(text), "  ", "    ")
