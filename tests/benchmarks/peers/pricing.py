"""Implied calendar spreads, as a user of another framework would write them. Shared by the Python peers.

$BENCH names a JSON file with the brokers, the topics, the spreads, and the times at which quotes are cleared.
"""

import json
import os
from bisect import bisect_right
from collections import defaultdict
from pathlib import Path

CONFIG = json.loads(Path(os.environ["BENCH"]).read_text())
SPREADS_OF = defaultdict(list)
for name in CONFIG["spreads"]:
    for leg in name.split("-"):
        SPREADS_OF[leg].append((name, *name.split("-")))


def price(tick, get, put):
    """The messages for one tick. `get` and `put` are the framework's state."""
    if tick["type"] != "quote" or tick["symbol"] not in SPREADS_OF:
        return []
    day = bisect_right(CONFIG["rolls"], tick["ts"][:19])
    bid, ask = tick["bid"], tick["ask"]
    if bid is not None and ask is not None and bid >= ask:
        bid = ask = None
    put(tick["symbol"], [day, bid, ask, tick.get("bid_size"), tick.get("ask_size")])
    messages = []
    for name, nearby_name, deferred_name in SPREADS_OF[tick["symbol"]]:
        nearby, deferred = get(nearby_name), get(deferred_name)
        if not nearby or not deferred or nearby[0] != deferred[0]:
            continue
        market = [day, *_side(nearby[1], deferred[2], nearby[3], deferred[4])]
        market += _side(nearby[2], deferred[1], nearby[4], deferred[3])
        if market != get(name):
            put(name, market)
            fields = ("implied_bid", "implied_bid_size", "implied_ask", "implied_ask_size")
            messages.append(
                {
                    "type": "spread",
                    "ts": tick["ts"],
                    "symbol": name,
                    **dict(zip(fields, market[1:], strict=True)),
                }
            )
    return messages


def _side(first, second, first_size, second_size):
    if first is None or second is None:
        return None, None
    return round(first - second, 6), None if first_size is None or second_size is None else min(
        first_size, second_size
    )
