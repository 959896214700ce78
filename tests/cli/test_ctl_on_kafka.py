"""`strikeline ctl` and one worker, on a real broker."""

import getpass
import json
import re
import shlex
import subprocess
import time

from streams.model.times import format_time, parse_time
from tests.support.files import strikeline
from tests.support.markets import create_topics
from tests.support.processes import STRIKELINE, Worker, wait_for
from tests.support.producers import Librdkafka, at_home
from tests.support.verifier import Verifier

MORNING = "2025-01-14T15:00:00Z"
CHAIN = "CSO.ZWH25-ZWK25"


def test_missing_topics_are_not_created(broker, prefix):
    for _ in range(2):
        result = strikeline("ctl", "halt", "--product", "ZW", "--brokers", broker.address, "--prefix", prefix)
        assert result.exit_code == 2
        assert re.search(f"no topic {prefix}commands .* Nothing was sent", result.stderr)


def test_an_operators_morning(broker, prefix):
    def ctl(line, status):
        result = strikeline("ctl", *shlex.split(line), "--brokers", broker.address, "--prefix", prefix)
        assert result.exit_code == status, result.output
        return result

    create_topics(broker.address, prefix)
    producer = Librdkafka(broker.address, prefix)
    settled = {"type": "settlement", "ts": "2025-01-13T20:00:00Z", "trade_date": "2025-01-13"}
    producer.send(at_home(settled | {"symbol": s, "price": p}) for s, p in (("ZWH25", 600), ("ZWK25", 614)))

    # Nothing tells wheat's time yet, and the time now would take it past all that is still to be read.
    assert re.search(r"give --ts.* Nothing was sent", ctl("halt --product ZW", 2).stderr)

    # No worker yet, so the command waits in its topic.
    unanswered = ctl(f"halt --product zw --ts {MORNING} --timeout 3", 2).stderr
    retry = re.search(r"no verdict .* may still be carried out.* (--id \S+)", unanswered)[1]

    # Another command with that id waits too, and must not be given the halt's verdict.
    other = f"ctl list-strike --chain {CHAIN} --strike 0.3 --ts {MORNING} {retry} --timeout 120"
    kafka = ["--brokers", broker.address, "--prefix", prefix]
    waiting = subprocess.Popen([*STRIKELINE, *other.split(), *kafka], stdout=subprocess.PIPE, text=True)
    wait_for(
        lambda: "list_strike" in strikeline("tail", "commands", "--exit", *kafka).stdout,
        "its command",
        every=0.5,
    )

    with waiting, Worker(broker.address, prefix), Verifier(broker.address, prefix) as verifier:
        assert waiting.communicate()[0].startswith("Refused (off_grid)")
        verifier.until(lambda: verifier.messages("verdicts", "ZW"), "the halt's verdict")
        again = ctl(f"halt --product ZW {retry}", 0).stdout
        assert again.startswith("Accepted: ZW is halted [701]")
        assert f"of {getpass.getuser()}, judged before" in again
        assert ctl("halt --product ZW", 1).stdout.startswith("Refused (already_halted)")
        assert "judged before" not in ctl(f"resume --product ZW {retry}", 0).stdout

        # With no --ts the command takes the product's time, and so neither moves it nor is too far ahead.
        listed = ctl(f"list-strike --chain {CHAIN} --strike -45 --operator ann --json", 0)
        expected = {"operator": "ann", "chain": CHAIN, "strike": -45, "ts": MORNING, "repeat": False}
        assert expected.items() <= json.loads(listed.stdout).items()
        assert "ZW is off the wall clock" in listed.stderr
        off_grid = json.loads(ctl(f'list_strike --chain {CHAIN} --strike "-45\'4" --json', 1).stdout)
        assert (off_grid["reason"], off_grid["strike"]) == ("off_grid", -45.5)

        # Corn keeps up with the wall clock.
        clock = format_time(time.time_ns())
        producer.send([at_home({"type": "clock", "ts": clock, "product": "ZC"})])
        verifier.until(lambda: verifier.messages("status", "ZC"), "corn's status")
        live = ctl("halt --product ZC --json", 0)
        assert (parse_time(json.loads(live.stdout)["ts"]) > parse_time(clock), live.stderr) == (True, "")
        verifier.settle()
    assert [each["strikes"] for each in verifier.messages("strikes", "ZW", trigger="operator")] == [[-45]]
    assert verifier.dead_letters == []
