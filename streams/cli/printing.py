"""How the commands print: lines, tables, times and a progress bar."""

import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo

import click

from streams.model.errors import printable
from streams.model.text import aligned
from streams.model.times import parse_time, to_datetime


def show(*lines: str, err: bool = False) -> None:
    """Prints lines that may hold users' text, with their control characters escaped."""
    for line in lines:
        click.echo(printable(line), err=err)


def section(title: str, rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> list[str]:
    """An empty line, the title, and the rows as an indented table. Nothing if there are no rows."""
    table = aligned([list(map(printable, row)) for row in rows], right)
    return ["", title, *(f"  {line}" for line in table)] if rows else []


def local_time(ts: str | int | None, zone: tzinfo, style: str = "%Y-%m-%d %H:%M:%S") -> str:
    """`ts` is a message's time, or nanoseconds since the epoch. None is a dash."""
    instant = parse_time(ts) if isinstance(ts, str) else ts
    return "-" if instant is None else to_datetime(instant, zone).strftime(style)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that moves a bar on, if standard error is a terminal. A `total` of 0 is unknown."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        task = progress.add_task(label, total=total or None)
        yield lambda amount: progress.advance(task, amount)
