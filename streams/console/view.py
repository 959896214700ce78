"""The present state of every product, as any reader of the output topics could keep it, with its charts."""

import threading
from collections import defaultdict, deque
from typing import Any, Final

from streams.kafka.terms_topics import PublishedTerms
from streams.model import topics
from streams.model.message_types import Checks
from streams.model.times import MILLISECOND, parse_time

Message = dict[str, Any]

DEAD_LETTERS_KEPT: Final = 20
VERDICTS_KEPT: Final = 20_000
REFUSALS_KEPT: Final = 2000
EXERCISES_KEPT: Final = 20_000
BREAKS_KEPT: Final = 2000
READING: Final = "reading the topics"
# The strikes topic is kept for ever, so it tells of chains that are long gone.
_CHAINS_WITH_CAUSES: Final = 2000
_CHARTED: Final = ("spread", "future")
_TIMED: Final = ("status", "heartbeat")
# For each type of which the latest message is held, its key on its topic.
_KEYS: Final = {
    **dict.fromkeys(("spread", "future"), "{symbol}"),
    **dict.fromkeys(("ladder", "premiums", "outlook", "status"), "{chain}"),
    "projection": "{account}/{product}",
    "exposure": "{owner}/{product}",
    "heartbeat": "{product}",
}
_CHECKS: Final = Checks.__required_keys__ | Checks.__optional_keys__
_POINTS: Final = 1200
_FINEST_MS: Final = 1000
_COARSEST_MS: Final = 128_000


