"""A rolling upgrade: a worker of the last release hands its partitions to today's, in mid-stream.

Part way, a partition that today's worker has written goes back to the old one, which must refuse it.

The two releases do not publish the same bytes, so the topics are held to both replays: each product's
messages must be the release's up to its hand-over, and today's from there, with every `seq` once. One thing
more is forgiven. Where the release's last value of a key is not today's, today's worker publishes the key
again. The releases send different numbers of messages, so from the hand-over on `seq` is not replay's.
"""

import io
import json
import os
import re
import subprocess
import sys
import tarfile
import time
from itertools import takewhile
from operator import eq
from pathlib import Path

from streams.model.times import NEVER, parse_time
from streams.model.topics import COMPACTED_TOPICS
from tests.chaos import load
from tests.chaos.workers import FaultyWorker
from tests.support.markets import replay, write_records
from tests.support.processes import SECRET, Worker
from tests.support.proof import archive_and_verify
from tests.support.verifier import RELEASED, Mismatch, Verifier, replayed

RELEASE = "e048836"
_ROOT = Path(__file__).resolve().parents[2]
_PREFIX = "upgrade."
_FLAGS = ("--buffer-records", 500)
# Records a second, and days of them: the backlog outlasts the hand-over.
_RATE = 100
_DAYS = 90
_PATIENCE_S = 90
_SEQ = re.compile(rb'"seq":\d+')
_STAMP = re.compile(rb'"ts":"[^"]*","seq":\d+')


class NoRelease(Exception):
    """The release's sources cannot be had."""


def unpack_release(folder):
    try:
        done = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, capture_output=True)
    except FileNotFoundError:
        raise NoRelease(f"The rolling upgrade needs git, to build commit {RELEASE}.") from None
    if done.returncode:
        raise NoRelease(
            f"The rolling upgrade needs commit {RELEASE}, and this copy does not have it. In a shallow clone,"
            f" run `git fetch --unshallow`. git said: {done.stderr.decode().strip()}"
        )
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


def play(folder, release, brokers, seed):
    """Returns what happened. Raises `Mismatch` if the topics differ from the two replays."""
    records = load.market(_DAYS, seed)
    market = write_records(folder / "market.jsonl", records)
    expected = {key: each for key, each in replay(folder, market).items() if key[0] in RELEASED}
    _run_release(release, "-m", "streams", "replay", market, "--out", folder / "released")
    released = replayed(folder / "released", RELEASED)
    with Verifier(brokers, _PREFIX, topics=RELEASED) as verifier:

        def until(condition, what):
            return verifier.until(condition, what, _PATIENCE_S)

        def all_flow(what):
            since = time.time()
            until(lambda: all(verifier.written_at[code] > since for code in load.HOMES), what)

        create = f"from tests.support.markets import create_topics; create_topics({brokers!r}, {_PREFIX!r})"
        _run_release(release, "-c", create)
        load.produce(brokers, _PREFIX, records, load.meal_on_wheats_partition)
        with _released_worker(folder, release, brokers) as old:
            until(lambda: verifier.messages("exercises", "ZW", type="assignment"), "an expiry in wheat")
            all_flow("the release to publish every product")
            with FaultyWorker(folder, brokers, _PREFIX, *_FLAGS, rate=_RATE) as first:
                until(lambda: len(old.partitions) == len(first.partitions) == 3, "the two to share the work")
                all_flow("every product to flow while both run")
                by_old = _published(old)
                assert first.stop() == 0
            assert old.exit_status() == 2, "the release took a partition that today's worker had written"
        # As it exits, the release may also report a producer that it left open.
        refusals = [each for each in _errors(old) if not each.startswith("Unclosed AIOKafkaProducer")]
        assert len(refusals) == 1, refusals
        assert "Run the newer Strikeline" in refusals[0]
        with FaultyWorker(folder, brokers, _PREFIX, *_FLAGS, rate=_RATE) as new:
            until(lambda: len(new.partitions) == 6, "today's worker to own every partition")
            all_flow("today's worker to publish every product")
            handed_over = {key: len(messages) for key, messages in verifier.seen.items()}
            # As a supervisor would start it again.
            with _released_worker(folder, release, brokers) as old:
                assert old.exit_status() == 2
            new.set(rate=None)
            while not all(_ends_as(each, verifier.seen[key]) for key, each in expected.items()):
                count = verifier.count()
                until(lambda count=count: verifier.count() > count, "the rest of replay's messages")
            verifier.settle()
            by_new = _published(new)
            assert _errors(first) + _errors(new) == []
            # Each partition's journal begins where today's release first took it.
            assert archive_and_verify(folder / "archive", brokers, _PREFIX) > by_new
        compare(released, expected, verifier.seen, handed_over)
        assert verifier.dead_letters == []
        assert by_old > 0, "the release's worker published nothing"
        assert by_new > 0, "today's worker published nothing"
        return (
            f"{len(records):,} records in, {verifier.count():,} messages out, equal to the replays'. "
            f"With deletions, the worker of {RELEASE} wrote at least {by_old:,}, and today's {by_new:,}. "
            "Given a partition back, it refused it. The archive verifies from its first checkpoints."
        )


