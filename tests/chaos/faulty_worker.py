"""The real worker, with faults that the suite can set off at exact points. The product has no test hooks.

Compiled code calls compiled code directly, so wrap only what is plain Python, or is called from it.

The file that $CHAOS_CONTROL names holds JSON, and is read again whenever it changes:

    fault     a point below; it goes off once for each `serial`, and says so on standard error
    rate      records a second for each partition, so that a backlog lasts while faults strike
    fewest    records to gather for a slice of work, at that rate
    spreads   the most bytes in a batch of spreads, so that a transaction takes several Produce requests
    patience  seconds that a transaction's request waits for its answer
    mended    seconds of work after which a partition's failures are forgotten; read only at the start
    without   "continuity", "transaction" or "new epoch": takes a safeguard out, for the suite to notice
    wall      what the wall clock read when the worker started, in nanoseconds
    poison    an order id on which the engine raises
    hang      "fetch", "restore", "stop" or "loop": that part stands still, for as long as this is set
    deaf      true: a take ends only when it is cancelled, and swallows that, as aiokafka may
    unread    a partition that is not fetched for now, as if its worker were slow
"""

import asyncio
import dataclasses
import json
import os
import signal
import sys
import threading
import time
import weakref
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from aiokafka import AIOKafkaProducer

from streams.cli.main import main
from streams.engine.clearing.series_days import SeriesDays
from streams.engine.common.chains import Chains
from streams.engine.guards import Guards
from streams.engine.strikes.triggers import StrikeRules
from streams.kafka.patches import resent_commit
from streams.kafka.patches.stalled_close import BrokerConnection
from streams.model.records import Order
from streams.worker import clock, partition
from streams.worker.commit import Committer
from streams.worker.fetch.fetcher import Fetcher
from streams.worker.fetch.intake import SLICE_RECORDS
from streams.worker.task import PartitionTask

control = {}
fired = set()
worked_at = {}
committers = weakref.WeakSet()
zombies = weakref.WeakSet()


def say(text):
    os.write(2, (json.dumps({"level": "chaos", "message": text}) + "\n").encode())


def read_control():
    global control
    control = json.loads(Path(os.environ["CHAOS_CONTROL"]).read_text())


def goes_off(point):
    if control.get("fault") != point or control["serial"] in fired:
        return False
    fired.add(control["serial"])
    say(f"fault {control['serial']} went off: {point}")
    return True


def die_at(point):
    if goes_off(point):
        os.kill(os.getpid(), signal.SIGKILL)


def wrapping(holder, name):
    """The decorated function takes the original as its first argument, and takes its place."""

    def install(replacement):
        original = getattr(holder, name)
        setattr(holder, name, lambda *args, **kwargs: replacement(original, *args, **kwargs))

    return install


@wrapping(PartitionTask, "work")
def work(original, task, wall, lead, budget, deadline):
    while control.get("hang") == "loop":
        time.sleep(0.05)
    if rate := control.get("rate"):
        now = time.monotonic()
        budget = min(SLICE_RECORDS, int((now - worked_at.get(task.partition, 0)) * rate))
        if budget < control.get("fewest", rate / 50):
            return False
        worked_at[task.partition] = now
    more = original(task, wall, lead, budget, (lambda: False) if rate else deadline)
    if task.output.size:
        die_at("mid-batch")
    return more and not rate


@wrapping(partition.Partition, "__init__")
def own(original, self, *arguments):
    original(self, *arguments)

    def keep_waking():
        if not self._finished.is_set():
            self.wake()
            asyncio.get_running_loop().call_later(0.05, keep_waking)

    keep_waking()


@wrapping(partition.Partition, "_take")
async def take(original, self, committer):
    taken = await original(self, committer)
    if control.get("deaf"):
        say("taken, and deaf")
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
    return taken


async def while_hung(part):
    while control.get("hang") == part:
        await asyncio.sleep(0.05)


@wrapping(partition, "read_state")
async def read_state(original, *arguments):
    await while_hung("restore")
    return await original(*arguments)


