"""What a visitor sees of accounts, and of any list that can be long.

Unless accounts are to be shown, no name and no figure that comes from a position leaves the server. Breaches,
verdicts and dead letters then pass through lists of the fields that may be seen, so a field that is added
later stays hidden until it is put here.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Final

from streams.console.view import Message
from streams.feeds.json_lines import object_of

_PAGE_ROWS: Final = 300
WITHHELD: Final = "Withheld, since it may name an account. Start the console with --show-accounts to see it."

_VERDICT_FIELDS: Final = (
    {"type", "v", "product", "ts", "seq", "id", "of", "accepted", "reason", "rule", "repeat"}
    | {"action", "chain", "strike", "price", "date", "symbol", "through"}
)  # fmt: skip
_ORDER_FIELDS: Final = {"series", "quantity", "premium", "premium_due", "cabinet", "band", "currency", "side"}
_MARKET_TYPES: Final = ("quote", "trade", "trade_cancel", "settlement", "limit", "clock", "order")
_MARKET_FIELDS: Final = (
    {"type", "ts", "symbol", "product", "bid", "ask", "bid_size", "ask_size", "price", "size"}
    | {"trade_date", "final", "delta", "open_interest", "limit"}
    | {"id", "series", "premium", "cabinet", "quantity"}
)
# The sentence that comes with one of these quotes nothing of the record.
_PLAIN_REASONS: Final = ("empty", "too_large", "input_lost", "output_mismatch")


@dataclass
class Lists:
    """Cuts the lists of one answer down to what was asked for, and may be seen.

    In the query, `find` keeps the rows that name that text, and a list's own name gives its first row.
    """

    query: Mapping[str, str]
    show_accounts: bool
    # By list: whether it has `any` row at all, how many are `found`, and the `first` that is given.
    extents: dict[str, Message] = field(default_factory=dict)

    def page(self, name: str, rows: list[Message]) -> list[Message]:
        """For rows that anyone may see."""
        wanted, asked = self.query.get("find", "").casefold(), self.query.get(name, "")
        found = [row for row in rows if wanted in _names(row)] if wanted else rows
        first = int(asked[:9]) if asked.isdecimal() and int(asked[:9]) < len(found) else 0
        self.extents[name] = {"any": bool(rows), "found": len(found), "first": first}
        return found[first : first + _PAGE_ROWS]

    def private(self, name: str, rows: list[Message]) -> list[Message]:
        """For rows that come from positions. If those are hidden, it only notes whether there are any."""
        if self.show_accounts:
            return self.page(name, rows)
        self.extents[name] = {"any": bool(rows), "hidden": True}
        return []

    def breaches(self, name: str, messages: Iterable[Message]) -> list[Message]:
        """The breaches in exposures or projections, worst first, or if those are hidden, which limits."""
        found = {}  # each of an owner's accounts repeats the owner's
        for each in messages:
            for breach in each["breaches"]:
                whose = {key: each[key] for key in ("product", "owner", "rule")}
                found[each["product"], breach["limit"], each["owner"], breach["month"]] = breach | whose
        rows = sorted(found.values(), key=lambda row: row["threshold"] - abs(row["position"]))
        limits = [{"product": code, "limit": limit} for code, limit in sorted({key[:2] for key in found})]
        return self.private(name, rows) or ([] if self.show_accounts else limits)

    def verdicts(self, name: str, verdicts: Iterable[Message]) -> list[Message]:
        """The newest first. Products are read side by side, so the order of arrival is not that of time."""
        rows = sorted(verdicts, key=lambda each: (str(each["ts"])[:19], each["seq"] or 0), reverse=True)
        return self.page(name, rows if self.show_accounts else list(map(_public_verdict, rows)))


def _names(row: Message) -> str:
    return " ".join(row.get(key) or "" for key in ("account", "owner", "series", "symbol")).casefold()


def _public_verdict(verdict: Message) -> Message:
    """Only some sentences about an order are sure to quote neither a position nor what a person wrote."""
    is_order = verdict["of"] == "order"
    fields = _VERDICT_FIELDS | _ORDER_FIELDS if is_order else _VERDICT_FIELDS
    is_plain = is_order and verdict["reason"] not in ("bad_record", "position_limit")
    public = {key: value for key, value in verdict.items() if key in fields}
    return public | {"detail": verdict["detail"] if is_plain else None}


def public_letter(letter: Message) -> Message:
    """Only a market's record, with nothing in it that we do not know, is shown as it came."""
    record = object_of(letter["original"].encode())
    is_flat = not any(isinstance(value, dict | list) for value in record.values())
    if is_flat and record.get("type") in _MARKET_TYPES and record.keys() <= _MARKET_FIELDS:
        return letter
    detail = letter["detail"] if letter["reason"] in _PLAIN_REASONS else WITHHELD
    return letter | {"detail": detail, "original": ""}
