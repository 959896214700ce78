"""Where the story is shown, and its plain form for a pipe."""

from typing import Final, Protocol

import click

from streams.tools.demo.board import Board
from streams.tools.demo.events import Event, Heading
from streams.tools.demo.wording import clock

TIME_WIDTH: Final = 9
TAG_WIDTH: Final = 8


class Screen(Protocol):
    def say(self, text: str = "", style: str = "") -> None:
        """A line from the demo itself. `style` is one of rich's."""

    def show(self, event: Event) -> None: ...

    def refresh(self, board: Board, now: int) -> None: ...

    def close(self) -> None:
        """Take down whatever is redrawn in place. Lines can still be said."""


class PlainScreen:
    """ASCII, with each line flushed as it happens."""

    def say(self, text: str = "", style: str = "") -> None:
        click.echo(text)

    def show(self, event: Event) -> None:
        if isinstance(event, Heading):
            click.echo(f"\n== {event.text} ==")
            return
        rule = f" [{event.rule}]" if event.rule else ""
        click.echo(f"{clock(event.ts)} {event.tag.upper():{TAG_WIDTH}} {event.text}{rule}")
        if event.note:
            click.echo(" " * (TIME_WIDTH + TAG_WIDTH + 2) + event.note)

    def refresh(self, board: Board, now: int) -> None:
        """A pipe has only the lines."""

    def close(self) -> None:
        """Nothing was redrawn."""
