"""On simulated days, neither a corrected mistake nor the order of the settlements leaves a trace."""

from datetime import date

import orjson
import pytest

from streams.engine.processor import Processor
from tests.support.markets import simulated
from tests.support.mistakes import Evening, check_mistakes_leave_no_trace, check_order_plays_no_part
from tests.support.scenario import built_in_rulebook

EXPIRY = date(2026, 2, 20)
# The product, the simulator's first day, and the day of the mistake.
DAYS = {
    "first day": ("ZW", date(2026, 2, 11), date(2026, 2, 10)),
    "corn's first day": ("ZC", date(2026, 2, 11), date(2026, 2, 10)),
    "reference day": ("ZW", date(2026, 2, 27), date(2026, 3, 2)),
    "wheat expiry, after which chains enter": ("ZW", date(2026, 2, 19), EXPIRY),
    "corn expiry": ("ZC", date(2026, 2, 19), EXPIRY),
    "meal, which has no limit": ("ZM", date(2026, 2, 10), date(2026, 2, 11)),
}


@pytest.fixture(scope="module", params=DAYS)
def evening(request):
    product, start, day = DAYS[request.param]
    options = {"option_settlements": False, "orders_per_day": 0, "accounts": 2}
    return Evening(product, simulated(3, 60, start, products=[product], **options), day)


def test_corrected_mistake_leaves_no_trace_on_a_simulated_day(evening):
    _, exercises = check_mistakes_leave_no_trace(evening)
    assert exercises or evening.day != EXPIRY


def test_order_of_a_simulated_days_settlements_plays_no_part(evening):
    check_order_plays_no_part(evening)


@pytest.mark.parametrize(("seed", "days", "premiums"), [(1, 3, True), (2, 25, False)])
@pytest.mark.slow
def test_no_simulated_settlement_is_suspect(seed, days, premiums):
    processor = Processor(built_in_rulebook())
    for record in simulated(days, 40, seed=seed, option_settlements=premiums, orders_per_day=0):
        processor.feed(orjson.dumps(record), {"file": "simulated", "line": 1})
        processor.outbox.take()
    assert not [key for key in processor.counts if key[0] in ("suspect_settlements", "dead_letters")]
