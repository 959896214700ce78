"""What one file would give, without using any of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import orjson

from streams.feeds.entries import FeedEntry, FeedError, InputFile
from streams.feeds.globex.translate import sharing_symbols
from streams.feeds.json_lines import contract_of
from streams.feeds.opening import open_files
from streams.feeds.tables.options import TableOptions
from streams.model.errors import BadRecord, OtherProduct
from streams.model.parser import RecordParser
from streams.rulebook.book import Rulebook


@dataclass
class Inspection:
    file: InputFile
    # Why the file would stop a run. What was found before that is still of use.
    refusal: str | None = None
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
        fields = orjson.loads(payload)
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
    found: dict[int, Inspection] = {}
    parser = RecordParser(rulebook.symbols)
    # The files of Globex's data are read together, since one may name another's instruments.
    for file, entries in sharing_symbols(open_files(paths, rulebook, options, [])):
        each = found[file.index] = Inspection(file)
        try:
            for entry in entries:
                each.see(entry, parser, shown)
        except FeedError as error:
            each.refusal = str(error)
    return [found[index] for index in sorted(found)]
