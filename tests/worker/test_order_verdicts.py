"""On a real broker, every order with an id gets one verdict, and a subscriber's count of `seq` holds."""

import asyncio

from streams.client import subscribe
from tests.support.markets import create_topics, write_records
from tests.support.processes import Worker, strikeline
from tests.support.producers import Librdkafka, Outgoing
from tests.worker.test_bad_input import FOREIGN, order


def test_a_gateway_never_has_to_time_out(broker, prefix, tmp_path):
    records = [
        order("first"),
        order("no premium", premium=None),
        order("oats") | {"series": "OZOH27 C300"},
        order("left out") | {"series": "CSO.ZCH27-ZCK27 C-10"},
        order("next year", "2028-01-12T15:00:00Z"),
        order("last"),
    ]
    file = write_records(tmp_path / "in.jsonl", records)
    strikeline("publish", file, "--keep-order", "--brokers", broker.address, "--prefix", prefix, ok=(1,))
    misplaced = b'{"type":"order","id":"wrong topic"}'
    Librdkafka(broker.address, prefix).send([Outgoing("ticks", None, misplaced, FOREIGN)])

    async def read():
        found = {}
        async with asyncio.timeout(60):
            async with subscribe("verdicts", brokers=broker.address, prefix=prefix, product="ZW") as verdicts:
                async for each in verdicts.updates():
                    found[each.key] = each.value["reason"], each.value["seq"]
                    if len(found) > len(records):
                        break
        return found

    create_topics(broker.address, prefix)
    with Worker(broker.address, prefix, "--products", "ZW"):
        assert asyncio.run(read()) == {
            "first": ("not_listed", 1),
            "no premium": ("bad_record", None),
            "oats": ("other_product", None),
            "left out": ("other_product", None),
            "next year": ("bad_record", None),
            "wrong topic": ("bad_record", None),
            "last": ("not_listed", 2),
        }
