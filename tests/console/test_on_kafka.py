"""`console` and `status` on the topics of two real workers."""

import asyncio
import json
import subprocess
import time
import urllib.request

from aiokafka.admin import NewTopic

from streams.console.follow import follow
from streams.console.view import View
from streams.kafka.clients import admin_client, writer
from streams.kafka.settings import Connection
from streams.model import topics
from tests.chaos import load
from tests.console.support import message
from tests.support.markets import create_topics, simulated
from tests.support.processes import STRIKELINE, Worker, strikeline, wait_for

FIFTEEN_MINUTES_LEFT = "2026-02-20T19:05:00Z"


def test_both_show_every_product_of_two_workers_and_say_when_a_replay_rests(broker, prefix):
    where = ("--brokers", broker.address, "--prefix", prefix)
    records = simulated(days=3, ticks_per_day=100, option_settlements=False)
    records = [each for each in records if each["ts"] < FIFTEEN_MINUTES_LEFT[:19]]
    for code, symbol in (("ZW", "ZWH26-ZWK26"), ("ZM", "ZMH26-ZMK26")):
        records.append(
            {"type": "quote", "ts": "2026-02-20T19:04:59.999Z", "symbol": symbol, "bid": None, "ask": None}
        )
        records.append({"type": "clock", "ts": FIFTEEN_MINUTES_LEFT, "product": code})
    records.append({"type": "trade", "ts": FIFTEEN_MINUTES_LEFT, "symbol": "ZWH26", "price": 1})
    command = [*STRIKELINE, "console", *where, "--listen", "127.0.0.1:0", "--stale-after-s", "600"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as console:
        try:
            url = console.stdout.readline().split()[4]

            def get(path):
                with urllib.request.urlopen(url + path, timeout=30) as response:
                    return json.load(response)

            wait_for(
                lambda: "there is no topic" in str(get("api/state")["problem"]),
                "the console to name its problem",
            )
            create_topics(broker.address, prefix)
            load.produce(broker.address, prefix, records)
            with Worker(broker.address, prefix) as one, Worker(broker.address, prefix) as other:
                wait_for(lambda: len(one.partitions) == len(other.partitions) == 3, "two workers")

                def complete():
                    state = get("api/state")
                    times = {each["product"]: each["now"] for each in state["products"]}
                    caught_up = all(times.values()) and times["ZW"] == times["ZM"] == FIFTEEN_MINUTES_LEFT
                    return caught_up and not state["problem"] and state["dead_letters"] and state

                state = wait_for(complete, "all four products")
            wheat = state["products"][0]
            assert (wheat["health"], wheat["chains"][0]["chain"], wheat["chains"][0]["seconds_to_close"]) == (
                "flowing",
                "OZWH26",
                900,
            )

            def opening_strikes():
                strikes = get("api/chain?name=CSO.ZWH26-ZWK26")["strikes"]
                return sum((each["cause"] or {}).get("trigger") == "commencement" for each in strikes)

            # Their causes are on another topic than the time.
            wait_for(lambda: opening_strikes() == 21, lambda: f"21 strikes, and not {opening_strikes()}")
        finally:
            console.terminate()
    assert console.returncode == 0

    lines = [
        line.split()
        for line in strikeline("status", *where, "--stale-after-s", 600, ok=(0, 1)).stdout.splitlines()
    ]
    assert ["ZW", "flowing", "open", "2026-02-20", "13:05:00"] in [line[:5] for line in lines]
    assert ["OZWH26", "close_approaching", "Fri", "13:20", "0:15:00", "standard", "ZWH26"] in lines
    assert any("implausible price:" in " ".join(line) for line in lines)
    time.sleep(1)
    quiet = strikeline("status", *where, "--stale-after-s", 1, ok=(0, 1)).stdout
    assert (quiet.splitlines()[1].split()[:2], "No worker" in quiet) == (["ZW", "idle"], False)


def test_it_reads_newest_first_and_goes_on_without_the_topics_that_it_can_spare(broker, prefix):
    connection, view = Connection(brokers=broker.address, prefix=prefix), View()
    spared = {
        topics.FUTURES,
        topics.OUTLOOK,
        topics.PREMIUMS,
        topics.VERDICTS,
        topics.EXERCISES,
        topics.EXPOSURES,
    }

    async def send(producer, symbol, bid):
        spread = message("spread", symbol=symbol, ts=1_771_600_000_000 + 1000 * (bid or 0), bid=bid, ask=None)
        value = None if bid is None else json.dumps(spread).encode()
        await producer.send(connection.topic(topics.SPREADS), value, symbol.encode(), partition=0)

    async def until(condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.05)

    async def run():
        async with admin_client(connection) as admin:
            names = set(topics.OUTPUT_TOPICS) - spared
            await admin.create_topics([NewTopic(connection.topic(name), 2, 1) for name in names])
        async with writer(connection) as producer:
            # The quiet key and the deleted one lie several windows before the end.
            busy = [("busy", bid) for bid in range(12_000)]
            for symbol, bid in [("quiet", 1), ("gone", 1), ("quiet", 2), *busy, ("gone", None)]:
                await send(producer, symbol, bid)
            await producer.flush()
            following = asyncio.create_task(follow(view, connection))
            await until(lambda: view.troubles and not view.reading)
            assert {name: each["bid"] for name, each in view.latest["spread"].items()} == {
                "quiet": 2,
                "busy": 11_999,
            }
            bids = [point[1] for point in view.histories["busy"].points]
            assert (bids == sorted(bids), bids[0] < 20, bids[-1]) == (True, True, 11_999)
            assert view.histories.keys() == {"quiet", "busy"}
            await send(producer, "quiet", None)
            await send(producer, "busy", 12_000)
            await until(lambda: view.latest["spread"]["busy"]["bid"] == 12_000)
            assert view.latest["spread"].keys() == {"busy"}
        following.cancel()
        await asyncio.wait([following])

    asyncio.run(run())
    assert view.troubles.keys() == spared
    assert all("there is no topic" in why for why in view.troubles.values())
