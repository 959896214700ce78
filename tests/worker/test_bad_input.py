"""Bad records on a real broker: one dead letter each, and nothing else changes."""

import base64
import json
from collections import Counter

from tests.support.markets import create_topics, replay, simulated, write_records
from tests.support.processes import Worker
from tests.support.producers import HOMES, Librdkafka, Outgoing, at_home, outgoing
from tests.support.schemas import check_message
from tests.support.verifier import Verifier

HOME = HOMES["ZW"]
FOREIGN = 2  # no product lives here
# The broker takes a batch of up to 1,048,588 bytes.
NEAR_THE_BROKERS_LIMIT = 1_048_000


def bad_records(ts):
    """(reason, topic, value). Were the trades used, they would show in the output."""

    def trade(**literals):
        fields = {"type": '"trade"', "ts": f'"{ts}"', "symbol": '"ZWN26-ZWU26"', "price": "-3"} | literals
        return ("{" + ",".join(f'"{name}":{text}' for name, text in fields.items()) + "}").encode()

    def padded(length):
        return trade(note='"' + "x" * (length - len(trade(note='""'))) + '"')

    command = {"type": "command", "ts": ts, "id": "c", "operator": "ann", "product": "ZW", "action": "halt"}
    return [
        ("empty", "ticks", None),
        ("empty", "commands", b""),
        ("bad_json", "ticks", trade()[:-1]),
        ("bad_json", "clearing", b"\x00" * 60_000),
        ("bad_json", "ticks", trade(note='"?"').replace(b"?", b"\xff")),
        ("bad_json", "ticks", trade().decode().encode("utf-16")),
        ("bad_json", "ticks", trade(note="[" * 30_000 + "]" * 30_000)),
        ("bad_json", "orders", b"[]"),
        ("bad_price", "ticks", trade(price="[" * 300 + "]" * 300)),
        ("unknown_type", "ticks", trade(type="7")),
        ("bad_symbol", "ticks", trade(symbol="{}")),
        ("bad_time", "ticks", trade(ts="[]")),
        ("bad_size", "ticks", trade(size='"many"')),
        ("bad_price", "ticks", trade(price="true")),
        ("bad_json", "ticks", trade(price="NaN")),
        ("bad_price", "ticks", trade(price='"NaN"')),
        ("bad_price", "ticks", trade(price="1e308")),
        ("bad_json", "ticks", trade(price="9" * 5000)),
        ("bad_size", "ticks", trade(size=str(2**64))),
        ("bad_time", "ticks", trade(ts=str(2**63))),
        ("too_large", "ticks", padded(64 * 1024 + 1)),
        ("too_large", "ticks", padded(NEAR_THE_BROKERS_LIMIT)),
        ("wrong_topic", "orders", trade()),
        ("wrong_topic", "ticks", json.dumps(order("misplaced", ts)).encode()),
        ("wrong_topic", "ticks", json.dumps(command).encode()),
        # Only its product's engine can tell, so from another partition this one is forwarded first.
        ("implausible_price", "ticks", trade(symbol='"ZWN26"', price="6.125")),
    ]


def order(name, ts="2027-01-12T15:00:00Z", premium=10):
    return {"type": "order", "ts": ts, "id": name, "series": "OZWH27 C600", "quantity": 3, "premium": premium}


def original(letter):
    return (base64.b64decode if letter["original_encoding"] == "base64" else str.encode)(letter["original"])


def test_each_bad_record_gives_one_dead_letter_and_changes_nothing_else(broker, prefix, tmp_path):
    good = simulated(days=2, ticks_per_day=150, option_settlements=False)
    half = len(good) // 2
    bad = [(*each, at) for each in bad_records(good[half]["ts"]) for at in (HOME, FOREIGN)]
    create_topics(broker.address, prefix)
    producer = Librdkafka(broker.address, prefix, {"message.max.bytes": 2_000_000, "batch.size": 500_000})
    producer.send(map(at_home, good[:half]))
    sources = producer.send(Outgoing(topic, "ZW", value, at) for _, topic, value, at in bad)
    producer.send(map(at_home, good[half:]))

    with Worker(broker.address, prefix) as worker, Verifier(broker.address, prefix) as verifier:
        verifier.until(lambda: len(verifier.dead_letters) >= len(bad), "the dead letters")
        verifier.expect(replay(tmp_path, write_records(tmp_path / "good.jsonl", good)))
        assert worker.metric("strikeline_forwarded_records_total") == 1
    assert len(verifier.dead_letters) == len(bad)
    assert [each["id"] for each in verifier.unjudged] == ["misplaced"] * 2
    for (reason, _, value, _), source in zip(bad, sources, strict=True):
        (letter,) = (each for each in verifier.dead_letters if each["source"] == source)
        check_message(letter)
        assert letter["reason"] == reason, letter["detail"]
        assert original(letter) == (value or b"")[: 16 * 1024]
        assert letter["original_length"] == len(value or b"")


