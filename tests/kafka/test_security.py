"""TLS, SASL and the ACLs of docs/operating/security.md, on a real broker."""

import asyncio
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
from contextlib import suppress
from itertools import chain

import pytest
import uvloop
from aiokafka.errors import KafkaError
from click.testing import CliRunner

from streams.cli.main import main
from streams.kafka.clients import admin_client, reader
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics
from streams.model.topics import OUTPUT_TOPICS
from streams.tools.broker import LocalBroker, free_port, java_command
from tests.support.markets import replay, simulated, write_records
from tests.support.processes import Worker, wait_for
from tests.support.secured import (
    KEY_PASSWORD,
    PASSWORD,
    PLAIN_PASSWORD,
    Acl,
    SecuredBroker,
    documented_acls,
    write_certificates,
)
from tests.support.verifier import Verifier, without_held

IN_EVERY_SECRET = "9f3b1c7e"
TRADE = {"type": "trade", "ts": "2026-02-18T15:00:00Z", "symbol": "ZWZ26", "price": 600}
ORDER = {"type": "order", "ts": TRADE["ts"], "id": "o1", "series": "OZWK26 C600", "quantity": 1, "premium": 5}

TLS = "--tls --tls-ca ca.pem"
CERTIFICATE = "--tls-cert client.pem --tls-key client.key"
KEY = {"STRIKELINE_TLS_KEY_PASSWORD": KEY_PASSWORD}
RIGHT = {"STRIKELINE_SASL_PASSWORD": PASSWORD}
WRONG = {"STRIKELINE_SASL_PASSWORD": "wrong-" + IN_EVERY_SECRET}


def login(mechanism, user="client"):
    return f"--sasl-mechanism {mechanism} --sasl-username {user}"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    write_certificates(folder)
    return folder


@pytest.fixture(scope="module")
def secured(kafka_installed, files, tmp_path_factory):
    broker = SecuredBroker(tmp_path_factory.mktemp("secured"), files)
    broker.start()
    try:
        broker.add_user("client", "SCRAM_SHA_256")
        broker.add_user("client", "SCRAM_SHA_512")
        yield broker
    finally:
        broker.kill()
        shutil.rmtree(broker.data / "logs")


def located(files, flags):
    return [str(files / flag) if (files / flag).exists() else flag for flag in flags.split()]


def run(*arguments, env=None, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), env=env, catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert IN_EVERY_SECRET not in result.output
    return result.output


def refused(*arguments, env=None):
    (line,) = run(*arguments, env=env, status=2).splitlines()
    return line


def complaints(worker):
    return [line for line in worker.log if line["level"] != "info"]


def last_words(worker):
    assert worker.exit_status() == 2
    (complaint,) = complaints(worker)
    assert "traceback" not in complaint
    assert IN_EVERY_SECRET not in "".join(worker.lines)
    return complaint["message"]


def acls_of(*roles):
    acls = [acl for role in roles for acl in chain(*documented_acls(role))]
    assert acls, f"the page has no rows for {roles}"
    return acls


def user_with(secured, prefix, name, acls):
    """The flags of a new user that has these ACLs and no other."""
    user = prefix + name
    secured.add_user(user)
    # An ACL on a group that nobody uses lets `grant` wait for a user that has nothing else.
    secured.grant(user, acls or [Acl("Read", "group", "literal", "strikeline.unused")], prefix)
    flags = f"{TLS} {login('SCRAM-SHA-512', user)} --sasl-password-file password"
    return ["--brokers", secured.at("SASL"), "--prefix", prefix, *located(secured.files, flags)]


def create_topics(secured, prefix, *names):
    connection = Connection(brokers=secured.address, prefix=prefix)
    asyncio.run(ensure_topics(connection, TopicLayout(partitions=1), *([names] if names else [])))


