"""`publish` and `tail` where there is no Kafka."""

import socket
import subprocess
import sys

import pytest

from tests.support.files import strikeline, trade, write


@pytest.fixture
def nobody():
    """An address that is ours, so nothing else can be on it, and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize("command", ["publish", "tail"])
def test_no_broker_is_one_line(tmp_path, nobody, command):
    target = "strikes" if command == "tail" else write(tmp_path / "f", trade(1_800_000_000))
    # A process of its own, since pytest would capture whatever the Kafka library logs.
    done = subprocess.run(
        [sys.executable, "-m", "streams", command, target, "--brokers", nobody],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    assert f"no Kafka broker answers at {nobody}" in line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tail", "strike"], "'strike' is not one of the topics: spreads, strikes"),
        (["tail", "strikes", "--new", "--exit"], "would print nothing"),
        (["publish", "f", "--speed", "0"], "above zero"),
        (["publish", "f", "--speed", "nan"], "above zero"),
    ],
)
def test_bad_arguments(nobody, arguments, message):
    result = strikeline(*arguments, "--brokers", nobody)
    assert result.exit_code == 2
    assert message in result.stderr
