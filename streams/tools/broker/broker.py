"""One Kafka node as a child process."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from streams.tools.broker.config import server_properties, write_properties
from streams.tools.broker.errors import BrokerFailed
from streams.tools.broker.java import java_command
from streams.tools.broker.log import RunLog
from streams.tools.broker.ports import HOST, bind_error, free_port
from streams.tools.broker.probe import live_brokers
from streams.tools.broker.process import TetheredProcess

# One id for every local cluster, so that its nodes agree without having to store it.
_CLUSTER_ID = "c3RyaWtlbGluZS1sb2NhbA"
_START_TIMEOUT_S = 120
_STOP_TIMEOUT_S = 20
_POLL_S = 0.05


class LocalBroker:
    """A real Kafka broker on loopback that keeps everything under `data` and dies with this process.

    Port 0 picks a free port, which is then kept across restarts. `properties` add to or replace the
    defaults of `server.properties`, and `jvm_flags` the JVM's. `node_id` and `controller_ports` are for
    `LocalCluster`.
    """

    def __init__(
        self,
        data: Path,
        port: int = 0,
        properties: Mapping[str, str] | None = None,
        *,
        node_id: int = 1,
        controller_ports: Mapping[int, int] | None = None,
        jvm_flags: Sequence[str] = (),
    ) -> None:
        self.data = data.absolute()
        self.port = port or free_port()
        self.node_id = node_id
        self.address = f"{HOST}:{self.port}"
        self.log_path = self.data / "kafka.log"
        self._overrides = dict(properties or {})
        self._controller_ports = controller_ports
        self._jvm_flags = ("-Xms256m", "-Dstrikeline.log.level=INFO", *jvm_flags)
        self._process: TetheredProcess | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        """The process id of the JVM that was started last."""
        return self._latest_process().pid

    @property
    def running(self) -> bool:
        return self._process is not None and not self._process.ends_within(0)

    def start(self) -> None:
        """Block until the broker answers clients. Does nothing to one that is running.

        Raises `BrokerUnavailable` or `BrokerFailed`, and then leaves no process behind.
        """
        if self.running:
            return
        try:
            self.launch()
            self.wait_until_ready()
        except BaseException:
            self.kill()
            raise

    def launch(self) -> None:
        """The first half of `start`. A cluster's nodes must all be launched before any can be ready."""
        command = java_command(
            "kafka.Kafka",
            str(self.data / "server.properties"),
            # The codecs unpack native libraries to the temporary folder, and a killed JVM leaves them.
            jvm_flags=(*self._jvm_flags, f"-Djava.io.tmpdir={self.data}"),
        )
        # Kafka would say the same, but only after several seconds of starting up.
        if reason := bind_error(self.port):
            raise BrokerFailed(f"Kafka cannot listen on {self.address}: {reason}")
        controller_ports = self._controller_ports or {self.node_id: free_port()}
        self._properties = server_properties(
            self.node_id, self.port, controller_ports, self.data, self._overrides
        )
        try:
            self.data.mkdir(parents=True, exist_ok=True)
            write_properties(self._properties, self.data / "server.properties")
            self._log = RunLog(self.log_path)
        except OSError as error:
            raise BrokerFailed(f"Kafka cannot keep its data in {self.data}: {error.strerror}") from error
        self._format_storage()
        self._process = TetheredProcess(command, self.log_path)

    def wait_until_ready(self, brokers: int = 1) -> None:
        """The second half of `start`: block until this node tells clients of so many live brokers."""
        process = self._latest_process()
        deadline = time.monotonic() + _START_TIMEOUT_S
        # Behind TLS or SASL the probe is not let in, and the log's word has to do.
        plaintext = f"PLAINTEXT://{self.address}" in self._properties["listeners"].split(",")
        while not (self._log.says_started() and (not plaintext or live_brokers(self.port) >= brokers)):
            if process.ends_within(_POLL_S):
                raise self._failure("did not start")
            if time.monotonic() > deadline:
                raise self._failure(f"did not answer within {_START_TIMEOUT_S} s")

    def stop(self) -> None:
        """Shut down in order, with a kill if that hangs. Returns once the process is gone."""
        if self._process is not None:
            self._process.stop(_STOP_TIMEOUT_S)

    def kill(self) -> None:
        """SIGKILL, as in a crash. Returns once the process is gone."""
        if self._process is not None:
            self._process.kill()

    def wait(self) -> int:
        """Block until the JVM ends and return its exit code, which is negative if a signal ended it."""
        return self._latest_process().wait()

    def _latest_process(self) -> TetheredProcess:
        if self._process is None:
            raise RuntimeError("this broker has not been started")
        return self._process

    def _format_storage(self) -> None:
        folders = self._properties["log.dirs"].split(",")
        if all(Path(folder, "meta.properties").exists() for folder in folders):
            return
        config = str(self.data / "server.properties")
        command = java_command("kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", config)
        self._process = TetheredProcess(command, self.log_path)
        if not self._process.ends_within(_START_TIMEOUT_S) or self._process.wait() != 0:
            raise self._failure("could not prepare its storage")

    def _failure(self, what: str) -> BrokerFailed:
        return BrokerFailed(f"Kafka on {self.address} {what}: {self._log.cause_of_failure()}")
