"""What each topic's config should be, the operator's overrides, and what is wrong with one that differs.

It all follows from the table in `model.topics`. Importing this loads no Kafka library.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Final, NamedTuple, Self

from pydantic import Field, model_validator

from streams.kafka.settings import Settings
from streams.model.topics import STATE, TOPICS

POLICY: Final = "cleanup.policy"
RETENTION_MS: Final = "retention.ms"
_RETENTIONS: Final = (RETENTION_MS, "retention.bytes")
_UNCLEAN_ELECTION: Final = "unclean.leader.election.enable"
_IN_SYNC: Final = "min.insync.replicas"
_LAG: Final = "min.compaction.lag.ms"
_TOMBSTONES: Final = "delete.retention.ms"
# A broker's own value is safe in place of these. The first four decide only how soon a topic is cleaned.
# Some providers let nobody set the last, whose default is ours, and `flaws` warns of the other value.
DISPENSABLE: Final = frozenset(
    {"segment.bytes", "segment.ms", "min.cleanable.dirty.ratio", _TOMBSTONES, _UNCLEAN_ELECTION}
)

_HOUR_MS: Final = 3_600_000
WEEK_MS: Final = 7 * 24 * _HOUR_MS
_UNLIMITED: Final = "-1"
_MIB: Final = 1024 * 1024
_CONFIG_THAT_KEEPS: Final[dict[str, dict[str, object]]] = {
    "week": {POLICY: "delete", RETENTION_MS: WEEK_MS},
    # Both limits, or the topic would inherit the broker's.
    "all": {POLICY: "delete", **dict.fromkeys(_RETENTIONS, _UNLIMITED)},
    # The lag lets a live reader see every message, and so an unbroken `seq`.
    "latest": {POLICY: "compact", _LAG: _HOUR_MS, "segment.bytes": 128 * _MIB, "segment.ms": 6 * _HOUR_MS},
}
# Cleaned early and often, since a restore reads all that is left.
_STATE_CONFIG: Final[dict[str, object]] = {
    POLICY: "compact",
    "segment.bytes": 4 * _MIB,
    "segment.ms": _HOUR_MS,
    "min.cleanable.dirty.ratio": 0.1,
    _TOMBSTONES: _HOUR_MS,
}
_OVERRIDE: Final = re.compile(r"([^:=]+):([a-z][a-z0-9._-]{0,199})=([!-~]{0,1000})")
_EVERY_TOPIC: Final = "*"

Config = Mapping[str, str]


class TopicLayout(Settings):
    partitions: int | None = Field(
        None,
        ge=1,
        le=256,
        description="Partitions of each topic. Unset: those of the existing topics, or 6 for new ones.",
    )
    replication: int | None = Field(
        None, ge=1, le=9, description="Replicas of new topics. Unset: 3, or all brokers if there are fewer."
    )
    topic_config: tuple[str, ...] = Field(
        (),
        description="A config of new topics, as TOPIC:KEY=VALUE, such as `state:segment.bytes=52428800`."
        " The topic `*` is all of them, and an empty value leaves the key to the broker. May be repeated.",
    )

    @model_validator(mode="after")
    def _loses_nothing(self) -> Self:
        for name in TOPICS:
            # A retention that is left to the broker is taken to be Kafka's default.
            config = {RETENTION_MS: str(WEEK_MS), **new_config(name, 1, self.overrides(name))}
            for flaw in flaws(name, config, 1, self.overrides(name)):
                if flaw.loses_data:
                    raise ValueError(f"--topic-config would lose data on {name}: {flaw.what}")
        return self

    def overrides(self, name: str) -> dict[str, str]:
        """For the topic of this name, without its prefix."""
        given: dict[str, dict[str, str]] = {_EVERY_TOPIC: {}, name: {}}
        for topic, key, value in map(_parse, self.topic_config):
            if given.setdefault(topic, {}).setdefault(key, value) != value:
                raise ValueError(f"{topic}:{key} is given two values")
        return given[_EVERY_TOPIC] | given[name]


def _parse(text: str) -> tuple[str, str, str]:
    if not (match := _OVERRIDE.fullmatch(text)):
        raise ValueError(f"{text[:80]!r} is not TOPIC:KEY=VALUE")
    topic, key, value = match.groups()
    if topic not in (_EVERY_TOPIC, *TOPICS):
        raise ValueError(f"{topic[:80]!r} is not * or one of {', '.join(TOPICS)}; leave out the prefix")
    if key == POLICY and not set(value.split(",")) <= {"compact", "delete"}:
        raise ValueError(f"{topic}:{key} must be compact, delete or compact,delete")
    if key in (*_RETENTIONS, _LAG, _TOMBSTONES, _IN_SYNC) and not re.fullmatch(r"(-1|\d{1,19})?", value):
        raise ValueError(f"{topic}:{key} must be a whole number, not {value!r}")
    if key in _RETENTIONS and topic == _EVERY_TOPIC:
        raise ValueError(f"*:{key} would also cut the topics that are kept for good; name each topic")
    if key == _UNCLEAN_ELECTION and value.lower() not in ("", "false"):
        raise ValueError(f"it would lose data on {topic}: {key} lets a stale replica lead, so keep it false")
    return topic, key, value


def topic_config(name: str) -> dict[str, str]:
    """The config that makes a topic keep what the table says."""
    config = _STATE_CONFIG if name == STATE else _CONFIG_THAT_KEEPS[TOPICS[name].keeps]
    return {key: str(value) for key, value in config.items()}


def new_config(name: str, replicas: int, overrides: Config) -> dict[str, str]:
    """All that a new topic is given. An empty override leaves its key to the broker."""
    durability = {_IN_SYNC: str(max(1, replicas - 1)), _UNCLEAN_ELECTION: "false"}
    return {key: value for key, value in {**topic_config(name), **durability, **overrides}.items() if value}


class Flaw(NamedTuple):
    """Something wrong with a topic's config. `mend` holds the values that put it right."""

    what: str
    mend: Config
    loses_data: bool = False


