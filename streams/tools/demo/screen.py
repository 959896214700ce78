"""Shows the story: on a terminal in colour, scrolling above a live panel, and elsewhere as plain lines."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import Final

import click
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from streams.model.times import MINUTE, parse_time
from streams.tools.demo.board import Board, Fields, clock, eighths, is_two_sided
from streams.tools.demo.narrator import Line
from streams.tools.demo.story import OPTION_CHAIN, SERIES, SPREAD, SPREAD_CHAIN

_MAX_WIDTH: Final = 100
_INDENT: Final = 19  # a line's time and tag
_RULE_WIDTH: Final = 8
# By a line's tag. The others are bold.
_COLOURS: Final = {
    "session": "dim",
    "spread": "dim",
    "pending": "bold yellow",
    "listed": "bold cyan",
    "bands": "bold blue",
    "accepted": "bold green",
    "refused": "bold red",
    "expiry": "bold magenta",
    "expired": "bold reverse magenta",
    "exposure": "bold blue",
    "notice": "bold yellow",
    "estimate": "bold yellow",
    "outlook": "bold blue",
    "exercise": "bold green",
    "assigned": "bold cyan",
    "fault": "bold reverse red",
}

_BLOCKS: Final = " ▁▂▃▄▅▆▇█"
_CHART_ROWS: Final = 3
_LEAST_CHART_CENTS: Final = 4  # or a tick of noise would fill it
_LABEL_WIDTH: Final = 8
_BORDERS: Final = 4


class Screen:
    def __init__(self) -> None:
        self._console = console = Console(highlight=False)
        self._width = min(console.width, _MAX_WIDTH)
        self._is_plain = console.is_dumb_terminal or not (console.is_terminal and console.encoding == "utf-8")
        self.live = Live(console=console, auto_refresh=False, transient=True)

    def say(self, text: str = "", style: str = "") -> None:
        """A line from the demo itself. `style` is one of rich's."""
        if self._is_plain:
            click.echo(text)
        else:
            # An indented line is a command. The terminal wraps that itself, so that it can be copied whole.
            self._console.print(Text(text, style), soft_wrap=text.startswith(" "))

    def show(self, line: Line) -> None:
        if self._is_plain:
            click.echo(_plain(line))
        else:
            self._console.print(_coloured(line), width=self._width)

    def refresh(self, board: Board, now: int) -> None:
        """Draws the panel, which stays until `live` is stopped."""
        if not self._is_plain:
            self.live.start()
            # The cursor rests on an empty line. After a full one, an echoed ^C would spoil the erasing.
            self.live.update(Group(_panel(board, now, self._width), Text()), refresh=True)


def _plain(line: Line) -> str:
    if line.tag == "heading":
        return f"\n== {line.text} =="
    start = f"{clock(line.ts)} {line.tag.upper()}"
    rule = f" [{line.rule}]" if line.rule else ""
    note = f"\n{'':{_INDENT}}{line.note}" if line.note else ""
    return f"{start:{_INDENT}}{line.text}{rule}{note}"


def _coloured(line: Line) -> Group:
    if line.tag == "heading":
        return Group("", Rule(Text(line.text, "bold"), align="left", style="dim"))
    colour = _COLOURS.get(line.tag, "bold")
    row, note = Table.grid(expand=True), Table.grid()
    row.add_column(width=_INDENT)
    row.add_column(ratio=1)
    cells = [
        Text.assemble((clock(line.ts), "dim"), " ", (line.tag.upper(), colour)),
        Text(line.text, "dim" if colour == "dim" else ""),
    ]
    if line.rule:
        row.add_column(width=_RULE_WIDTH, justify="right")
        cells.append(Text(line.rule, "dim"))
    row.add_row(*cells)
    note.add_row(" " * _INDENT, Text(line.note, "dim"))
    return Group(row, note) if line.note else Group(row)


