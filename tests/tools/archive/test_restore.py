"""`strikeline restore`, on real Kafka. What an unbroken run would give comes from `replay`."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from datetime import datetime

import pytest

from streams.model.times import format_time
from streams.tools.broker import LocalBroker
from tests.chaos import load
from tests.support.markets import simulated, write_records
from tests.support.processes import SECRET, Worker, strikeline
from tests.tools.archive.prefixes import Prefix, asked_for

# On the expiry day, in UTC. The workers stop, then the archive stops, and then the cluster is lost.
WORKED_TO, ARCHIVED_TO, LOST_AT = (f"2026-02-20T{clock}:00Z" for clock in ("15:00", "17:00", "22:30"))
COMPACTED = ("ladders", "bands", "status", "spreads", "positions", "exposures", "premiums")

KILLED_BEFORE_ITS_LAST_COMMIT = """
import os, sys, aiokafka
commit, commits = aiokafka.AIOKafkaProducer.commit_transaction, []
async def die_at_second(self):
    commits.append(self)
    return await commit(self) if len(commits) == 1 else os._exit(9)
aiokafka.AIOKafkaProducer.commit_transaction = die_at_second
from streams.cli.main import main
main(sys.argv[1:], prog_name="strikeline")
"""


def between(records, start, end):
    start, end = map(datetime.fromisoformat, (start, end))
    return [each for each in records if start <= datetime.fromisoformat(each["ts"]) < end]


def corn_on_wheats_partition(record):
    return load.HOMES["ZW"]


def less_epoch(message):
    return {name: value for name, value in message.items() if name != "epoch"}


class ExpiryDay:
    def __init__(self, folder):
        self.folder, self.archive = folder, folder / "archive"
        records = simulated(4, 150, products=["ZW", "ZC"], accounts=6, option_settlements=False)
        self.records = [*records, *load.closing_clocks(records, ["ZW", "ZC"])]

    def run_until_lost(self, old):
        old.create()
        self.sent = old.send(between(self.records, "2026-01-01T00:00Z", WORKED_TO), corn_on_wheats_partition)
        old.work("--products", "ZW,ZC")
        self.sent += old.send(between(self.records, WORKED_TO, ARCHIVED_TO), corn_on_wheats_partition)
        old.run("archive", self.archive)
        self.exercised_before = old.messages("exercises")
        self.present = {topic: old.present(topic) for topic in COMPACTED}
        self.sent += old.send(between(self.records, ARCHIVED_TO, LOST_AT), corn_on_wheats_partition)

    def restore_and_check(self, new):
        printed = new.run("restore", self.archive).stdout
        epoch = int(re.search(r"in epoch (\d+)", printed)[1])
        assert self.present["ladders"]
        for topic, present in self.present.items():
            assert new.present(topic) == {key: each | {"epoch": epoch} for key, each in present.items()}
        again = asked_for(printed, self.sent)
        assert again == between(self.records, ARCHIVED_TO, LOST_AT)
        assert "instruction" in {each["type"] for each in again}
        new.send([*again, *between(self.records, LOST_AT, "2027-01-01T00:00Z")], corn_on_wheats_partition)
        new.work(clock=None)

        market = write_records(self.folder / "market.jsonl", self.records)
        out = self.folder / "unbroken"
        strikeline("replay", market, "--products", "ZW,ZC", "--out", out, env=os.environ | SECRET)
        unbroken = [json.loads(line) for line in (out / "exercises.jsonl").read_text().splitlines()]
        that_night = new.messages("exercises")
        assert {"exercise", "assignment", "lapse"} <= {each["type"] for each in that_night}
        assert {each["epoch"] for each in that_night} == {epoch}
        both = [*self.exercised_before, *map(less_epoch, that_night)]
        assert sorted(both, key=product_and_seq) == sorted(unbroken, key=product_and_seq)
        # No record was lost or doubled on its way to another partition.
        for topic in ("spreads", "verdicts"):
            lines = (out / f"{topic}.jsonl").read_text().splitlines()
            expected = {product_and_seq(each): each for each in map(json.loads, lines)}
            got = {product_and_seq(each): less_epoch(each) for each in new.messages(topic)}
            assert got.items() <= expected.items()
            assert max(got) == max(expected)
        assert new.messages("dead-letters") == []


def product_and_seq(message):
    return message["product"], message["seq"]


@pytest.mark.chaos
def test_exercises_are_an_unbroken_runs_after_the_brokers_disk_is_deleted(kafka_installed, tmp_path):
    day = ExpiryDay(tmp_path)
    with LocalBroker(tmp_path / "disk") as broker:
        day.run_until_lost(Prefix(broker.address, "desk."))
        broker.kill()
    shutil.rmtree(tmp_path / "disk")
    with LocalBroker(tmp_path / "disk") as broker:
        again = Prefix(broker.address, "desk.")
        day.restore_and_check(again)
        assert "does not go on from this archive" in again.run("archive", day.archive, ok=(2,)).stderr
        again.run("archive", tmp_path / "second")
    strikeline("verify", tmp_path / "second", env=os.environ | SECRET)


@pytest.mark.slow
def test_a_killed_restore_is_not_taken_for_whole_and_can_be_run_again(broker, prefix, tmp_path):
    day, old, new = ExpiryDay(tmp_path), Prefix(broker.address, prefix), Prefix(broker.address, prefix + "2.")
    day.run_until_lost(old)
    assert "is in use" in old.run("restore", day.archive, ok=(2,)).stderr

    altered = shutil.copytree(day.archive, tmp_path / "altered")
    (file := min(altered.glob("*/*/ticks.jsonl.gz"))).write_bytes(file.read_bytes()[:-1])
    assert f"{file} has been altered" in new.run("restore", altered, ok=(2,)).stderr

    killed = [sys.executable, "-c", KILLED_BEFORE_ITS_LAST_COMMIT, "restore", day.archive, *new.flags]
    assert subprocess.run(killed, env=os.environ | SECRET, check=False).returncode == 9
    with Worker(new.brokers, new.name, clock=None) as worker:
        assert worker.exit_status() == 2
        assert worker.said("restore of this prefix has not finished")
    day.restore_and_check(new)
    new.run("archive", tmp_path / "second")
    strikeline("verify", tmp_path / "second", env=os.environ | SECRET)


@pytest.mark.slow
def test_the_wall_clock_waits_for_word_that_input_has_been_sent_again(broker, prefix, tmp_path):
    def halt(name):
        now = format_time(time.time_ns())
        return {
            "type": "command",
            "ts": now,
            "id": name,
            "product": "ZW",
            "action": "halt",
            "operator": "ann",
        }

    old, new = Prefix(broker.address, prefix).create(), Prefix(broker.address, prefix + "2.")
    old.send([first := halt("first")])
    old.work("--products", "ZW", clock="wall")
    old.run("archive", tmp_path)
    flag = re.search(r"--resume-epoch \d+", new.run("restore", tmp_path).stdout)[0]
    with Worker(new.brokers, new.name, "--resume-epoch", 1, clock=None) as worker:
        assert worker.exit_status() == 2
        assert worker.said(flag)

    new.send([first, halt("second")])
    new.work(*flag.split(), clock=None)
    verdicts = [(each["id"], each["reason"], each["repeat"]) for each in new.messages("verdicts")]
    assert verdicts == [("first", "ok", True), ("second", "already_halted", False)]
    new.work(clock=None)  # the word is needed once
    assert new.messages("dead-letters") == []
