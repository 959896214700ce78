"""The expiry view: the strikes in play, what processing would do, and what it did."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable
from copy import deepcopy
from operator import itemgetter
from typing import Final

from streams.console.accounts import Lists
from streams.console.chain import underlying_price
from streams.console.outcomes import standing
from streams.console.view import KEPT, Message, View
from streams.model.times import HOUR, parse_time
from streams.model.topics import EXERCISES

_STRIKES_A_SIDE: Final = 5
_CHARTED_MS: Final = 2 * 3_600_000
_RECENT: Final = 78 * HOUR  # Friday's expiry stays in front until Monday evening
_DONE: Final = ("exercise", "assignment", "unassigned", "lapse")


def expiry_report(view: View, code: str, name: str | None, lists: Lists) -> Message | None:
    """For the chain of this name, or else for the one that matters most. None if the product has no chain."""
    projections = [each for each in open_projections(view) if each["product"] == code]
    outcomes = standing(each for each in view.logs[EXERCISES] if each["product"] == code)
    chains = _chains_in_play(view, code, projections, outcomes)
    if not (status := view.latest["status"].get(name or next(iter(chains), ""))):
        return None
    outlook = None if status["phase"] == "expired" else view.latest["outlook"].get(status["chain"])
    premiums = view.latest["premiums"].get(status["chain"], {}).get("series", [])
    price, basis = underlying_price(view, status)
    if outlook and not lists.show_accounts:
        outlook = _without_positions(outlook)
    points = view.chart(status["underlying"])
    return {
        "chains": list(dict.fromkeys([*chains, status["chain"]])),
        "status": status,
        "outlook": outlook,
        "market": view.market(status["underlying"]) or None,
        "underlying_price": price,
        "basis": basis,
        "strikes": outlook["strikes"] if outlook else _strikes_near(view, status["chain"], premiums, price),
        "open_interest_dates": sorted({each.get("open_interest_date") for each in premiums} - {None}),
        "history": [each for each in points if points[-1][0] - each[0] <= _CHARTED_MS],
        "projected": _projected(view, code, projections, lists),
        "processed": _processed(view, status, outcomes, lists),
    }


def open_projections(view: View) -> list[Message]:
    """The projections, less those whose chains have all expired and whose deletion is still to be read."""
    expired = {name for name, status in view.latest["status"].items() if status["phase"] == "expired"}
    projections = view.latest["projection"].values()
    return [each for each in projections if any(row["chain"] not in expired for row in each["series"])]


def after_processing(exposures: Iterable[Message], projections: list[Message]) -> list[Message]:
    """The messages whose breaches processing would leave. An owner with no projection stays as it is."""
    projected = {(each["product"], each["owner"]) for each in projections}
    return projections + [each for each in exposures if (each["product"], each["owner"]) not in projected]


def next_to_expire(statuses: Iterable[Message]) -> list[Message]:
    """Each product's chains up to its next close, so that a held expiry does not hide the one after it."""
    unexpired = [each for each in statuses if each["phase"] != "expired"]
    unexpired.sort(key=itemgetter("last_trading_day", "product", "chain"))
    to_come = (each for each in reversed(unexpired) if each["phase"] != "expiry_held")
    days = {each["product"]: each["last_trading_day"] for each in to_come}
    return [each for each in unexpired if each["last_trading_day"] <= days.get(each["product"], "9999")]


def _chains_in_play(view: View, code: str, projections: list[Message], outcomes: list[Message]) -> list[str]:
    """Those that are closing, that have just expired, and that expire next; of each, the most held first."""
    statuses, lots = view.of("status", code), Counter[str]()
    for row in (row for each in projections for row in each["series"]):
        lots[row["chain"]] += row["long"] + row["short"]
    for each in outcomes:
        lots[each["series"].partition(" ")[0]] += each["quantity"]

    def rank(status: Message) -> tuple[int, ...]:
        name, is_expired = status["chain"], status["phase"] == "expired"
        is_standard = name == f"O{status['underlying']}"
        return status["business_days_left"] > 0, is_expired, -lots[name], not is_standard, "-" in name

    since = parse_time(word["ts"]) - _RECENT if (word := view.last_word(code)) else 0
    recent = [each for each in statuses if each["phase"] == "expired" and parse_time(each["close"]) > since]
    return [each["chain"] for each in sorted(next_to_expire(statuses) + recent, key=rank)]


