"""librdkafka's clients, which are closed when their test ends.

One that is left open goes on dialling its broker. The garbage collector cannot be relied on to close it,
since a command that runs inside the tests' process freezes every object.
"""

from weakref import WeakSet

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

_open = WeakSet()


class _Producer(Producer):
    """The library's own class takes no weak reference."""


def admin_of(brokers):
    _open.add(admin := AdminClient({"bootstrap.servers": brokers, "log_level": 0}))
    return admin


def producer_of(brokers, config):
    _open.add(producer := _Producer({"bootstrap.servers": brokers, "log_level": 0, **config}))
    return producer


def close_clients():
    while _open:
        with _open.pop() as client:
            if isinstance(client, Producer):
                client.purge()  # or closing would wait to deliver what a failed test left
