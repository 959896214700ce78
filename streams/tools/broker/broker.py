"""A Kafka node as a child process, which is both broker and KRaft controller."""

import json
import re
import socket
import struct
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from streams.model.errors import Failure
from streams.tools.broker.downgrade import downgrade
from streams.tools.broker.jars import java_command
from streams.tools.broker.process import HOST, TetheredProcess, bind_error, free_port
from streams.tools.disk import locked, sync

_CLUSTER_ID = "c3RyaWtlbGluZS1sb2NhbA"
_START_TIMEOUT_S = 120
_STOP_TIMEOUT_S = 20
_POLL_S = 0.05
_DEFAULTS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "node.id": "1",
    # A node on its own has nobody to hand its partitions to.
    "controlled.shutdown.enable": "false",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    # A mistyped topic should be an error, not a new topic with the wrong partitions.
    "auto.create.topics.enable": "false",
    # The default of fifty partitions each makes the first group and the first transaction slow.
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.num.partitions": "1",
    "share.coordinator.state.topic.num.partitions": "1",
    "group.initial.rebalance.delay.ms": "0",
    # A killed node is replaced as leader, and may register again, only once its session has run out.
    "broker.heartbeat.interval.ms": "500",
    "broker.session.timeout.ms": "4000",
    # Sized for two cores and a small heap.
    "num.network.threads": "2",
    "num.io.threads": "4",
    "background.threads": "4",
    "log.cleaner.dedupe.buffer.size": str(32 * 2**20),
}
_EXCEPTION = re.compile(
    r"^(?:Caused by: |Exception in thread \S+ )?(?:\w+\.)+\w*(?:Exception|Error): (.+)", re.M
)
_ERROR_ENTRY = re.compile(r"^\[[^]]+\] (?:ERROR|FATAL) ", re.M)
# Metadata (API key 3) version 1, correlation id 0, no client id, for no topics.
_METADATA_REQUEST = struct.pack(">hhihi", 3, 1, 0, -1, 0)


class BrokerFailed(Failure):
    """Kafka is installed, but would not start or did not stay up. The message, one line, gives the cause."""