def flaws(name: str, config: Config, replicas: int, overrides: Config) -> list[Flaw]:
    """What is wrong with a topic that has `config`.

    An override is the operator's choice, and excuses a flaw in its key. But nothing excuses the compaction
    of a log, or a loss from a topic that is irreplaceable.
    """
    found = list(_policy_flaws(name, config, overrides))
    # A new policy wakes values that slept: `delete` alone would cut a compacted `strikes` down to a week.
    mended = {**config, POLICY: topic_config(name)[POLICY]} if found else config
    for flaw in _value_flaws(name, mended, replicas):
        if (flaw.loses_data and TOPICS[name].irreplaceable) or not flaw.mend.keys() & overrides.keys():
            found.append(flaw)
    for key, value in overrides.items():
        if value and key in config and not _same(config[key], value):
            found.append(Flaw(f"{key} is {config[key]}, not the {value} of --topic-config", {key: value}))
    return found


def _policy_flaws(name: str, config: Config, overrides: Config) -> Iterator[Flaw]:
    topic, policy = TOPICS[name], _words(config[POLICY])
    has, mend = f"{POLICY} is {config[POLICY]}", {POLICY: topic_config(name)[POLICY]}
    expires = "delete" in policy and any(_limit(config.get(key)) < math.inf for key in _RETENTIONS)
    if topic.keeps != "latest":
        if "compact" in policy:
            yield Flaw(f"{has}, so compaction keeps only the last record of each key", mend, loses_data=True)
    elif expires and (topic.irreplaceable or POLICY not in overrides):
        yield Flaw(f"{has}, so retention deletes each key that has not changed lately", mend, loses_data=True)
    elif "compact" not in policy and POLICY not in overrides:
        yield Flaw(f"{has}, so it grows without end, and so does the time to read it", mend)


def _value_flaws(name: str, config: Config, replicas: int) -> Iterator[Flaw]:
    ours, for_good = topic_config(name), TOPICS[name].keeps == "all"
    if ours[POLICY] == "delete":
        harm = "retention deletes what must be kept for good" if for_good else "records may go unread"
        for key in _RETENTIONS:
            if _limit(config.get(key)) < _limit(least := ours.get(key, _UNLIMITED)):
                yield Flaw(f"{key} is {config[key]}, so {harm}", {key: least}, loses_data=for_good)
    if "compact" in _words(config[POLICY]):
        harms = {_LAG: "a live reader may miss messages", _TOMBSTONES: "a restore may miss a deletion"}
        for key, harm in harms.items():
            if key in ours and _limit(config.get(key)) < _limit(ours[key]):
                yield Flaw(f"{key} is {config[key]}, so {harm}", {key: ours[key]})
    if _same(config.get(_UNCLEAN_ELECTION, ""), "true"):
        what = f"{_UNCLEAN_ELECTION} is true, so a broker's failure may undo committed records"
        yield Flaw(what, {_UNCLEAN_ELECTION: "false"})
    if _IN_SYNC in config:
        in_sync, mend = int(config[_IN_SYNC]), {_IN_SYNC: str(max(1, replicas - 1))}
        if in_sync == 1 and replicas >= 3:
            yield Flaw(f"{_IN_SYNC} is 1, so a committed record may be on one disk alone", mend)
        elif in_sync > replicas:
            yield Flaw(f"{_IN_SYNC} is {in_sync}, which is more than its {replicas} in all", mend)


def _limit(value: str | None) -> float:
    return math.inf if value is None or int(value) < 0 else int(value)


def _words(value: str) -> set[str]:
    return {word.strip() for word in value.lower().split(",")}


def _same(one: str, other: str) -> bool:
    """A broker gives a value back in its own spelling, such as 0.5 for .50."""
    try:
        return float(one) == float(other)
    except ValueError:
        return _words(one) == _words(other)