def _errors(worker):
    return [line["message"] for line in worker.log if line["level"] == "error"]


def _environment(release):
    return {"PYTHONPATH": str(release), "PYTHONSAFEPATH": "1"}


def _run_release(release, *arguments):
    environment = os.environ | SECRET | _environment(release)
    return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)


def _released_worker(folder, release, brokers):
    """It runs under the release's own fault suite, which is what can slow it down."""
    control = folder / "control-release.json"
    control.write_text(json.dumps({"rate": _RATE}))
    env = _environment(release) | {"CHAOS_CONTROL": str(control)}
    found = _run_release(release, "-c", "import streams; print(streams.__file__)")
    assert found.startswith(str(release)), f"the old worker would run {found}"
    command = [sys.executable, str(release / "tests/chaos/faulty_worker.py")]
    return Worker(brokers, _PREFIX, *_FLAGS, command=command, env=env)


def _published(worker):
    return int(worker.metric("strikeline_messages_total"))


def _ends_as(expected, seen):
    return bool(seen) and _same(seen[-1], expected[-1])


def _same(message, other):
    return _SEQ.sub(b"", message, 1) == _SEQ.sub(b"", other, 1)


def _time(message):
    return parse_time(json.loads(message)["ts"])


def compare(released, today, seen, handed_over):
    """`handed_over` has, by topic and product, the most messages that the release can have written.

    The verifier has checked that `seq` is unbroken.
    """
    by_release, handed_by = {}, {}
    for key, old in released.items():
        found = seen.get(key, [])[: handed_over.get(key, 0)]
        done = by_release[key] = sum(takewhile(bool, map(eq, old, found)))
        if done < len(old):  # the release would have written this one, had the product still been its own
            handed_by[key[1]] = min(_time(old[done]), handed_by.get(key[1], _time(old[done])))
    for key in sorted(today.keys() | seen.keys()):
        new, found = list(today.get(key, [])), list(seen.get(key, []))
        old, done, compacted = released.get(key, []), by_release.get(key, 0), key[0] in COMPACTED_TOPICS
        if not compacted and len(old) == len(new) != len(found):
            raise Mismatch(f"{key} has {len(found)} messages, and both replays have {len(new)}")
        # The hand-over's own instant is today's too, unless the release had begun it or had nothing for it.
        todays_from = handed_by.get(key[1], NEVER)
        todays_from += not (done < len(old) and _time(old[done]) == todays_from) or (
            done > 0 and _time(old[done - 1]) == todays_from
        )
        agreed = {_SEQ.sub(b"", each, 1) for each in old}
        # Each may come once, after its own place.
        corrections = {
            _STAMP.sub(b"", each, 1): at
            for at, each in reversed(list(enumerate(new)))
            if compacted and _SEQ.sub(b"", each, 1) not in agreed
        }
        # From the end back, the topic must be today's replay, at least as far as the hand-over.
        while len(found) > done or (new and _time(new[-1]) >= todays_from):
            if not found:
                raise Mismatch(f"{key} lacks {new[-1]}")
            got = found.pop()
            if new and _same(got, new[-1]):
                new.pop()
            elif corrections.pop(_STAMP.sub(b"", got, 1), len(new)) >= len(new):
                raise Mismatch(f"{key} differs:\n replay {new[-1:]}\n Kafka  {got}")
