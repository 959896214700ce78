"""One day's exercises, assignments, pending lots and breaks, and what the day still lacks."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import Any, Final

import orjson

from streams.console.outcomes import standing
from streams.console.view import Message
from streams.model.text import counted
from streams.model.times import format_time, parse_time
from streams.model.topics import BREAKS, EXERCISES, STATUS, STRIKES, TOPIC_OF_MESSAGE
from streams.rulebook.book import Rulebook
from streams.rules.expiry import last_processing

# Read in this order, the logs have all that happened by a heartbeat, though a worker is writing them.
TOPICS: Final = (STATUS, STRIKES, EXERCISES, BREAKS)

_NUMBERS: Final = (
    "quantity", "by_notice", "mark_to_market", "settlement", "corrected_settlement",
    "believed_long", "believed_short", "long", "short",
)  # fmt: skip
# What a row can have. An outcome's `symbol` is its series.
COLUMNS: Final = (
    "type", "trade_date", "product", "account", "member", "symbol", "legs", "currency", *_NUMBERS, "as_of",
)  # fmt: skip
_HELD_IN_CSV: Final = re.compile(r"exercises_held: (\d+)")


class DayReport:
    """Takes the messages of `TOPICS`, each topic's in their order, from JSON or from a replay's CSV."""

    def __init__(self, rulebook: Rulebook, day: date) -> None:
        self.day = day
        self._rulebook = rulebook
        self._outcomes: list[Message] = []
        self._breaks: list[Message] = []
        self._began: dict[str, int] = {}  # by product, like the two below
        self._reached: dict[str, int] = {}
        self._chains_held: dict[str, int] = {}

    def take(self, message: Message) -> None:
        kind, product, ts = message["type"], message["product"], parse_time(message["ts"])
        if product in self._rulebook.left_out or message.get("has_had_record") in (False, "FALSE"):
            return
        topic = TOPIC_OF_MESSAGE.get(kind)
        # The wall clock gives a status to a product that has never had a record.
        if kind != "status":
            self._began[product] = min(ts, self._began.get(product, ts))
        if kind == "heartbeat":
            self._reached[product], self._chains_held[product] = ts, _chains_held(message.get("checks"))
        elif topic in (EXERCISES, BREAKS) and message["trade_date"] == self.day.isoformat():
            (self._breaks if topic == BREAKS else self._outcomes).append(_as_row(message))

    def rows(self) -> list[Message]:
        """Returns the outcomes as they now stand, and every break, by product and account."""
        rows = [*standing(self._outcomes), *self._breaks]
        return sorted(rows, key=lambda row: (row["product"], row["account"], row["symbol"], row["type"]))

    def lacks(self) -> Iterator[str]:
        """Says why the day is not complete. A product that began after the day has no part in it."""
        rulebook, pending, covered = self._rulebook, Counter[str](), False
        for row in self.rows():
            pending[row["product"]] += row["quantity"] if row["type"] == "pending_assignment" else 0
        for product, began in sorted(self._began.items()):
            if product not in rulebook.products:
                yield f"{product} is not in this rulebook; give the --rule-set and --rulebook that ran it"
                continue
            due = last_processing(rulebook.calendar, rulebook.product(product, self.day), self.day)
            held = self._chains_held.get(product)
            if began > due and not held and product not in pending:
                continue
            covered = True
            if (reached := self._reached.get(product, began)) < due:
                yield f"{product} has reached {format_time(reached)}, and is processed at {format_time(due)}"
            elif held:
                yield f"{product} has {counted(held, 'chain')} whose exercises wait for a final settlement"
            if lots := pending[product]:
                yield f"{product} has {counted(lots, 'lot')} pending, for want of an `assignment` record"
        if not covered:
            yield f"no product has a message from {self.day} or before"


def _as_row(message: Message) -> Message:
    numbers = {name: value for name in _NUMBERS if (value := message.get(name)) not in (None, "")}
    legs = message.get("legs") or ""
    if isinstance(legs, list):
        legs = ", ".join(f"{leg['symbol']} {leg['side']} {leg['price']}" for leg in legs)
    return (
        message
        | {name: orjson.loads(str(numbers[name])) if name in numbers else None for name in _NUMBERS}
        | {"account": message["account"] or "", "symbol": message.get("series") or message["symbol"]}
        | {"legs": legs.strip("[]")}
    )


def _chains_held(checks: Any) -> int:
    if isinstance(checks, str):
        return sum(map(int, _HELD_IN_CSV.findall(checks)))
    return int(checks["exercises_held"]) if checks else 0
