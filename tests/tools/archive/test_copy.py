"""`strikeline archive`, on real Kafka. What it must hold is read from Kafka with another client."""

import json
import re
import resource
import secrets
import stat
import subprocess
import sys
import time

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from streams.model.topics import INPUT_TOPICS
from streams.tools.archive.files import Archive
from tests.chaos import load
from tests.support.files import strikeline
from tests.support.librdkafka import admin_of
from tests.support.markets import simulated
from tests.support.processes import SECRET, STRIKELINE, Worker, wait_for
from tests.support.producers import Librdkafka, Outgoing
from tests.support.retention import trim
from tests.tools.archive.prefixes import Prefix

WHEAT = load.HOMES["ZW"]
MARKET = simulated(3, 60, products=["ZW"], accounts=3, option_settlements=False)

# It dies with its files written, just before the manifest would name them, and one has half a block more.
KILLED = """
import os, pathlib, sys
replace, left = pathlib.Path.replace, int(os.environ["COMMITS"])
def die_in_time(self, to):
    global left
    if (left := left - 1) < 0:
        newest = max(self.parent.glob("*/*/*.gz"), key=os.path.getmtime)
        newest.write_bytes(newest.read_bytes() + b"\\x1f\\x8b\\x08")
        os._exit(9)
    return replace(self, to)
pathlib.Path.replace = die_in_time
from streams.cli.main import main
main(sys.argv[1:], prog_name="strikeline")
"""


@pytest.fixture(scope="module")
def worked(broker):
    prefix = Prefix(broker.address, f"t{secrets.token_hex(4)}.").create()
    Librdkafka(prefix.brokers, prefix.name).send([Outgoing("ticks", None, b"\xff not\ntext", WHEAT)])
    with Worker(prefix.brokers, prefix.name, "--products", "ZW") as worker:
        for start in range(0, len(MARKET), 40):  # a little at a time, so that each roll has its checkpoint
            load.produce(prefix.brokers, prefix.name, lot := MARKET[start : start + 40], in_order=True)
            worker.wait_for_records(start + len(lot))
        assert worker.stop() == 0
    return prefix


def archive(prefix, folder):
    return strikeline("archive", folder, *prefix.flags)


def verify(folder, monkeypatch):
    for name, value in SECRET.items():
        monkeypatch.setenv(name, value)
    return strikeline("verify", folder)


def assert_holds_all_once(folder, prefix):
    held = Archive(folder)
    for topic in (*INPUT_TOPICS, "spreads", "exercises", "dead-letters"):
        days = [day for number in range(held.partitions) for day in held.days(number)]
        found = [(day.index.partition, r.offset, r.key, r.value) for day in days for r in day.records(topic)]
        assert found == prefix.read(topic)


def test_it_can_be_killed_and_run_again_with_nothing_lost_or_doubled(worked, tmp_path, monkeypatch):
    folder = tmp_path / "archive"
    for commits in "11":
        monkeypatch.setenv("COMMITS", commits)
        killed = [sys.executable, "-c", KILLED, "archive", folder, *worked.flags]
        assert subprocess.run(killed, check=False).returncode == 9
    assert verify(folder, monkeypatch).exit_code == 0
    assert archive(worked, folder).exit_code == 0
    assert "copied 0 records" in archive(worked, folder).output
    assert_holds_all_once(folder, worked)
    assert verify(folder, monkeypatch).exit_code == 0
    assert {"2026-02-18", "2026-02-19", "2026-02-20"} <= {each.name for each in folder.iterdir()}
    assert {stat.S_IMODE(each.stat().st_mode) for each in (folder, *folder.rglob("*"))} == {0o700, 0o600}


def test_a_full_disk_is_named_and_loses_nothing(worked, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    failed = worked.run("archive", tmp_path, ok=(2,), preexec_fn=limit_files)
    assert f"cannot write to {tmp_path}: File too large" in failed.stderr
    assert archive(worked, tmp_path).exit_code == 0
    assert_holds_all_once(tmp_path, worked)


def test_it_follows_and_keeps_a_second_writer_out(worked, tmp_path):
    following = subprocess.Popen([*STRIKELINE, "archive", tmp_path, "--follow", *worked.flags])
    try:
        wait_for(lambda: list(tmp_path.glob("*/partition-5-*")), "the first round")
        assert "another `strikeline archive` is writing" in archive(worked, tmp_path).output
        Librdkafka(worked.brokers, worked.name).send([Outgoing("orders", "ZW", b"not used yet", WHEAT)])
        wait_for(lambda: "not used yet" in last_order(tmp_path), "the new record")
    finally:
        following.kill()
        following.wait()


def last_order(folder):
    return str([each.value for each in Archive(folder).days(WHEAT)[-1].inputs("orders")][-1:])


def test_a_folder_that_is_not_this_prefixs_is_refused(worked, broker, prefix, tmp_path):
    archive(worked, tmp_path / "archive")
    other = archive(Prefix(broker.address, prefix).create(), tmp_path / "archive")
    assert other.exit_code == 2
    assert f"is the archive of the prefix {worked.name!r}" in other.output
    assert "has files, and no archive.json" in archive(worked, tmp_path).output


def test_what_kafka_no_longer_has_is_named_and_the_rest_is_copied(broker, prefix, tmp_path, monkeypatch):
    def status():
        report = json.loads(strikeline("status", "--json", *desk.flags).stdout)
        return {each["name"] for each in report["conditions"]}

    desk = Prefix(broker.address, prefix).create()
    with Worker(desk.brokers, prefix, "--products", "ZW") as worker:
        desk.send(MARKET[:20])
        worker.wait_for_records(20)
        wait_for(lambda: worker.metric("strikeline_partitions_owned") == 6, "all partitions")
        assert "ArchiveBehind" not in status()
        archive(desk, tmp_path)
        assert "ArchiveBehind" not in status()
        load.produce(desk.brokers, prefix, MARKET[20:60], in_order=True)
        worker.wait_for_records(60)
        assert worker.stop() == 0

    trim(desk.brokers, prefix + "status", WHEAT)
    trim(desk.brokers, prefix + "ticks", WHEAT)
    retention = ConfigEntry("retention.ms", "1000", incremental_operation=AlterConfigOpType.SET)
    orders, admin = (
        ConfigResource("topic", prefix + "orders", incremental_configs=[retention]),
        admin_of(desk.brokers),
    )
    admin.incremental_alter_configs([orders])[orders].result()
    second = archive(desk, tmp_path)
    assert second.exit_code == 1
    assert re.search(
        rf"{prefix}ticks partition {WHEAT}, for .*: offsets \d+ to \d+ were deleted", second.output
    )
    assert re.search(rf"{prefix}status partition {WHEAT}, for .*: \d+ messages were compacted", second.output)
    assert archive(desk, tmp_path).exit_code == 0
    assert "lacks input" in verify(tmp_path, monkeypatch).output
    late = archive(desk, tmp_path / "begun late")
    assert (late.exit_code, f"Nothing of partition {WHEAT} is archived" in late.output) == (1, True)

    time.sleep(1.5)
    assert "ArchiveBehind" in status()
