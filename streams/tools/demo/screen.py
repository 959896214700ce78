"""Shows the story: on a terminal in colour, scrolling above a live panel, and elsewhere as plain lines."""

from typing import Final

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from streams.console.market import shown_price
from streams.console.view import Message, View
from streams.model.text import wrapped
from streams.model.times import MINUTE, parse_time
from streams.tools.demo.narrator import clock, eighths, say
from streams.tools.demo.story import OPTION_CHAIN, SERIES, SPREAD, SPREAD_CHAIN

_PIPE_WIDTH: Final = 80
_MAX_WIDTH: Final = 100
_INDENT: Final = " " * 19  # a line's time and tag
_MARGINS: Final = 12  # the panel's borders and labels
_COLOURS: Final = {
    "dim": "SESSION|SPREAD",
    "bold yellow": "PENDING|NOTICE|ESTIMATE",
    "bold cyan": "LISTED|ASSIGNED|BANDS|EXPOSURE|OUTLOOK|POSITION",
    "bold green": "ACCEPTED|EXERCISE|SETTLED",
    "bold red": "REFUSED|FAULT",
    "bold magenta": "EXPIRY|EXPIRED|LAPSED",
}


class Screen:
    def __init__(self) -> None:
        self._console = console = Console(highlight=False)
        self._has_panel = console.is_terminal and not console.is_dumb_terminal and console.encoding == "utf-8"
        self._width = min(console.width, _MAX_WIDTH) if console.is_terminal else _PIPE_WIDTH
        self.live = Live(console=console, auto_refresh=False, transient=True)

    def say(self, text: str | Text = "", style: str = "") -> None:
        """`style` is one of rich's. A command, which is indented, and any line in a pipe stay whole."""
        is_whole = str(text).startswith(" ") or not self._console.is_terminal
        self._console.print(Text.assemble(text, style=style), soft_wrap=is_whole)

    def show(self, ts: int, line: str) -> None:
        """Shows one of the narrator's lines."""
        tag, _, words = line.partition(" ")
        if tag == "HEADING":
            self.say(f"\n== {words} ==", "bold")
            return
        words, _, note = words.partition("\n")
        text = Text("\n".join(wrapped(words, f"{clock(ts)} {tag}".ljust(len(_INDENT)), _INDENT, self._width)))
        for colour, tags in _COLOURS.items():
            text.highlight_regex(tags, colour)
        text.highlight_regex(r"^\w+ [\d:]+|\[.+\]", "dim")
        self.say(text)
        for row in wrapped(note[:1].upper() + note[1:], _INDENT, _INDENT, self._width):
            self.say(row, "dim")

    def refresh(self, view: View, now: int) -> None:
        """Draws the watched spread, its ladder and the time left. They stay while `live` is entered."""
        status, ladder = view.latest["status"].get(OPTION_CHAIN), view.latest["ladder"].get(SPREAD_CHAIN)
        if not (self._has_panel and status and ladder):
            return
        spread, band, room = view.market(SPREAD), view.latest["band"][SERIES], self._width - _MARGINS
        allowed = band["low"] is not None and f"{eighths(band['low'])} to {eighths(band['high'])}"
        hours, minutes = divmod((parse_time(status["close"]) - now) // MINUTE, 60)
        left = f", closes in {hours} h {minutes:02d} min" if (hours, minutes) > (0, 0) else ""
        grid = Table.grid(padding=(0, 2))
        grid.add_column(style="dim")
        grid.add_column(no_wrap=True, overflow="crop", width=room)
        grid.add_row("Spread", say("spread", spread).partition(" ")[2])
        grid.add_row("Ladder", _ladder(ladder, shown_price(spread).price))
        grid.add_row("Band", f"{SERIES} {allowed or band['state']}")
        grid.add_row("Expiry", f"{OPTION_CHAIN} {status['phase'].replace('_', ' ')}{left}")
        title = f"{clock(now, '%a %d %b %H:%M')} Chicago · {status['session']}"
        # The cursor rests on an empty line. After a full one, an echoed ^C would spoil the erasing.
        panel = Panel(grid, title=title, subtitle="simulated market", border_style="dim", width=self._width)
        self.live.update(Group(panel, Text()), refresh=True)


def _ladder(ladder: Message, price: float | None) -> Text:
    """A mark for each strike, hollow if it is pending. Under them are the edges, and where the market is."""
    strikes = sorted(ladder["strikes"] + ladder["pending"])
    lower, upper, first = ladder["lower_edge"], ladder["upper_edge"], f"{strikes[0]} "
    marks = "".join("○" if each in ladder["pending"] else "●" for each in strikes)
    signs = {lower: "└", upper: "┘"} | ({} if price is None else {round(price): "▲"})
    under = "".join(signs.get(each, "─" if lower < each < upper else " ") for each in strikes)
    text = Text(f"{first}{marks} {strikes[-1]} \n{' ' * len(first)}{under}  edges {lower} and {upper}")
    text.highlight_words("●", "cyan")
    text.highlight_words("○", "bold yellow")
    return text
