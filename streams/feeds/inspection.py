"""What one file would give, without using any of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from streams.feeds.entries import FeedEntry, FeedError, InputFile
from streams.feeds.json_lines import contract_of, object_of
from streams.feeds.opening import open_files
from streams.feeds.tables.options import TableOptions
from streams.model.errors import BadRecord, OtherProduct
from streams.model.parser import RecordParser
from streams.rulebook.book import Rulebook


@dataclass
class Inspection:
    file: InputFile
    refusal: str | None = None  # why the file would stop a run. What was found before that is still of use
    span: tuple[int, int] | None = None
    first: list[tuple[int, bytes]] = field(default_factory=list)
    types: Counter[str] = field(default_factory=Counter)
    contracts: Counter[str] = field(default_factory=Counter)
    # By reason: how many, and the line and the detail of the first.
    faults: dict[str, tuple[int, int, str]] = field(default_factory=dict)

    def see(self, entry: FeedEntry, parser: RecordParser, shown: int) -> None:
        ts, _, _, line, _, _, payload, fault = entry
        try:
            if fault:
                raise BadRecord(*fault[:2])
            parser.parse(payload)
        except OtherProduct:
            return
        except BadRecord as error:
            count, first, detail = self.faults.get(error.reason, (0, abs(line), error.detail))
            self.faults[error.reason] = (count + 1, first, detail)
            return
        fields = object_of(payload)
        self.types[fields["type"]] += 1
        if name := contract_of(fields):
            self.contracts[name] += 1
        self.span = (min(self.span[0], ts), max(self.span[1], ts)) if self.span else (ts, ts)
        if len(self.first) < shown:
            self.first.append((abs(line), payload))


def inspect_files(
    paths: Sequence[Path], rulebook: Rulebook, options: TableOptions, shown: int
) -> list[Inspection]:
    """Reads each file to its end, as a run would, and keeps the first `shown` records of each."""
    found, parser = [], RecordParser(rulebook.symbols)
    for file, entries in open_files(paths, rulebook, options, lambda _: None):
        found.append(each := Inspection(file))
        try:
            for entry in entries:
                each.see(entry, parser, shown)
        except FeedError as error:
            each.refusal = str(error)
    return sorted(found, key=lambda each: each.file.index)