class History:
    """A chart's points, each [epoch ms, bid, ask, lower edge, upper edge]. It thins out as it fills."""

    def __init__(self) -> None:
        self.points: list[list[Any]] = []
        self._step_ms = _FINEST_MS

    def add(self, spread: Message, ladder: Message | None) -> None:
        if (point := _point(spread, ladder)) is None:
            return
        if self.points and point[0] // self._step_ms == self.points[-1][0] // self._step_ms:
            self.points.pop()
        self.points.append(point)
        self._thin()

    def add_earlier(self, message: Message) -> None:
        """For messages that come newest first. What the edges were then is not known."""
        point = _point(message, None)
        if point and (not self.points or point[0] // self._step_ms < self.points[0][0] // self._step_ms):
            self.points.insert(0, point)
            self._thin()

    def _thin(self) -> None:
        while len(self.points) > _POINTS and self._step_ms < _COARSEST_MS:
            self._step_ms *= 2
            self.points = list({point[0] // self._step_ms: point for point in self.points}.values())
        del self.points[:-_POINTS]


def _point(message: Message, ladder: Message | None) -> list[Any] | None:
    bid, ask = message["bid"], message["ask"]
    if bid is None and ask is None:
        # A feed of trades alone has no quotes.
        bid = ask = message["last"] if message["type"] == "future" else None
        if bid is None:
            return None
    edges = (ladder["lower_edge"], ladder["upper_edge"]) if ladder else (None, None)
    return [parse_time(message["ts"]) // MILLISECOND, bid, ask, *edges]


class View:
    """One thread applies messages while others read, so hold `lock` to read."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.problems: dict[str, str] = {}  # by topic that the page needs: why it is not up to date
        self.unavailable: dict[str, str] = {}  # by topic that the page can do without: why it is not read
        self.reading: set[str] = set()  # the topics whose older messages are still to be read
        self.heard: dict[str, tuple[str, float]] = {}  # by product: its time, and when that was written
        self.archive_due_s: int | None = None  # by when `archive` must have run again
        self.terms: PublishedTerms | None = None
        self.heartbeats: dict[str, Message] = {}
        self.status: dict[str, Message] = {}
        self.ladders: dict[str, Message] = {}
        self.spreads: dict[str, Message] = {}
        self.bands: dict[str, dict[str, Message]] = {}  # by chain, then series
        self.causes: dict[str, dict[float, Message]] = {}  # by chain, then strike
        self.histories: defaultdict[str, History] = defaultdict(History)
        self.dead_letters: deque[Message] = deque(maxlen=DEAD_LETTERS_KEPT)
        self.futures: dict[str, Message] = {}
        self.premiums: dict[str, Message] = {}
        self.outlooks: dict[str, Message] = {}
        self.projections: dict[str, Message] = {}
        self.exposures: dict[str, Message] = {}
        self.verdicts: deque[Message] = deque(maxlen=VERDICTS_KEPT)
        # Apart, so that a flood of accepted orders does not push them out.
        self.refusals: deque[Message] = deque(maxlen=REFUSALS_KEPT)
        self.exercises: deque[Message] = deque(maxlen=EXERCISES_KEPT)
        self.breaks: deque[Message] = deque(maxlen=BREAKS_KEPT)
        # Where each type of message is held.
        self._held: dict[str, Any] = {
            "spread": self.spreads,
            "future": self.futures,
            "ladder": self.ladders,
            "premiums": self.premiums,
            "outlook": self.outlooks,
            "projection": self.projections,
            "exposure": self.exposures,
            "status": self.status,
            "heartbeat": self.heartbeats,
            "band": self.bands,
            "strikes": self.causes,
            "verdict": self.verdicts,
            "exercise": self.exercises,
            "break": self.breaks,
            "dead_letter": self.dead_letters,
        }

    def apply(self, message: Message, written_s: float) -> None:
        """Takes in a message, which a worker wrote at `written_s` by the wall clock."""
        if _is_outdated(message):
            return
        with self.lock:
            self._keep(message, written_s)
            if message["type"] in _CHARTED:
                self.histories[message["symbol"]].add(message, self.ladders.get(f"CSO.{message['symbol']}"))
            elif message["type"] in _TIMED:
                self.heard[message["product"]] = message["ts"], written_s

    def apply_earlier(self, message: Message, written_s: float, *, superseded: bool) -> None:
        """`apply`, for a topic that is read newest first. A `superseded` message only adds to a chart."""
        if _is_outdated(message):
            return
        with self.lock:
            if not superseded:
                self._keep(message, written_s)
            if message["type"] in _CHARTED:
                if message["symbol"] in self.spreads or message["symbol"] in self.futures:
                    self.histories[message["symbol"]].add_earlier(message)
            elif message["type"] in _TIMED and written_s > self.heard.get(message["product"], ("", 0))[1]:
                self.heard[message["product"]] = message["ts"], written_s

    def delete(self, topic: str, key: str) -> None:
        with self.lock:
            if topic == topics.BANDS:
                chain = key.partition(" ")[0]
                self.bands.get(chain, {}).pop(key, None)
                if not self.bands.get(chain):
                    self.bands.pop(chain, None)
            for kind in _KEYS.keys() & topics.TOPICS[topic].carries:
                self._held[kind].pop(key, None)
            if topic in (topics.SPREADS, topics.FUTURES):
                self.histories.pop(key, None)
            elif topic == topics.LADDERS:
                self.causes.pop(key, None)

    def clear(self, topic: str) -> None:
        """Forgets a topic before it is read afresh, since deletions may have been missed."""
        with self.lock:
            for kind in self._held.keys() & topics.TOPICS[topic].carries:
                self._held[kind].clear()
            if topic == topics.VERDICTS:
                self.refusals.clear()

    def market(self, symbol: str) -> Message | None:
        """The latest message of a future or a spread."""
        return self.futures.get(symbol) or self.spreads.get(symbol)

    def chart(self, symbol: str) -> list[list[Any]]:
        return self.histories[symbol].points if symbol in self.histories else []

    def _keep(self, message: Message, written_s: float) -> None:
        match message["type"]:
            case "heartbeat":
                self.heartbeats[message["product"]] = message | {"written": written_s}
            case kind if kind in _KEYS:
                self._held[kind][_KEYS[kind].format_map(message)] = message
            case "band":
                self.bands.setdefault(message["chain"], {})[message["series"]] = message
            case "strikes":
                self._note_cause(message)
            case "verdict":
                self.verdicts.append(message)
                # One with no product has no time to be listed by. The search finds it.
                if not message["accepted"] and not message["repeat"] and message["product"]:
                    self.refusals.append(message)
            case kind if kind in topics.TOPICS[topics.EXERCISES].carries:
                self.exercises.append(message)
            case "break":
                self.breaks.append(message)
            case "dead_letter":
                self.dead_letters.append(
                    message | {"original": message["original"][:300], "written": written_s}
                )

    def _note_cause(self, message: Message) -> None:
        causes = self.causes[message["chain"]] = self.causes.pop(message["chain"], {})
        cause = {name: message[name] for name in ("ts", "trigger", "price", "source_chain", "rule")}
        for strike in message["strikes"]:
            if message["action"] in ("withdrawn", "delisted"):
                causes.pop(strike, None)
            elif causes.get(strike, {}).get("trigger") != message["trigger"]:
                # A pending strike that is listed at the roll keeps the time of its trigger.
                causes[strike] = cause
        if len(self.causes) > _CHAINS_WITH_CAUSES:
            del self.causes[next(iter(self.causes))]


def _is_outdated(message: Message) -> bool:
    """A heartbeat that lacks a check cannot be judged. Passed over, it leaves its product stale, not well."""
    return message["type"] == "heartbeat" and not message.get("checks", {}).keys() >= _CHECKS


def market_price(message: Message) -> float | None:
    """The middle of the bid and ask, else the last sale, else the settlement. It is for showing only."""
    bid, ask, last = message.get("bid"), message.get("ask"), message.get("last")
    if bid is not None and ask is not None:
        return round(float(bid + ask) / 2, 6)
    return message.get("settlement") if last is None else float(last)


def difference(one: float | None, other: float | None) -> float | None:
    """Rounded to the six decimals that a price can have, which undoes the error of floats."""
    return None if one is None or other is None else round(one - other, 6)
