"""What `strikeline ctl` settles before it reaches Kafka."""

import re
import shlex
import socket

import pytest

from streams.model.records import ACTIONS
from tests.support.files import strikeline


@pytest.fixture
def ctl():
    """Against an address that is ours, and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield lambda line: strikeline(
            "ctl", *shlex.split(line), "--brokers", f"127.0.0.1:{held.getsockname()[1]}"
        )


@pytest.mark.parametrize("action", ACTIONS)
def test_each_actions_example_is_a_valid_command(ctl, action):
    help_text = strikeline("ctl", action.replace("_", "-"), "--help").stdout
    result = ctl(re.search(f"strikeline ctl ({action} .*)", help_text)[1])
    assert result.exit_code == 2
    assert re.fullmatch(r"Error: no Kafka broker answers .* Nothing was sent\.\n", result.stderr)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("halt", "Missing option '--product'"),
        ("halt --product ZS", "product 'ZS' is not in the rulebook"),
        ("halt --product ZW --strike 5", "No such option"),
        ("halt --product ZW --id ''", "id is ''"),
        ("halt --product ZW --operator \udcff", "not UTF-8"),
        ("halt --product ZW --ts 2027-01-05T10:00:00", "has no zone"),
        ("halt --product ZW --timeout nan", "above zero"),
        ("list_strike --chain OZWH27", "Missing option '--strike'"),
        ("list_strike --chain OZSH27 --strike 5", "chain 'OZSH27' is not in the rulebook"),
        ("list_strike --chain ZWH27 --strike 5", "is not a chain of ZW"),
        ("list_strike --chain OZWH27 --product ZC --strike 5", "is not a chain of ZC"),
        ("list_strike --chain OWEUH27 --strike 200-4", "not a price"),  # euros have no eighths
        ("delist_strike --chain CSO.ZWH27-ZWK27 --strike -5 --through -9", "is below strike"),
        ("not_open --product WEU --date 19/02/2027", "YYYY-MM-DD"),
    ],
)
def test_a_mistake_is_named(ctl, line, message):
    result = ctl(line)
    assert result.exit_code == 2
    assert message in result.stderr
