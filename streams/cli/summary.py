"""The lines that `replay` and `publish` end with, on what was refused and what was not used."""

from collections import Counter
from collections.abc import Sequence
from typing import Final

from streams.cli.printing import section
from streams.feeds.entries import InputFile, Skipped
from streams.feeds.feed import Feed
from streams.model.errors import printable, quoted
from streams.model.text import counted, name_some, wrapped

MAX_ROWS: Final = 12
_MAX_COLUMNS: Final = 24


class Refusals:
    """Bad records by reason, with the first of each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def __len__(self) -> int:
        return self.counts.total()

    def add(self, reason: str, detail: str, file: object, line: int) -> None:
        self.counts[reason] += 1
        self._first.setdefault(reason, f"first at {file}:{line}: {detail}")

    def lines(self, title: str) -> list[str]:
        rows = [(reason, f"{number:,}", self._first[reason]) for reason, number in self.counts.most_common()]
        return section(title, rows, right=[1])


def unused_lines(feed: Feed) -> list[str]:
    return [*ignored_rows(feed), *skipped_lines(feed.skipped), *column_lines(feed.files)]


def ignored_rows(feed: Feed) -> list[str]:
    ignored: Counter[str] = sum((file.ignored for file in feed.files), Counter())
    kinds = ", ".join(f"{kind} {number:,}" for kind, number in ignored.most_common())
    lines = [f"Rows that hold no record: {kinds}."] if ignored else []
    if codes := sorted({code for file in feed.files for code in file.not_carried}):
        lines += wrapped(f"{counted(len(codes), 'product')} not carried: {' '.join(codes)}.", "", "  ")
    return lines


def skipped_lines(skipped: Skipped) -> list[str]:
    ranked, rows = sorted(skipped.roots.items(), key=lambda item: -item[1].records), []
    for root, each in ranked[:MAX_ROWS]:
        symbols = ", ".join(each.symbols) + (" and more" if each.has_more else "")
        rows.append((root, f"{each.records:,}", f"{symbols} ({each.cause})" if each.cause else symbols))
    lines = section("Skipped as other products', by root:", rows, right=[1])
    if rest := ranked[MAX_ROWS:]:
        records = counted(sum(each.records for _, each in rest), "record")
        lines += _wrapped(f"and {records} of {' '.join(root for root, _ in rest)}")
    if skipped.beyond:
        lines.append(f"  and {counted(skipped.beyond, 'record')} of further roots, too many to name")
    if not all(each.cause for _, each in ranked):
        lines.append("  If a table's root spells one of our products, add it in a --rulebook file, as in")
        lines.append('    products.ZW.vendor_codes.WHEAT = "future"')
    return lines


def column_lines(files: Sequence[InputFile]) -> list[str]:
    """Files that leave the same columns unused share a line. A fixed layout's are not the user's doing."""
    alike: dict[str, list[InputFile]] = {}
    for file in files:
        unused = [(place, title) for place, (title, role) in enumerate(file.columns, 1) if not role]
        if unused and not file.fixed_layout:
            names = (quoted(title) if title.strip() else f"column {place}" for place, title in unused)
            alike.setdefault(name_some(names, _MAX_COLUMNS), []).append(file)
    groups = list(alike.items())
    lines = ["", "Columns that were not used:"] if groups else []
    for listed, (first, *others) in groups[:MAX_ROWS]:
        also = f" and {counted(len(others), 'other file')}" if others else ""
        lines += _wrapped(f"{first.path}{also}: {listed}")
    if rest := sum(len(each) for _, each in groups[MAX_ROWS:]):
        lines.append(f"  and some in {counted(rest, 'other file')}; `strikeline inspect` lists them")
    return lines


def _wrapped(text: str) -> list[str]:
    return wrapped(printable(text), "  ", "    ")
