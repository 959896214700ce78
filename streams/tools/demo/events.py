"""What the narrator gives a screen to show."""

from typing import Literal, NamedTuple

Tag = Literal[
    "session",
    "spread",
    "pending",
    "listed",
    "bands",
    "accepted",
    "refused",
    "expiry",
    "expired",
    "position",
    "exposure",
    "notice",
    "estimate",
    "settled",
    "outlook",
    "exercise",
    "assigned",
    "lapsed",
    "fault",
]


class Heading(NamedTuple):
    text: str


class Line(NamedTuple):
    ts: int
    tag: Tag
    text: str
    note: str = ""
    rule: str | None = None


Event = Heading | Line
