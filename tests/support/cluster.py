"""Three Kafka nodes on loopback, each both broker and controller, so two must be up for any to work."""

from concurrent.futures import ThreadPoolExecutor

from streams.tools.broker import HOST, LocalBroker, free_port
from streams.tools.broker.broker import live_brokers
from tests.support.processes import wait_for

# Of Kafka's own topics too.
_THREE_REPLICAS = {
    "controlled.shutdown.enable": "true",
    "default.replication.factor": "3",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "min.insync.replicas": "2",
    "transaction.state.log.min.isr": "2",
}


class LocalCluster:
    def __init__(self, data):
        ports = {node_id: free_port() for node_id in (1, 2, 3)}
        voters = ",".join(f"{node_id}@{HOST}:{port}" for node_id, port in ports.items())
        self.brokers = []
        for node_id, port in ports.items():
            properties = _THREE_REPLICAS | {"node.id": str(node_id), "controller.quorum.voters": voters}
            self.brokers.append(LocalBroker(data / f"node-{node_id}", 0, properties, controller_port=port))
            self.brokers[-1].node_id = node_id
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        """Starts the nodes that are down, and blocks until every node knows of all the others."""
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(LocalBroker.start, self.brokers))
        wait_for(lambda: all(live_brokers(each.port) == 3 for each in self.brokers), "the whole cluster")

    def kill(self):
        for broker in self.brokers:
            broker.kill()
