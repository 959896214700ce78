import json
from collections import defaultdict

from streams.engine.processor import Processor
from streams.model.times import DAY, SECOND
from streams.tools.replay.run import run_clock
from tests.support.files import RULEBOOK, trade

T = 1_800_000_000


def test_running_the_clock_in_steps_gives_what_one_jump_gives():
    stepped, jumped = Processor(RULEBOOK), Processor(RULEBOOK)
    for processor in (stepped, jumped):
        processor.feed(json.dumps(trade(T)).encode(), {})
    until = T * SECOND + 100 * DAY + 1
    found, sizes = defaultdict(list), []

    def sink(taken):
        sizes.append(sum(map(len, taken.values())))
        for topic, messages in taken.items():
            found[topic] += messages

    run_clock(stepped, until, sink)
    jumped.run_until(until)
    assert found == jumped.outbox.take()
    assert max(sizes) < sum(sizes) / 2
