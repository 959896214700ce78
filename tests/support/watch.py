"""What a scenario table's last column shows. A watcher words the messages that it cares about."""

from collections.abc import Callable
from itertools import pairwise

from streams.model.topics import EXERCISES, TOPICS
from tests.support.consumer import Json
from tests.support.notation import in_chicago

Watcher = Callable[[Json], str | None]


def strikes(*chains: str) -> Watcher:
    """`pending -3..0 sale`, after the chain's name if several are watched."""

    def describe(message: Json) -> str | None:
        if message["type"] != "strikes" or message["chain"] not in chains:
            return None
        text = f"{message['action']} {_run(message['strikes'])} {message['trigger']}"
        return text if len(chains) == 1 else f"{message['chain']} {text}"

    return describe


def spread(symbol: str) -> Watcher:
    """The implied market: `-14.75 x 10 / -14.25 x 5 stale`."""

    def describe(message: Json) -> str | None:
        if message["type"] != "spread" or message["symbol"] != symbol:
            return None
        return _market(message, "implied_") + (" stale" if message["stale"] else "")

    return describe


def implied_legs(via: str) -> Watcher:
    """`ZWH27 600 x 10 / 600.75 x 5`."""

    def describe(message: Json) -> str | None:
        if message["type"] != "implied_leg" or message["via"] != via:
            return None
        return f"{message['symbol']} {_market(message)}"

    return describe


def band(series: str) -> Watcher:
    """`704.5..824.5 product` with the limit's source, or the state."""

    def describe(message: Json) -> str | None:
        if message["type"] != "band" or message["series"] != series:
            return None
        if message["state"] != "limited":
            return message["state"]
        return f"{message['low']}..{message['high']} {message['limit_source']}"

    return describe


def verdicts(message: Json) -> str | None:
    """`ok 1818.75` with an order's premium due, or `refused above_band`."""
    if message["type"] != "verdict":
        return None
    if message["accepted"]:
        return f"{message['reason']} {message.get('premium_due', '')}".strip()
    return f"refused {message['reason']}"


def exercises(message: Json) -> str | None:
    """`exercise ann 4 +600` with the mark to market, or `lapse ann 6`."""
    if message["type"] not in TOPICS[EXERCISES].carries or message["type"] == "corrected_outcome":
        return None
    text = f"{message['type']} {message['account'] or '-'} {message['quantity']}"
    return text if message["type"] == "lapse" else f"{text} {message['mark_to_market']:+}"


def legs(message: Json) -> str | None:
    """`ann long ZCH27 at 600, short ZCK27 at 615`."""
    futures = message["legs"] if "mark_to_market" in message else ()
    delivered = [f"{leg['side']} {leg['symbol']} at {leg['price']}" for leg in futures]
    return f"{message['account'] or '-'} {', '.join(delivered)}" if delivered else None


def positions(message: Json) -> str | None:
    """`ann ZWH27 5/0`, or for a break `break ann ZWH27 5/0 not 7/0`."""
    if message["type"] not in ("position", "break"):
        return None
    text = "{account} {symbol} {long}/{short}"
    if message["type"] == "break":
        text = f"break {text} not {{believed_long}}/{{believed_short}}"
    return text.format_map(message)


def exposures(*owners: str) -> Watcher:
    """`H27 +10 K27 -10 exchange` with the deltas' sources, after the owner's name if several are watched."""

    def describe(message: Json) -> str | None:
        if message["type"] != "exposure" or message["owner"] not in owners:
            return None
        months = [f"{future[-3:]} {net:+}" for future, net in message["months"].items()] or ["flat"]
        return " ".join([message["owner"]] * (len(owners) > 1) + months + message["delta_sources"])

    return describe


def breaches(message: Json) -> str | None:
    """`single_month K27 over 5000, all_months over 6500`, or `within`."""
    if message["type"] != "exposure":
        return None
    found = [
        " ".join(
            [each["limit"], *([each["month"][-3:]] if each["month"] else []), f"over {each['threshold']}"]
        )
        for each in message["breaches"]
    ]
    return ", ".join(found) or "within"


def phases(chain: str) -> Watcher:
    """Each change of phase: `2027-02-19 12:20 close_approaching 60`."""
    last = None

    def describe(message: Json) -> str | None:
        nonlocal last
        if message["type"] != "status" or message["chain"] != chain:
            return None
        before, last = last, f"{message['phase']} {message['minutes_to_close'] or ''}".strip()
        return None if last == before else f"{in_chicago(message['ts'])} {last}"

    return describe


def sessions(chain: str) -> Watcher:
    """Every status, as its time, session and trade date: `2027-01-11 19:00 open for 2027-01-12`."""

    def describe(message: Json) -> str | None:
        if message["type"] != "status" or message["chain"] != chain:
            return None
        return f"{in_chicago(message['ts'])} {message['session']} for {message['trade_date']}"

    return describe


def _market(message: Json, prefix: str = "") -> str:
    def side(name: str) -> str:
        price, size = message[prefix + name], message[f"{prefix}{name}_size"]
        return ("-" if price is None else str(price)) + ("" if size is None else f" x {size}")

    return f"{side('bid')} / {side('ask')}"


def _run(values: list[float]) -> str:
    steps = {higher - lower for lower, higher in pairwise(values)}
    if len(values) < 3 or len(steps) > 1:
        return ",".join(map(str, values))
    (step,) = steps
    return f"{values[0]}..{values[-1]}" + ("" if step == 1 else f" by {step}")
