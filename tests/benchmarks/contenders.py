"""Starts Strikeline or a peer on topics of its own. Peers are installed in the cache folder on first use."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

import streams
from streams.kafka.topics import DEFAULT_PARTITIONS
from streams.model.topics import TOPICS
from tests.support.markets import create_topics
from tests.support.processes import wait_for

PEERS = Path(__file__).with_name("peers")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "strikeline" / "benchmark"
OURS, CEILING = "Strikeline", "no rules (the ceiling)"
PLAIN, EXCHANGE = "Strikeline, not compiled", "Strikeline, exchange rules"
WATCHED = "Strikeline, with its loop timed"
WORKERS = (OURS, PLAIN, EXCHANGE, CEILING, WATCHED)
FLINK, STREAMS = "Flink", "Kafka Streams"
# Each peer's main class, which is also its profile in pom.xml.
PEER_CLASSES = {FLINK: "OnFlink", STREAMS: "OnKafkaStreams"}
# For throughput: a usual setting among Flink's users, and Kafka Streams' own default for exactly once.
_COMMIT_MS = {FLINK: 1000, STREAMS: 100}
# The same build of Strikeline as this process has, and then these tests.
_IMPORT_PATH = [Path(streams.__file__).parents[1], PEERS.parents[2]]
_runs = itertools.count()


@cache
def command(name):
    if name in WORKERS:
        module = {CEILING: "tests.benchmarks.ceiling", WATCHED: "tests.benchmarks.watched"}.get(
            name, "streams"
        )
        return [
            sys.executable,
            "-m",
            module,
            "worker",
            "--rule-set",
            "exchange" if name == EXCHANGE else "chapters",
        ]
    if not (shutil.which("mvn") and shutil.which("javac")):
        sys.exit("The peers need Maven and a JDK, 17 or newer, on the PATH.")
    main = PEER_CLASSES[name]
    folder = CACHE / main
    copy = ["dependency:copy-dependencies", f"-P{main}", f"-DoutputDirectory={folder}"]
    subprocess.run(["mvn", "-q", "-B", "-f", PEERS / "pom.xml", *copy], check=True)
    classpath, sources = f"{folder}/*:{folder}", [PEERS / "Spreads.java", PEERS / f"{main}.java"]
    subprocess.run(["javac", "-proc:none", "-cp", classpath, "-d", folder, *sources], check=True)
    return ["java", "-XX:+UseParallelGC", "-Xms1g", "-Xmx1g", "-Djava.io.tmpdir=.", "-cp", classpath, main]


@contextmanager
def topics(brokers):
    """A new prefix with Strikeline's topics. They are deleted afterwards, since they hold gigabytes."""
    prefix = f"bench{os.getpid()}-{next(_runs)}."
    create_topics(brokers, prefix)
    admin = AdminClient({"bootstrap.servers": brokers, "log_level": 0})
    ends = {
        TopicPartition(prefix + name, number): OffsetSpec.latest()
        for name in TOPICS
        for number in range(DEFAULT_PARTITIONS)
    }
    try:
        wait_for(lambda: not any(each.exception() for each in admin.list_offsets(ends).values()), "leaders")
        yield prefix
    finally:
        ours = [name for name in admin.list_topics(timeout=30).topics if name.startswith(prefix)]
        for done in admin.delete_topics(ours).values():
            done.result()


@contextmanager
def running(name, brokers, prefix, market=None, commit_ms=None, clock="event"):
    """Reads `<prefix>ticks` and writes `<prefix>spreads`. Yields its process. A peer needs the market."""
    with (
        tempfile.TemporaryDirectory(prefix="strikeline-bench-") as folder,
        Path(folder, "log").open("w+") as log,
    ):
        config = {
            "brokers": brokers,
            "group": prefix + "peer",
            "input": prefix + "ticks",
            "output": prefix + "spreads",
            "commit_ms": commit_ms or _COMMIT_MS.get(name),
            "spreads": market and market.spreads,
            "rolls": market and market.rolls,
        }
        Path(folder, "config.json").write_text(json.dumps(config))
        flags = ["--brokers", brokers, "--prefix", prefix, "--clock", clock, "--http", "127.0.0.1:0"]
        # Beside these tests are the plain sources.
        path = os.pathsep.join(map(str, _IMPORT_PATH[1:] if name == PLAIN else _IMPORT_PATH))
        environment = {"BENCH": f"{folder}/config.json", "PYTHONPATH": path}
        process = psutil.Popen(
            [*command(name), *(flags if name in WORKERS else [])],
            cwd=folder,
            env=os.environ | environment,
            stdout=log,
            stderr=log,
        )
        try:
            yield process
            assert process.poll() is None, f"{name} ended by itself"
        except Exception:
            print(Path(folder, "log").read_text()[-3000:], file=sys.stderr)
            raise
        finally:
            if process.poll() is None:
                process.kill()
            process.wait()
