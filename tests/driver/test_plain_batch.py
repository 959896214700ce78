"""The quick ways to a batch and to a Produce request give the bytes that aiokafka's own do."""

from itertools import cycle, islice, product

import pytest
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.protocol.produce import ProduceRequest
from hypothesis import given
from hypothesis import strategies as st

from streams.kafka.patches.pack import pack
from streams.kafka.patches.plain_batch import PlainBatch
from streams.kafka.patches.protocol import GatheredProduce
from streams.kafka.patches.records import append_records
from tests.support.generated import seeded

NOW_MS = 1_799_766_000_250
# On either side of each length at which a varint grows, and of the end of the table of them.
TEXTS = st.sampled_from([0, 1, 55, 63, 64, 230, 8180, 8191, 8192, 20_000]).map(lambda size: b"x" * size)


def sent(batch):
    size = batch.size()
    batch._set_producer_state(2**40, 3, 2**31 - 1)
    built = batch._build()
    return b"".join(built) if isinstance(built, list) else bytes(built), batch.record_count(), size


def by_aiokafka(pairs, most_bytes):
    batches, done = [], 0
    while done < len(pairs):
        batches.append(BatchBuilder(most_bytes, 0, is_transactional=True))
        done += pack(batches[-1], NOW_MS, pairs, done)
    return list(map(sent, batches))


def quickly(slices, most_bytes):
    batches = []
    for pairs in slices:
        append_records(batches, pairs, most_bytes)
    return [sent(PlainBatch(NOW_MS, each)) for each in batches]


@seeded(100)
@given(
    st.lists(st.lists(st.tuples(TEXTS, TEXTS | st.none()), max_size=8), max_size=5),
    st.sampled_from([1, 400, 9000, 900_000]),
)
def test_batches_are_the_same_however_the_messages_come(slices, most_bytes):
    assert quickly(slices, most_bytes) == by_aiokafka([pair for each in slices for pair in each], most_bytes)


def test_a_batch_of_ten_thousand():
    lengths = cycle(product([0, 1, 63, 64], [0, 1, 63, 64, 230, 7999, 8000]))
    pairs = [(b"k" * keys, b"v" * values) for keys, values in islice(lengths, 10_000)]
    assert quickly([pairs], 2**30) == by_aiokafka(pairs, 2**30)


@pytest.mark.parametrize("newest", [3, 7, 13])
def test_a_produce_request_is_the_same_in_every_version(newest):
    topics = [("é.spreads", [(0, b"first"), (5, bytearray(b"second"))]), ("state", [(5, b"")])]
    request, versions = ProduceRequest("worker-5", -1, 10_000, topics), {0: (0, newest)}
    expected = request.prepare(versions).encode()
    topics[0][1][0] = 0, [b"fir", b"", b"st"]
    assert b"".join(GatheredProduce(request).prepare(versions)[1]) == expected