@pytest.mark.parametrize(
    ("listener", "flags", "env"),
    [
        ("TLS", TLS, {}),
        ("MUTUAL", f"{TLS} {CERTIFICATE}", KEY),
        ("MUTUAL", f"{TLS} --tls-cert client-both.pem", KEY),
        ("SASL", f"{TLS} {login('PLAIN')}", {"STRIKELINE_SASL_PASSWORD": PLAIN_PASSWORD}),
        ("SASL", f"{TLS} {login('SCRAM-SHA-256')}", RIGHT),
        ("SASL", f"{TLS} {login('scram-sha-512')} --sasl-password-file password", {}),
        ("BARE", login("SCRAM-SHA-256"), RIGHT),
    ],
)
def test_a_record_goes_in_and_comes_back_by_each_way(secured, prefix, tmp_path, listener, flags, env):
    create_topics(secured, prefix, "ticks")
    ticks = [Acl(operation, "topic", "literal", "strikeline.ticks") for operation in ("Read", "Write")]
    secured.grant("client", ticks, prefix)
    way = ["--brokers", secured.at(listener), "--prefix", prefix, *located(secured.files, flags)]
    run("publish", write_records(tmp_path / "in.jsonl", [TRADE]), *way, env=env)
    assert json.loads(run("tail", "ticks", "--exit", *way, env=env)) == TRADE


@pytest.mark.parametrize(
    ("listener", "flags", "env", "cause"),
    [
        ("SASL", f"{TLS} {login('PLAIN')}", WRONG, "PLAIN login of 'client': wrong user name or password"),
        ("SASL", f"{TLS} {login('SCRAM-SHA-256')}", WRONG, "wrong user name or password"),
        ("SASL", f"{TLS} {login('SCRAM-SHA-512', 'nobody')}", RIGHT, "login of 'nobody'"),
        ("SASL", TLS, {}, "wants a SASL login.*PLAIN, SCRAM-SHA-256, SCRAM-SHA-512"),
        ("SASL", login("PLAIN"), RIGHT, "speaks TLS"),
        ("BARE", "", {}, "wants a SASL login"),
        ("BARE", login("PLAIN"), RIGHT, "does not offer .* PLAIN; it offers SCRAM-SHA-256$"),
        ("BARE", f"{TLS} {login('SCRAM-SHA-256')}", RIGHT, "does not speak TLS"),
        ("TLS", f"{TLS} {login('PLAIN')}", RIGHT, "takes no SASL login"),
        ("TLS", "", {}, "speaks TLS on this port; add --tls"),
        ("TLS", "--tls", {}, "certificate that is not trusted"),
        ("TLS", "--tls --tls-ca stranger-ca.pem", {}, "certificate that is not trusted"),
        ("PLAINTEXT", TLS, {}, "does not speak TLS"),
        ("MISNAMED", TLS, {}, "certificate that is not for localhost"),
        ("MUTUAL", TLS, {}, "wants a client certificate"),
        ("MUTUAL", f"{TLS} --tls-cert stranger-both.pem", {}, "does not accept the client certificate"),
    ],
)
def test_a_refused_connection_is_one_line_with_its_cause(secured, listener, flags, env, cause):
    line = refused(
        "tail", "ticks", "--brokers", secured.at(listener), *located(secured.files, flags), env=env
    )
    assert re.search(f":{secured.ports[listener]} .*{cause}", line), line


def test_a_wrong_host_name_is_named_though_another_broker_is_down(secured):
    brokers = f"127.0.0.1:{free_port()},localhost:{secured.ports['TLS']}"
    line = refused("tail", "ticks", "--brokers", brokers, *located(secured.files, TLS))
    assert "certificate that is not for localhost" in line


