"""What the commands that read files share: the files, and how the clock runs on after them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from zipfile import is_zipfile

import click
from pydantic import Field

from streams.cli.printing import progress_bar, show
from streams.cli.settings import UNCHECKED_PATH
from streams.feeds.entries import FeedError
from streams.feeds.feed import Feed, open_feed
from streams.feeds.tables.options import TableOptions, names_file
from streams.model.errors import BadRecord, printable
from streams.model.times import parse_time, to_datetime
from streams.ops.runtime import relax_collector, reuse_buffers
from streams.rulebook.book import Rulebook

files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True, type=UNCHECKED_PATH)


class FeedSettings(TableOptions):
    """How `replay` and `publish` take their files."""

    until: str | None = Field(
        None,
        description="After the last record, run the clock on to this time, as in 2027-02-19T19:00:00-06:00.",
    )
    keep_order: bool = Field(
        False, description="Merge the files by time, but leave each in its order: for captures of a topic."
    )

    def end(self, rulebook: Rulebook) -> int | None:
        """The time of `until`, which must be in the rulebook's calendar."""
        if self.until is None:
            return None
        try:
            end, years = parse_time(self.until, "the time"), rulebook.calendar.years
            # Clamped, because an offset can carry the year 1 or 9999 out of `datetime`'s range.
            if to_datetime(min(max(end, 0), 2**63)).year in years:
                return end
            fault = f"{self.until} is outside the calendar, {years[0]} to {years[-1]}"
        except BadRecord as error:
            fault = f"{error.detail}, as in 2027-02-19T19:00:00-06:00"
        raise click.BadParameter(fault, param_hint="--until")


@contextmanager
def read_inputs(
    paths: Sequence[Path], rulebook: Rulebook, tables: TableOptions, keep_order: bool = False
) -> Iterator[Feed]:
    """Reads the files, and prints their notes. Ends the command if one cannot be read."""
    relax_collector()
    reuse_buffers()
    # An archive's members are known only once it has been read, and looking would use up a pipe.
    if all(path.is_file() and not is_zipfile(path) for path in paths):
        _check_names(tables, paths)
    with ExitStack() as stack:
        with progress_bar("Reading", _total_bytes(paths)) as advance:
            feed = stack.enter_context(
                open_feed(paths, rulebook, keep_order=keep_order, tables=tables, on_read=advance)
            )
        _check_names(tables, [*paths, *(file.path for file in feed.files)])
        converted = any(file.unit not in (None, "cents") for file in feed.files)
        for file in feed.files:
            unit = [f"was read in {file.unit}"] if converted and file.unit else []
            for note in (*file.notes, *unit):
                show(f"Note: {file.path} {note}.", err=True)
            if not file.records and not file.ignored["definitions"]:
                show(f"Warning: {file.path} holds no records.", err=True)
        yield feed


def _check_names(tables: TableOptions, paths: Sequence[Path]) -> None:
    for flag, given in (("--prices", tables.prices), ("--strikes", tables.strikes)):
        for name in (each.rpartition("=")[0] for each in given):
            if name and not any(names_file(name, path) for path in paths):
                raise click.BadParameter(printable(f"{name} is not one of the files"), param_hint=flag)


def _total_bytes(paths: Sequence[Path]) -> int:
    """Also finds a missing file before the others have been read for nothing."""
    try:
        return sum(path.stat().st_size for path in paths)
    except OSError as error:
        raise FeedError(f"{error.filename}: {error.strerror}") from None
