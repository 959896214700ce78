"""The state does not grow with the years. `make memory` measures the process itself."""

from collections import defaultdict
from datetime import date

import orjson
import pytest

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.tools.simulator import simulate
from tests.support.scenario import add_changes, built_in_rulebook

pytestmark = pytest.mark.years

SOURCE = {"file": "simulated", "line": 1}


def with_premiums_and_limits(market):
    """Settling every series would be slow. Settling those that get orders fills the same tables."""
    day = None
    for record in market:
        yield record
        if record["type"] == "settlement":
            day = record["trade_date"]
            yield record | {"type": "limit", "limit": 40}
        elif record["type"] == "order":
            premium = {"type": "settlement", "symbol": record["series"], "price": 5, "trade_date": day}
            yield premium | {"ts": record["ts"]}


def test_state_and_compacted_topics_stay_level_over_simulated_years():
    rulebook = built_in_rulebook()
    processor = Processor(rulebook, EngineSettings(remembered_ids=100))
    market = simulate(
        rulebook,
        start=date(2027, 1, 5),
        days=3 * 250,
        ticks_per_day=4,
        orders_per_day=2,
        products=["ZW"],
        option_settlements=False,
    )
    stored, live_keys, peaks, month = {}, set(), defaultdict(lambda: defaultdict(int)), None
    for record in with_premiums_and_limits(market):
        processor.feed(orjson.dumps(record), SOURCE)
        if record.get("trade_date", "")[:7] <= (month or ""):
            continue
        month = record["trade_date"][:7]
        add_changes(stored, processor)
        taken = processor.outbox.take()
        for topic in ("spreads", "ladders", "bands", "status"):
            for key, value in taken.get(topic, ()):
                (live_keys.add if value else live_keys.discard)((topic, key))
        sizes = defaultdict(int, {"state keys": len(stored), "compacted keys": len(live_keys)})
        for key, value in stored.items():
            sizes[f"bytes of {key.split('/')[1]}"] += len(value)
        for what, size in sizes.items():
            peaks[what][month[:4]] = max(peaks[what][month[:4]], size)

    assert {"bytes of ids", "bytes of premiums", "bytes of limits", "bytes of bands"} <= peaks.keys()
    # Whatever was never forgotten would have trebled. Ladders widen and narrow with the price.
    grown = {what: dict(years) for what, years in peaks.items() if years["2029"] > 1.3 * years["2027"]}
    assert grown == {}
