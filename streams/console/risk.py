"""The risk view: breaches of position limits, pending lots, breaks, and what was refused.

Unless accounts are to be shown, verdicts and dead letters pass through lists of the fields that may be seen,
so a field that is added later stays hidden until it is put here.
"""

from datetime import date, timedelta
from typing import Any, Final

import orjson

from streams.console.expiry import breaches, open_projections
from streams.console.outcomes import standing
from streams.console.view import EXERCISES_KEPT, Message, View

_MOST_ROWS: Final = 200
_BREAKS_SHOWN_FOR: Final = timedelta(days=7)
WITHHELD: Final = "Withheld, since it may name an account. The setting show_accounts shows it."

_VERDICT_FIELDS: Final = (
    {"type", "v", "product", "ts", "seq", "id", "of", "accepted", "reason", "rule", "repeat"}
    | {"series", "quantity", "premium", "premium_due", "cabinet", "band", "currency", "side"}
    | {"action", "chain", "strike", "price", "date", "symbol", "through"}
)
_MARKET_TYPES: Final = ("quote", "trade", "trade_cancel", "settlement", "limit", "clock", "order")
_MARKET_FIELDS: Final = (
    {"type", "ts", "symbol", "product", "bid", "ask", "bid_size", "ask_size", "price", "size"}
    | {"trade_date", "final", "delta", "open_interest", "limit"}
    | {"id", "series", "premium", "cabinet", "quantity"}
)
# The sentence that comes with one of these quotes nothing of the record.
_PLAIN_REASONS: Final = ("empty", "too_large", "input_lost", "output_mismatch")


def risk_report(view: View, *, show_accounts: bool) -> dict[str, Any]:
    exposures = view.exposures.values()
    # Products are read side by side, so the order of arrival is not that of time.
    refusals = sorted(
        view.refusals, key=lambda each: (each["ts"][:19], each["product"], each["seq"]), reverse=True
    )
    unset: dict[str, set[str]] = {}
    for each in exposures:
        unset.setdefault(each["product"], set()).update(each["not_configured"])
    pending = [each for each in standing(view.exercises) if each["type"] == "pending_assignment"]
    breaks = [each for each in view.breaks if _is_recent(each, view)]
    return {
        "pending": _of_accounts(pending, show_accounts) | {"partial": len(view.exercises) == EXERCISES_KEPT},
        "breaks": _of_accounts(breaks, show_accounts),
        "owners": len({each["owner"] for each in exposures}),
        "breaches": breaches(exposures, show_accounts=show_accounts),
        "projected_breaches": breaches(open_projections(view), show_accounts=show_accounts),
        "not_configured": {code: sorted(limits) for code, limits in sorted(unset.items()) if limits},
        "refusals": _shown(refusals[:_MOST_ROWS], show_accounts),
    }


def _is_recent(found: Message, view: View) -> bool:
    today = view.heartbeats.get(found["product"], found)["trade_date"]
    return date.fromisoformat(today) - date.fromisoformat(found["trade_date"]) <= _BREAKS_SHOWN_FOR


def _of_accounts(messages: list[Message], show_accounts: bool) -> dict[str, Any]:
    """Lists messages, the latest day first. Unless accounts are shown, it only says whether there are any."""
    shown = sorted(messages if show_accounts else (), key=lambda each: each["trade_date"], reverse=True)
    return {"any": bool(messages), "rows": shown[:_MOST_ROWS], "left_out": len(shown[_MOST_ROWS:])}


def verdict_report(view: View, wanted: str, *, show_accounts: bool) -> dict[str, Any]:
    """An id is unique only within a product and a type of record, so several may be found."""
    kept = [*view.refusals, *view.verdicts]
    found = {(each["product"], each["seq"]): each for each in kept if each["id"] == wanted}
    verdicts = _shown([*found.values()][:_MOST_ROWS], show_accounts)
    return {"searched": len(view.verdicts), "verdicts": verdicts}


def _shown(verdicts: list[Message], show_accounts: bool) -> list[Message]:
    return verdicts if show_accounts else [_public_verdict(each) for each in verdicts]


def _public_verdict(verdict: Message) -> Message:
    """Only the sentence about an order that was read is sure not to quote what a person wrote."""
    fields = {name: value for name, value in verdict.items() if name in _VERDICT_FIELDS}
    is_plain = verdict["of"] == "order" and verdict["reason"] != "bad_record"
    return fields | {"detail": verdict["detail"] if is_plain else None}


def public_letter(letter: Message) -> Message:
    if _is_market_record(letter["original"]):
        return letter
    detail = letter["detail"] if letter["reason"] in _PLAIN_REASONS else WITHHELD
    return letter | {"detail": detail, "original": ""}


def _is_market_record(text: str) -> bool:
    try:
        record = orjson.loads(text)
    except orjson.JSONDecodeError:
        return False
    return (
        isinstance(record, dict)
        and record.get("type") in _MARKET_TYPES
        and record.keys() <= _MARKET_FIELDS
        and not any(isinstance(value, dict | list) for value in record.values())
    )
