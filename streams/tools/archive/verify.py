"""Proves that an archived day's messages follow from its input, or lists the decisions that would differ."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from operator import itemgetter
from typing import Any, Final

import orjson
from pydantic import SecretStr

from streams.kafka.prefix_terms import RELEASE, GivenTerms, PrefixTerms
from streams.kafka.topics import partition_of
from streams.model import topics as t
from streams.model.errors import Failure
from streams.model.messages import Message
from streams.model.text import counted
from streams.rulebook.book import Rulebook
from streams.rulebook.loader import ConfigError
from streams.tools.archive.files import Archive, ArchiveError, Day
from streams.tools.archive.rederive import Messages, OutputDiffers, Rederivation, sent_on, setups_of

_SHOWN_BYTES: Final = 2000
_DECISION_TOPICS: Final = (t.STRIKES, t.VERDICTS, t.EXERCISES, t.EXPOSURES, t.BREAKS, t.DEAD_LETTERS)

# Puts a topic's message in words. Two messages with the same words are the same decision.
Describe = Callable[[Rulebook, str, dict[str, Any]], str]


@dataclass
class Proof:
    """What has been verified."""

    days: set[date | None] = field(default_factory=set)
    transactions: int = 0
    records: int = 0
    messages: int = 0
    by_hash_alone: int = 0  # of the messages: Kafka had removed these before they were archived

    def __str__(self) -> str:
        dates = sorted(filter(None, self.days))
        when = f" of {' to '.join(map(str, sorted({dates[0], dates[-1]})))}" if dates else ""
        words = (
            f"Verified {counted(self.messages, 'message')}{when}, derived again from"
            f" {counted(self.records, 'record')} in {counted(self.transactions, 'transaction')}."
            " Each has the published bytes, and the chain of hashes is whole."
        )
        if self.by_hash_alone:
            words += f"\nKafka had removed {self.by_hash_alone:,} of them, so only their hashes show those."
        return words


def days_of(archive: Archive, trade_date: date | None) -> list[Day]:
    """By partition and then in order: all the days, or those that have this trade date's steps.

    Raises `Failure` if there is none.
    """
    chosen: list[Day] = []
    for days in map(archive.days, range(archive.partitions)):
        dated = [day for day in days if trade_date in (None, day.index.trade_date)]
        if trade_date and not dated and any((day.index.trade_date or date.max) < trade_date for day in days):
            # On a backlog one transaction may pass several rolls, and its checkpoint is named for the last.
            dated = [day for day in days if (day.index.trade_date or date.min) > trade_date][:1]
        chosen += dated
    if not chosen:
        raise Failure(f"{archive.folder} has no transactions{f' of {trade_date}' if trade_date else ''}")
    return chosen


def check_products(archive: Archive, trade_date: date | None, terms: PrefixTerms, note: str = "") -> None:
    """Raises `ArchiveError` if a product's partition was not archived, or only from after this trade date."""
    lacking = []
    for code in terms.load_rulebook().products:
        days = archive.days(partition_of(code, archive.partitions))
        is_late = days and (days[0].index.trade_date or date.min) > (trade_date or date.max)
        if not days or (is_late and days[0].index.first_entry > 1):
            lacking.append(code)
    if lacking:
        raise ArchiveError(f"{archive.folder} lacks the transactions of {', '.join(lacking)}{note}")


def verify_archive(
    archive: Archive, trade_date: date | None, secret: SecretStr | None, advance: Callable[[int], None]
) -> Proof:
    """Verifies each of `days_of`, that it begins where the one before ended, and that no product is lacking.

    Raises `ArchiveError`, and all else that `Rederivation` does.
    """
    proof, days = Proof(), days_of(archive, trade_date)
    for day in days:  # first, since it is quick
        day.check()
    last: dict[int, Rederivation] = {}  # of the present partition
    for day in days:
        derived = Rederivation(day, secret, {})
        if before := last.get(day.index.partition):
            _check_join(before, derived, day)
        last = {day.index.partition: derived}
        deque(verified(day, derived, proof), maxlen=0)
        advance(1)
    check_products(archive, trade_date, derived.setup.terms, f"\nOf the other products: {proof}")
    return proof


def _check_join(before: Rederivation, after: Rederivation, day: Day) -> None:
    path = day.path(t.JOURNAL)
    if before.last_hash != after.follows:
        raise ArchiveError(f"the chain of hashes is broken before {path}, so entries are missing")
    if before.setup.release == RELEASE:  # another may store the same state in another form
        left, found = before.parts(), {key: bytes(value) for key, value in after.checkpoint.parts.items()}
        if differing := [key for key in left | found if left.get(key) != found.get(key)]:
            raise ArchiveError(f"{path} does not begin with the {min(differing)!r} that the last day left")


