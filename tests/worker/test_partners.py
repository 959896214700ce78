"""Products that share a daily limit, on different partitions. Chicago wheat expands when KC wheat does."""

import json

import pytest

from streams.kafka.topics import partition_of
from tests.support.markets import create_topics, replay, write_records
from tests.support.processes import Worker
from tests.support.producers import Librdkafka, Outgoing
from tests.support.proof import archive_and_verify
from tests.support.verifier import Verifier

EXCHANGE = ("--rule-set", "exchange")
CHICAGO, KANSAS = partition_of("ZW", 6), partition_of("KE", 6)
ELSEWHERE = min(set(range(6)) - {CHICAGO, KANSAS})


def settlements(day, **prices):
    return [
        {
            "type": "settlement",
            "ts": f"{day}T19:30:00Z",
            "trade_date": day,
            "symbol": code + month,
            "price": price,
        }
        for code, price in prices.items()
        for month in ("H27", "K27")
    ]


def quotes(day, count):
    return [
        {"type": "quote", "ts": f"{day}T16:00:00.{number:06}Z", "symbol": "ZWH27", "bid": 600, "ask": 601}
        for number in range(count)
    ]


def market():
    """The limit is 45 cents. The last quotes are a backlog that no copy may have to wait behind."""
    records = [
        *settlements("2027-01-11", ZW=600, KE=620),
        *quotes("2027-01-12", 10),
        {
            "type": "limit",
            "ts": "2027-01-12T17:00:00Z",
            "symbol": "ZW",
            "trade_date": "2027-01-12",
            "limit": 45,
        },
        {
            "type": "limit",
            "ts": "2027-01-12T17:00:00Z",
            "symbol": "KE",
            "trade_date": "2027-01-12",
            "limit": 45,
        },
        *settlements("2027-01-12", ZW=605, KE=620 + 45),
        *quotes("2027-01-13", 30_000),
    ]
    return records + [
        {"type": "clock", "product": code, "ts": "2027-01-13T17:00:00Z"} for code in ("ZW", "KE")
    ]


def limit_up(expected):
    futures = [each for each in map(json.loads, expected["futures", "ZW"]) if each["symbol"] == "ZWH27"]
    return futures[-1]["limit_up"]


@pytest.mark.parametrize(
    "written_to",
    [KANSAS, pytest.param(CHICAGO, marks=pytest.mark.chaos), ELSEWHERE],
    ids=["home", "the partner's", "a third"],
)
def test_a_limit_day_in_one_wheat_expands_the_other_as_in_replay(broker, prefix, tmp_path, written_to):
    records = market()
    expected = replay(tmp_path, write_records(tmp_path / "market.jsonl", records), *EXCHANGE)
    assert limit_up(expected) == 605 + 70
    create_topics(broker.address, prefix)
    Librdkafka(broker.address, prefix).send(
        Outgoing("ticks", None, text.encode(), written_to if '"KE' in text else CHICAGO)
        for text in map(json.dumps, records)
    )
    with Worker(broker.address, prefix, *EXCHANGE) as worker, Verifier(broker.address, prefix) as verifier:
        verifier.expect(expected)
        assert worker.metric("strikeline_records_total") == len(records)
        assert worker.metric("strikeline_forwarded_records_total") == (0 if written_to == KANSAS else 6)
    assert verifier.dead_letters == []
    if written_to != KANSAS:
        assert archive_and_verify(tmp_path / "archive", broker.address, prefix) >= verifier.count()
