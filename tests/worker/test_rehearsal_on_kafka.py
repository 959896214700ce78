"""Two workers on the wall clock through a whole expiry day, which is then derived again from its archive.

The day has a fast feed, a slow one, forwarded records, a change of terms, two kills and a broker restart.
It takes the rehearsal's 90 seconds, most of them idle.
"""

import asyncio
import json
import re
import subprocess
import time
import tomllib
from collections import Counter, defaultdict
from contextlib import ExitStack

import pytest

from streams.kafka.clients import reader
from streams.kafka.reading import extents, read_spans
from streams.kafka.settings import Connection
from streams.kafka.topics import partitions_of
from streams.model.times import MILLISECOND, SECOND, parse_time
from streams.model.topics import INPUT_TOPICS, OUTPUT_TOPICS
from streams.rulebook.loader import load_rulebook
from streams.tools.archive.files import Archive
from streams.tools.archive.rederive import entries_of
from streams.tools.archive.verify import days_of
from streams.tools.broker import LocalBroker
from streams.worker.journal import Use
from tests.chaos import load
from tests.support.processes import STRIKELINE, Worker, strikeline, wait_for
from tests.support.proof import archive_and_verify

OFFSETS_S = {"ZW": 45, "ZC": -600}


def write_rehearsal(folder, broker, length_s):
    strikeline(
        "simulate", "--write-rehearsal", folder, "--rehearsal-s", length_s, "--brokers", broker.address
    )
    settings = folder / "settings.toml"
    return settings, tomllib.loads(settings.read_text())["prefix"]


def read(connection, *topics):
    """Each committed value but workers' forwards, with its topic and the time at which it was written."""

    async def values():
        partitions = [each for topic in topics for each in await partitions_of(connection, topic)]
        async with reader(connection) as consumer:
            batches = read_spans(consumer, await extents(consumer, partitions))
            return [
                json.loads(each.value) | {"topic": each.topic, "written": each.timestamp * MILLISECOND}
                async for batch in batches
                for each in batch
                if each.value and not each.headers
            ]

    return asyncio.run(values())


