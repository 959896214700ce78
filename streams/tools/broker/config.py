"""The `server.properties` of a node that is both broker and KRaft controller."""

from collections.abc import Mapping
from pathlib import Path

from streams.tools.broker.ports import HOST

_FIXED = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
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


def server_properties(
    node_id: int, port: int, controller_ports: Mapping[int, int], data: Path, overrides: Mapping[str, str]
) -> dict[str, str]:
    """The settings of one node. `controller_ports` has every node of the cluster, by id."""
    replicas = min(3, len(controller_ports))
    in_sync = replicas // 2 + 1 if replicas > 2 else 1
    properties = {
        **_FIXED,
        "node.id": str(node_id),
        "log.dirs": str(data / "logs"),
        "listeners": f"PLAINTEXT://{HOST}:{port}",
        # Static voters are not stored with the data, so the ports may change from one start to the next.
        "controller.quorum.voters": ",".join(
            f"{voter}@{HOST}:{voter_port}" for voter, voter_port in controller_ports.items()
        ),
        # A node on its own has nobody to hand its partitions to.
        "controlled.shutdown.enable": "true" if replicas > 1 else "false",
        "default.replication.factor": str(replicas),
        "offsets.topic.replication.factor": str(replicas),
        "transaction.state.log.replication.factor": str(replicas),
        "share.coordinator.state.topic.replication.factor": str(replicas),
        "min.insync.replicas": str(in_sync),
        "transaction.state.log.min.isr": str(in_sync),
        "share.coordinator.state.topic.min.isr": str(in_sync),
        **overrides,
    }
    # Added last, so that a caller can replace the listeners without knowing the controller's port.
    properties["listeners"] += f",CONTROLLER://{HOST}:{controller_ports[node_id]}"
    return properties


def write_properties(properties: Mapping[str, str], path: Path) -> None:
    lines = (f"{key}={''.join(map(_escape, value))}\n" for key, value in properties.items())
    path.write_text("".join(lines), encoding="ascii")


def _escape(character: str) -> str:
    """Java reads the file as Latin-1 with UTF-16 escapes, and a folder's name can hold anything."""
    if " " <= character <= "~" and character != "\\":
        return character
    units = character.encode("utf-16-be", "surrogatepass").hex(" ", 2)
    return "".join(f"\\u{unit}" for unit in units.split())
