"""The console's view with the story's tallies, and prices and times as a grain desk writes them."""

import time
from collections import Counter
from statistics import fmean
from typing import Any, Final, NamedTuple, Self
from zoneinfo import ZoneInfo

import orjson

from streams.console.view import View
from streams.model.prices import format_eighths, parse_price
from streams.model.times import parse_time, to_datetime
from streams.model.topics import EXERCISES, OUTPUT_TOPICS
from streams.tools.demo.story import OPTION_CHAIN, SPREAD

Fields = dict[str, Any]

_CHART_EVERY: Final = 50

_CHICAGO: Final = ZoneInfo("America/Chicago")


class Message(NamedTuple):
    ts: int
    topic: str
    fields: Fields

    @classmethod
    def read(cls, topic: str, value: bytes, latest: int) -> Self:
        """A dead letter may have no time of its own. It is put just before `latest`."""
        fields = orjson.loads(value)
        return cls(latest - 1 if fields["ts"] is None else parse_time(fields["ts"]), topic, fields)


class Board(View):
    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()  # by topic, heartbeats apart
        self.orders: Counter[bool] = Counter()  # by whether they were accepted
        self.lots: Counter[str] = Counter()  # by the type of their message
        self.history: list[float] = []  # the watched spread's midpoint, oldest first
        self._uncharted: list[float] = []

    def take(self, message: Message) -> None:
        fields = message.fields
        kind = fields["type"]
        self.apply(fields, time.time())
        if kind != "heartbeat" and message.topic in OUTPUT_TOPICS:
            self.counts[message.topic] += 1
        if message.topic == EXERCISES:
            self.lots[kind] += fields["quantity"]
        if kind == "verdict" and fields["of"] == "order":
            self.orders[fields["accepted"]] += 1
        if kind == "spread" and fields["symbol"] == SPREAD and is_two_sided(fields):
            self._chart(fields)

    def expiring(self) -> list[Fields]:
        """The status of every chain that has the watched chain's last trading day."""
        watched = self.status.get(OPTION_CHAIN)
        day = watched and watched["last_trading_day"]
        return [status for status in self.status.values() if status["last_trading_day"] == day]

    def unfinished(self) -> str | None:
        """What keeps the story from being over."""
        expiring = self.expiring()
        if not expiring:
            return f"{OPTION_CHAIN} has no status"
        late = [f"{each['chain']} is in {each['phase']}" for each in expiring if each["phase"] != "expired"]
        return ", ".join(late) or (None if self.lots["assignment"] else "no lot was assigned")

    def _chart(self, fields: Fields) -> None:
        # By messages and not by the clock, so that quiet nights take little of the chart.
        self._uncharted.append((fields["implied_bid"] + fields["implied_ask"]) / 2)
        if len(self._uncharted) == _CHART_EVERY:
            self.history.append(fmean(self._uncharted))
            self._uncharted.clear()


def is_two_sided(spread: Fields) -> bool:
    return spread["implied_bid"] is not None and spread["implied_ask"] is not None and not spread["stale"]


def eighths(price: float | None) -> str:
    return "none" if price is None else format_eighths(parse_price(price))


def clock(ts: int, form: str = "%a %H:%M") -> str:
    return to_datetime(ts, _CHICAGO).strftime(form)