def _strikes_near(view: View, name: str, premiums: list[Message], price: float | None) -> list[Message]:
    """The strikes around a price, in the shape of an outlook's, for the days on which a chain has none."""
    if price is None:
        return []
    interest = {(each["strike"], each["right"]): each["open_interest"] for each in premiums}
    listed = view.latest["ladder"].get(name, {}).get("strikes", ())
    known = sorted({*listed, *(strike for strike, _ in interest)})
    above = bisect(known, price)

    def side(strike: float, right: str) -> Message:
        in_the_money = price > strike if right == "C" else price < strike
        return {"open_interest": interest.get((strike, right)), "held": None, "in_the_money": in_the_money}

    return [
        {"strike": each, "distance": round(each - price, 6), "call": side(each, "C"), "put": side(each, "P")}
        for each in known[max(0, above - _STRIKES_A_SIDE) : above + _STRIKES_A_SIDE]
    ]


def _without_positions(outlook: Message) -> Message:
    """Drops the lots held, and a pin that only those show."""
    strikes = deepcopy(outlook["strikes"])
    for row in strikes:
        row["call"]["held"] = row["put"]["held"] = None
    is_public = any(row["strike"] == outlook["pin_strike"] and row["open_interest"] for row in strikes)
    return outlook | {"strikes": strikes, "pin_strike": outlook["pin_strike"] if is_public else None}


def _projected(view: View, code: str, projections: list[Message], lists: Lists) -> Message:
    """The whole product's rows. A series has the price that it rests on, and the last notice refused."""
    rows: dict[str, list[Message]] = {"series": [], "futures": []}
    for each in sorted(projections, key=itemgetter("account")):
        for part, found in rows.items():
            found += (row | {"account": each["account"], "owner": each["owner"]} for row in each[part])
    report: Message = {part: lists.private(part, found) for part, found in rows.items()}
    notices = {(each["account"], each["series"]): each for each in view.refusals[code, "instruction"]}
    for row in report["series"]:
        status = view.latest["status"].get(row["chain"]) if row["expiring"] else None
        row["price"], row["basis"] = underlying_price(view, status) if status else (None, None)
        row["refused_notice"] = notices.get((row["account"], row["series"]))
    report["breaches"] = lists.breaches("breaches", after_processing(view.of("exposure", code), projections))
    return report | {"partial": any(each["series_left_out"] for each in projections)}


def _processed(view: View, status: Message, outcomes: list[Message], lists: Lists) -> Message:
    """The chain's last trading day once that is processed, and until then the product's latest day."""
    days, log = {each["trade_date"] for each in outcomes}, view.logs[EXERCISES]
    day = status["last_trading_day"] if status["last_trading_day"] in days else max(days, default=None)
    rows = [each for each in outcomes if each["trade_date"] == day and each["type"] in _DONE]
    return {
        "trade_date": day,
        "rows": lists.private("rows", sorted(rows, key=_place)),
        "has_pending": any(each["type"] == "pending_assignment" for each in outcomes),
        "partial": bool(day) and len(log) == KEPT[EXERCISES] and log[0]["trade_date"] >= day,
    }


def _place(outcome: Message) -> tuple[object, ...]:
    """By series, with a buyer before its sellers. Lapses, and then spreads' options, come last."""
    chain, _, rest = outcome["series"].partition(" ")
    kind = outcome["type"]
    return kind == "lapse", "-" in chain, chain, float(rest[1:]), rest[0], _DONE.index(kind)
