"""The risk view: breaches of position limits, pending lots, breaks, and what was refused."""

from datetime import date, timedelta
from itertools import chain
from operator import itemgetter
from typing import Final

from streams.console.accounts import Lists
from streams.console.expiry import after_processing, open_projections
from streams.console.outcomes import standing
from streams.console.view import KEPT, Message, View
from streams.model.topics import BREAKS, EXERCISES, VERDICTS

_BREAKS_SHOWN_FOR: Final = timedelta(days=7)


def risk_report(view: View, lists: Lists) -> Message:
    exposures, exercises = view.latest["exposure"].values(), view.logs[EXERCISES]
    afterwards = after_processing(exposures, open_projections(view))
    unset = {each["product"]: each["not_configured"] for each in exposures if each["not_configured"]}
    pending = [each for each in standing(exercises) if each["type"] == "pending_assignment"]
    breaks = [each for each in view.logs[BREAKS] if _is_recent(each, view)]
    return {
        "breaches": lists.breaches("breaches", exposures),
        "projected_breaches": lists.breaches("projected_breaches", afterwards),
        "not_configured": dict(sorted(unset.items())),
        "pending": lists.private("pending", sorted(pending, key=itemgetter("trade_date"), reverse=True)),
        "pending_partial": len(exercises) == KEPT[EXERCISES],
        "breaks": lists.private("breaks", sorted(breaks, key=itemgetter("trade_date"), reverse=True)),
        "refusals": lists.verdicts("refusals", chain(*view.refusals.values())),
    }


def _is_recent(found: Message, view: View) -> bool:
    today = view.latest["heartbeat"].get(found["product"], found)["trade_date"]
    return date.fromisoformat(today) - date.fromisoformat(found["trade_date"]) <= _BREAKS_SHOWN_FOR


def verdict_report(view: View, wanted: str, lists: Lists) -> Message:
    """An id is unique only within a product and a type of record, so several may be found."""
    kept = chain(*view.refusals.values(), view.logs[VERDICTS])
    found = {(each["product"], each["seq"]): each for each in kept if each["id"] == wanted}
    return {"searched": len(view.logs[VERDICTS]), "verdicts": lists.verdicts("verdicts", found.values())}
