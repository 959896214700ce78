"""Parses fetched records, and sends each to its queue or on to its product's partition.

Products whose daily limits expand together are *partners*, and must see each other's futures settlements and
limits. So such a record is also copied to each partner's partition. The copy goes to `commands`, which is
never long: on `ticks` it would lie behind that partition's whole backlog, and miss the roll that needs it.
"""
# Compiled with mypyc.

from collections.abc import Sequence
from typing import Final, NamedTuple

from streams.engine.bands.limits import is_limit_evidence
from streams.kafka.settings import Position
from streams.kafka.topics import partition_of
from streams.model.errors import BadRecord, OtherProduct
from streams.model.messages import Source
from streams.model.parser import RecordParser
from streams.model.records import EVERY_PRODUCT, Quote, Record, Trade
from streams.model.topics import COMMANDS, TICKS
from streams.rulebook.book import Rulebook
from streams.worker.merge.batches import Place, RawRecord, RefusedBatch
from streams.worker.merge.inputs import DIRECT, Input, Parsed, RecordQueue, Run, copies_from

# On a forwarded record: the partition and offset where it was first written, as `3:1042`.
SOURCE_HEADER: Final = "strikeline-source"
# Likewise, on a copy of a record of `ticks`.
COPY_HEADER: Final = "strikeline-copy"
_HEADER_BYTES: Final = 64  # in memory, besides its name and value


class Forward(NamedTuple):
    key: bytes | None
    value: bytes | None
    header: tuple[str, bytes]


class EngineFault(Exception):
    """Our own code raised. The task's memory is now untrustworthy, and must not be committed."""

    def __init__(self, position: Position | None) -> None:
        if position is None:
            super().__init__("the engine failed on the wall clock; nothing of its batch was committed")
        else:
            super().__init__(
                f"the engine failed on the record at {position}; nothing of its batch was committed."
                f" To make it a dead letter and go on, start with --skip-record {position}"
            )


class Router:
    def __init__(self, partition: int, partitions: int, rulebook: Rulebook) -> None:
        self._partition = partition
        self._partitions = partitions
        self._parser = RecordParser(rulebook.symbols)
        homes = {code: partition_of(code, partitions) for code in rulebook.symbols.products}
        self.own_products = [code for code, home in homes.items() if home == partition]
        self._elsewhere = {code: [home] for code, home in homes.items() if home != partition}
        self._elsewhere[EVERY_PRODUCT] = sorted(set(homes.values()) - {partition})
        self._copy_to = {
            code: sorted({homes[partner] for partner in rulebook.limit_partners(code)} - {home})
            for code, home in homes.items()
        }
        self.forwards: dict[Place, list[Forward]] = {}
        self.forwarded_bytes = 0

    def route(self, into: Input, records: Sequence[RawRecord]) -> None:
        """Raises `EngineFault`."""
        direct = into.queue(DIRECT)
        runs: dict[RecordQueue, Run] = {}
        run, run_queue = Run(), None
        for raw in records:
            key, value, has_headers = raw.key, raw.value, bool(raw.headers)
            queue = into.queue(self._origin(into, raw)[0]) if has_headers else direct
            parsed = self._parse(into, raw, value, TICKS if queue.holds_copies else into.topic)
            if (
                (type(parsed) is Quote or type(parsed) is Trade)
                and queue is direct
                and parsed.product not in self._elsewhere
            ):
                into.last_time = parsed.ts
            elif not (parsed is None or isinstance(parsed, BadRecord)):
                into.last_time = parsed.ts
                if not self._send_on(queue, raw, parsed):
                    continue
            if queue is not run_queue:
                # Offsets rise, so once a queue has a record that was not used before, it gets all the rest.
                if raw.offset < queue.done:
                    continue
                run, run_queue = runs.setdefault(queue, Run()), queue
            run.raws.append(raw)
            run.parsed.append(parsed)
            # All that the run keeps alive counts, or huge keys would get round the buffer's bound.
            run.size += (0 if value is None else len(value)) + (0 if key is None else len(key))
            if has_headers:
                run.size += sum(_HEADER_BYTES + len(name) + len(text or b"") for name, text in raw.headers)
        for queue, run in runs.items():
            queue.add(run)
        into.routed = max(into.routed, into.position)

    def take_forwards(self) -> dict[Place, list[Forward]]:
        forwards, self.forwards, self.forwarded_bytes = self.forwards, {}, 0
        return forwards

    def source(self, into: Input, raw: RawRecord) -> Source:
        """Where the producer wrote the record."""
        _, partition, offset = self._origin(into, raw)
        return {"topic": into.place(offset).topic, "partition": partition, "offset": offset}

    def _parse(self, into: Input, raw: RawRecord, value: bytes | None, topic: str) -> Parsed:
        if value is None and isinstance(raw, RefusedBatch):
            return raw.error
        if len(into.skipped) > 0 and raw.offset in into.skipped:
            return BadRecord(
                "skipped_by_operator", "the worker was started with --skip-record for this record"
            )
        try:
            return self._parser.parse(value, topic)
        except OtherProduct:
            return None
        except BadRecord as error:
            # A copy, because the traceback would keep the parsed JSON alive while this waits.
            return BadRecord(error.reason, error.detail)
        except Exception as error:
            raise EngineFault(into.place(raw.offset)) from error

    def _origin(self, into: Input, raw: RawRecord) -> tuple[int, int, int]:
        """The origin of the record's queue, and the partition and offset where it was first written."""
        for name, value in raw.headers:
            is_copy = name == COPY_HEADER and into.topic == COMMANDS
            if (is_copy or name == SOURCE_HEADER) and value and len(value) < 30:
                digits, _, offset = value.partition(b":")
                if (
                    digits.isdigit()
                    and (partition := int(digits)) < self._partitions
                    and offset[:18].isdigit()
                ):
                    return copies_from(partition) if is_copy else partition, partition, int(offset[:18])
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
            for partition in partners:
                if direct and partition != self._partition:
                    self._forward((COMMANDS, partition), COPY_HEADER, into, raw, product)
        return everyone or product not in self._elsewhere or (direct and self._partition in partners)

    def _forward(self, to: Place, header: str, into: Input, raw: RawRecord, product: str) -> None:
        _, partition, offset = self._origin(into, raw)
        forward = Forward(product.encode() or None, raw.value, (header, b"%d:%d" % (partition, offset)))
        self.forwards.setdefault(to, []).append(forward)
        self.forwarded_bytes += len(raw.value or b"")