class LocalBroker:
    """A real Kafka broker on loopback that keeps everything under `data` and dies with this process.

    Port 0 picks a free port, which is then kept across restarts. `properties` add to or replace the
    defaults of `server.properties`, and `jvm_flags` the JVM's.
    """

    def __init__(
        self,
        data: Path,
        port: int = 0,
        properties: Mapping[str, str] | None = None,
        *,
        controller_port: int = 0,
        jvm_flags: Sequence[str] = (),
    ) -> None:
        self.data = data.absolute()
        self.port = port or free_port()
        self.address = f"{HOST}:{self.port}"
        self.log_path = self.data / "kafka.log"
        self._overrides, self._controller_port = dict(properties or {}), controller_port
        # The codecs unpack native libraries to the temporary folder, and a killed JVM leaves them.
        own_flags = ("-Xms256m", "-Dstrikeline.log.level=INFO", f"-Djava.io.tmpdir={self.data}")
        self._jvm_flags = (*own_flags, *jvm_flags)
        self._config = self.data / "server.properties"
        self._held = ExitStack()  # the lock on the folder, and the process
        self._process: TetheredProcess | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    @property
    def process(self) -> TetheredProcess:
        """The JVM that was started last."""
        assert self._process is not None, "this broker has not been started"
        return self._process

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Blocks until the broker answers clients. Does nothing to one that is running.

        Raises `BrokerUnavailable` or `BrokerFailed`, and then leaves no process behind.
        """
        if self.running:
            return
        self.kill()  # lets go of a run that ended by itself
        command = java_command("kafka.Kafka", str(self._config), jvm_flags=self._jvm_flags)
        # Static voters are not stored with the data, so the port may change from one start to the next.
        controller = f"{HOST}:{self._controller_port or free_port()}"
        plaintext = f"PLAINTEXT://{self.address}"
        own = {"log.dirs": str(self.data / "logs"), "listeners": plaintext}
        properties = _DEFAULTS | own | {"controller.quorum.voters": f"1@{controller}"} | self._overrides
        # Added last, so that a caller can replace the listeners without knowing the controller's port.
        properties["listeners"] += f",CONTROLLER://{controller}"
        with ExitStack() as held:
            self._take_folder(held, properties)
            # Kafka would say the same, but only after several seconds of starting up.
            if reason := bind_error(self.port):
                raise BrokerFailed(f"Kafka cannot listen on {self.address}: {reason}")
            if not all(Path(each, "meta.properties").exists() for each in properties["log.dirs"].split(",")):
                arguments = ("format", "-t", _CLUSTER_ID, "-c", str(self._config))
                self._launch(held, java_command("kafka.tools.StorageTool", *arguments))
                if not self.process.ends_within(_START_TIMEOUT_S) or self.process.returncode:
                    raise self._failure("could not prepare its storage")
            self._launch(held, command)
            # Behind TLS or SASL the probe is not let in, and the log's word has to do.
            self._wait_until_ready(probe=plaintext in properties["listeners"].split(","))
            self._held = held.pop_all()

    def stop(self) -> None:
        """Shuts down in order, with a kill if that hangs. Returns once the process is gone."""
        if self.running:
            self.process.stop(_STOP_TIMEOUT_S)
        self.kill()

    def kill(self) -> None:
        """SIGKILL, as in a crash. Returns once the process is gone."""
        self._held.close()

    def sync_indexes(self) -> None:
        """Call after `stop`, if the data is to outlast a power cut.

        Kafka trims its time indexes as it stops, and does not sync that. An untrimmed one makes its segment
        look decades old, so retention deletes it (KAFKA-20979).
        """
        for index in self.data.glob("logs/*/*.timeindex"):
            sync(index)

    def _take_folder(self, held: ExitStack, properties: Mapping[str, str]) -> None:
        """Locks the folder before anything is written there."""
        try:
            # The topics name accounts, and the state holds the assignment secret.
            self.data.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.log_path.touch()
            self._log_start = held.enter_context(locked(self.log_path)).st_size
            downgrade(self.data / "logs")
            # A folder's name can hold anything. Java reads the file with the same escapes as JSON has.
            lines = (f"{key}={json.dumps(value)[1:-1]}\n" for key, value in properties.items())
            self._config.write_text("".join(lines), encoding="ascii")
        except BlockingIOError:
            advice = "stop it, or choose another folder"
            raise BrokerFailed(f"another broker is running on the data in {self.data}: {advice}") from None
        except OSError as error:
            raise BrokerFailed(f"Kafka cannot keep its data in {self.data}: {error.strerror}") from error

    def _launch(self, held: ExitStack, command: Sequence[str]) -> None:
        self._process = TetheredProcess(command, self.log_path)
        self.pid = self._process.pid
        held.callback(self._process.stop)

    def _wait_until_ready(self, *, probe: bool) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while "Kafka Server started" not in self._logged() or (probe and not live_brokers(self.port)):
            if self.process.ends_within(_POLL_S):
                raise self._failure("did not start")
            if time.monotonic() > deadline:
                raise self._failure(f"did not answer within {_START_TIMEOUT_S} s")

    def _logged(self) -> str:
        """What this run has added to the log."""
        with self.log_path.open("rb") as file:
            file.seek(self._log_start)
            return file.read().decode(errors="replace")

    def _failure(self, what: str) -> BrokerFailed:
        """Names the exception behind the first error, since later ones follow from it, or the last line."""
        text = self._logged()
        error = _ERROR_ENTRY.search(text)
        found = _EXCEPTION.search(text, error.start() if error else 0)
        cause = found[1] if found else text.strip().rpartition("\n")[2]
        return BrokerFailed(f"Kafka on {self.address} {what}: {cause.strip() or 'it logged nothing'}")


def live_brokers(port: int) -> int:
    """How many brokers the one on this port would tell a client about. Zero if it does not answer."""
    # On a plain socket, so that waiting for a broker needs no event loop and logs nothing.
    try:
        with socket.create_connection((HOST, port), timeout=2) as connection:
            connection.sendall(struct.pack(">i", len(_METADATA_REQUEST)) + _METADATA_REQUEST)
            with connection.makefile("rb") as response:
                _size, _correlation_id, brokers = struct.unpack(">iii", response.read(12))
    except (OSError, struct.error):
        return 0
    return int(brokers)
