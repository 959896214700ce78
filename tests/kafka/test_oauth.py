"""OAUTHBEARER on a real broker, which takes unsigned tokens and ends every session within seconds."""

import asyncio
import base64
import json
import os
import shutil
import time

import pytest
from click.testing import CliRunner

from streams.cli.main import main
from streams.client import Connection
from streams.kafka.clients import admin_client
from streams.kafka.security import token_file
from streams.tools.broker import LocalBroker, free_port
from tests.support.markets import create_topics, replay, simulated, write_records
from tests.support.processes import Worker
from tests.support.verifier import Verifier

SESSION_S = 3
TRADE = {"type": "trade", "ts": "2026-02-18T15:00:00Z", "symbol": "ZWZ26", "price": 600}


def encoded(fields):
    return base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")


IN_EVERY_TOKEN = encoded({"alg": "none"})


def token(life_s=3600):
    now = int(time.time())
    return f"{IN_EVERY_TOKEN}.{encoded({'sub': 'client', 'iat': now - 7200, 'exp': now + life_s})}."


def login(path):
    return ["--sasl-mechanism", "OAUTHBEARER", "--sasl-token-file", path]


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert IN_EVERY_TOKEN not in result.output
    return result.output


def refused(*arguments):
    (line,) = run("tail", "ticks", *arguments, status=2).splitlines()
    return line


@pytest.fixture(scope="module")
def kafka(kafka_installed, tmp_path_factory):
    """`address` needs no login, and `oauth` needs a token."""
    port, oauth = free_port(), f"127.0.0.1:{free_port()}"
    module = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
    properties = {
        "listeners": f"PLAINTEXT://127.0.0.1:{port},OAUTH://{oauth}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,OAUTH:SASL_PLAINTEXT",
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": (
            f'{module} required unsecuredLoginStringClaim_sub="broker";'
        ),
        "connections.max.reauth.ms": str(SESSION_S * 1000),
    }
    broker = LocalBroker(tmp_path_factory.mktemp("oauth"), port, properties)
    broker.oauth = oauth
    broker.start()
    yield broker
    broker.kill()
    shutil.rmtree(broker.data / "logs")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "token").write_text(token() + "\n")
    return tmp_path / "token"


def test_a_record_goes_in_and_comes_back_with_extensions(kafka, prefix, path, tmp_path):
    create_topics(kafka.address, prefix)
    way = ["--brokers", kafka.oauth, "--prefix", prefix, *login(path)]
    way += ["--sasl-extension", "logicalCluster=lkc-1", "--sasl-extension", "identityPoolId=pool-1"]
    run("publish", write_records(tmp_path / "in.jsonl", [TRADE]), *way)
    assert json.loads(run("tail", "ticks", "--exit", *way)) == TRADE


@pytest.mark.parametrize("text", [token(-60), token()[:40], "opaque"], ids=["expired", "half", "opaque"])
def test_a_token_refused_at_the_start_gives_one_line(kafka, path, text):
    path.write_text(text)
    assert "refused the OAUTHBEARER login" in refused("--brokers", kafka.oauth, *login(path))


def test_a_connection_is_replaced_before_the_broker_cuts_it(kafka, path):
    connection = Connection(brokers=kafka.oauth, sasl_mechanism="OAUTHBEARER", sasl_token_file=path)

    async def ask_in_two_sessions():
        async with admin_client(connection) as admin:
            before = await admin.describe_cluster()
            await asyncio.sleep(SESSION_S + 0.1)
            # The admin client does not retry, so a request that was cut would raise.
            assert await admin.describe_cluster() == before

    asyncio.run(ask_in_two_sessions())


def test_a_worker_outlives_a_lost_file_and_a_late_token(kafka, prefix, path, tmp_path):
    records = simulated(days=1, ticks_per_day=100, option_settlements=False)
    ticks = [each for each in records if each["type"] in ("quote", "trade", "settlement", "limit")]
    expected = replay(tmp_path, write_records(tmp_path / "ticks.jsonl", ticks))

    def publish(third):
        part = ticks[len(ticks) * third // 3 : len(ticks) * (third + 1) // 3]
        file = write_records(tmp_path / "part.jsonl", part)
        run("publish", file, "--brokers", kafka.address, "--prefix", prefix)

    with Worker(kafka.oauth, prefix, *login(path)) as worker, Verifier(kafka.address, prefix) as verifier:
        worker.wait_to_say("assigned partitions")
        path.unlink()
        worker.wait_to_say("cannot be read.*using the last token")
        publish(0)
        worker.wait_for_records(len(ticks) // 3, 30)

        path.write_text(token(-60))
        publish(1)
        worker.wait_to_say("waiting for a new token")
        time.sleep(SESSION_S)  # so that no connection is left
        publish(2)
        path.write_text(token())
        worker.wait_to_say("accepts the token again")
        verifier.expect(expected)
        assert worker.stop() == 0
    assert IN_EVERY_TOKEN not in "".join(worker.lines)
    assert not [line for line in worker.log if line["level"] == "error"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" \n", "is empty"),
        (f"Bearer {token()}", "the token alone"),
        (json.dumps({"access_token": token()}), "the token alone"),
        (f"{token()}\n{token()}", "the token alone"),
        ("a" * 65_537, "too long"),
    ],
    ids=["empty", "header", "json", "two", "long"],
)
def test_a_bad_file_is_refused_before_connecting(path, text, cause):
    path.write_text(text)
    assert cause in refused("--brokers", f"127.0.0.1:{free_port()}", *login(path))


def test_a_pipe_or_a_token_in_place_of_the_file_is_refused(tmp_path):
    nowhere = ["--brokers", f"127.0.0.1:{free_port()}"]
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in refused(*nowhere, *login(tmp_path / "pipe"))
    assert "cannot be read" in refused(*nowhere, *login(token()))


def test_an_emptied_file_gives_the_last_accepted_token_and_not_a_half_written_one(path):
    tokens = token_file(Connection(sasl_mechanism="OAUTHBEARER", sasl_token_file=path))
    tokens.on_accepted("whole")
    path.write_text("hal")
    assert asyncio.run(tokens.token()) == "hal"
    path.write_text("")
    assert asyncio.run(tokens.token()) == "whole"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sasl_token_file": None}, "needs --sasl-token-file"),
        ({"sasl_mechanism": "PLAIN"}, "needs --sasl-mechanism OAUTHBEARER"),
        ({"sasl_username": "client"}, "takes no SASL user"),
        ({"sasl_password": "sesame"}, "takes no SASL user or password"),
        ({"sasl_mechanism": None, "sasl_token_file": None, "sasl_extension": ["a=b"]}, "extension needs"),
        ({"sasl_extension": ["auth=b"]}, "NAME=VALUE"),
        ({"sasl_extension": ["a=b\x01c=d"]}, "NAME=VALUE"),
        ({"sasl_extension": ["a=b", "a=c"]}, "twice"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        Connection(**{"sasl_mechanism": "OAUTHBEARER", "sasl_token_file": "token"} | change)
