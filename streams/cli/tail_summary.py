"""The messages whose content is in lists, each summed up in a line of `tail`'s table."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Final

from streams.model.text import counted
from streams.tools.demo.wording import span

Fields = Mapping[str, Any]


def summary(message: Fields) -> str:
    try:
        return "; ".join(_PARTS[message["type"]](message))
    except (KeyError, TypeError, ValueError):
        return "(not a message that this release knows; see --format json)"


def _outlook(message: Fields) -> Iterator[str]:
    if message["pin_strike"] is not None:
        yield f"pin {message['pin_strike']}"
    yield from (f"{each['symbol']} locked limit {each['side']}" for each in message["locked"])
    if message["from_previous_day"]:
        yield "an earlier day's price"


def _projection(message: Fields) -> Iterator[str]:
    exercised, lapsed, fewest, most = (
        sum(each[name] for each in message["series"])
        for name in ("exercised", "lapsed", "assigned_min", "assigned_max")
    )
    yield f"{exercised} exercised, {lapsed} lapsed, {span(fewest, most)} assigned"
    for each in message["futures"]:
        yield f"{each['symbol']} {span(each['net_min'], each['net_max'], '+')}"
    for each in message["breaches"]:
        limit = " ".join(filter(None, (each["limit"], each["month"])))
        yield f"{'breaches' if each['certain'] else 'may breach'} {limit}"


def _premiums(message: Fields) -> Iterator[str]:
    series = message["series"]
    yield f"{len(series):,} series"
    if series:
        yield f"latest {max(each['trade_date'] for each in series)}"
    if early := sum(not each["final"] for each in series):
        yield counted(early, "preliminary settlement")


_PARTS: Final[dict[str, Callable[[Fields], Iterator[str]]]] = {
    "outlook": _outlook,
    "projection": _projection,
    "premiums": _premiums,
}
