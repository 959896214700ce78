"""The story on a terminal: lines in colour, scrolling above a live panel."""

from typing import Final

from rich.console import Console, Group
from rich.live import Live
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from streams.tools.demo.board import Board
from streams.tools.demo.events import Event, Heading, Tag
from streams.tools.demo.panel import panel
from streams.tools.demo.screen import TAG_WIDTH, TIME_WIDTH
from streams.tools.demo.wording import clock

_MAX_WIDTH: Final = 100
_RULE_WIDTH: Final = 7
_COLOURS: Final[dict[Tag, str]] = {
    "session": "dim",
    "spread": "dim",
    "pending": "bold yellow",
    "listed": "bold cyan",
    "bands": "bold blue",
    "accepted": "bold green",
    "refused": "bold red",
    "expiry": "bold magenta",
    "expired": "bold reverse magenta",
    "position": "bold",
    "exposure": "bold blue",
    "notice": "bold yellow",
    "estimate": "bold yellow",
    "settled": "bold",
    "outlook": "bold blue",
    "exercise": "bold green",
    "assigned": "bold cyan",
    "lapsed": "bold",
    "fault": "bold reverse red",
}


class TerminalScreen:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True)

    @property
    def _width(self) -> int:
        return min(self._console.width, _MAX_WIDTH)

    def say(self, text: str = "", style: str = "") -> None:
        # An indented line is a command. The terminal wraps that itself, so that it can be copied whole.
        self._console.print(Text(text, style), soft_wrap=text.startswith(" "))

    def show(self, event: Event) -> None:
        if isinstance(event, Heading):
            self._console.print()
            self._console.print(Rule(Text(event.text, "bold"), align="left", style="dim"), width=self._width)
            return
        colour = _COLOURS[event.tag]
        indent = TIME_WIDTH + TAG_WIDTH + 2
        row = Table.grid(expand=True)
        row.add_column(width=indent)
        row.add_column(ratio=1)
        cells = [
            Text.assemble((clock(event.ts), "dim"), " ", (event.tag.upper(), colour)),
            Text(event.text, "dim" if colour == "dim" else ""),
        ]
        if event.rule:
            row.add_column(width=_RULE_WIDTH + 1, justify="right")
            cells.append(Text(event.rule, "dim"))
        row.add_row(*cells)
        self._console.print(row, width=self._width)
        if event.note:
            note = Table.grid()
            note.add_row(" " * indent, Text(event.note, "dim"))
            self._console.print(note, width=self._width)

    def refresh(self, board: Board, now: int) -> None:
        self._live.start()
        # The cursor rests on an empty line. After a full one, an echoed ^C would wrap and spoil the erasing.
        self._live.update(Group(panel(board, now, self._width), Text()), refresh=True)

    def close(self) -> None:
        self._live.stop()
