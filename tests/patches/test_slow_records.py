"""Our batches and Produce requests have the bytes that aiokafka gives them."""

from itertools import cycle, islice, product

import pytest
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.memory_records import MemoryRecords
from hypothesis import given
from hypothesis import strategies as st

from streams.kafka.patches.copied_batches import EncodedBatch, GatheredProduce
from streams.kafka.patches.slow_records import Records, append_records
from tests.support.generated import seeded

NOW_MS = 1_799_766_000_250
# On either side of each length at which a varint grows, and of the end of the table of them.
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


def by_us(slices, most_bytes):
    batches = []
    for pairs in slices:
        append_records(batches, pairs, most_bytes)
    return [sent(EncodedBatch(NOW_MS, each)) for each in batches]


@seeded(100)
@given(
    st.lists(st.lists(st.tuples(TEXTS, TEXTS | st.none()), max_size=8), max_size=5),
    st.sampled_from([40_200, 60_000, 900_000]),
)
def test_batches_are_the_same_however_the_messages_come(slices, most_bytes):
    assert by_us(slices, most_bytes) == by_aiokafka([pair for each in slices for pair in each], most_bytes)


@seeded(100)
@given(st.lists(st.tuples(TEXTS | st.none(), TEXTS), min_size=1, max_size=8), TEXTS)
def test_records_with_a_header_are_the_same(pairs, text):
    records = Records(900_000)
    assert all(records.add_with_header(key, value, ("é", text)) for key, value in pairs)
    assert [sent(EncodedBatch(NOW_MS, records))] == by_aiokafka(pairs, 900_000, ("é", text))


def test_a_record_that_is_over_the_limit_goes_alone_and_compressed():
    pairs = [(b"a", b"small"), (b"b", b"large" * 1000), (b"c", None)]
    batches = [built for built, _ in by_us([pairs], 400)]
    assert max(map(len, batches)) <= 400
    opened = [MemoryRecords(each).next_batch() for each in batches]
    assert all(each.validate_crc() for each in opened)
    assert [[(record.key, record.value) for record in each] for each in opened] == [[pair] for pair in pairs]


def test_a_batch_of_ten_thousand():
    lengths = cycle(product([0, 1, 63, 64], [0, 1, 63, 64, 230, 7999, 8000]))
    pairs = [(b"k" * keys, b"v" * values) for keys, values in islice(lengths, 10_000)]
    assert by_us([pairs], 2**30) == by_aiokafka(pairs, 2**30)


@pytest.mark.parametrize("newest", [3, 7, 13])
def test_a_produce_request_is_the_same_in_every_version(newest):
    topics = [("é.spreads", [(0, b"first"), (5, b"second")]), ("state", [(5, b"")])]
    request, versions = ProduceRequest("worker-5", -1, 10_000, topics), {0: (0, newest)}
    expected = request.prepare(versions).encode()
    topics[0][1][:], topics[1][1][:] = [(0, [b"fir", b"", b"st"]), (5, [b"second"])], [(5, [])]
    assert b"".join(GatheredProduce(request).prepare(versions)[1]) == expected
