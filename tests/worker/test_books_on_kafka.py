"""A firm's files, whose snapshots reach every product's partition."""

import json

from tests.support.files import write
from tests.support.markets import replay
from tests.support.processes import Worker, strikeline
from tests.support.verifier import Verifier


def test_tables_of_positions_and_fills_give_the_bytes_of_replay(broker, prefix, tmp_path):
    head = "date,account,symbol,net"
    files = [
        write(tmp_path / "thu.csv", head, "2027-02-18,ann,ZWK27,5", "2027-02-18,bob,ZCK27,-2"),
        write(tmp_path / "fills.csv", "id,time,account,symbol,side,qty", "7,2027-02-18 09:00,ann,ZWK27,S,1"),
        write(tmp_path / "fri.csv", head, "2027-02-19,ann,ZWK27,4"),
    ]
    flags = "--positions-time", "before-open", "--positions-are", "firm", "--until", "2027-02-19T12:00:00Z"
    expected = replay(tmp_path, *files, *flags)
    assert {product for _, product in expected} == {"ZW", "ZC"}
    assert [json.loads(each)["long"] for each in expected["positions", "ZW"]] == [5, 4]
    assert [json.loads(each)["account"] for each in expected["breaks", "ZC"]] == ["bob"]
    strikeline("publish", *files, *flags, "--brokers", broker.address, "--prefix", prefix)
    with Worker(broker.address, prefix), Verifier(broker.address, prefix) as verifier:
        verifier.expect(expected)
    assert verifier.dead_letters == []
