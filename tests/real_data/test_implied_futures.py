"""Futures' implied quotes, held against those of CME's matching engine in five minutes of a test session."""

import csv
from collections import Counter

from streams.engine.processor import Processor
from streams.feeds.feed import open_feed
from streams.model.prices import ABSENT, SCALE
from streams.rulebook.loader import load_rulebook
from tests.real_data.test_implied_prices import files
from tests.support.real_data import data_dir


def test_a_futures_implied_quote_is_the_exchanges():
    """The book is read at each of the exchange's states, since the `future` message is paced."""
    rulebook = load_rulebook(rule_set="exchange")
    with (data_dir() / "mdp3" / "implied-out-oracle.csv").open() as file:
        states = list(csv.DictReader(file))
    with open_feed(files(), rulebook) as feed:
        waiting = [(entry[0], entry[6]) for entry in feed.entries if not entry[7]][::-1]
    processor, found = Processor(rulebook), Counter()
    for state in states:
        while waiting and waiting[-1][0] <= int(state["transact_ns"]):
            processor.feed(waiting.pop()[1], {})
        future, side = rulebook.symbols.parse(state["future"], 2016), state["side"] == "ask"
        book = processor.engines[future.product].market.legs.get(future.month)
        price, size = book.implied()[side::2] if book else (ABSENT, ABSENT)
        ours = ("", "") if price == ABSENT else (str(price / SCALE), str(size))
        if ours == (state["cme_implied_px"], state["cme_implied_size"]):
            found["the same"] += 1
        elif any(spread[:2] != spread[5:7] for spread in state["from_spreads"].split()):
            found["between products"] += 1
        else:
            found[state["verdict"]] += 1
    assert found == {"the same": 2345, "between products": 161, "hidden bid": 11, "unexplained": 23}
