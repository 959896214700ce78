"""The story's lines on positions, and on what becomes of them at expiry."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Final

from streams.tools.demo.board import Fields
from streams.tools.demo.events import Line, Tag
from streams.tools.demo.wording import eighths

_OUTCOMES: Final[dict[str, tuple[Tag, str]]] = {
    "exercise": ("exercise", "exercises"),
    "assignment": ("assigned", "is assigned"),
    "unassigned": ("fault", "is assigned"),
}


def positions(ts: int, records: list[Fields]) -> Iterator[Line]:
    for symbol, holders in groupby(records, itemgetter("symbol")):
        sides = (
            f"{each['account']} {side} {each[side]}"
            for each in holders
            for side in ("long", "short")
            if each[side]
        )
        yield Line(ts, "position", f"{symbol}: {', '.join(sides)}")


def exposures(ts: int, messages: list[Fields]) -> Iterator[Line]:
    latest = {each["owner"]: each for each in messages}
    if not latest:
        return
    over = sorted(owner for owner, each in latest.items() if each["breaches"])
    text = f"Over a position limit: {', '.join(over)}" if over else "All are within position limits"
    nets = (f"{owner} {round(latest[owner]['all_months']):+}".replace("+0", "0") for owner in sorted(latest))
    yield Line(ts, "exposure", f"{text}; net futures:", ", ".join(nets), messages[0]["rule"])


def notice(ts: int, verdict: Fields) -> Line:
    text = f"{verdict['account']} will {verdict['action']} {verdict['quantity']} {verdict['series']}"
    if not verdict["accepted"]:
        return Line(ts, "refused", text, verdict["detail"], verdict["rule"])
    return Line(ts, "notice", text, "A contrary instruction, taken before the deadline", verdict["rule"])


def outcome(ts: int, message: Fields) -> Line:
    account, lots = message["account"] or "Nobody", f"{message['quantity']} {message['series']}"
    if message["type"] == "lapse":
        why = "abandoned" if message["by_notice"] else "not in the money"
        return Line(ts, "lapsed", f"{account}'s {lots}: {why}", rule=message["rule"])
    tag, verb = _OUTCOMES[message["type"]]
    legs = ", ".join(f"{leg['side']} {leg['symbol']} {eighths(leg['price'])}" for leg in message["legs"])
    mark = message["mark_to_market"]
    note = f"{legs[0].upper()}{legs[1:]}; marked {'-' if mark < 0 else '+'}${abs(mark):,.2f}"
    return Line(ts, tag, f"{account} {verb} {lots}", note, message["rule"])
