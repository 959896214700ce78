"""The secret of the assignment draw, when a worker is given none."""

import asyncio
import json
from collections import Counter

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics
from streams.model.times import parse_time
from streams.model.topics import COMPACTED_TOPICS
from tests.chaos import load
from tests.chaos.workers import FaultyWorker
from tests.support.auditor import documented_draw
from tests.support.markets import create_topics
from tests.support.processes import SECRET, Worker
from tests.support.proof import archive_and_verify
from tests.support.verifier import Verifier

NO_SECRET = {"STRIKELINE_ASSIGNMENT_SECRET": ""}
CALL = "OZWH26 C500"
SHORTS = {f"seller {number}": 50 for number in range(20)}
# Half of the open lots are exercised, so that the draw has a choice.
EXPIRY = [
    *(
        {"type": "position", "ts": "2026-02-20T15:00:00Z", "symbol": CALL, "account": account}
        | {"long": long, "short": short}
        for account, long, short in [("buyer", 1000, 0), *((name, 0, lots) for name, lots in SHORTS.items())]
    ),
    {"type": "settlement", "ts": "2026-02-20T19:30:00Z", "symbol": "ZWH26", "price": 600}
    | {"trade_date": "2026-02-20"},
    {"type": "instruction", "ts": "2026-02-20T20:00:00Z", "id": "half", "account": "buyer"}
    | {"series": CALL, "action": "abandon", "quantity": 500},
]
BEFORE, AFTER = parse_time("2026-02-20T21:00:00Z"), parse_time("2026-02-21T02:00:00Z")


def stored_secrets(brokers, prefix):
    """Of every committed `offsets` record on wheat's partition."""
    settings = {"group.id": "test", "enable.partition.eof": True, "isolation.level": "read_committed"}
    consumer = Consumer({"bootstrap.servers": brokers, "enable.auto.commit": False, **settings})
    consumer.assign([TopicPartition(prefix + "state", load.HOMES["ZW"], OFFSET_BEGINNING)])
    found = set()
    while not (record := consumer.poll(30)).error():
        if record.key() == b"offsets":
            found.add(json.loads(record.value())["state"].get("secret"))
    assert record.error().code() == KafkaError._PARTITION_EOF
    consumer.close()
    return found


def assigned(verifier):
    verifier.until(lambda: verifier.messages("exercises", "ZW", type="assignment"), "the assignments")
    verifier.settle(0.3)
    messages = verifier.messages("exercises", "ZW", type="assignment")
    return Counter({each["account"]: each["quantity"] for each in messages})


def drawn_with(secret):
    return documented_draw()(secret, CALL, "2026-02-20", SHORTS, 500)


@pytest.mark.parametrize("given", [NO_SECRET, SECRET], ids=["still none", "one is given later"])
def test_a_wall_clock_worker_makes_one_keeps_it_and_shows_it_nowhere(broker, prefix, tmp_path, given):
    def start(wall, env):
        flags = "--log-level", "debug", "--replace-terms", 1
        return FaultyWorker(tmp_path, broker.address, prefix, *flags, clock="wall", wall=wall, env=env)

    # The workers stamp their records with a time that is long past, which a week's retention would delete.
    # The cleaner would compact them too, and so leave gaps in `seq`.
    lags = (f"{topic}:min.compaction.lag.ms={10**13}" for topic in COMPACTED_TOPICS)
    kept = TopicLayout(topic_config=("journal:retention.ms=-1", "verdicts:retention.ms=-1", *lags))
    asyncio.run(ensure_topics(Connection(brokers=broker.address, prefix=prefix), kept))
    load.produce(broker.address, prefix, EXPIRY)
    with start(BEFORE, NO_SECRET) as first:
        first.wait_for_records(len(EXPIRY))
        assert first.stop() == 0
    (secret,) = stored_secrets(broker.address, prefix)
    with start(AFTER, given) as second, Verifier(broker.address, prefix) as verifier:
        lots = assigned(verifier)
        shown = [second.get("/metrics")[1], *first.lines, *second.lines, repr(verifier.seen)]
    assert lots == drawn_with(given["STRIKELINE_ASSIGNMENT_SECRET"] or secret) != drawn_with("strikeline")
    assert stored_secrets(broker.address, prefix) == {secret}
    assert len(secret) == 64
    assert not [text for text in shown if secret in text]
    assert not first.said("predict")
    assert archive_and_verify(tmp_path / "archive", broker.address, prefix) >= verifier.count()


def test_the_event_clock_draws_with_the_public_one_and_warns(broker, prefix):
    create_topics(broker.address, prefix)
    clock = {"type": "clock", "product": "ZW", "ts": "2026-02-21T02:00:00Z"}
    load.produce(broker.address, prefix, [*EXPIRY, clock])
    with (
        Worker(broker.address, prefix, env=NO_SECRET) as worker,
        Verifier(broker.address, prefix) as verifier,
    ):
        assert assigned(verifier) == drawn_with("strikeline")
        assert worker.said("warning.*STRIKELINE_ASSIGNMENT_SECRET is not set")
    assert stored_secrets(broker.address, prefix) == {None}
