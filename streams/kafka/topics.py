"""Finds and creates the topics, which share one partition count, and says where a product lives."""

import asyncio
import logging
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Final, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.partitioner import murmur2

from streams.kafka.clients import admin_client
from streams.kafka.layout import DISPENSABLE, Config, TopicLayout, new_config
from streams.kafka.patches.missing_requests import topic_operations_request
from streams.kafka.problems import KafkaProblem, Unreachable, refusal
from streams.kafka.settings import Connection
from streams.model.topics import STATE, TOPICS

log = logging.getLogger(__name__)

# The fewest that give ZW, ZC, ZM and WEU one each. KE has its own too, and ZS and ZL share that of WEU.
# Nine are the fewest that part the six that still trade.
DEFAULT_PARTITIONS: Final = 6
DEFAULT_REPLICAS: Final = 3
# A broker may take a moment to hear of a new topic.
NEW_TOPIC_TRIES: Final = 100
NEW_TOPIC_PAUSE_S: Final = 0.1
_DESCRIBE: Final = 8
_MISSING: Final = (errors.UnknownTopicOrPartitionError, errors.LeaderNotAvailableError)
_CONFIG_REFUSED: Final = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)


class NoSuchTopic(KafkaProblem):
    """The brokers answered, and do not have the topic."""


class NotAllowed(KafkaProblem):
    """The ACLs hide a topic from this user, or do not let it create one."""


class FoundTopic(NamedTuple):
    partitions: int
    replicas: int  # of the partition that has the fewest
    allowed: int  # what this user may do, with a bit at each of Kafka's codes for an operation

    def refuses(self, operation: int) -> bool:
        """The broker has just described the topic, so `allowed` without Describe is no answer."""
        return bool(self.allowed & 1 << _DESCRIBE) and not self.allowed & 1 << operation


class Survey(NamedTuple):
    """What a broker says of some topics, which are named without the prefix."""

    found: dict[str, FoundTopic]
    hidden: list[str]  # by the ACLs, so that it is not even known whether they exist
    missing: list[str]
    brokers: set[int]  # those that are up, and those that are down but hold a replica


def partition_of(product: str, partitions: int) -> int:
    """The partition that Java's and aiokafka's producers give a record keyed by the product."""
    return int(murmur2(product.encode()) & 0x7FFFFFFF) % partitions


async def take_survey(connection: Connection, names: Iterable[str], *, wait: bool = False) -> Survey:
    """Never creates a topic. With `wait`, it gives a missing one ten seconds to appear."""
    # `describe_topics` would create them on a broker that creates topics on demand, and `list_topics`
    # cannot tell a hidden topic from a missing one.
    topics = {connection.topic(name): name for name in names}
    async with admin_client(connection) as admin:
        for _ in range(NEW_TOPIC_TRIES):
            answer = await admin.ask(topic_operations_request(list(topics)))
            if not (wait and any(errors.for_code(code) in _MISSING for code, *_ in answer.topics)):
                break
            await asyncio.sleep(NEW_TOPIC_PAUSE_S)
    survey = Survey({}, [], [], {node for node, *_ in answer.brokers})
    rows = {topic: (errors.for_code(code), *facts) for code, topic, _, *facts in answer.topics}
    for topic, name in topics.items():
        error, partitions, allowed = rows[topic]
        if error is errors.NoError:
            replicas = [each[4] for each in partitions]
            survey.found[name] = FoundTopic(len(partitions), min(map(len, replicas)), allowed)
            survey.brokers.update(*replicas)
        elif error is errors.TopicAuthorizationFailedError:
            survey.hidden.append(name)
        elif error in _MISSING:
            survey.missing.append(name)
        else:
            raise KafkaProblem(f"cannot describe the topic {topic}: {error.message}")
    return survey


async def partitions_of(connection: Connection, *names: str) -> list[TopicPartition]:
    """Of the first topic, if all exist. Never creates one. Raises `NoSuchTopic` or another `KafkaProblem`."""
    survey = await take_survey(connection, names)
    if survey.hidden:
        raise _hidden(connection, survey.hidden)
    if survey.missing:
        raise NoSuchTopic(
            f"there is no topic {connection.topic(survey.missing[0])} at {connection.brokers}. A worker"
            " creates it when it starts; if one has, check --prefix."
        )
    return [TopicPartition(connection.topic(names[0]), at) for at in range(survey.found[names[0]].partitions)]


def _hidden(connection: Connection, names: Iterable[str]) -> NotAllowed:
    return NotAllowed(str(refusal(errors.TopicAuthorizationFailedError(set(map(connection.topic, names))))))