def _panel(board: Board, now: int, width: int) -> Panel:
    """The watched spread, its chart, its ladder, and the time left."""
    status = board.status.get(OPTION_CHAIN) or {}
    spread = board.spreads.get(SPREAD)
    room = width - _BORDERS - _LABEL_WIDTH
    rows = [
        ("Spread", _market(spread)),
        *(("", row) for row in _chart(board.history, room)),
        *zip(("Ladder", ""), _ladder(board.ladders.get(SPREAD_CHAIN), spread, room), strict=False),
        ("Band", _band(board.bands.get(OPTION_CHAIN, {}).get(SERIES))),
        ("Expiry", _countdown(status, now)),
    ]
    lines = (
        Text.assemble((label.ljust(_LABEL_WIDTH), "dim"), row, no_wrap=True, overflow="crop")
        for label, row in rows
    )
    session = status.get("session", "closed")
    title = Text.assemble(
        (clock(now, "%a %d %b %H:%M"), "bold"),
        " Chicago · ",
        (session, "green" if session == "open" else "yellow"),
        style="not dim",
    )
    subtitle = f"simulated market · {board.counts.total():,} messages read"
    return Panel(
        Group(*lines),
        title=title,
        title_align="left",
        subtitle=subtitle,
        subtitle_align="right",
        border_style="dim",
        width=width,
    )


def _market(spread: Fields | None) -> Text:
    if spread is None:
        return Text(SPREAD)
    settled = (f"   settled {eighths(spread['settlement'])}", "dim")
    if spread["implied_bid"] is None and spread["implied_ask"] is None:
        return Text.assemble(f"{SPREAD}   no market", settled)
    prices = f"{eighths(spread['implied_bid'])} bid  {eighths(spread['implied_ask'])} offered"
    return Text.assemble(f"{SPREAD}   ", (prices, "dim" if spread["stale"] else "bold"), settled)


def _chart(history: Sequence[float], room: int) -> list[Text]:
    """Both days so far, squeezed to fit once they outgrow the room."""
    if not history:
        return [Text()] * _CHART_ROWS
    columns = min(len(history), room)
    cuts = (column * len(history) // columns for column in range(columns + 1))
    shown = [fmean(history[start:end]) for start, end in pairwise(cuts)]
    low, steps = min(history), len(_BLOCKS) - 1
    span = max(max(history) - low, _LEAST_CHART_CENTS)
    heights = [1 + round((price - low) / span * (_CHART_ROWS * steps - 1)) for price in shown]
    return [
        Text("".join(_BLOCKS[max(0, min(steps, height - row * steps))] for height in heights), "cyan")
        for row in reversed(range(_CHART_ROWS))
    ]


def _ladder(ladder: Fields | None, spread: Fields | None, room: int) -> list[Text]:
    """A mark for each strike; under them, the edges and where the market is."""
    if ladder is None:
        return [Text(), Text()]
    strikes = sorted([*ladder["strikes"], *ladder["pending"]])
    first, last = f"{strikes[0]} ", f" {strikes[-1]}"
    gap = 2 if 2 * len(strikes) + len(first + last) <= room else 1
    marks = Text(first)
    for strike in strikes:
        mark, colour = ("○", "bold yellow") if strike in ladder["pending"] else ("●", "cyan")
        marks.append(mark.ljust(1 if strike == strikes[-1] else gap), colour)
    marks.append(last)
    if ladder["pending"]:
        marks.append(f"   {len(ladder['pending'])} pending", "yellow")

    def column(price: float) -> int:
        share: float = (price - strikes[0]) / (strikes[-1] - strikes[0])
        return len(first) + round(max(0, min(1, share)) * (len(strikes) - 1) * gap)

    lower, upper = column(ladder["lower_edge"]), column(ladder["upper_edge"])
    under = [" "] * (len(marks) + 1)
    under[lower : upper + 1] = "└" + "─" * (upper - lower - 1) + "┘"
    if spread and is_two_sided(spread):
        under[column((spread["implied_bid"] + spread["implied_ask"]) / 2)] = "▲"
    edges = f"  edges {ladder['lower_edge']} and {ladder['upper_edge']}"
    return [marks, Text.assemble("".join(under).rstrip(), (edges, "dim"))]


def _band(band: Fields | None) -> Text:
    if band and band["state"] == "limited":
        return Text(f"{SERIES}   {eighths(band['low'])} to {eighths(band['high'])}")
    return Text.assemble(f"{SERIES}   ", (band["state"].replace("_", " ") if band else "", "bold blue"))


def _countdown(status: Fields, now: int) -> Text:
    if not status:
        return Text()
    hours, minutes = divmod((parse_time(status["close"]) - now) // MINUTE, 60)
    colour = "" if status["phase"] == "listed" else "bold magenta"
    span = f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
    left = f"   closes in {span}" if (hours, minutes) > (0, 0) else ""
    return Text.assemble(f"{OPTION_CHAIN}        ", (status["phase"].replace("_", " "), colour), left)
