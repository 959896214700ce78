"""Our batches and Produce requests have the bytes that aiokafka gives them, and we read what it writes."""

from itertools import cycle, islice, product

import pytest
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from hypothesis import given
from hypothesis import strategies as st

from streams.kafka.patches.copied_batches import EncodedBatch, GatheredProduce
from streams.kafka.patches.slow_records import RecordReader, RecordWriter
from tests.support.generated import seeded

NOW_MS = 1_799_766_000_250
# On either side of each length at which a varint grows.
TEXTS = st.sampled_from([0, 1, 55, 63, 64, 230, 8180, 8191, 8192, 20_000]).map(lambda size: b"x" * size)


def sent(batch):
    batch._set_producer_state(2**40, 3, 2**31 - 1)
    built = batch._build()
    built = b"".join(built) if isinstance(built, list) else bytes(built)
    assert batch.size() == len(built)
    return built, batch.record_count()


def by_aiokafka(pairs, most_bytes, *headers):
    batches = []
    for key, value in pairs:
        while not (
            batches and batches[-1].append(timestamp=NOW_MS, key=key, value=value, headers=[*headers])
        ):
            batches.append(BatchBuilder(most_bytes, 0, is_transactional=True))
    return list(map(sent, batches))


def by_us(pairs, most_bytes, *header):
    writer = RecordWriter(lambda: most_bytes)
    for key, value in pairs:
        writer.add(key, value, *header)
    return [sent(EncodedBatch(NOW_MS, each)) for each in writer.take()]


@seeded(100)
@given(st.lists(st.tuples(TEXTS, TEXTS | st.none()), max_size=30), st.sampled_from([40_200, 60_000, 900_000]))
def test_batches_are_the_same(pairs, most_bytes):
    assert by_us(pairs, most_bytes) == by_aiokafka(pairs, most_bytes)


@seeded(100)
@given(st.lists(st.tuples(TEXTS | st.none(), TEXTS), min_size=1, max_size=8), TEXTS)
def test_records_with_a_header_are_the_same(pairs, text):
    assert by_us(pairs, 900_000, ("é", text)) == by_aiokafka(pairs, 900_000, ("é", text))


TIMES = st.sampled_from([0, 1, NOW_MS - 65, NOW_MS, NOW_MS + 64, 2**63 - 1])
HEADERS = st.lists(st.tuples(st.text(max_size=3), TEXTS | st.none()), max_size=2)


@seeded(100)
@given(st.lists(st.tuples(TIMES, TEXTS | st.none(), TEXTS | st.none(), HEADERS), min_size=1, max_size=5))
def test_what_aiokafka_writes_is_read_back(records):
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**30)
    for number, record in enumerate(records):
        builder.append(70 * number, *record)
    read = RecordReader(bytes(builder.build()[61:]), 10).read(len(records), 2**40, records[0][0], False)
    assert [(each.timestamp, each.key, each.value, list(each.headers)) for each in read] == records
    assert [each.offset - 2**40 for each in read] == list(range(0, 70 * len(records), 70))


@pytest.mark.parametrize(
    "body", [b"\x0c\0\0\0\x01\x7e\0", b"\x0e\0\0\0\x01\x01\0", b"\x0c\0\0\0\x01\x01\0\0", b"\xff" * 30]
)
def test_a_wrong_length_is_refused(body):
    with pytest.raises(ValueError, match=r"longer than|is wrong|more than"):
        RecordReader(body, 10).read(1, 0, 0, False)


def test_a_record_that_is_over_the_limit_goes_alone_and_compressed():
    pairs = [(b"a", b"small"), (b"b", b"large" * 1000), (b"c", None)]
    batches = [built for built, _ in by_us(pairs, 400)]
    assert max(map(len, batches)) <= 400
    opened = [MemoryRecords(each).next_batch() for each in batches]
    assert all(each.validate_crc() for each in opened)
    assert [[(record.key, record.value) for record in each] for each in opened] == [[pair] for pair in pairs]


def test_a_batch_of_ten_thousand():
    lengths = cycle(product([0, 1, 63, 64], [0, 1, 63, 64, 230, 7999, 8000]))
    pairs = [(b"k" * keys, b"v" * values) for keys, values in islice(lengths, 10_000)]
    assert by_us(pairs, 2**30) == by_aiokafka(pairs, 2**30)


@pytest.mark.parametrize("newest", [3, 7, 13])
def test_a_produce_request_is_the_same_in_every_version(newest):
    topics = [("é.spreads", [(0, b"first"), (5, b"second")]), ("state", [(5, b"")])]
    request, versions = ProduceRequest("worker-5", -1, 10_000, topics), {0: (0, newest)}
    expected = request.prepare(versions).encode()
    topics[0][1][:], topics[1][1][:] = [(0, [b"fir", b"", b"st"]), (5, [b"second"])], [(5, [])]
    assert b"".join(GatheredProduce(request).prepare(versions)[1]) == expected
