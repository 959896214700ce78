"""Our side: the strikes that were listed on one trade date, from our messages in Kafka or in a folder."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Final, NamedTuple

import orjson

from streams.kafka.settings import Connection
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import Chain
from streams.model.prices import parse_price
from streams.model.times import parse_date, parse_time
from streams.model.topics import LADDERS, STATUS, STRIKES
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import expiry_day, terms_for
from streams.tools.replay.topic_files import has_receipt, read_topics

# Read in this order, the log has every change that a ladder shows, though a worker is writing both.
_TOPICS: Final = (STATUS, LADDERS, STRIKES)


class CannotCompare(Exception):
    """The message names the cause, and is fit to print."""


class Ladder(NamedTuple):
    strikes: set[int]
    adopted: set[int]  # those of them that a settlement of their own listed on that very day


class _Change(NamedTuple):
    day: date
    listed: bool  # or else delisted
    adopted: bool
    strikes: list[int]


class Listings:
    """Takes each topic's messages in their order, with or without tombstones.

    A ladder is only the present state, and retention may cut the start of the `strikes` log. So a strike's
    changes decide where the log has any, and the latest ladder decides for the rest.
    """

    def __init__(self, rulebook: Rulebook) -> None:
        self.reached: dict[str, date] = {}  # each product's latest trade date
        self._rulebook = rulebook
        self._names: dict[str, set[str]] = defaultdict(set)
        self._last_days: dict[str, date] = {}
        self._latest: dict[str, tuple[date, list[int]]] = {}
        self._changes: dict[str, list[_Change]] = defaultdict(list)
        self._log_starts: dict[str, date] = {}  # no change after this trade date has been dropped

    def take(self, message: Mapping[str, Any], place: str) -> None:
        try:
            self._take(message)
        except (BadRecord, KeyError, TypeError, ValueError) as error:
            cause = error.detail if isinstance(error, BadRecord) else f"{type(error).__name__} {error}"
            raise CannotCompare(f"{place} is not a message of Strikeline's: {cause}") from None

    def _take(self, message: Mapping[str, Any]) -> None:
        kind, product = message["type"], message["product"]
        if kind not in ("heartbeat", "status", "ladder", "strikes") or product in self._rulebook.left_out:
            return
        day = parse_date(message["trade_date"], "trade_date")
        if kind == "strikes":
            if product not in self._log_starts:
                written = self._rulebook.calendar.trade_date(parse_time(message["ts"]))
                self._log_starts[product] = date.min if int(message["seq"]) == 1 else written
            if message["action"] in ("listed", "delisted"):
                listed, adopted = message["action"] == "listed", message["trigger"] == "observed"
                change = _Change(day, listed, adopted, _prices(message["strikes"]))
                self._changes[message["chain"]].append(change)
                self._names[product].add(message["chain"])
            return
        self.reached[product] = max(day, self.reached.get(product, day))
        if kind == "status":
            self._last_days[message["chain"]] = parse_date(message["last_trading_day"], "last_trading_day")
        elif kind == "ladder":
            self._latest[message["chain"]] = day, _prices(message["strikes"])
            self._names[product].add(message["chain"])

    @property
    def products(self) -> set[str]:
        """Those that have ever had a strike."""
        return set(self._names)

    def at_odds(self) -> str | None:
        """A chain whose last ladder is not what its changes add up to. A whole replay has none."""
        for name in sorted(set().union(*self._names.values())):
            _, latest = self._latest.get(name, (date.max, []))
            if _as_of(date.max, [], self._changes[name]).strikes != set(latest):
                return name
        return None

    def on(self, product: str, day: date) -> dict[Chain, Ladder]:
        """The chains that traded on `day`, as they stood at its end. Raises `CannotCompare`."""
        found = {}
        for name in self._names.get(product, ()):
            chain, last_day = self._chain(name, day)
            if self._last_days.get(name, last_day) < day:
                continue
            changed_on, latest = self._latest.get(name, (date.max, []))
            if changed_on > day and self._log_starts.get(product, date.max) > day:
                raise CannotCompare(f"the strikes topic no longer goes back to {day} for {product}")
            ladder = _as_of(day, latest, self._changes[name])
            if ladder.strikes:
                found[chain] = ladder
        return found

    def _chain(self, name: str, day: date) -> tuple[Chain, date]:
        """With the rulebook's last day, which serves once the chain's status has been deleted."""
        try:
            chain = self._rulebook.symbols.parse(name, day.year)
        except (BadRecord, OtherProduct):
            chain = None
        if isinstance(chain, Chain) and (
            terms := terms_for(self._rulebook.product(chain.product, day), chain)
        ):
            return chain, expiry_day(self._rulebook.calendar, terms, chain)
        raise CannotCompare(
            f"we listed {quoted(name)}, which this rulebook does not have;"
            " give the --rule-set and --rulebook that listed it"
        )


def _prices(values: list[Any]) -> list[int]:
    return [parse_price(value, field="a strike") for value in values]


def _as_of(day: date, latest: list[int], changes: list[_Change]) -> Ladder:
    listed = dict.fromkeys(latest, True)
    adopted: dict[int, bool] = {}
    for change in reversed(changes):
        listed.update(dict.fromkeys(change.strikes, not change.listed))
    for change in changes:
        if change.day <= day:
            listed.update(dict.fromkeys(change.strikes, change.listed))
            adopted.update(dict.fromkeys(change.strikes, change.adopted and change.day == day))
    strikes = {strike for strike, is_listed in listed.items() if is_listed}
    return Ladder(strikes, {strike for strike in strikes if adopted.get(strike)})


def read_folder(listings: Listings, folder: Path) -> None:
    """In either of `replay`'s formats. Raises `CannotCompare` or `OutputError`."""
    for place, message in read_topics(folder, _TOPICS):
        if isinstance(message, dict) and isinstance(message.get("strikes"), str):
            message["strikes"] = _json(message["strikes"] or "[]", place)
        listings.take(message, place)
    if not has_receipt(folder) and (chain := listings.at_odds()):
        raise CannotCompare(
            f"{folder} has been cut short, or mixes two runs: its files disagree on the strikes of {chain}"
        )


async def read_kafka(listings: Listings, connection: Connection) -> None:
    """What is committed when each topic's turn comes. Raises `CannotCompare` or `KafkaProblem`."""
    from streams.kafka.tail import tail  # so that a folder needs no Kafka client

    def take(place: str, values: list[bytes]) -> None:
        for value in values:
            listings.take(_json(value, place), place)

    for topic in _TOPICS:
        await tail(connection, topic, partial(take, f"a record of {connection.topic(topic)}"), follow=False)


def _json(text: bytes | str, place: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise CannotCompare(f"{place} is not JSON: {error.msg}") from None
