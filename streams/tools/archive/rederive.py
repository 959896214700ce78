"""Does an archived day again, from its checkpoint, by the steps in its journal. It needs no broker."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any, Final

import msgspec
from msgspec.structs import replace
from pydantic import SecretStr

from streams.kafka.patches.slow_records import RawRecord
from streams.kafka.prefix_terms import PrefixTerms
from streams.model.errors import BadRecord, Failure
from streams.model.messages import Message, Outbox
from streams.model.times import NEVER
from streams.model.topics import JOURNAL
from streams.rulebook.book import Rulebook
from streams.tools.archive.files import ArchiveError, Day
from streams.worker import journal
from streams.worker.journal import Advance, JournalEntry, Lose, Open, Refuse, Setup, Span, Use
from streams.worker.merge.inputs import Input, RecordQueue
from streams.worker.merge.output import Output
from streams.worker.merge.stepper import Stepper

_RECORDS_A_READ: Final = 200

Messages = dict[str, list[Message]]
# Is told of each record with its topic, or of another step with None, as soon as it has been taken.
Watch = Callable[[str, RawRecord | None], None]


class SecretNeeded(Failure):
    """The workers were given the secret of the draw, and it has not been given again."""


class OutputDiffers(ArchiveError):
    """What is derived is not what was published."""


class Rederivation:
    """Goes through the day once, by `transactions`.

    `changes` are laid over the terms that the workers ran under, to see what would have been. Raises
    `ArchiveError` for what is missing, `SecretNeeded`, and `SnapshotError` if they cannot be applied.
    """

    def __init__(self, day: Day, secret: SecretStr | None, changes: Mapping[str, Any]) -> None:
        self._day, self._secret, self._changes = day, secret, changes
        first = next(entries_of(day), None)
        if first is None or first.checkpoint is None or first.setup is None:
            raise ArchiveError(f"{day.path(JOURNAL)} does not begin with a checkpoint")
        self.checkpoint = first.checkpoint
        self.follows = self.last_hash = first.before  # the hashes before the first entry, and the next
        self._parts = {key: bytes(value) for key, value in first.checkpoint.parts.items()}
        self._unread = {topic: day.inputs(topic) for topic in first.checkpoint.inputs}
        self.inputs: dict[str, Input] = {}  # each queue's `done` says how far it has been used
        self._entry = first  # whose steps are being taken
        self._output = Output(0, lambda topic: self._entry.batch_bytes.get(topic, journal.BATCH_BYTES))
        self._given: Counter[str] = Counter()  # the messages in that
        self._start(first.setup)
        if not any(isinstance(step, Open) for step in first.steps):  # the worker went on from memory
            self._stepper.open(Open(), self._parts)

    def transactions(
        self, watch: Watch = lambda *_: None
    ) -> Iterator[tuple[JournalEntry, Messages, OutputDiffers | None]]:
        """Each entry, the messages that `watch` has not taken, and an error unless all are as published."""
        path = self._day.path(JOURNAL)
        for number, text in enumerate(self._day.entries(), self._day.index.first_entry):
            entry = self._entry = _decode(self._day, text)
            if (entry.number, entry.before) != (number, self.last_hash):
                raise ArchiveError(f"the chain of hashes is broken in {path}, before entry {entry.number}")
            self.last_hash = journal.hash_entry(text)
            self._take_steps(entry, watch)
            yield entry, self.take_messages(), self._difference(entry)
        if self.last_hash != self._day.index.last_hash:
            raise ArchiveError(f"{path} does not end with the entry that was archived last")

    def take_messages(self) -> Messages:
        """Those given since the last call. They are written as a worker writes them, to be hashed."""
        messages = self.processor.outbox.take()
        for topic, each in messages.items():
            self._given[topic] += len(each)
            write = self._output.outbox.topics[topic].append
            for message in each:
                write(message)
        return messages

    def parts(self) -> dict[str, bytes]:
        """The state after the steps so far, as the worker stored it."""
        journal.apply_changes(self._parts, self.processor.take_changes())
        return self._parts

    def _difference(self, entry: JournalEntry) -> OutputDiffers | None:
        given, self._given = self._given, Counter()
        if journal.hash_output(self._output.take()) == entry.output:
            return None
        counts = "".join(
            f"; {given[topic]:,} on {topic}, where {sent:,} were published"
            for topic in sorted({*given, *entry.sent})
            if given[topic] != (sent := entry.sent.get(topic, 0))
        )
        return OutputDiffers(
            f"the messages of entry {entry.number} in {self._day.path(JOURNAL)} do not have the hash of"
            f" those that were published{counts}"
        )

    def _start(self, setup: Setup) -> None:
        """Makes what a worker makes when it takes the partition. The records that wait are routed again."""
        self.setup, partition = setup, self._day.index.partition
        terms = setup.terms.changed(self._changes)
        rulebook, digest = _load(msgspec.json.encode(terms), self._secret)
        # The heartbeats keep the recorded signature, or every one would differ.
        signature = setup.terms.engine_settings(None, setup.release).signature
        secret = self._secret_of(setup, digest)
        options = terms.engine_settings(secret).model_copy(update={"signature": signature})
        self._stepper = Stepper(partition, setup.partitions, rulebook, options, Outbox(setup.epoch))
        self.processor = self._stepper.processor
        for topic, position in self.checkpoint.inputs.items():
            waiting: list[RawRecord] = []
            if before := self.inputs.get(topic):
                position = replace(before.stored_position(), next=before.position)
                waiting = [each.ahead(at).raw for each in before.queues.values() for at in range(each.count)]
            # What was forwarded is in the other partition's input, so nothing is forwarded again.
            position = replace(position, routed=NEVER)
            into = Input(topic, setup.prefix, partition, position, setup.skip_record)
            self._stepper.router.route(into, sorted(waiting, key=lambda raw: raw.offset))
            self.inputs[topic] = into

    def _secret_of(self, setup: Setup, digest: str) -> SecretStr | None:
        if not setup.terms.secret:
            return None if setup.secret is None else SecretStr(setup.secret)
        if digest != setup.terms.secret:
            raise SecretNeeded(
                f"on {self._day.index.trade_date} the workers drew assignments with a secret that is stored"
                f" nowhere{', and it is not the given one' if self._secret else ''}. Give it with"
                " --assignment-secret-file, or in STRIKELINE_ASSIGNMENT_SECRET"
            )
        return self._secret

    def _take_steps(self, entry: JournalEntry, watch: Watch) -> None:
        for step in entry.steps:
            if isinstance(step, Use):
                for queue in heapq.merge(*map(self._heads, step.spans), key=lambda x: (x.head.ts, x.rank)):
                    raw = queue.head.raw
                    self._stepper.use(queue, step.at)
                    watch(queue.input.topic, raw)
            elif isinstance(step, Refuse):
                for queue in self._heads(Span(step.topic, step.origin, step.offset, step.offset, 1)):
                    raw = queue.head.raw
                    self._stepper.refuse(queue, BadRecord(step.reason, step.detail))
                    watch(step.topic, raw)
            else:
                self._take_step(step, entry)
                watch("", None)
        self._stepper.take()

    def _take_step(self, step: Advance | Lose | Open, entry: JournalEntry) -> None:
        if isinstance(step, Advance):
            running = [code for code in step.products if code in self.processor.engines]  # under `changes`
            self._stepper.advance(replace(step, products=running))
        elif isinstance(step, Lose):
            self._stepper.lose(step)
        else:
            if entry.number > self._day.index.first_entry:
                self.parts()
                self._start(entry.setup or self.setup)
            self._stepper.open(step, self._parts)

    def _heads(self, span: Span) -> Iterator[RecordQueue]:
        """Yields the span's queue each time that its head is one of the span's records."""
        queue, taken = self.inputs[span.topic].queue(span.origin), 0
        while (queue.count or self._read(queue, span.last)) and (at := queue.head.raw.offset) <= span.last:
            if at < span.first:  # the worker could not read it, and the archive could
                queue.pop()
            else:
                taken += 1
                yield queue
        if taken != span.count and not self._changes:
            lost = "".join(f"; {each}" for each in self._day.index.topics[span.topic].lost)
            raise ArchiveError(
                f"{self._day.path(span.topic)} lacks input: the worker used {span.count:,} records from"
                f" offset {span.first} to {span.last}, and {taken:,} are there{lost}"
            )

    def _read(self, queue: RecordQueue, last: int) -> bool:
        """Routes the input's records up to offset `last`, until the queue has some. False: it has none."""
        into = queue.input
        while not queue.count and into.position <= last:
            records = []
            for record in islice(self._unread[into.topic], _RECORDS_A_READ):
                records.append(record)
                if record.offset >= last:
                    break
            if not records:
                break
            into.position = records[-1].offset + 1
            self._stepper.router.route(into, records)
        return queue.count > 0


def entries_of(day: Day) -> Iterator[JournalEntry]:
    return (_decode(day, text) for text in day.entries())


def sent_on(day: Day) -> Counter[str]:
    """How many messages the day's entries gave, by topic."""
    return sum((Counter(entry.sent) for entry in entries_of(day)), Counter())


def setups_of(day: Day) -> Iterator[Setup]:
    """All that the day ran with: at its start, and each time that a worker took the partition."""
    return (entry.setup for entry in entries_of(day) if entry.setup)


def _decode(day: Day, text: bytes) -> JournalEntry:
    try:
        return journal.decode_entry(text)
    except ValueError as error:
        raise ArchiveError(f"this release cannot read an entry in {day.path(JOURNAL)}: {error}") from None


@lru_cache(maxsize=4)
def _load(encoded_terms: bytes, secret: SecretStr | None) -> tuple[Rulebook, str]:
    """Their rulebook and their digest of the secret. Both are slow, and most days have the same terms."""
    terms = msgspec.json.decode(encoded_terms, type=PrefixTerms)
    return terms.load_rulebook(), terms.digest(secret)