def test_good_records_get_through_a_flood_that_does_not_stop_for_them(broker, prefix):
    create_topics(broker.address, prefix)
    producer = Librdkafka(broker.address, prefix)
    waves = {
        (topic, at): [Outgoing(topic, None, b'{"type": "trade", "price": ', at)] * 250
        for topic in ("ticks", "orders")
        for at in (HOME, FOREIGN)
    }
    # More than the worker will buffer, ahead of the first good record.
    flood = producer.send([record for wave in waves.values() for record in wave] * 12)
    # The flood keeps pace with the worker, however slow, and takes no notice of the verdicts. The orders
    # never run dry. The ticks must, for a moment, since any unread tick may be earlier than an order.
    most_unread = {"ticks": 0, "orders": 1500}

    def count(sources):
        return Counter((each["topic"].removeprefix(prefix), each["partition"]) for each in sources)

    with (
        Worker(broker.address, prefix, "--buffer-records", 1000),
        Verifier(broker.address, prefix) as verifier,
    ):

        def flood_until_judged(name, at):
            producer.send([outgoing(order(name), partition=at)])

            def judged():
                unread = count(flood) - count(each["source"] for each in verifier.dead_letters)
                for (topic, at), wave in waves.items():
                    if unread[topic, at] <= most_unread[topic]:
                        flood.extend(producer.send(wave))
                return verifier.messages("verdicts", "ZW", id=name)

            verifier.until(judged, f"the verdict on {name}")

        flood_until_judged("direct", HOME)
        flood_until_judged("forwarded", FOREIGN)
        verifier.until(lambda: len(verifier.dead_letters) >= len(flood), "the rest of the dead letters")
        verifier.settle()
    assert places(each["source"] for each in verifier.dead_letters) == places(flood)
    assert [each["id"] for each in verifier.messages("verdicts", "ZW")] == ["direct", "forwarded"]


def places(sources):
    return sorted((each["topic"], each["partition"], each["offset"]) for each in sources)


def test_a_repeated_order_gets_its_first_verdict_again_even_after_a_kill(broker, prefix):
    create_topics(broker.address, prefix)
    producer = Librdkafka(broker.address, prefix)
    settlement = {
        "type": "settlement",
        "ts": "2027-01-11T20:00:00Z",
        "trade_date": "2027-01-11",
        "price": 600,
    }
    producer.send([at_home(settlement | {"symbol": "ZWH27"})])

    with Verifier(broker.address, prefix) as verifier:

        def judge(name, premium, at):
            before = len(verifier.seen["verdicts", "ZW"])
            producer.send([outgoing(order(name, premium=premium), partition=at)])
            (verdict,) = verifier.until(lambda: verifier.messages("verdicts", "ZW")[before:], "a verdict")
            return verdict["accepted"], verdict["premium_due"], verdict["repeat"]

        # Three contracts of 5,000 bushels at 12.125 cents cost $1,818.75. 12.1 is off the tick.
        with Worker(broker.address, prefix):
            assert judge("good", 12.125, HOME) == (True, 1818.75, False)
            assert judge("bad", 12.1, FOREIGN) == (False, None, False)
            assert judge("good", 12.125, FOREIGN) == (True, 1818.75, True)
        with Worker(broker.address, prefix):
            assert judge("good", 12.125, HOME) == (True, 1818.75, True)
            assert judge("bad", 12.1, HOME) == (False, None, True)
            assert judge("bad", 20, HOME) == (True, 3000, False)  # other content is judged on its own