@pytest.mark.parametrize(
    ("flags", "env", "cause"),
    [
        ("--tls-ca ca.pem", {}, "--tls-ca needs --tls$"),
        (CERTIFICATE, KEY, "--tls-cert needs --tls$"),
        ("--tls --tls-key client.key", {}, "--tls-key needs --tls-cert"),
        ("--tls", KEY, "STRIKELINE_TLS_KEY_PASSWORD.* needs --tls-cert"),
        ("", RIGHT, "STRIKELINE_SASL_PASSWORD.* needs --sasl-mechanism"),
        ("--sasl-username client", {}, "--sasl-username needs --sasl-mechanism"),
        ("--sasl-mechanism PLAIN", RIGHT, "needs --sasl-username"),
        (login("PLAIN"), {}, "needs a SASL password"),
        ("--tls --tls-ca client.key", {}, "--tls-ca .*client.key holds no certificate"),
        ("--tls --tls-cert client.key", KEY, "--tls-cert .*client.key holds no certificate"),
        ("--tls --tls-cert client.pem", {}, "holds no private key in PEM form; give --tls-key"),
        ("--tls --tls-cert client.pem --tls-key stranger.key", {}, "is not the key of the certificate"),
        (f"--tls {CERTIFICATE}", {}, "client.key is encrypted; set STRIKELINE_TLS_KEY_PASSWORD"),
        (f"--tls {CERTIFICATE}", {"STRIKELINE_TLS_KEY_PASSWORD": PASSWORD}, "password is wrong"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_connecting(files, flags, env, cause):
    line = refused("tail", "ticks", "--brokers", f"127.0.0.1:{free_port()}", *located(files, flags), env=env)
    assert re.search(cause, line), line


@pytest.mark.parametrize(
    ("listener", "flags", "env", "cause"),
    [
        ("SASL", f"{TLS} {login('PLAIN')}", WRONG, "wrong user name or password"),
        ("MUTUAL", TLS, {}, "wants a client certificate"),
        ("TLS", "", {}, "speaks TLS"),
    ],
)
def test_a_refusal_ends_the_worker(secured, prefix, listener, flags, env, cause):
    with Worker(secured.at(listener), prefix, *located(secured.files, flags), env=env) as worker:
        assert cause in last_words(worker)


PLAIN = {"sasl_mechanism": "PLAIN", "sasl_username": "client", "sasl_password": PLAIN_PASSWORD}


@pytest.mark.parametrize("secret", [PLAIN, {"sasl_mechanism": "OAUTHBEARER", "sasl_token_file": "token"}])
def test_a_login_in_clear_is_for_loopback_alone(secret):
    """Making the settings connects to nothing."""
    Connection(brokers="127.0.0.1:1,127.8.0.2:1,[::1]:1,LocalHost:1,:1", **secret)
    for host in ("kafka.invalid", "192.0.2.1", "0.0.0.0", "localhost.invalid", "127.0.0.1.invalid"):
        Connection(brokers=f"{host}:1", tls=True, **secret)
        with pytest.raises(ValueError, match=f"in clear to {host}, .* add --tls") as caught:
            Connection(brokers=f"127.0.0.1:1,{host}:1", **secret)
        assert IN_EVERY_SECRET not in str(caught.value)


def test_a_broker_on_loopback_cannot_send_a_login_in_clear_elsewhere(kafka_installed, tmp_path):
    """127.1 reaches this test's own socket, but is not a spelling that counts as loopback."""
    with socket.create_server(("127.0.0.1", 0)) as elsewhere:
        port, bare, far = free_port(), f"127.0.0.1:{free_port()}", f"127.1:{elsewhere.getsockname()[1]}"
        module = "org.apache.kafka.common.security.plain.PlainLoginModule"
        properties = {
            "listeners": f"PLAINTEXT://127.0.0.1:{port},BARE://{bare}",
            "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port},BARE://{far}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,BARE:SASL_PLAINTEXT",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.bare.plain.sasl.jaas.config": (
                f'{module} required user_client="{PLAIN_PASSWORD}";'
            ),
        }

        async def ask_with_no_check_at_the_start():
            async with reader(Connection(brokers=bare, **PLAIN)) as consumer:
                await consumer.topics()

        with LocalBroker(tmp_path, port, properties):
            env = {"STRIKELINE_SASL_PASSWORD": PLAIN_PASSWORD}
            for address in (far, bare):
                line = refused("tail", "ticks", "--brokers", address, *login("PLAIN").split(), env=env)
                assert "in clear to 127.1, which is not loopback" in line
            with suppress(KafkaError):
                asyncio.run(ask_with_no_check_at_the_start())
        elsewhere.setblocking(False)
        with pytest.raises(BlockingIOError):
            elsewhere.accept()


def test_a_port_that_hangs_up_is_retried(files, prefix):
    """As a proxy does while the broker behind it is down."""
    flags = located(files, f"{TLS} {login('PLAIN')}")
    with (
        socket.create_server(("127.0.0.1", 0)) as proxy,
        Worker(f"127.0.0.1:{proxy.getsockname()[1]}", prefix, *flags, env=RIGHT) as worker,
    ):
        proxy.settimeout(60)
        # A try makes at most four connections, so this is more than one try.
        for _ in range(6):
            proxy.accept()[0].close()
        worker.wait_to_say("no Kafka broker answers")
        assert worker.stop() == 0


@pytest.mark.parametrize("run_loop", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_closing_does_not_wait_for_a_broker_that_sends_no_goodbye(secured, run_loop):
    connection = Connection(brokers=secured.at("TLS"), tls=True, tls_ca=secured.files / "ca.pem")

    async def close_on_a_frozen_broker():
        # Left to itself, TLS would wait for 30 s.
        async with asyncio.timeout(None) as closing, admin_client(connection) as admin:
            await admin.list_topics()
            os.kill(secured.pid, signal.SIGSTOP)
            closing.reschedule(asyncio.get_running_loop().time() + 15)

    try:
        run_loop(close_on_a_frozen_broker())
    finally:
        os.kill(secured.pid, signal.SIGCONT)


def test_every_role_works_with_just_its_acls(secured, prefix, tmp_path):
    def flags(name, *roles):
        return user_with(secured, prefix, name, acls_of(*roles))

    records = simulated(days=1, ticks_per_day=100, option_settlements=False)
    ticks = [each for each in records if each["type"] in ("quote", "trade", "settlement", "limit")]
    ticks_file = write_records(tmp_path / "ticks.jsonl", ticks)
    orders_file = write_records(tmp_path / "orders.jsonl", [ORDER | {"ts": "2026-02-19T15:00:00Z"}])
    expected = replay(tmp_path, ticks_file, orders_file)
    of_orders = [acl._replace(name="strikeline.orders") for acl in acls_of("feed")]
    creating = flags("creating", "worker", "worker that creates topics")
    operator, brokers = flags("operator", "operator"), secured.at("SASL")

    with Worker(brokers, prefix, *creating, "--log-level", "debug") as first:
        first.wait_to_say("assigned partitions")
        with (
            Worker(brokers, prefix, *flags("plain", "worker")) as second,
            Verifier(secured.address, prefix) as verifier,
        ):
            wait_for(lambda: len(first.partitions) == len(second.partitions) == 3, "three partitions each")
            run("publish", ticks_file, *flags("feed", "feed"))
            # Passing a session's end takes the other worker's group offsets.
            verifier.until(
                lambda: sum(w.metric("strikeline_records_total") for w in (first, second)) >= len(ticks),
                "the ticks",
            )
            run("publish", orders_file, *user_with(secured, prefix, "gateway", of_orders))
            verifier.expect(expected)
            # Not allowed to read `status`, it finds the event time in the order's verdict.
            halt = json.loads(run("ctl", "halt", "--product", "ZW", "--json", *operator).splitlines()[-1])
            assert (halt["accepted"], halt["ts"]) == (True, "2026-02-19T15:00:00Z")
            assert all(worker.metric("strikeline_messages_total") for worker in (first, second))
            shown = first.get("/metrics")[1]
            assert second.stop() == 0
            assert complaints(second) == []
        assert first.stop() == 0

    assert first.said("Authenticated as"), "aiokafka was let speak"
    assert IN_EVERY_SECRET not in shown + "".join(first.lines)
    spreads = run("tail", "spreads", "--exit", *flags("consumer", "consumer")).encode().splitlines()
    assert sorted(spreads) == sorted(
        chain(*(each for key, each in without_held(expected).items() if key[0] == "spreads"))
    )
    informed = flags("informed", "consumer", "user of the commands")
    assert "chapters -> exchange" in refused("tail", "spreads", "--exit", "--rule-set", "exchange", *informed)
    verdicts = run("tail", "verdicts", "--exit", *operator).splitlines()
    assert [json.loads(line)["id"] for line in verdicts] == [ORDER["id"], halt["id"]]


def test_a_worker_and_a_feed_that_checks_see_a_compacted_input(secured, prefix, tmp_path):
    create_topics(secured, prefix)
    secured.configure(prefix + "ticks", "cleanup.policy", "compact")
    mend = f"--command-config admin.properties --alter --entity-type topics --entity-name {prefix}ticks"
    flags = user_with(secured, prefix, "worker", acls_of("worker"))
    with Worker(secured.at("SASL"), prefix, *flags) as worker:
        assert mend in last_words(worker)
    feed = user_with(secured, prefix, "feed", acls_of("feed", "feed that checks"))
    assert mend in refused("publish", write_records(tmp_path / "in.jsonl", [TRADE]), *feed)


def label(acls):
    return f"{acls[0].operation}-{acls[0].name}"


@pytest.mark.parametrize("row", documented_acls("worker"), ids=label)
def test_the_worker_needs_each_of_its_acls(secured, prefix, row):
    create_topics(secured, prefix)
    flags = user_with(secured, prefix, "worker", [acl for acl in acls_of("worker") if acl != row[0]])
    with Worker(secured.at("SASL"), prefix, *flags) as worker:
        line = last_words(worker)
    resource = "" if row[0].resource == "topic" else f"the {row[0].resource.replace('-', ' ')} "
    name = row[0].name.replace("strikeline.", prefix)
    assert line.startswith(f"the worker lacks the {row[0].operation} ACL for {resource}{name}")
    assert line.count("kafka-acls.sh") == 1


def run_commands(secured, message):
    """With Kafka's own tools, as the admin."""
    tools = {
        "kafka-acls.sh": "org.apache.kafka.tools.AclCommand",
        "kafka-topics.sh": "org.apache.kafka.tools.TopicCommand",
        "kafka-configs.sh": "kafka.admin.ConfigCommand",
    }
    for command in message.partition(" with: ")[2].split(" && "):
        tool, *flags = shlex.split(command)
        assert flags[:4] == ["--bootstrap-server", secured.at("SASL"), "--command-config", "admin.properties"]
        subprocess.run(java_command(tools[tool], flags[0], secured.address, *flags[4:]), check=True)


@pytest.mark.chaos
def test_a_worker_with_the_topics_and_acls_of_0_1_runs_once_its_commands_have(secured, prefix):
    inputs = ["ticks", "commands", "clearing", "orders", "state"]
    outputs = [name for name in OUTPUT_TOPICS if name not in ("futures", "outlook", "premiums")]
    create_topics(secured, prefix, *inputs, *outputs, "futures", "outlook")
    secured.configure(prefix + "clearing", "retention.ms", "604800000")
    acls = [
        Acl(operation, "topic", "literal", prefix + name)
        for operation, names in (("Read", inputs), ("Write", inputs + outputs))
        for name in names
    ]
    flags = user_with(
        secured, prefix, "worker", acls + [acl for acl in acls_of("worker") if acl[1] != "topic"]
    )
    # Only once it may read the configs can it see the week's retention, which it may not lift itself.
    for cause in (f"lacks perhaps the topic {prefix}futures", f"On {prefix}clearing, retention.ms"):
        with Worker(secured.at("SASL"), prefix, *flags) as worker:
            line = last_words(worker)
        assert cause in line
        run_commands(secured, line)
    with Worker(secured.at("SASL"), prefix, *flags) as worker:
        worker.wait_to_say("assigned partitions")
        assert worker.stop() == 0
    assert complaints(worker) == []


def test_without_create_a_missing_topic_is_named_and_not_made(secured, prefix):
    with Worker(
        secured.at("SASL"), prefix, *user_with(secured, prefix, "worker", acls_of("worker"))
    ) as worker:
        assert f"--create --if-not-exists --topic {prefix}state --partitions 6" in last_words(worker)
    line = refused("tail", "spreads", "--brokers", secured.address, "--prefix", prefix)
    assert "there is no topic" in line
    assert secured.topics(prefix) == set()


@pytest.mark.parametrize(
    ("role", "row"),
    [(role, row) for role in ("feed", "consumer", "operator") for row in documented_acls(role)],
    ids=lambda each: each if isinstance(each, str) else label(each),
)
def test_the_other_roles_need_each_of_theirs(secured, prefix, tmp_path, role, row):
    topic = row[0].name.removeprefix("strikeline.")
    create_topics(secured, prefix, topic)
    flags = user_with(secured, prefix, role, [acl for acl in acls_of(role) if acl != row[0]])
    file = write_records(tmp_path / "in.jsonl", [TRADE])
    commands = {
        "feed": ["publish", file],
        "consumer": ["tail", topic],
        "operator": ["ctl", "halt", "--product", "ZW"],
    }
    line = refused(*commands[role], *flags)
    assert re.search(f"refused access to the topics? .*{prefix}{topic}", line), line


def test_a_feed_can_neither_order_nor_read_and_a_reader_cannot_write(secured, prefix, tmp_path):
    create_topics(secured, prefix, "ticks", "orders")
    feed = user_with(secured, prefix, "feed", acls_of("feed"))
    ticks = write_records(tmp_path / "ticks.jsonl", [TRADE])
    run("publish", ticks, *feed)
    line = refused("publish", write_records(tmp_path / "orders.jsonl", [ORDER]), *feed)
    assert f"refused access to the topic {prefix}orders" in line
    for flags in ([], ["--exit"]):
        assert f"refused access to the topic {prefix}ticks" in refused("tail", "ticks", *flags, *feed)
    reader = user_with(secured, prefix, "reader", [Acl("Read", "topic", "literal", "strikeline.ticks")])
    assert "lacks a Write ACL" in refused("publish", ticks, *reader)
