"""Runs a worker on another version of Apache Kafka, and compares its output with `replay`'s.

The suite does not collect this file. Name a folder of that version's jars, such as a download's `libs`:

    KAFKA_JARS=kafka_2.13-3.9.1/libs pytest -s tests/broker/other_version.py
"""

import os
import re
from pathlib import Path

from streams.tools.broker import LocalBroker, java_command
from tests.support.markets import replay, simulated, write_records
from tests.support.processes import Worker, strikeline
from tests.support.verifier import Verifier


def test_a_worker_and_its_successor_write_what_replay_does(kafka_installed, monkeypatch, prefix, tmp_path):
    jars = Path(os.environ["KAFKA_JARS"]).absolute()
    (server,) = jars.glob("kafka_2.*.jar")

    def with_other_jars(*arguments, **options):
        command = java_command(*arguments, **options)
        command[command.index("-cp") + 1] = str(jars / "*")
        # Kafka 3 logs through Log4j 1, which says nothing without a configuration.
        return [command[0], f"-Dlog4j.configuration={logging.as_uri()}", *command[1:]]

    logging = tmp_path / "log4j.properties"
    logging.write_text(
        "log4j.rootLogger=INFO,out\nlog4j.appender.out=org.apache.log4j.ConsoleAppender\n"
        "log4j.appender.out.layout=org.apache.log4j.SimpleLayout\n"
    )
    monkeypatch.setattr("streams.tools.broker.broker.java_command", with_other_jars)
    records = simulated(days=3, ticks_per_day=100, option_settlements=False)
    ticks = [each for each in records if each["type"] in ("quote", "trade", "settlement", "limit")]
    halves = ticks[: len(ticks) // 2], ticks[len(ticks) // 2 :]
    expected = replay(tmp_path, write_records(tmp_path / "ticks.jsonl", ticks))

    with LocalBroker(tmp_path / "kafka") as broker, Verifier(broker.address, prefix) as verifier:
        version = re.search(r"Kafka version: (\S+)", broker.log_path.read_text())[1]
        assert version in server.name
        for half in halves:
            file = write_records(tmp_path / "half.jsonl", half)
            strikeline("publish", file, "--brokers", broker.address, "--prefix", prefix)
            with Worker(broker.address, prefix) as worker:
                worker.wait_for_records(len(half), 60)
                if half is halves[-1]:
                    verifier.expect(expected)
                assert worker.stop() == 0
            print(*[line for line in worker.log if line["level"] != "info"], sep="\n")
        print(f"Kafka {version}: {len(ticks):,} records gave {verifier.count():,} messages, as in replay")
