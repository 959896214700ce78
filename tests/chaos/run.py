"""One run of the fault suite: two workers on a backlog, one fault after another, then the comparison."""

import random
import signal
import time
from contextlib import ExitStack, contextmanager
from itertools import islice, takewhile
from typing import NamedTuple

from streams.kafka.settings import Connection
from tests.chaos import load
from tests.chaos.network import NETWORK, set_traps
from tests.chaos.proxy import Proxy, Trap
from tests.chaos.workers import FaultyWorker
from tests.support.librdkafka import admin_of
from tests.support.markets import create_topics, replay, write_records
from tests.support.proof import archive_and_verify
from tests.support.verifier import Verifier

# Slow, so that the input lasts and the machine has time to spare; quick while a fault waits for its moment.
_SLOW = {"rate": 40, "fewest": 12}
_QUICK = {"rate": 400, "fewest": 12}
_ON_A_BAD_NETWORK = {"rate": 80, "spreads": 4000, "patience": 1}
_PATIENCE_S = 90
_CONTROL_READ_WITHIN_S = 0.15
# Simulated days that are used up while one fault is dealt with. The longest wait is for an expiry.
_DAYS_A_FAULT = 45
_DAYS_A_PROMPT_FAULT = 15


def _days_for(fault):
    if fault in NETWORK:
        return 2
    # A gap is met only when all that was read ahead of it has been used.
    longer = {"kill -9 in an expiry": _DAYS_A_FAULT, "drop fetched batches": 2 * _DAYS_A_FAULT}
    return longer.get(fault, _DAYS_A_PROMPT_FAULT)


class Outcome(NamedTuple):
    fault: str
    proof: str  # that it really happened
    seconds: float  # until every product was flowing again


