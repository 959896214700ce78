"""`strikeline expiry --live` on a real broker."""

import json

from tests.support.files import strikeline
from tests.support.markets import create_topics
from tests.support.processes import Worker
from tests.support.producers import Librdkafka, Outgoing, at_home
from tests.support.verifier import Verifier

TIMES = ("last_trading_day", "close", "exercise_deadline", "final_processing")
# Monday 24 February 2025, when Chicago is six hours behind UTC: 13:20, 18:00 and 19:00.
MOVED = ["2025-02-24", "2025-02-24T19:20:00Z", "2025-02-25T00:00:00Z", "2025-02-25T01:00:00Z"]


def test_it_shows_the_day_that_an_operator_set(broker, prefix):
    def run(*arguments, status=0):
        result = strikeline(*arguments, "--brokers", broker.address, "--prefix", prefix)
        assert result.exit_code == status, result.output
        return result

    def times(*arguments):
        found = json.loads(run("expiry", "--json", *arguments).stdout)
        return [found[key] for key in TIMES]

    create_topics(broker.address, prefix)
    assert "no chain that is still to expire" in run("expiry", "--live", status=2).stderr
    producer = Librdkafka(broker.address, prefix)
    settled = {"type": "settlement", "ts": "2025-01-13T20:00:00Z", "trade_date": "2025-01-13"}
    producer.send([at_home(settled | {"symbol": "ZWH25", "price": 600})])
    with Worker(broker.address, prefix) as worker, Verifier(broker.address, prefix) as verifier:
        worker.wait_for_records(1)
        run("ctl", "set-expiry", "--chain", "OZWH25", "--date", "2025-02-24", "--ts", "2025-01-14T15:00:00Z")
        moved, *_ = verifier.until(
            lambda: verifier.messages("status", "ZW", chain="OZWH25", last_trading_day="2025-02-24"),
            "the day",
        )
    assert times("OZWH25")[0] == "2025-02-21"
    assert times("--live", "ozwh25") == MOVED
    _, nearest, _ = run("expiry", "--live").stdout.splitlines()
    assert nearest.split()[:4] == ["OZWG25", "ZWH25", "Fri", "2025-01-24"]
    assert "has nothing on OZWH29" in run("expiry", "--live", "OZWH25", "OZWH29", status=2).stderr

    older = {key: value for key, value in moved.items() if key not in TIMES[2:]}
    producer.send([Outgoing("status", "OZWH25", json.dumps(older).encode(), verifier.homes["ZW"])])
    assert "upgrade the workers" in run("expiry", "--live", "OZWH25", status=2).stderr
