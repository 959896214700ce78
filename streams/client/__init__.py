"""A typed async reader of Strikeline's output topics.

`subscribe` opens a `Subscription`, and `streams.client.messages` has the types of what it reads.
"""

from streams.client.continuity import HistoryChanged
from streams.client.subscription import BadMessage, SequenceGap, Subscription, Update, subscribe
from streams.kafka.problems import KafkaProblem, Unreachable
from streams.kafka.settings import Connection
from streams.kafka.topics import NoSuchTopic

__all__ = [
    "BadMessage",
    "Connection",
    "HistoryChanged",
    "KafkaProblem",
    "NoSuchTopic",
    "SequenceGap",
    "Subscription",
    "Unreachable",
    "Update",
    "subscribe",
]
