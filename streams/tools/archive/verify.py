"""Proves that an archived day's messages follow from its input."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby
from typing import Final

import msgspec
from pydantic import SecretStr

from streams.kafka.prefix_terms import RELEASE, PrefixTerms
from streams.kafka.topics import partition_of
from streams.model.errors import Failure
from streams.model.messages import Message
from streams.model.text import counted
from streams.model.topics import COMPACTED_TOPICS, JOURNAL, OUTPUT_TOPICS
from streams.tools.archive.files import Archive, ArchiveError, Day
from streams.tools.archive.rederive import Messages, OutputDiffers, Rederivation

_SHOWN_BYTES: Final = 2000


class _Numbered(msgspec.Struct, frozen=True):
    product: str
    seq: int


_NUMBER_DECODER: Final = msgspec.json.Decoder(_Numbered)


@dataclass
class Proof:
    """What has been verified."""

    days: set[date | None] = field(default_factory=set)
    transactions: int = 0
    records: int = 0
    messages: int = 0
    by_hash_alone: int = 0  # of the messages: Kafka had removed these before they were archived
    lacking: str = ""  # the products that could not be verified

    def lines(self) -> Iterator[str]:
        dates = sorted(filter(None, self.days))
        when = f" of {' to '.join(map(str, sorted({dates[0], dates[-1]})))}" if dates else ""
        yield (
            f"Verified {counted(self.messages, 'message')}{when}, derived again from"
            f" {counted(self.records, 'record')} in {counted(self.transactions, 'transaction')}."
            " Each has the published bytes, and the chain of hashes is whole."
        )
        if self.by_hash_alone:
            yield (
                f"Kafka had removed {self.by_hash_alone:,} of them before they were archived, so the"
                " journal's hashes alone show those."
            )
        if self.lacking:
            yield f"Not verified: the archive lacks the transactions of {self.lacking}"


def days_of(archive: Archive, trade_date: date | None) -> list[Day]:
    """By partition and then in order: all the days, or those that have this trade date's steps.

    Raises `Failure` if there is none.
    """
    chosen: list[Day] = []
    for days in map(archive.days, range(archive.partitions)):
        if trade_date is None:
            chosen += days
            continue
        dated = [day for day in days if day.index.trade_date == trade_date]
        earlier = [day for day in days if (day.index.trade_date or date.max) < trade_date]
        later = [day for day in days if (day.index.trade_date or date.min) > trade_date]
        # On a backlog one transaction may pass several rolls, and its checkpoint is named for the last.
        chosen += dated or (later[:1] if earlier else [])
    if not chosen:
        raise Failure(f"{archive.folder} has no transactions{f' of {trade_date}' if trade_date else ''}")
    return chosen


def products_lacking(archive: Archive, trade_date: date | None, terms: PrefixTerms) -> str:
    """Names the products whose partitions were not archived at all, or only from after this trade date."""

    def lacks(days: Sequence[Day]) -> bool:
        if not days:
            return True
        first = days[0].index
        return first.first_entry > 1 and (first.trade_date or date.min) > (trade_date or date.max)

    products = terms.load_rulebook().products
    return ", ".join(code for code in products if lacks(archive.days(partition_of(code, archive.partitions))))


def verify_archive(
    archive: Archive,
    trade_date: date | None,
    secret: SecretStr | None,
    advance: Callable[[int], None] = lambda _: None,
) -> Proof:
    """Verifies each of `days_of`, and that it begins where the one before ended.

    Raises `ArchiveError`, and all else that `Rederivation` does.
    """
    proof, days = Proof(), days_of(archive, trade_date)
    for day in days:  # first, since it is quick
        day.check()
    for _, of_partition in groupby(days, key=lambda day: day.index.partition):
        before: Rederivation | None = None
        for day in of_partition:
            derived = Rederivation(day, secret, {})
            if before is not None:
                _check_join(before, derived, day)
            for _ in verified(day, derived, proof):
                pass
            before = derived
            advance(1)
    proof.lacking = products_lacking(archive, trade_date, derived.setup.terms)
    return proof


def _check_join(before: Rederivation, after: Rederivation, day: Day) -> None:
    if before.last_hash != after.follows:
        raise ArchiveError(
            f"the chain of hashes is broken: {day.path(JOURNAL)} does not follow the entry that was archived"
            " before it, so entries are missing"
        )
    # Another release may store the same state in another form.
    if before.setup.release == RELEASE:
        left, found = before.parts(), {key: bytes(value) for key, value in after.checkpoint.parts.items()}
        if differing := [key for key in left | found if left.get(key) != found.get(key)]:
            raise ArchiveError(
                f"the checkpoint in {day.path(JOURNAL)} is not the state that the day before left:"
                f" {min(differing)!r} differs"
            )


def verified(day: Day, derived: Rederivation, proof: Proof) -> Iterator[Messages]:
    """Gives each transaction's messages once they are proven, and counts them in `proof`."""
    published = {topic: _Published(day, topic) for topic in OUTPUT_TOPICS}
    for entry, messages, difference in derived.transactions():
        for topic, each in messages.items():
            proof.by_hash_alone += published[topic].match(each, entry.number)
            proof.messages += len(each)
        if difference:
            for topic in published:
                if entry.sent.get(topic, 0) > len(messages.get(topic, ())):
                    published[topic].check_ended()
            raise difference
        yield messages
        proof.transactions += 1
        proof.records += sum(span.count for span in entry.spans)
    if not day.is_open:
        for topic in OUTPUT_TOPICS:
            published[topic].check_ended()
    proof.days.add(day.index.trade_date)


class _Published:
    """A day's archived messages on one topic, which are matched in order with the derived ones."""

    def __init__(self, day: Day, topic: str) -> None:
        self._path = day.path(topic)
        self._messages = day.outputs(topic)
        self._next = next(self._messages, None)
        copy = day.index.topics.get(topic)
        self._has_holes = topic in COMPACTED_TOPICS or bool(copy and copy.lost)

    def match(self, derived: list[Message], entry: int) -> int:
        """Returns how many of them are not in the archive, where Kafka may have removed them."""
        removed = 0
        for message in derived:
            if message == self._next:
                self._next = next(self._messages, None)
            elif self._has_holes and not (self._next and _have_one_number(message, self._next)):
                removed += 1
            else:
                raise OutputDiffers(
                    f"a message of entry {entry} differs from that in {self._path}\n"
                    f"  published: {_shown(self._next)}\n  derived:   {_shown(message)}"
                )
        return removed

    def check_ended(self) -> None:
        if self._next is not None:
            raise OutputDiffers(f"{self._path} has a message that no step gave\n  {_shown(self._next)}")


def _have_one_number(ours: Message, theirs: Message) -> bool:
    try:
        return _NUMBER_DECODER.decode(ours[1] or b"") == _NUMBER_DECODER.decode(theirs[1] or b"")
    except ValueError:  # a deletion or a dead letter
        return False


def _shown(message: Message | None) -> str:
    if message is None:
        return "nothing"
    key, value = message
    return (key + b" " + (value or b"(deleted)"))[:_SHOWN_BYTES].decode(errors="replace")