@wrapping(partition, "PartitionTask")
def restore(original, number, stored, *arguments):
    if stored.parts:
        die_at("restore")
    return original(number, stored, *arguments)


@wrapping(StrikeRules, "follow_settlements")
def in_the_roll(original, rules):
    commenced = original(rules)
    die_at("roll")
    return commenced


@wrapping(Chains, "changed")
def save_chain(original, chains, chain):
    original(chains, chain)
    if chain.phase == "expired" and chain.first_day:
        die_at("expiry")


@wrapping(SeriesDays, "save")
def save_series_day(original, days, *arguments):
    original(days, *arguments)
    die_at("assignment")


@wrapping(Guards, "check")
def check(original, guards, record, trade_date):
    if isinstance(record, Order) and record.id == control.get("poison"):
        raise ZeroDivisionError("a fault built in by the test")
    original(guards, record, trade_date)


@wrapping(AIOKafkaProducer, "commit_transaction")
async def commit_transaction(original, producer):
    """Every batch of the transaction is with the broker by now."""
    die_at("mid-commit")
    if goes_off("freeze in a transaction"):
        zombies.update(committers)
        os.kill(os.getpid(), signal.SIGSTOP)
        await asyncio.shield(commit_as_zombie(original, producer))
        return
    await original(producer)


async def commit_as_zombie(commit, producer):
    try:
        await commit(producer)
    except Exception as error:
        say(f"zombie refused: {type(error).__name__}")
        raise
    say("zombie published")


@wrapping(Committer, "commit")
async def commit(original, committer, work, state):
    committers.add(committer)
    is_zombie, publishes = committer in zombies, bool(work.batches)

    def commit_only(part):
        return original(committer, part, state)

    if control.get("without") == "transaction":
        await commit_only(dataclasses.replace(work, changes={}, inputs=state.bookmark.inputs, counts={}))
        if publishes:
            die_at("after commit")
        work = dataclasses.replace(work, batches={}, forwards={})
    await commit_only(work)
    if is_zombie and not work.is_empty():
        say("zombie published")
    if publishes:
        die_at("after commit")


@wrapping(resent_commit._OnceClient, "on_unanswered")
def on_unanswered(original, *arguments):
    if control.get("without") != "new epoch":
        original(*arguments)


@wrapping(BrokerConnection, "send")
def send(original, link, request, **options):
    usual = link._request_timeout
    if isinstance(request, (*resent_commit._WRITES, resent_commit.GatheredProduce)):
        link._request_timeout = control.get("patience") or usual
    try:
        return original(link, request, **options)
    finally:
        link._request_timeout = usual


@wrapping(Committer, "most_bytes")
def most_bytes(original, committer, topic):
    return (topic == "spreads" and control.get("spreads")) or original(committer, topic)


@wrapping(Fetcher, "poll")
async def poll(original, fetcher, plan):
    await while_hung("fetch")
    plan.wanted = [place for place in plan.wanted if place[1] != control.get("unread")]
    fetch = await original(fetcher, plan)
    return [] if any(fetched.data for fetched in fetch) and goes_off("drop a batch") else fetch


@wrapping(Fetcher, "close")
async def close(original, fetcher):
    if control.get("hang") == "stop":
        say("stopping slowly")
    await while_hung("stop")
    await original(fetcher)


@wrapping(PartitionTask, "offer")
def offer(original, task, batch):
    if control.get("without") == "continuity":
        batch = batch._replace(follows=min(batch.follows, task.inputs[batch.topic].position))
    original(task, batch)


def watch_control():
    while True:
        time.sleep(0.05)
        read_control()


if __name__ == "__main__":
    read_control()
    partition._MENDED_AFTER_S = control.get("mended", partition._MENDED_AFTER_S)
    if "wall" in control:
        shift = control["wall"] - time.time_ns()
        clock.time = SimpleNamespace(**vars(time) | {"time_ns": lambda: time.time_ns() + shift})
    threading.Thread(target=watch_control, daemon=True).start()
    main(sys.argv[1:], prog_name="strikeline")