class Run:
    """Each fault starts and ends with two workers that own partitions, and all four products flowing."""

    def __init__(self, folder, brokers, prefix, seed, *flags, without=None):
        self._folder = folder
        self._brokers = brokers
        self._address = ",".join(broker.address for broker in brokers)
        self._prefix = prefix
        self._seed = seed
        self._without = without
        self._flags = ("--buffer-records", 500, *flags)
        self._random = random.Random(seed)
        self._stack = ExitStack()
        self._workers = []
        self._started = []
        self.records = self.messages = 0

    def play(self, faults, on_outcome=lambda outcome: None, days=None, prove=False):
        """Raises `Mismatch` if the topics differ from `replay`, and `AssertionError` if a fault misfires.

        With `days` of input, it strikes only the first faults, as many as the input lasts for.
        With `prove`, it ends by archiving the prefix and verifying the archive.
        """
        records = load.market(days or _DAYS_A_PROMPT_FAULT + sum(map(_days_for, faults)), self._seed)
        expected = replay(self._folder, write_records(self._folder / "market.jsonl", records))
        create_topics(self._address, self._prefix)
        load.produce(self._address, self._prefix, records, load.meal_on_wheats_partition)
        outcomes = []
        with self._stack:
            self._proxy = self._stack.enter_context(Proxy(self._brokers))
            self._verifier = self._stack.enter_context(Verifier(self._address, self._prefix))
            self._scale_to(2)
            assert self._verifier.homes == load.HOMES
            while left := faults[len(outcomes) :]:
                for outcome in self._strike(left):
                    outcomes.append(outcome)
                    on_outcome(outcome)
                if days and days * self._share_left(expected) < 1.5 * _DAYS_A_FAULT:
                    break
            for worker in self._workers:
                worker.set(rate=None)
            self._verifier.expect(expected)
            assert self._verifier.dead_letters == []
            assert self._verifier.messages("exercises", "ZW", type="assignment")
            errors = [line for each in self._started for line in each.log if line["level"] == "error"]
            assert not errors, errors
            if prove:
                derived = archive_and_verify(self._folder / "archive", self._address, self._prefix)
                assert derived >= self._verifier.count()
        self.records, self.messages = len(records), self._verifier.count()
        return outcomes

    def _strike(self, faults):
        """The first fault. The network's strike together, each at a product of its own."""
        if together := list(islice(takewhile(NETWORK.__contains__, faults), len(load.HOMES))):
            return self._strike_network(together)
        outcome = Outcome(faults[0], *FAULTS[faults[0]](self))
        self._scale_to(2)
        return [outcome]

    def _strike_network(self, faults):
        group, began = Connection(prefix=self._prefix).group, time.time()
        homes = self._random.sample(sorted(load.HOMES.values()), len(faults))
        with self._workers_set(_ON_A_BAD_NETWORK, dict.fromkeys(_ON_A_BAD_NETWORK) | _SLOW):
            # Until a worker has read that, it would wait the whole ten seconds for an answer.
            time.sleep(_CONTROL_READ_WITHIN_S)
            traps = [
                set_traps(self._proxy, fault, f"{group}-{home}", self._random)
                for fault, home in zip(faults, homes, strict=True)
            ]
            self._until(lambda: all(trap.proof for each in traps for trap in each), traps)
        seconds = self._flowing_again(began)
        return [Outcome(fault, each[0].proof, seconds) for fault, each in zip(faults, traps, strict=True)]

    @contextmanager
    def _workers_set(self, meanwhile, afterwards):
        for worker in self._workers:
            worker.set(**meanwhile)
        yield
        for worker in self._workers:
            worker.set(**afterwards)

    def _share_left(self, expected):
        """Of the input of the product that is furthest on."""
        keys = [("spreads", code) for code in load.HOMES]
        return 1 - max(len(self._verifier.seen[key]) / len(expected[key]) for key in keys if key in expected)

    def _until(self, condition, what):
        return self._verifier.until(condition, what, _PATIENCE_S)

    def _start(self, **control):
        control |= _SLOW | {"without": self._without, "mended": 0.05}
        worker = FaultyWorker(self._folder, self._proxy.address, self._prefix, *self._flags, **control)
        self._started.append(worker)
        return self._stack.enter_context(worker)

    def _settled(self):
        owned = [worker.partitions for worker in self._workers]
        return all(owned) and sorted(number for each in owned for number in each) == list(range(6))

    def _flowing_again(self, since):
        """Seconds from `since` until every product has committed under the present assignment."""
        self._until(self._settled, "the workers to share the partitions")
        settled, written_at = time.time(), self._verifier.written_at
        self._until(lambda: all(written_at[code] > settled for code in load.HOMES), "all products to flow")
        return time.time() - since

    def _scale_to(self, count):
        began = time.time()
        while len(self._workers) > count:
            assert self._workers.pop(self._random.randrange(len(self._workers))).stop() == 0
        self._workers += [self._start() for _ in range(count - len(self._workers))]
        return self._flowing_again(began)

    def _set_off(self, fault, worker=None):
        if worker is None:
            busy = [each for each in self._workers if set(each.partitions) & set(load.HOMES.values())]
            worker = self._random.choice(busy)
            worker.set(fault=fault)
        with self._workers_set(_SLOW if fault == "restore" else _QUICK, _SLOW):
            self._until(lambda: worker.fault_went_off, f"the fault {fault!r} to go off")
        return worker

    def kill(self, point):
        victim = self._set_off(point, self._start(fault=point) if point == "restore" else None)
        died = time.time()
        assert victim.exit_status() == -signal.SIGKILL
        assert victim.partitions
        if victim in self._workers:
            self._workers.remove(victim)
        return f"died owning partitions {victim.partitions}", self._flowing_again(died)

    def scale(self):
        self._scale_to(1)
        self._scale_to(3)
        shares = sorted(worker.partitions for worker in self._workers)
        assert [len(share) for share in shares] == [2, 2, 2]
        return f"three workers owned {shares}", self._scale_to(1)

    def freeze(self):
        zombie = self._set_off("freeze in a transaction")
        before = len(zombie.said("zombie refused"))
        self._workers.remove(zombie)
        seconds = self._flowing_again(time.time())
        assignments = len(zombie.said("assigned partitions"))
        zombie.signal(signal.SIGCONT)
        (refusal,) = self._until(
            lambda: zombie.said(r"zombie refused: (\w+)")[before:], "the zombie's commit"
        )
        assert refusal[1] == "ProducerFenced"
        self._until(lambda: len(zombie.said("assigned partitions")) > assignments, "the zombie to rejoin")
        self._workers.append(zombie)
        self._flowing_again(0)
        assert not zombie.said("zombie published")
        return "its open transaction was refused: ProducerFenced", seconds

    def drop(self):
        def gaps():
            return sum(worker.metric("strikeline_input_gaps_total") for worker in self._workers)

        before = gaps()
        self._set_off("drop a batch")
        dropped = time.time()
        with self._workers_set(_QUICK, _SLOW):
            self._until(lambda: gaps() > before, "a task to find the gap")
        return "a task found the gap and sought back", self._flowing_again(dropped)

    def restart_broker(self):
        """It dies as it answers a commit, which is before it has written that commit's markers."""
        (broker,) = self._brokers
        before = [len(worker.said("not answering")) for worker in self._workers]
        writer = f"{Connection(prefix=self._prefix).group}-{self._random.choice(sorted(load.HOMES.values()))}"
        trap = self._proxy.set(Trap(writer, "EndTxn", "cut after", on_answer=broker.kill))
        self._until(lambda: trap.proof, "a commit")
        self._until(
            lambda: all(len(w.said("not answering")) > n for w, n in zip(self._workers, before, strict=True)),
            "both workers to miss the broker",
        )
        broker.start()
        return f"it died in a commit, and {trap.proof}", self._flowing_again(time.time())

    def kill_leader(self, topic, partition):
        topic = topic if topic.startswith("__") else self._prefix + topic
        leader = self._until(
            lambda: self._leader_if_all_in_sync(topic, partition), "all replicas to be in sync"
        )
        victim = next(broker for broker in self._brokers if broker.node_id == leader)
        victim.kill()
        seconds = self._flowing_again(time.time())
        successor = self._until(
            lambda: {self._topics()[topic].partitions[partition].leader} - {leader, -1}, "a leader"
        )
        victim.start()
        return f"leadership went from node {leader} to {successor.pop()}", seconds

    def _topics(self):
        return admin_of(self._address).list_topics(timeout=30).topics

    def _leader_if_all_in_sync(self, topic, partition):
        topics = self._topics()
        in_sync = all(len(each.isrs) == 3 for found in topics.values() for each in found.partitions.values())
        return in_sync and topics[topic].partitions[partition].leader


KILLS = {
    "kill -9 mid-batch": lambda run: run.kill("mid-batch"),
    "kill -9 mid-commit": lambda run: run.kill("mid-commit"),
    "kill -9 just after a commit": lambda run: run.kill("after commit"),
    "kill -9 during its restore": lambda run: run.kill("restore"),
    "kill -9 in a roll": lambda run: run.kill("roll"),
    "kill -9 in an expiry": lambda run: run.kill("expiry"),
    "kill -9 amid assignments": lambda run: run.kill("assignment"),
}
ON_ONE_BROKER = {
    **KILLS,
    "scale 1, 3, 1": Run.scale,
    "freeze past the session timeout": Run.freeze,
    "drop fetched batches": Run.drop,
    "kill the broker in a commit": Run.restart_broker,
}
ON_THREE_BROKERS = {
    "kill the leader of wheat's state": lambda run: run.kill_leader("state", load.HOMES["ZW"]),
    "kill the transaction coordinator": lambda run: run.kill_leader("__transaction_state", 0),
}
FAULTS = ON_ONE_BROKER | ON_THREE_BROKERS