def shared_count(connection: Connection, survey: Survey, chosen: int | None) -> int:
    """The partition count that the topics have, or should be given. Raises `KafkaProblem` if they differ."""
    counts = {name: topic.partitions for name, topic in survey.found.items()}
    partitions = chosen or counts.get(STATE) or next(iter(counts.values()), DEFAULT_PARTITIONS)
    for name, count in counts.items():
        if count != partitions:
            raise KafkaProblem(
                f"the topic {connection.topic(name)} has {count} partitions, not {partitions}. All of"
                " Strikeline's topics must keep one partition count, since a product's state and order"
                " belong to its partition. If a topic has grown, start afresh under a new --prefix;"
                " if the count came from --partitions, leave that unset."
            )
    return partitions


async def ensure_topics(connection: Connection, layout: TopicLayout, names: Collection[str] = TOPICS) -> int:
    """Creates those of `names` that are missing, and returns the partition count that all topics share.

    It is enough that the ACLs show one of them, since a feed may see only its own. Raises `KafkaProblem`.
    """
    survey = await take_survey(connection, TOPICS)
    if set(names) <= set(survey.hidden):
        raise _hidden(connection, names)
    partitions = shared_count(connection, survey, layout.partitions)
    if missing := [name for name in survey.missing if name in names]:
        async with admin_client(connection) as admin:
            await _Creator(admin, connection, layout, partitions).create(missing)
        if (survey := await take_survey(connection, missing, wait=True)).missing:
            raise Unreachable("the new topics did not appear within ten seconds")
    return shared_count(connection, survey, partitions)


@dataclass
class _Creator:
    """Creates topics, and gives up replicas or a tuning value where the cluster refuses them."""

    admin: AIOKafkaAdminClient
    connection: Connection
    layout: TopicLayout
    partitions: int
    replicas: int = DEFAULT_REPLICAS

    async def create(self, names: list[str]) -> None:
        """Asks for fewer replicas only when the cluster says that it has too few brokers.

        Clients are told only of the brokers that are up, but a KRaft controller counts those that are down.
        """
        chosen = self.layout.replication
        for replicas in [chosen] if chosen else range(DEFAULT_REPLICAS, 0, -1):
            self.replicas = replicas
            configs = {name: new_config(name, replicas, self.layout.overrides(name)) for name in names}
            with suppress(errors.InvalidReplicationFactorError):
                for name in await self._ask(configs):
                    await self._fall_back(name, configs[name])
                return

    async def _ask(self, configs: Mapping[str, Config], *, validate_only: bool = False) -> dict[str, str]:
        """Returns the broker's words for each topic whose config it refuses, and raises for other errors."""
        new = [
            NewTopic(self.connection.topic(name), self.partitions, self.replicas, topic_configs=dict(config))
            for name, config in configs.items()
        ]
        answer, refused = await self.admin.create_topics(new, validate_only=validate_only), {}
        may_try_fewer = self.replicas > 1 and not self.layout.replication
        for topic, code, *message in answer.topic_errors:
            error = errors.for_code(code)
            words = " ".join(((message and message[0]) or error.message).split()).rstrip(".")
            if error in _CONFIG_REFUSED:
                refused[topic.removeprefix(self.connection.prefix)] = words
            elif error is errors.TopicAuthorizationFailedError:
                raise NotAllowed(f"the topic {topic} does not exist, and this user lacks the Create ACL")
            elif error is errors.InvalidReplicationFactorError and may_try_fewer:
                raise error
            elif code and error is not errors.TopicAlreadyExistsError:  # someone else has just made it
                raise KafkaProblem(f"cannot create the topic {topic}: {words}")
        return refused

    async def _fall_back(self, name: str, config: Config) -> None:
        """Each provider words its refusals in its own way, so dry runs find the values that it takes."""
        dispensable = DISPENSABLE - self.layout.overrides(name).keys()  # never the operator's own values
        kept = {key: value for key, value in config.items() if key not in dispensable}
        topic, given_up = self.connection.topic(name), []
        for key in sorted(config.keys() & dispensable):
            if refused := await self._ask({name: kept | {key: config[key]}}, validate_only=True):
                given_up.append(f"{key}={config[key]} ({refused[name]})")
            else:
                kept[key] = config[key]
        if refused := await self._ask({name: kept}):
            asked = ", ".join(f"{key}={value}" for key, value in kept.items())
            raise KafkaProblem(
                f"cannot create the topic {topic}: {refused[name]}. It needs {asked}, with --partitions"
                f" {self.partitions} and --replication {self.replicas}; --topic-config changes a value"
            )
        if given_up:
            log.warning(
                f"the topic {topic} has the broker's own value in place of {' and '.join(given_up)}. That"
                " changes only how soon it is cleaned, and --topic-config chooses another"
            )
