"""Our clients' connections end in our way, and a user's own are left alone."""

import asyncio
import subprocess
import sys

import pytest
from aiokafka import AIOKafkaConsumer, conn

from streams.client import Connection, subscribe
from streams.kafka.clients import admin_client, reader, writer
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.stalled_close import BrokerConnection
from streams.kafka.topics import ensure_topics

IMPORT_ALL = """
import importlib, pkgutil, sys
import aiokafka.admin

def names():
    modules = [module for name, module in sys.modules.items() if name.partition(".")[0] == "aiokafka"]
    classes = [each for module in modules for each in vars(module).values() if isinstance(each, type)]
    holders = modules + [each for each in classes if each.__module__.startswith("aiokafka")]
    return {(holder, name): value for holder in holders for name, value in vars(holder).items()}

before = names()
import streams.client, streams.kafka
for module in pkgutil.iter_modules(streams.kafka.__path__, "streams.kafka."):
    importlib.import_module(module.name)
import streams.kafka.patches.resent_commit
after = names()
print([key for key, value in before.items() if after[key] is not value], "faust" in sys.modules)
"""


def test_importing_the_client_changes_nothing_in_aiokafka_and_loads_no_faust():
    done = subprocess.run([sys.executable, "-c", IMPORT_ALL], capture_output=True, text=True, check=False)
    assert done.stdout == "[] False\n", done.stderr


@pytest.fixture
async def connection(broker, prefix):
    connection = Connection(brokers=broker.address, prefix=prefix)
    await ensure_topics(connection, TopicLayout(partitions=1), ("strikes",))
    return connection


@pytest.fixture
def opened(connection, monkeypatch):
    """Every connection that is made from here on, those for bootstrapping too."""
    links, original = [], conn.AIOKafkaConnection.__init__

    def record(link, *arguments, **options):
        links.append(link)
        original(link, *arguments, **options)

    monkeypatch.setattr(conn.AIOKafkaConnection, "__init__", record)
    return links


async def use_admin(connection):
    async with admin_client(connection) as admin:
        await admin.list_topics()


async def use_reader(connection):
    async with reader(connection) as consumer:
        await consumer.topics()


async def use_writer(connection):
    async with writer(connection) as producer:
        await producer.send_and_wait(connection.topic("strikes"), None, b"key")


async def use_subscription(connection):
    async with subscribe("strikes", connection=connection) as strikes:
        assert [update async for update in strikes.present()] == []


@pytest.mark.parametrize("use", [use_admin, use_reader, use_writer, use_subscription])
async def test_every_connection_of_our_clients_has_both_fixes(connection, opened, use):
    await use(connection)
    assert len(opened) >= 2
    assert {type(link) for link in opened} == {BrokerConnection}
    assert {type(link._protocol).__module__ for link in opened} == {"streams.kafka.patches.stalled_close"}


async def test_a_users_own_client_beside_a_subscription_is_plain_aiokafka(connection, opened):
    async with (
        subscribe("strikes", connection=connection),
        AIOKafkaConsumer(bootstrap_servers=connection.brokers, client_id="theirs") as consumer,
    ):
        await consumer.topics()
    theirs = [link for link in opened if link._client_id == "theirs"]
    assert {type(each).__module__ for link in theirs for each in (link, link._protocol)} == {"aiokafka.conn"}


async def test_a_broken_connections_error_is_not_left_to_be_logged(broker):
    host, _, port = broker.address.rpartition(":")
    link = BrokerConnection(host, int(port))
    await link.connect()
    link._writer.transport._force_close(ConnectionResetError())
    await asyncio.wait([link._closed_fut])
    assert not link._protocol._closed._log_traceback
    assert isinstance(link._protocol._closed.exception(), ConnectionResetError)
    link.close()


async def test_a_client_asks_only_about_the_topics_that_it_uses(connection):
    async with writer(connection) as producer:
        await producer.client.force_metadata_update()
        assert producer.client.cluster.topics() == set()
        await producer.send_and_wait(connection.topic("strikes"), b"{}")
        assert producer.client.cluster.topics() == {connection.topic("strikes")}
