"""What a restore carries over beside the state: unused input, and the compacted outputs. No Kafka."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Final, NamedTuple

from msgspec.structs import replace

from streams.kafka.patches.slow_records import RawRecord
from streams.model.messages import Message
from streams.model.topics import COMPACTED_TOPICS, INPUT_TOPICS
from streams.tools.archive.files import Archive, Day
from streams.tools.archive.rederive import Rederivation
from streams.tools.archive.verify import Proof, verified
from streams.worker.journal import BUSY_TOPICS
from streams.worker.merge.inputs import DIRECT, Input, Place
from streams.worker.merge.routing import COPY_HEADER, SOURCE_HEADER, Router

# On input that a restore has carried over. Its other headers name offsets of the old prefix.
_CARRIED: Final = ("strikeline-restored", b"")
_RECORDS_A_READ: Final = 1000
# Each live key of a busy topic is published every day, and a year of them would take hours to read.
_BUSY_DAYS: Final = 10


class Unused(NamedTuple):
    place: Place
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class InputEnd(NamedTuple):
    """Where the archive's copy of one partition of an input ends."""

    place: Place
    next: int  # the first offset that it lacks
    last: RawRecord | None  # the last that a producer wrote there


def unused_input(archive: Archive, finished: Mapping[int, Rederivation]) -> Iterator[Unused]:
    """Each archived record that no engine had used, at every partition that needs it, in order.

    The partitions' last entries are not of one instant. So whether a record had been forwarded is judged by
    what has arrived at the other end.
    """

    @cache
    def last_arrived(place: Place, header: str, origin: bytes) -> int:
        for day in reversed(archive.days(place[1])):
            sources = (dict(each.headers) for each in day.records(place[0]) if _CARRIED not in each.headers)
            found = [(each.get(header) or b"").partition(b":") for each in sources if header in each]
            if offsets := [int(offset) for at, _, offset in found if at == origin and offset.isdigit()]:
                return offsets[-1]
        return -1

    on_their_way = []
    for partition, done in finished.items():
        router = Router(partition, archive.partitions, done.processor)
        for topic, position in done.checkpoint.inputs.items():
            used = done.inputs[topic]
            queues = tuple((each, max(used.queue(each).done, used.next)) for each in {DIRECT, *used.queues})
            into = Input(topic, "", partition, replace(position, queues=queues))
            records = archive.days(partition)[-1].inputs(topic)
            while some := list(islice(records, _RECORDS_A_READ)):
                router.route(into, some)
                for queue in into.queues.values():
                    while queue.count:
                        raw = queue.pop().raw
                        yield Unused((topic, partition), raw.key, raw.value, [*raw.headers, _CARRIED])
                for place, forwards in router.take_forwards().items():
                    for key, value, (header, source) in forwards:
                        origin, _, offset = source.partition(b":")
                        if int(offset) > last_arrived(place, header, origin):
                            on_their_way.append(Unused(place, key, value, [(header, source), _CARRIED]))
    yield from on_their_way


def input_ends(archive: Archive) -> Iterator[InputEnd]:
    for topic in INPUT_TOPICS:
        for partition in range(archive.partitions):
            if days := archive.days(partition):
                last = next(filter(None, (_last_written(day, topic) for day in reversed(days))), None)
                yield InputEnd((topic, partition), days[-1].index.topics[topic].next, last)


def _last_written(day: Day, topic: str) -> RawRecord | None:
    last = None
    for record in day.records(topic):
        if not any(name in (SOURCE_HEADER, COPY_HEADER) for name, _ in record.headers):
            last = record
    return last


def latest_messages(days: Sequence[Day], last_day: Rederivation) -> dict[str, list[Message]]:
    """Each compacted topic's live keys with their values, in the order of their last change.

    The last day's are derived and verified, since its files may lack some, or have some of later entries.
    """
    latest: dict[str, dict[bytes, bytes | None]] = {topic: {} for topic in sorted(COMPACTED_TOPICS)}

    def note(topic: str, key: bytes, value: bytes | None) -> None:
        latest[topic].pop(key, None)
        if value is not None:
            latest[topic][key] = value

    dates = list(dict.fromkeys(day.index.trade_date for day in days))[-_BUSY_DAYS:]
    for topic in latest.keys() & last_day.checkpoint.outputs.keys():
        for day in days:
            if topic not in BUSY_TOPICS or day.index.trade_date in dates:
                for record in day.records(topic):
                    if record.offset < last_day.checkpoint.outputs[topic]:
                        note(topic, record.key or b"", record.value)
    for messages in verified(days[-1], last_day, Proof()):
        for topic in latest.keys() & messages.keys():
            for key, value in messages[topic]:
                note(topic, key, value)
    return {topic: list(values.items()) for topic, values in latest.items()}
