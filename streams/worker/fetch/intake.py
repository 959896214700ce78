"""What has been fetched for a task and is not unpacked yet, and what happens where it cannot be."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from aiokafka.errors import KafkaError

from streams.model.errors import BadRecord
from streams.worker.fetch.cursor import LASTING_S
from streams.worker.fetch.fetcher import PARTITION_BYTES, FetchPlan
from streams.worker.fetch.unpack import CorruptBatch, Fetched, frames, slices
from streams.worker.merge.inputs import Batch, Input, RefusedBatch
from streams.worker.task import PartitionTask

log = logging.getLogger(__name__)

# The most records that are parsed, and then used, in one go.
SLICE_RECORDS: Final = 500
_FIRST_RETRY_S: Final = 0.25
_LONGEST_RETRY_S: Final = 5.0


class InputOutOfRange(KafkaError):  # type: ignore[misc]
    """The restore that follows names the loss exactly."""


@dataclass
class _Blockage:
    """An input waits at a corrupt batch."""

    cause: str
    asking: int  # the offset to fetch: the batch's first, or a later one while looking for its end
    retry_s: float = _FIRST_RETRY_S
    ask_at: float = 0.0  # when to ask next
    asked: bool = False  # an answer is due


class Intake:
    def __init__(self, task: PartitionTask) -> None:
        self.task = task
        self._troubles: dict[tuple[str, str], str | None] = {}  # by topic and kind
        self._blocked: dict[str, _Blockage] = {}
        self._waiting = {topic: deque[tuple[Fetched, Iterator[Batch]]]() for topic in task.inputs}

    @property
    def trouble(self) -> str | None:
        """Why an input cannot be read, with the place and what to do. The task waits at that place."""
        return "; ".join(filter(None, self._troubles.values())) or None

    def add(self, fetched: Fetched) -> None:
        """Raises `InputOutOfRange`."""
        topic, into = fetched.topic, self.task.inputs[fetched.topic]
        if fetched.out_of_range:
            if fetched.follows == into.position:
                raise InputOutOfRange("the broker no longer has the next input")
            return
        # At once, or another input's later records could be used while these wait here.
        into.end = max(into.end, fetched.stable_end)
        if fetched.error:
            at = into.place(fetched.follows)
            what = f"{at.topic} partition {at.partition} cannot be fetched from offset {at.offset}"
            cure = "Mend the partition on the brokers; the worker keeps trying"
            self._report(topic, "error", f"{what}: {fetched.error}. {cure}")
            return
        self._report(topic, "error", None)
        blockage = self._blocked.get(topic)
        if blockage is None or (blockage.asked and fetched.follows == blockage.asking):
            self._waiting[topic].append((fetched, slices(fetched, SLICE_RECORDS)))

    def plan(self, plan: FetchPlan) -> None:
        for topic, each in self.task.inputs.items():
            place, waiting = (topic, self.task.partition), self._waiting[topic]
            if blockage := self._blocked.get(topic):
                if not waiting and (now := time.monotonic()) >= blockage.ask_at:
                    # It is asked again in the end, in case the answer is lost.
                    each.seek_to, blockage.asked, blockage.ask_at = blockage.asking, True, now + 2 * LASTING_S
                elif not blockage.asked:
                    continue
            if each.seek_to is not None:
                plan.seeks[place], each.seek_to = (each.seek_to, each.lineage.up_to(each.routed)), None
            if waiting and (each.full or sum(len(fetched.data) for fetched, _ in waiting) > PARTITION_BYTES):
                plan.paused = True
            else:
                plan.wanted.append(place)

    def feed(self, read_ahead: bool) -> bool:
        """Give the task a slice of each input that runs low, or with `read_ahead` that has room.

        Returns whether it was given anything. Raises `EngineFault`.
        """
        fed = False
        for topic, each in self.task.inputs.items():
            # Forwarded records are merged among those at hand, so the more of them the better.
            if self._waiting[topic] and (read_ahead or each.gets_forwards or each.buffered < SLICE_RECORDS):
                fed |= self._feed(each)
        return fed

    def _feed(self, into: Input) -> bool:
        waiting, given, fed = self._waiting[into.topic], 0, False
        while waiting and given < SLICE_RECORDS and self.task.has_room(into.topic):
            fetched, batches = waiting[0]
            try:
                batch = next(batches, None)
            except CorruptBatch as error:
                self._meet(into, fetched, error)
                return True
            is_blocked = into.topic in self._blocked
            if batch is None:
                waiting.popleft()
            elif not is_blocked or batch.follows <= into.position < batch.position:
                if is_blocked:
                    self._unblock(into.topic)
                self.task.offer(batch)
                # A slice that ends within its fetch is full, of records or of bytes.
                given += SLICE_RECORDS if batch.position < fetched.position else len(batch.records)
                fed = True
            elif batch.follows < batch.position:
                # The batch that answered may start after the offset that was asked for.
                self._skip(into, max(fetched.follows, next(frames(fetched.data)).base))
                return True
        return fed

    def _meet(self, into: Input, fetched: Fetched, error: CorruptBatch) -> None:
        topic, first, at = into.topic, into.position, into.place(into.position)
        self._waiting[topic].clear()
        if topic not in self._blocked and fetched.follows > first:
            into.seek_to = first  # a fetch before this one was lost
            return
        blockage = self._blocked.setdefault(topic, _Blockage(error.cause, first))
        blockage.asked, into.end = False, max(into.end, first + 1)
        if first not in into.skipped:
            blockage.ask_at = time.monotonic() + blockage.retry_s
            blockage.retry_s = min(2 * blockage.retry_s, _LONGEST_RETRY_S)
            offsets = f"offsets {first} to {error.next - 1}" if error.next else f"offset {first}"
            text = (
                f"a corrupt batch on {at.topic} partition {at.partition}, at {offsets}: {error.cause}."
                " Make a sound replica the leader; the worker keeps trying. To make the batch a dead letter"
                f" and go on, start with --skip-record {at}"
            )
            self._report(topic, "corrupt", text)
        elif (after := error.next or blockage.asking + 1) >= into.end or error.next:
            self._skip(into, after)
        else:  # nothing says where the batch ends, so each offset is tried until one can be read
            blockage.asking, blockage.ask_at = after, 0.0

    def _skip(self, into: Input, after: int) -> None:
        first, cause = into.position, self._unblock(into.topic).cause
        self._waiting[into.topic].clear()
        what = f"the corrupt batch of offsets {first} to {after - 1}: {cause}"
        error = BadRecord("skipped_by_operator", f"the worker was started with --skip-record for {what}")
        letter = RefusedBatch(first, time.time_ns() // 1_000_000, error)
        self.task.offer(Batch(into.topic, first, after, [letter], into.heard_ms))
        into.seek_to = after

    def _unblock(self, topic: str) -> _Blockage:
        self._report(topic, "corrupt", None)
        return self._blocked.pop(topic)

    def _report(self, topic: str, kind: str, text: str | None) -> None:
        if text != self._troubles.get((topic, kind)):
            self._troubles[topic, kind] = text
            log.warning("%s", self.trouble or f"partition {self.task.partition}: its input can be read again")
