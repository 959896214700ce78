"""Parses fetched records, and sends each to its queue or on to its product's partition."""
# Compiled with mypyc.

from collections.abc import Sequence
from typing import Final, NamedTuple

from streams.kafka.settings import Position
from streams.kafka.topics import partition_of
from streams.model.errors import BadRecord, OtherProduct
from streams.model.messages import Source
from streams.model.parser import RecordParser
from streams.model.records import EVERY_PRODUCT, Quote
from streams.worker.merge.batches import Place, RawRecord, RefusedBatch
from streams.worker.merge.inputs import DIRECT, Input, Parsed, RecordQueue, Run

# On a forwarded record: the partition and offset where it was first written, as `3:1042`.
SOURCE_HEADER: Final = "strikeline-source"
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
    def __init__(self, partition: int, partitions: int, parser: RecordParser) -> None:
        self._partition = partition
        self._partitions = partitions
        self._parser = parser
        homes = {code: partition_of(code, partitions) for code in parser.symbols.products}
        self.own_products = [code for code, home in homes.items() if home == partition]
        self._elsewhere = {code: [home] for code, home in homes.items() if home != partition}
        self._elsewhere[EVERY_PRODUCT] = sorted(set(homes.values()) - {partition})
        self.forwards: dict[Place, list[Forward]] = {}
        self.forwarded_bytes = 0

    def route(self, into: Input, records: Sequence[RawRecord]) -> None:
        """Raises `EngineFault`."""
        direct = into.queue(DIRECT)
        runs: dict[RecordQueue, Run] = {}
        run, run_queue = Run(), None
        for raw in records:
            key, value, has_headers = raw.key, raw.value, bool(raw.headers)
            parsed = self._parse(into, raw, value)
            queue = into.queue(self._origin(raw)[0]) if has_headers else direct
            if type(parsed) is Quote or not (parsed is None or isinstance(parsed, BadRecord)):
                into.last_time = parsed.ts
                if parsed.product in self._elsewhere:
                    everyone = parsed.product == EVERY_PRODUCT
                    if raw.offset >= into.routed and (queue is direct or not everyone):
                        self._forward(into, raw, parsed.product)
                    if not everyone:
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
        origin, offset = self._origin(raw)
        partition = self._partition if origin == DIRECT else origin
        return {"topic": into.place(offset).topic, "partition": partition, "offset": offset}

    def _parse(self, into: Input, raw: RawRecord, value: bytes | None) -> Parsed:
        if value is None and isinstance(raw, RefusedBatch):
            return raw.error
        if len(into.skipped) > 0 and raw.offset in into.skipped:
            return BadRecord(
                "skipped_by_operator", "the worker was started with --skip-record for this record"
            )
        try:
            return self._parser.parse(value, into.topic)
        except OtherProduct:
            return None
        except BadRecord as error:
            # A copy, because the traceback would keep the parsed JSON alive while this waits.
            return BadRecord(error.reason, error.detail)
        except Exception as error:
            raise EngineFault(into.place(raw.offset)) from error

    def _origin(self, raw: RawRecord) -> tuple[int, int]:
        for name, value in raw.headers:
            if name == SOURCE_HEADER and value and len(value) < 30:
                partition, _, offset = value.partition(b":")
                if partition.isdigit() and int(partition) < self._partitions and offset[:18].isdigit():
                    return int(partition), int(offset[:18])
        return DIRECT, raw.offset

    def _forward(self, into: Input, raw: RawRecord, product: str) -> None:
        source = self.source(into, raw)
        header = SOURCE_HEADER, f"{source['partition']}:{source['offset']}".encode()
        for partition in self._elsewhere[product]:
            forward = Forward(product.encode() or None, raw.value, header)
            self.forwards.setdefault((into.topic, partition), []).append(forward)
            self.forwarded_bytes += len(raw.value or b"")
