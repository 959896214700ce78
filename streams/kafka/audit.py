"""Checks that the topics and ACLs are as a worker or a feed needs, and names the commands that mend them.

A lack would otherwise show late: Read on `state` at the first restore, Write on an input at the first
forwarded record, and a wrong retention only once the records are gone.
"""

import asyncio
import logging
import shlex
from collections.abc import Collection
from contextlib import suppress
from typing import Final

from aiokafka import errors
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.group import HeartbeatRequest

from streams.kafka import topics
from streams.kafka.clients import admin_client
from streams.kafka.layout import POLICY, RETENTION_MS, WEEK_MS, Config, TopicLayout, flaws, new_config
from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection
from streams.kafka.topics import NotAllowed, Survey, ensure_topics, shared_count, take_survey
from streams.model.topics import CLEARING, COMMANDS, INPUT_TOPICS, TOPICS

log = logging.getLogger(__name__)

# What a worker does with every topic, by Kafka's code for the operation. It forwards records to the inputs,
# and checks its state against the ends of the outputs.
_WORKER_OPERATIONS: Final = {"Read": 3, "Write": 4, "DescribeConfigs": 10}
_TRANSACTION_COORDINATOR: Final = 1
_SET_ON_THE_TOPIC: Final = 1

_Configs = dict[str, dict[str, str]]  # by topic


async def prepare_worker_topics(connection: Connection, layout: TopicLayout) -> int:
    """Creates the missing topics, logs a warning for each risk, and returns the partition count.

    Raises `KafkaProblem`, with the commands, if a topic or an ACL is lacking or a config loses data.
    """
    with suppress(NotAllowed):  # the check says all that is lacking at once
        await ensure_topics(connection, layout)
    survey = await check_worker_needs(connection, layout)
    configs = await read_configs(connection, TOPICS)
    if unread := [connection.topic(name) for name in TOPICS if name not in configs]:
        raise KafkaProblem(f"Kafka did not give the configs of {', '.join(unread)}, so they may lose data")
    for name in (COMMANDS, CLEARING):
        if configs[name].get(RETENTION_MS) == str(WEEK_MS) and RETENTION_MS not in layout.overrides(name):
            configs[name] |= await _lift_weeks_retention(connection, name)
    _check_configs(connection, layout, survey, configs)
    wanted = _wanted_replicas(layout, survey)
    if few := [connection.topic(name) for name, topic in survey.found.items() if topic.replicas < wanted]:
        log.warning(
            f"{', '.join(few)}: fewer than {wanted} replicas, as when a topic is made while a broker is down."
            " Add replicas with kafka-reassign-partitions.sh, or accept fewer with --replication"
        )
    return shared_count(connection, survey, layout.partitions)


async def prepare_inputs(connection: Connection, layout: TopicLayout) -> int:
    """Creates the missing inputs for a feed, and returns the partition count.

    Raises `KafkaProblem` if one whose config the feed may read is compacted. Any other flaw is the worker's
    to report, since a feed that stops loses more.
    """
    partitions = await ensure_topics(connection, layout, INPUT_TOPICS)
    survey = await take_survey(connection, INPUT_TOPICS)
    configs = await read_configs(connection, survey.found)
    compacted = {name: config for name, config in configs.items() if "compact" in config[POLICY]}
    _check_configs(connection, layout, survey, compacted)
    return partitions


async def check_worker_needs(connection: Connection, layout: TopicLayout) -> Survey:
    """Raises `KafkaProblem` if a worker lacks a topic or an ACL, with the commands that give them all."""
    group, ids = connection.group, f"{connection.group}-"
    survey = await take_survey(connection, TOPICS, wait=True)
    async with admin_client(connection) as admin:
        # Any broker checks the ACL first, and neither request changes anything.
        beat = await admin.ask(HeartbeatRequest(group, -1, ""))
        coordinator = await admin.ask(FindCoordinatorRequest(f"{ids}0", _TRANSACTION_COORDINATOR))
    lacks: dict[str, str] = {}  # each in words, with its command
    for name in (*survey.missing, *survey.hidden):
        doubt = "perhaps " if name in survey.hidden else ""
        lacks[f"{doubt}the topic {connection.topic(name)}"] = _create(connection, layout, survey, name)
    for operation, code in _WORKER_OPERATIONS.items():
        refused = [name for name, topic in survey.found.items() if topic.refuses(code)]
        if names := [connection.topic(name) for name in (*survey.hidden, *refused)]:
            flags = [word for topic in names for word in ("--topic", topic)]
            lacks[f"the {operation} ACL for {', '.join(names)}"] = _grant(connection, operation, *flags)
    if beat.error_code == errors.GroupAuthorizationFailedError.errno:
        lacks[f"the Read ACL for the group {group}"] = _grant(connection, "Read", "--group", group)
    if coordinator.error_code == errors.TransactionalIdAuthorizationFailed.errno:
        grant = _grant(connection, "Write", "--transactional-id", ids, "--resource-pattern-type", "prefixed")
        lacks[f"the Write ACL for the transactional id {ids}*"] = grant
    if lacks:
        raise KafkaProblem(
            f"the worker lacks {'; '.join(lacks)}. Mend that with: {' && '.join(lacks.values())}"
        )
    return survey


