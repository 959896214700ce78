"""The present state of every product, as any reader of the output topics could keep it, with its charts."""

import threading
from collections import defaultdict, deque
from collections.abc import Iterable
from functools import partial
from operator import itemgetter
from typing import Any, Final

from streams.kafka.prefix_terms import TermsRevision
from streams.model import topics
from streams.model.message_types import Checks
from streams.model.times import MILLISECOND, parse_time
from streams.model.topics import BREAKS, DEAD_LETTERS, EXERCISES, VERDICTS

Message = dict[str, Any]

# How many of a log's latest messages are kept.
KEPT: Final = {DEAD_LETTERS: 20, VERDICTS: 20_000, EXERCISES: 20_000, BREAKS: 2000}
_REFUSALS_KEPT: Final = 500
# The strikes topic is kept for ever, so it tells of chains that are long gone.
_CHAINS_WITH_CAUSES: Final = 2000
# For each type of which the latest message is kept, its key on its topic.
_KEYS: Final = {
    **dict.fromkeys(("spread", "future"), "{symbol}"),
    **dict.fromkeys(("ladder", "premiums", "outlook", "status"), "{chain}"),
    "band": "{series}",
    "projection": "{account}/{product}",
    "exposure": "{owner}/{product}",
    "heartbeat": "{product}",
}
_CHECKS: Final = Checks.__required_keys__ | Checks.__optional_keys__
_POINTS: Final = 1200
_FINEST_MS: Final = 1000
_COARSEST_MS: Final = 128_000


class History:
    """A chart, with the latest point of each step of time. The steps grow as it fills."""

    def __init__(self) -> None:
        self._points: dict[int, list[Any]] = {}  # by step
        self._step_ms = _FINEST_MS

    @property
    def points(self) -> list[list[Any]]:
        """Each is [epoch ms, bid, ask, lower edge, upper edge]. Oldest first."""
        return [self._points[step] for step in sorted(self._points)]

    def add(self, message: Message, ladder: Message, *, older: bool = False) -> None:
        bid, ask, ms = message["bid"], message["ask"], parse_time(message["ts"]) // MILLISECOND
        if bid is None and ask is None and message["type"] == "future":
            bid = ask = message["last"]  # a feed of trades alone has no quotes
        if (bid is None and ask is None) or (older and ms // self._step_ms in self._points):
            return
        self._points[ms // self._step_ms] = [ms, bid, ask, ladder.get("lower_edge"), ladder.get("upper_edge")]
        while len(self._points) > _POINTS and self._step_ms < _COARSEST_MS:
            self._step_ms *= 2
            self._points = {point[0] // self._step_ms: point for point in self.points}
        if len(self._points) > _POINTS:
            del self._points[min(self._points)]


class View:
    """One thread applies messages while others read, so hold `lock` to read."""

    def __init__(self, terms: TermsRevision | None = None) -> None:
        self.lock = threading.RLock()
        self.outage: str | None = None  # why Kafka as a whole cannot be read
        self.troubles: dict[str, str] = {}  # by topic: why it cannot be read
        self.reading: set[str] = set()  # the topics whose older messages are still to be read
        self.archive_due_s: int | None = None  # by when `archive` must have run again
        self.terms = terms
        self.latest: dict[str, dict[str, Message]] = {kind: {} for kind in _KEYS}  # by type, then key
        self.logs: dict[str, deque[Message]] = {topic: deque(maxlen=most) for topic, most in KEPT.items()}
        # By product and type of record, so that no flood of other verdicts pushes one out.
        self.refusals: dict[tuple[str, str], deque[Message]] = defaultdict(partial(deque, (), _REFUSALS_KEPT))
        self.causes: dict[str, dict[float, Message]] = {}  # by chain, then strike
        self.histories: defaultdict[str, History] = defaultdict(History)

    def apply(self, message: Message, written_s: float, *, older: bool = False) -> None:
        """Takes in a message, which a worker wrote at `written_s` by the wall clock.

        Of a topic that is read newest first, give the latest message of each key, and verdicts, as `older`.
        """
        kind = message["type"]
        if kind == "heartbeat" and not message.get("checks", {}).keys() >= _CHECKS:
            return  # it cannot be judged. Passed over, it leaves its product stale, and not well
        if kind in ("heartbeat", "status", "dead_letter"):
            message = message | {"written": written_s}
        if kind == "dead_letter":
            message["original"] = message["original"][:300]
        with self.lock:
            if kind in _KEYS:
                self.latest[kind][_KEYS[kind].format_map(message)] = message
            elif kind == "strikes":
                self._note_cause(message)
            elif (topic := topics.TOPIC_OF_MESSAGE.get(kind)) in KEPT:
                _add(self.logs[topic], message, older)
            # A refusal with no product has no time to be listed by. The search finds it.
            if kind == "verdict" and message["product"] and not (message["accepted"] or message["repeat"]):
                _add(self.refusals[message["product"], message["of"]], message, older)
            if kind in ("spread", "future"):
                self.add_to_chart(message, older=older)

    def add_to_chart(self, message: Message, *, older: bool) -> None:
        """The edges at an `older` message are not known, and its symbol may have been deleted since."""
        with self.lock:
            if self.market(symbol := message["symbol"]):
                ladder = {} if older else self.latest["ladder"].get(f"CSO.{symbol}", {})
                self.histories[symbol].add(message, ladder, older=older)

    def delete(self, topic: str, key: str) -> None:
        with self.lock:
            for kind in _KEYS.keys() & topics.TOPICS[topic].carries:
                self.latest[kind].pop(key, None)
            if topic in (topics.SPREADS, topics.FUTURES):
                self.histories.pop(key, None)
            elif topic == topics.LADDERS:
                self.causes.pop(key, None)

    def clear(self, names: Iterable[str]) -> None:
        """Forgets all that came from these topics, which are about to be read afresh."""
        with self.lock:
            for topic in names:
                self.reading.add(topic)
                for kind in _KEYS.keys() & topics.TOPICS[topic].carries:
                    self.latest[kind].clear()
                if topic in KEPT:
                    self.logs[topic].clear()
                if topic == topics.VERDICTS:
                    self.refusals.clear()
                elif topic == topics.STRIKES:
                    self.causes.clear()
            for symbol in [each for each in self.histories if not self.market(each)]:
                del self.histories[symbol]

    def of(self, kind: str, product: str) -> list[Message]:
        """A product's latest messages of one type."""
        return [each for each in self.latest[kind].values() if each["product"] == product]

    def last_word(self, product: str) -> Message | None:
        """The product's latest message on `status`, which gives its time."""
        words = self.of("heartbeat", product) + self.of("status", product)
        return max(words, key=itemgetter("seq"), default=None)

    def market(self, symbol: str) -> Message:
        """The latest message of a future or a spread, which is empty if it has none."""
        return self.latest["future"].get(symbol) or self.latest["spread"].get(symbol, {})

    def chart(self, symbol: str) -> list[list[Any]]:
        return self.histories[symbol].points if symbol in self.histories else []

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


def _add(log: deque[Message], message: Message, older: bool) -> None:
    if not older:
        log.append(message)
    elif len(log) != log.maxlen:
        log.appendleft(message)
