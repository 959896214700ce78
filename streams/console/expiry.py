"""The expiry view: the strikes in play, what processing would do, and then what it did."""

from collections.abc import Iterable, Sequence
from typing import Any, Final

from streams.console.chain import underlying_price
from streams.console.outcomes import standing
from streams.console.view import EXERCISES_KEPT, Message, View, difference

_MOST_ROWS: Final = 300
_STRIKES_A_SIDE: Final = 5
_CHARTED_MS: Final = 2 * 3_600_000
_LOTS: Final = ("long", "short", "exercised", "lapsed", "assigned_min", "assigned_max")
_DONE: Final = ("exercise", "assignment", "lapse", "unassigned")
_NETS: Final = ("net_now", "net_min", "net_max")


def expiry_report(view: View, name: str, *, show_accounts: bool) -> dict[str, Any] | None:
    if (status := view.status.get(name)) is None:
        return None
    outlook = None if status["phase"] == "expired" else view.outlooks.get(name)
    price = outlook["underlying_price"] if outlook else underlying_price(view, status, None)
    points = view.chart(status["underlying"])
    projections = [each for each in open_projections(view) if each["product"] == status["product"]]
    return {
        "status": status,
        "outlook": outlook,
        "market": view.market(status["underlying"]),
        "underlying_price": price,
        "strikes": outlook["strikes"]
        if outlook
        else []
        if price is None
        else _strikes_near(view, name, price),
        "history": [each for each in points if points[-1][0] - each[0] <= _CHARTED_MS],
        "projected": _projected(projections, show_accounts),
        "processed": _processed(view.exercises, status, show_accounts),
    }


def open_projections(view: View) -> list[Message]:
    """The projections, less those whose chains have all expired and whose deletion is still to be read."""
    live = {name for name, status in view.status.items() if status["phase"] != "expired"}
    return [
        each
        for each in view.projections.values()
        if not (expiring := {row["chain"] for row in each["series"] if row["expiring"]}) or expiring & live
    ]


def _strikes_near(view: View, name: str, price: float) -> list[Message]:
    """The strikes around a price, in the shape of an outlook's, for the days on which a chain has none."""
    listed, premiums = view.ladders.get(name, {}).get("strikes", []), view.premiums.get(name, {})
    interest = {(each["strike"], each["right"]): each["open_interest"] for each in premiums.get("series", [])}
    below, above = [each for each in listed if each <= price], [each for each in listed if each > price]

    def side(strike: float, right: str, in_the_money: bool) -> Message:
        return {"open_interest": interest.get((strike, right)), "held": None, "in_the_money": in_the_money}

    return [
        {
            "strike": strike,
            "distance": difference(strike, price),
            "call": side(strike, "C", price > strike),
            "put": side(strike, "P", price < strike),
        }
        for strike in below[-_STRIKES_A_SIDE:] + above[:_STRIKES_A_SIDE]
    ]


def _projected(projections: list[Message], show_accounts: bool) -> dict[str, Any]:
    projections = sorted(projections, key=lambda each: each["account"])
    who = ("account",) if show_accounts else ()

    def rows(part: str) -> Iterable[Message]:
        return (row | {"account": each["account"]} for each in projections for row in each[part])

    series = _summed(rows("series"), (*who, "series", "expiring", "in_the_money"), _LOTS)
    futures = _summed(rows("futures"), (*who, "symbol"), _NETS)
    series.sort(key=lambda row: (row.get("account", ""), _series_order(row["series"])))
    return {
        "accounts": len(projections),
        "series": series[:_MOST_ROWS],
        "futures": futures[:_MOST_ROWS],
        "left_out": max(0, len(series) - _MOST_ROWS) + max(0, len(futures) - _MOST_ROWS),
        "breaches": breaches(projections, show_accounts=show_accounts),
    }


def breaches(messages: Iterable[Message], *, show_accounts: bool) -> list[Message]:
    """The breaches in exposures or projections, worst first. An owner's accounts each repeat the owner's."""
    found = {
        (each["product"], each["owner"], breach["limit"], breach["month"]): {
            **{name: breach.get(name) for name in ("limit", "month", "position", "threshold", "certain")},
            "product": each["product"],
            "rule": each["rule"],
            **({"owner": each["owner"]} if show_accounts else {}),
        }
        for each in messages
        for breach in each["breaches"]
    }
    return sorted(found.values(), key=lambda each: each["threshold"] - abs(each["position"]))


def _processed(exercises: Sequence[Message], status: Message, show_accounts: bool) -> dict[str, Any]:
    """The chain's last trading day once that is processed, and until then the product's latest day."""
    own = [each for each in exercises if each["product"] == status["product"]]
    days = {each["trade_date"] for each in own}
    day = status["last_trading_day"] if status["last_trading_day"] in days else max(days, default=None)
    who = ("account",) if show_accounts else ()
    outcomes = standing(each for each in own if each["trade_date"] == day)
    rows = _summed(
        (each for each in outcomes if each["type"] in _DONE),
        (*who, "series", "type", "legs", "settlement", "currency"),
        ("quantity", "by_notice", "mark_to_market"),
    )
    rows.sort(
        key=lambda row: (row["type"] == "lapse", _series_order(row["series"]), row["type"] != "exercise")
    )
    return {
        "trade_date": day,
        "rows": rows[:_MOST_ROWS],
        "has_pending": any(each["type"] == "pending_assignment" for each in outcomes),
        "left_out": max(0, len(rows) - _MOST_ROWS),
        "partial": bool(day) and len(exercises) == EXERCISES_KEPT and exercises[0]["trade_date"] >= day,
    }


def _summed(rows: Iterable[Message], by: tuple[str, ...], amounts: tuple[str, ...]) -> list[Message]:
    """Adds up `amounts` over rows that agree in `by`. The result has no other field."""
    totals: dict[str, Message] = {}
    for row in rows:
        group = {name: row[name] for name in by}
        total = totals.setdefault(repr(group), group | dict.fromkeys(amounts, 0))
        for name in amounts:
            total[name] = round(total[name] + row[name], 6)
    return list(totals.values())


def _series_order(series: str) -> tuple[bool, str, float, str]:
    chain, _, rest = series.partition(" ")
    return chain.startswith("CSO."), chain, float(rest[1:]), rest[0]
