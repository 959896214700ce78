"""What can be wrong with Kafka: how it is worded, and whether trying again may help."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from aiokafka import errors

from streams.model.errors import Failure


class KafkaProblem(Failure):
    """Kafka is not as it must be. The message says what to do."""

    has_lines = True


class Unreachable(KafkaProblem):
    """No broker answered, or a token that worked has not been renewed yet. Trying again may help."""


_REFUSALS: Final[dict[type, str]] = {
    errors.TopicAuthorizationFailedError: "access to the topic {names}: this user lacks an ACL for it",
    errors.GroupAuthorizationFailedError: "access to the group {names}: this user lacks an ACL for it",
    errors.TransactionalIdAuthorizationFailed: "access to the transactional id {names}: an ACL is lacking",
    # Of all that we ask, only an idempotent producer's id is judged against the cluster.
    errors.ClusterAuthorizationFailedError: "to let this user write: it lacks a Write ACL on any topic, or on"
    " a broker before 2.8 IdempotentWrite on the cluster",
    errors.InconsistentGroupProtocolError: "to let this worker join its group, whose members follow another"
    " rule set or are not workers. Give every worker the same --rule-set",
    errors.MessageSizeTooLargeError: "a batch: {error}. Check the broker's limits",
    errors.RecordListTooLargeError: "a batch: {error}. Check the broker's limits",
    errors.InvalidSessionTimeoutError: "--session-timeout-s: {error}. Check the broker's limits",
    errors.InvalidTransactionTimeout: "--commit-timeout-s: {error}. Check the broker's limits",
}


def describe(error: BaseException) -> str:
    """One line for a log."""
    if isinstance(error, TimeoutError | asyncio.CancelledError):
        return "Kafka did not answer in time"
    if isinstance(error, errors.ProducerFenced | errors.InvalidProducerEpoch):
        return "fenced, because another worker has taken it over"
    if isinstance(error, errors.CommitFailedError):
        return "the group has rebalanced"
    text = " ".join(str(error).split())
    return text if isinstance(error, KafkaProblem | errors.KafkaError) else f"{type(error).__name__}: {text}"


def refusal(error: BaseException | None) -> KafkaProblem | None:
    """The problem, if Kafka has refused something and would refuse it again."""
    while error is not None:
        if words := _REFUSALS.get(type(error)):
            return KafkaProblem(f"Kafka refused {words}".format(names=_names(error), error=describe(error)))
        error = error.__cause__
    return None


@contextmanager
def as_problems() -> Iterator[None]:
    """Words aiokafka's errors for a user."""
    try:
        yield
    except errors.KafkaError as error:
        raise refusal(error) or KafkaProblem(f"Kafka failed: {describe(error)}") from error


def may_pass(error: BaseException) -> bool:
    """Whether the error is Kafka's or the network's, and trying again may help."""
    return isinstance(error, errors.KafkaError | Unreachable | OSError) and not refusal(error)


def _names(error: BaseException) -> str:
    """aiokafka gives a name, a set of names, a partition, or a sentence that ends in the name."""
    given = error.args[0] if error.args else ""
    if isinstance(given, set):
        return ", ".join(sorted(given))
    return str(getattr(given, "topic", given)).rpartition(" ")[2]