def verified(day: Day, derived: Rederivation, proof: Proof) -> Iterator[Messages]:
    """Gives each transaction's messages once they are proven, and counts them in `proof`."""
    published = {topic: _Published(day, topic) for topic in t.OUTPUT_TOPICS}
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
    for topic in () if day.is_open else published:
        published[topic].check_ended()
    proof.days.add(day.index.trade_date)


class _Published:
    """A day's archived messages on one topic, which are matched in order with the derived ones."""

    def __init__(self, day: Day, topic: str) -> None:
        self._path, self._messages = day.path(topic), day.outputs(topic)
        self._next = next(self._messages, None)
        copy = day.index.topics.get(topic)
        self._has_holes = topic in t.COMPACTED_TOPICS or bool(copy and copy.lost)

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
    with suppress(ValueError, KeyError, TypeError):  # a deletion or a dead letter has none
        one, other = (itemgetter("product", "seq")(orjson.loads(value or b"")) for _, value in (ours, theirs))
        return bool(one == other)
    return False


def _shown(message: Message | None) -> str:
    text = b"nothing" if message is None else message[0] + b" " + (message[1] or b"(deleted)")
    return text[:_SHOWN_BYTES].decode(errors="replace")


def changes_of_terms(days: Sequence[Day], given: GivenTerms) -> list[str]:
    """How the given terms differ from any that those days ran under, in words. Raises `ConfigError`."""
    ran = {setup.terms.fingerprint: setup.terms for day in days if given.values for setup in setups_of(day)}
    lines: list[str] = []
    for terms in ran.values():
        tried = terms.changed(given.values)
        if tried.rule_set != terms.rule_set:
            raise ConfigError(
                f"the archive's state was made under the rule set {terms.rule_set}, and cannot be taken to"
                f" another. To try {tried.rule_set}, give the same input to `strikeline replay`"
            )
        tried.load_rulebook(given.files)  # so that a fault is blamed on its file
        lines += [line for line in terms.differences(tried) if line not in lines]
    return lines


def other_releases(days: Sequence[Day]) -> list[str]:
    """Those that ran on these days, but for this one."""
    return sorted({setup.release for day in days for setup in setups_of(day)} - {RELEASE})


def tell_differences(
    days: Sequence[Day],
    secret: SecretStr | None,
    changes: Mapping[str, Any],
    describe: Describe,
    say: Callable[[str], None],
) -> bool:
    """Tries each day from its own checkpoint. Returns whether any message would have had other bytes.

    Raises all that `Rederivation` does.
    """
    transactions, signs = 0, Counter[str]()
    for day in sorted(days, key=lambda day: str(day.index.trade_date)):
        day.check()
        sent, derived = sent_on(day), Rederivation(day, secret, changes)
        whole = {x: day.outputs(x) for x in _DECISION_TOPICS if sum(1 for _ in day.outputs(x)) >= sent[x]}
        if partial := [topic for topic in _DECISION_TOPICS if topic not in whole]:
            say(f"Left out of {day.index.trade_date}, as not archived in full: {', '.join(partial)}.")
        for entry, messages, difference in derived.transactions():
            published = {topic: list(islice(each, entry.sent.get(topic, 0))) for topic, each in whole.items()}
            if not difference:
                continue
            transactions += 1
            were = _decisions(published, derived, describe)
            would_be = _decisions({topic: messages.get(topic, []) for topic in whole}, derived, describe)
            for sign, decisions in (("-", were - would_be), ("+", would_be - were)):
                signs[sign] += decisions.total()
                for words in decisions.elements():
                    say(f"{sign} {words}")
    if signs.total():
        say(f"{counted(signs['-'], 'decision')} would not have been made (-), and {signs['+']:,} would (+).")
    elif transactions:
        say(f"No decision would have differed, but messages of {counted(transactions, 'transaction')} would.")
    else:
        say("Every message would have had the published bytes.")
    return transactions > 0


def _decisions(messages: Messages, derived: Rederivation, describe: Describe) -> Counter[str]:
    decoded = ((topic, orjson.loads(value)) for topic in messages for _, value in messages[topic] if value)
    decisions = ((topic, each) for topic, each in decoded if topic != t.EXPOSURES or each["breaches"])
    return Counter(describe(derived.processor.rulebook, *each) for each in decisions)
