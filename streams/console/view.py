"""The present state of every product, as any reader of the output topics could keep it."""

import threading
from collections import deque
from typing import Any, Final

from streams.console.history import History
from streams.model import topics

Message = dict[str, Any]

DEAD_LETTERS_KEPT: Final = 20
# The strikes topic is kept for ever, so it tells of chains that are long gone.
_CHAINS_WITH_CAUSES: Final = 2000


class View:
    """One thread applies messages while others read, so hold `lock` to read."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.problems: dict[str, str] = {}  # by topic: why it is not being read
        self.heard: dict[str, tuple[str, float]] = {}  # by product: its time, and when that was written
        self.heartbeats: dict[str, Message] = {}
        self.status: dict[str, Message] = {}
        self.ladders: dict[str, Message] = {}
        self.spreads: dict[str, Message] = {}
        self.bands: dict[str, dict[str, Message]] = {}  # by chain, then series
        self.causes: dict[str, dict[float, Message]] = {}  # by chain, then strike
        self.histories: dict[str, History] = {}
        self.dead_letters: deque[Message] = deque(maxlen=DEAD_LETTERS_KEPT)

    def apply(self, message: Message, written_s: float) -> None:
        """`written_s` is when a worker wrote it, by the wall clock. Other types are passed over."""
        with self.lock:
            match message["type"]:
                case "spread":
                    self.spreads[message["symbol"]] = message
                    history = self.histories.get(message["symbol"]) or History()
                    history.add(message, self.ladders.get(f"CSO.{message['symbol']}"))
                    self.histories[message["symbol"]] = history
                case "band":
                    self.bands.setdefault(message["chain"], {})[message["series"]] = message
                case "ladder":
                    self.ladders[message["chain"]] = message
                case "strikes":
                    self._note_cause(message)
                case "status":
                    self.status[message["chain"]] = message
                    self._hear(message, written_s)
                case "heartbeat":
                    self.heartbeats[message["product"]] = message
                    self._hear(message, written_s)
                case "dead_letter":
                    self.dead_letters.append(
                        message | {"original": message["original"][:300], "written": written_s}
                    )

    def delete(self, topic: str, key: str) -> None:
        with self.lock:
            if topic == topics.SPREADS:
                self.spreads.pop(key, None)
                self.histories.pop(key, None)
            elif topic == topics.LADDERS:
                self.ladders.pop(key, None)
                self.causes.pop(key, None)
            elif topic == topics.STATUS:
                self.status.pop(key, None)
            elif topic == topics.BANDS:
                chain = key.partition(" ")[0]
                self.bands.get(chain, {}).pop(key, None)
                if not self.bands.get(chain):
                    self.bands.pop(chain, None)

    def clear(self, topic: str) -> None:
        """Before a topic is read afresh, since deletions may have been missed."""
        held: dict[str, Any] = {
            topics.SPREADS: self.spreads,
            topics.LADDERS: self.ladders,
            topics.STATUS: self.status,
            topics.BANDS: self.bands,
            topics.STRIKES: self.causes,
            topics.DEAD_LETTERS: self.dead_letters,
        }
        with self.lock:
            held[topic].clear()

    def _hear(self, message: Message, written_s: float) -> None:
        # The present state comes in the order of each key's last change, so the latest is last.
        self.heard[message["product"]] = message["ts"], written_s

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
