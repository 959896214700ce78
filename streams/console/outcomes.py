"""What the messages on `exercises` add up to, once later ones have amended earlier ones."""

from collections.abc import Iterable
from typing import Final

from streams.console.view import Message

# A message of one of these types replaces the last one for its account, series and day. The others add up.
_REPLACING: Final = ("pending_assignment", "corrected_outcome")


def standing(messages: Iterable[Message]) -> list[Message]:
    """Returns one outcome for each type, account, series and day that still has lots.

    Give each product's messages in their order. Lots that were taken back are left out of their assignment.
    """
    outcomes: dict[tuple[str, ...], Message] = {}
    for each in messages:
        kind, sign = ("assignment", -1) if each["type"] == "assignment_reversed" else (each["type"], 1)
        key = kind, each["account"], each["series"], each["trade_date"]
        if kind not in _REPLACING and (earlier := outcomes.get(key)):
            outcomes[key] = earlier | {
                "quantity": earlier["quantity"] + sign * each["quantity"],
                "by_notice": earlier["by_notice"] + each["by_notice"],
                "mark_to_market": round(earlier["mark_to_market"] + each["mark_to_market"], 6),
            }
        elif sign > 0:
            outcomes[key] = each
    return [each for each in outcomes.values() if each["quantity"] > 0 or each.get("short")]
