"""Several Kafka nodes on loopback, for what one node cannot show: replication and failover."""

from collections.abc import Mapping
from pathlib import Path
from typing import Self

from streams.tools.broker.broker import LocalBroker
from streams.tools.broker.ports import free_port


class LocalCluster:
    """Nodes numbered from 1, each both broker and controller, so a majority must be up for any to work.

    From three nodes on, topics default to three replicas of which two must be in sync, Kafka's own included.
    """

    def __init__(self, data: Path, size: int = 3, properties: Mapping[str, str] | None = None) -> None:
        if size < 1:
            raise ValueError(f"a cluster needs at least one node, not {size}")
        ports = {node_id: free_port() for node_id in range(1, size + 1)}
        self.brokers = [
            LocalBroker(data / f"node-{node_id}", 0, properties, node_id=node_id, controller_ports=ports)
            for node_id in ports
        ]
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start the nodes that are down, and block until every node knows of all the others."""
        try:
            for broker in self.brokers:
                if not broker.running:
                    broker.launch()
            for broker in self.brokers:
                broker.wait_until_ready(len(self.brokers))
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Stop nodes in order while a majority is left, and kill the rest.

        An orderly stop needs the controllers' consent, so without a majority it would only hang.
        """
        try:
            running = [broker for broker in self.brokers if broker.running]
            while len(running) > len(self.brokers) // 2:
                running.pop().stop()
        finally:
            self.kill()

    def kill(self) -> None:
        for broker in self.brokers:
            broker.kill()