def _wanted_replicas(layout: TopicLayout, survey: Survey) -> int:
    return layout.replication or min(topics.DEFAULT_REPLICAS, len(survey.brokers))


async def read_configs(connection: Connection, names: Collection[str], own: bool = False) -> _Configs:
    """Leaves out a topic whose config the broker does not give. `own` leaves out what a topic inherits."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, connection.topic(name)) for name in names]
    async with admin_client(connection) as admin:
        for _ in range(topics.NEW_TOPIC_TRIES):
            (response,) = await admin.describe_configs(resources)
            if all(code != errors.UnknownTopicOrPartitionError.errno for code, *_ in response.resources):
                break
            await asyncio.sleep(topics.NEW_TOPIC_PAUSE_S)
    given = {topic.removeprefix(connection.prefix): entries for *_, topic, entries in response.resources}
    return {
        name: {
            key: value
            for key, value, _, source, *_ in given[name]
            if value is not None and (source == _SET_ON_THE_TOPIC or not own)
        }
        for name in filter(given.get, names)
    }


async def _lift_weeks_retention(connection: Connection, name: str) -> Config:
    """Lifts the week that Strikeline 0.1 gave this input, if the ACLs allow. Returns the values that it set.

    It is the only change that is made to an existing topic, and it can delete nothing.
    """
    own = (await read_configs(connection, [name], own=True)).get(name, {})
    if RETENTION_MS not in own:
        return {}
    # The request replaces all of the topic's own values.
    lifted, topic = {"retention.bytes": "-1", **own, RETENTION_MS: "-1"}, connection.topic(name)
    async with admin_client(connection) as admin:
        (response,) = await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, lifted)])
    if any(code for code, *_ in response.resources):
        return {}
    log.info("the topic %s is now kept for good, and not for a week", topic)
    return lifted


def _check_configs(connection: Connection, layout: TopicLayout, survey: Survey, configs: _Configs) -> None:
    """Raises `KafkaProblem` if a config loses data, and otherwise logs each topic's lesser flaws."""
    losses: dict[str, str] = {}  # each in words, with its command
    risks: dict[str, str] = {}
    for name, config in configs.items():
        if found := flaws(name, config, survey.found[name].replicas, layout.overrides(name)):
            words = f"On {connection.topic(name)}, {'; '.join(flaw.what for flaw in found)}."
            command = config_command(connection, name, {k: v for flaw in found for k, v in flaw.mend.items()})
            (losses if any(flaw.loses_data for flaw in found) else risks)[words] = command
    if losses:
        commands = " && ".join(losses.values())
        raise KafkaProblem(f"a topic's config loses data. {' '.join(losses)} Mend that with: {commands}")
    for words, command in risks.items():
        log.warning("%s Mend that with: %s", words, command)


def _create(connection: Connection, layout: TopicLayout, survey: Survey, name: str) -> str:
    replicas = _wanted_replicas(layout, survey)
    flags = ["--create", "--if-not-exists", "--topic", connection.topic(name)]
    flags += "--partitions", str(shared_count(connection, survey, layout.partitions))
    flags += "--replication-factor", str(replicas)
    for key, value in new_config(name, replicas, layout.overrides(name)).items():
        flags += "--config", f"{key}={value}"
    return _command(connection, "kafka-topics.sh", *flags)


def config_command(connection: Connection, name: str, values: Config) -> str:
    """The command that gives a topic these values."""
    pairs = ",".join(f"{key}=[{text}]" if "," in text else f"{key}={text}" for key, text in values.items())
    topic = ("--entity-type", "topics", "--entity-name", connection.topic(name))
    return _command(connection, "kafka-configs.sh", "--alter", *topic, "--add-config", pairs)


def _grant(connection: Connection, operation: str, *resource: str) -> str:
    """A token or a certificate names its user in a way that only the broker knows."""
    user = f"User:{connection.sasl_username or 'NAME'}"
    flags = ("--add", "--allow-principal", user, "--operation", operation, *resource)
    return _command(connection, "kafka-acls.sh", *flags)


def _command(connection: Connection, tool: str, *flags: str) -> str:
    login = ["--command-config", "admin.properties"] if connection.tls or connection.sasl_mechanism else []
    return shlex.join([tool, "--bootstrap-server", connection.brokers, *login, *flags])