@pytest.mark.chaos
@pytest.mark.usefixtures("kafka_installed")
def test_an_expiry_day_on_the_wall_clock(tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(LocalBroker(tmp_path / "kafka"))
        settings, prefix = write_rehearsal(tmp_path, broker, 90)
        connection = Connection(brokers=broker.address, prefix=prefix)
        rulebook = load_rulebook([tmp_path / "rulebook.toml"])
        day = rulebook.calendar.trade_date(time.time_ns())
        close = rulebook.sessions("ZW").close(day)

        def start_worker(*flags):
            return stack.enter_context(
                Worker(broker.address, prefix, "--config", settings, *flags, clock="wall")
            )

        first, second = start_worker(), start_worker()
        feeds = []
        for product, offset_s in OFFSETS_S.items():
            flags = (
                f"--products {product} --tick-offset-s {offset_s} --ticks-per-day 300 --orders-per-day 300"
            )
            command = [*STRIKELINE, "simulate", "--publish", "--real-time", "--config", settings]
            feed = subprocess.Popen([*command, *flags.split()], stderr=subprocess.PIPE, text=True)
            feeds.append(stack.enter_context(feed))
            stack.callback(feed.kill)

        def delay_s(product):
            return sum(
                each.metric("strikeline_feed_delay_seconds", product=product) for each in (first, second)
            )

        # Wheat is held short of the close, so its lead is what is left of the session when the feeds are on.
        wait_for(lambda: -47 < delay_s("ZW") < -1 and delay_s("ZC") > 598, "the feeds' delays", every=0.5)

        # Three more orders in corn go to wheat's partition, and a worker with other terms replaces the first.
        corn = wait_for(
            lambda: [e for e in read(connection, "orders") if e["id"].startswith("ZC")], "an order"
        )
        order = {name: value for name, value in corn[-1].items() if name not in ("topic", "written")}
        astray = [order | {"id": f"astray-{number}"} for number in range(3)]
        load.produce(broker.address, prefix, astray, lambda _: load.HOMES["ZW"])
        third = start_worker("--max-leg-age-s", 2)
        third.wait_to_say("recorded revision 2")
        first.kill()

        # The day's settlements fall due while the broker is away.
        wait_for(lambda: time.time_ns() > close + SECOND, "the close")
        broker.kill()
        broker.start()
        wait_for(
            lambda: any(m.get("phase") == "exercise_window" for m in read(connection, "status")),
            "the close's status",
            every=1,
        )
        second.kill()

        said = [feed.communicate(timeout=180)[1] for feed in feeds]
        assert [feed.returncode for feed in feeds] == [0, 0], said
        inputs = read(connection, *INPUT_TOPICS)
        wait_for(
            lambda: (
                {m["product"] for m in read(connection, "status") if m["trade_date"] > str(day)}
                >= set(OFFSETS_S)
            ),
            "the roll",
            every=1,
        )
        assert third.stop() == 0
        outputs = read(connection, *OUTPUT_TOPICS)
        assert archive_and_verify(tmp_path / "archive", broker.address, prefix) >= len(outputs)

    # What was verified had both terms, forwarded records, and records that were not used at their own time.
    entries = [each for day in days_of(Archive(tmp_path / "archive"), None) for each in entries_of(day)]
    uses = [step for each in entries for step in each.steps if isinstance(step, Use)]
    spans = [span for each in entries for span in each.spans]
    assert {each.setup.terms.settings["max_leg_age_s"] for each in entries if each.setup} == {60, 2}
    assert sum(span.count for span in spans if span.origin == load.HOMES["ZW"]) == len(astray)
    assert any(step.at for step in uses)

    def messages(kind, **fields):
        return [each for each in outputs if each["type"] == kind and fields.items() <= each.items()]

    # Nothing was lost or doubled, on the way in or out.
    assert len(inputs) - len(astray) == sum(
        int(re.search(r"Published ([\d,]+)", s)[1].replace(",", "")) for s in said
    )
    assert Counter(each["id"] for each in messages("verdict")) == {e["id"]: 1 for e in inputs if "id" in e}
    assert messages("dead_letter") == []
    numbers = defaultdict(list)
    for each in outputs:
        numbers[each["topic"], each["product"]].append(each["seq"])
    assert all(seqs == list(range(1, len(seqs) + 1)) for seqs in numbers.values())

    # Every wheat tick was stamped after the close, yet later orders were taken, and no chain closed early.
    ticks = [each for each in inputs if each["type"] in ("quote", "trade")]
    assert min(parse_time(each["ts"]) for each in ticks if each["symbol"].startswith("ZW")) >= close
    expiring = {each["chain"] for each in messages("status", phase="expired")}
    first_price = min(each["written"] for each in messages("spread", product="ZW") if each["implied_bid"])
    assert any(
        each["series"].split()[0] in expiring and each["written"] > first_price
        for each in messages("verdict", product="ZW", of="order", accepted=True)
    )
    assert min(each["written"] for each in messages("status", phase="exercise_window")) >= close

    # With either feed, each long lot in an expiring series was exercised or lapsed, once.
    held, processed = Counter(), Counter()
    for each in inputs:
        if each["type"] == "position" and each["symbol"].split()[0] in expiring:
            held[each["account"], each["symbol"]] = each["long"]
    for each in messages("exercise") + messages("lapse"):
        processed[each["account"], each["series"]] += each["quantity"]
    assert processed == held
    for product in OFFSETS_S:
        exercised, assigned = (
            sum(each["quantity"] for each in messages(kind, product=product))
            for kind in ("exercise", "assignment")
        )
        assert exercised == assigned > 0


def test_the_feed_refuses_a_worker_with_another_rulebook(broker, tmp_path):
    settings, prefix = write_rehearsal(tmp_path, broker, 3600)
    with Worker(broker.address, prefix, clock="wall"):
        refused = strikeline(
            "simulate", "--publish", "--real-time", "--config", settings, ok=(2,), timeout=120
        )
    assert "runs another rulebook" in refused.stderr
    assert read(Connection(brokers=broker.address, prefix=prefix), *INPUT_TOPICS) == []
