"""Parses fetched records, and sends each to its queue or on to its product's partition.

Products whose daily limits expand together are *partners*, and must see each other's futures settlements and
limits. So such a record is also copied to each partner's partition. The copy goes to `commands`, which is
never long: on `ticks` it would lie behind that partition's whole backlog, and miss the roll that needs it.
"""
# Compiled with mypyc.

from typing import Final

from streams.engine.bands.limits import is_limit_evidence
from streams.engine.processor import Processor
from streams.kafka.patches.slow_records import RawRecord
from streams.kafka.settings import Position
from streams.kafka.topics import partition_of
from streams.model.errors import BadRecord, OtherProduct
from streams.model.messages import Source
from streams.model.records import EVERY_PRODUCT, Record
from streams.model.topics import COMMANDS, TICKS
from streams.worker.merge.inputs import DIRECT, Input, Place, QueuedRecord, RecordQueue, RefusedBatch

# On a forwarded record: the partition and offset where it was first written, as `3:1042`.
SOURCE_HEADER: Final = "strikeline-source"
# Likewise, on a copy of a record of `ticks`.
COPY_HEADER: Final = "strikeline-copy"

# A key, a value, and one of those headers.
Forward = tuple[bytes | None, bytes | None, tuple[str, bytes]]


class EngineFault(Exception):
    """Our own code raised. The task's memory is now untrustworthy, and must not be committed."""

    def __init__(self, position: Position | None) -> None:
        where = f"the record at {position}" if position else "the wall clock"
        cure = position and f". To make it a dead letter and go on, start with --skip-record {position}"
        super().__init__(f"the engine failed on {where}; nothing of its batch was committed{cure or ''}")


class Router:
    def __init__(self, partition: int, partitions: int, processor: Processor) -> None:
        self._partition, self._partitions, self._processor = partition, partitions, processor
        homes = {code: partition_of(code, partitions) for code in processor.rulebook.symbols.products}
        self._elsewhere = {code: [home] for code, home in homes.items() if home != partition}
        self._elsewhere[EVERY_PRODUCT] = sorted(set(homes.values()) - {partition})
        self._copy_to = {
            code: sorted({homes[partner] for partner in processor.rulebook.limit_partners(code)} - {home})
            for code, home in homes.items()
        }
        self.forwards: dict[Place, list[Forward]] = {}
        self.forwarded_bytes = 0

    def route(self, into: Input, records: list[RawRecord]) -> None:
        """Raises `EngineFault`."""
        direct = into.queue(DIRECT)
        for raw in records:
            queue = into.queue(self._origin(into, raw)[0]) if len(raw.headers) > 0 else direct
            parsed = self._parse(queue, raw)
            if (record := parsed.record) is not None:
                into.last_time, parsed.engine = parsed.ts, self._processor.engines.get(record.product)
                is_own_tick = parsed.is_tick and parsed.engine is not None and not queue.holds_copies
                if not (is_own_tick or self._send_on(queue, raw, record)):
                    continue
            if raw.offset >= queue.done:
                queue.add(parsed)
        into.routed = max(into.routed, into.position)

    def take_forwards(self) -> dict[Place, list[Forward]]:
        forwards, self.forwards, self.forwarded_bytes = self.forwards, {}, 0
        return forwards

    def source(self, into: Input, raw: RawRecord) -> Source:
        """Where the producer wrote the record."""
        _, partition, offset = self._origin(into, raw)
        return {"topic": into.place(offset).topic, "partition": partition, "offset": offset}

    def _parse(self, queue: RecordQueue, raw: RawRecord) -> QueuedRecord:
        into = queue.input
        if isinstance(raw, RefusedBatch):
            return QueuedRecord(raw, fault=raw.error)
        try:
            if len(into.skipped) > 0 and raw.offset in into.skipped:
                detail = "the worker was started with --skip-record for this record"
                raise BadRecord("skipped_by_operator", detail)
            record = self._processor.parser.parse(raw.value, TICKS if queue.holds_copies else into.topic)
        except OtherProduct:
            return QueuedRecord(raw)
        except BadRecord as error:
            # A copy, because the traceback would keep the parsed JSON alive while this waits.
            return QueuedRecord(raw, fault=BadRecord(error.reason, error.detail))
        except Exception as error:
            raise EngineFault(into.place(raw.offset)) from error
        return QueuedRecord(raw, record)

    def _origin(self, into: Input, raw: RawRecord) -> tuple[int, int, int]:
        """The origin of the record's queue, and the partition and offset where it was first written."""
        for name, value in raw.headers:
            is_copy = name == COPY_HEADER and into.topic == COMMANDS
            if (is_copy or name == SOURCE_HEADER) and value and len(value) < 30:
                digits, _, offset = value.partition(b":")
                if digits.isdigit() and int(digits) < self._partitions and offset[:18].isdigit():
                    partition = int(digits)
                    return DIRECT - 1 - partition if is_copy else partition, partition, int(offset[:18])
        return DIRECT, self._partition, raw.offset

    def _send_on(self, queue: RecordQueue, raw: RawRecord, record: Record) -> bool:
        """Forward or copy the record to wherever else it is needed. Returns whether it is needed here."""
        into, product = queue.input, record.product
        partners = self._copy_to[product] if is_limit_evidence(record) else []
        if queue.holds_copies:
            return self._partition in partners
        # What goes to several partitions is sent only from where it was written, or it would go round.
        direct, everyone = queue.origin == DIRECT, product == EVERY_PRODUCT
        if raw.offset >= into.routed:
            for partition in self._elsewhere.get(product, []) if direct or not everyone else []:
                self._forward((into.topic, partition), SOURCE_HEADER, into, raw, product)
                self._processor.counts["forwarded_records", "", into.topic] += 1
            for partition in partners:
                if direct and partition != self._partition:
                    self._forward((COMMANDS, partition), COPY_HEADER, into, raw, product)
        return everyone or product not in self._elsewhere or (direct and self._partition in partners)

    def _forward(self, to: Place, header: str, into: Input, raw: RawRecord, product: str) -> None:
        _, partition, offset = self._origin(into, raw)
        source = header, b"%d:%d" % (partition, offset)
        self.forwards.setdefault(to, []).append((product.encode() or None, raw.value, source))
        self.forwarded_bytes += len(raw.value or b"")
