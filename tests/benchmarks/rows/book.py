"""A large book on its last trading day, in the engine alone, under each kind of `--book`."""

from functools import partial
from statistics import mean

import orjson

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.rulebook.loader import load_rulebook
from tests.benchmarks.large_book import LargeBook
from tests.benchmarks.width import Row, cpu_seconds

CHANGES, ORDERS, CROSSINGS = 150, 20_000, 4
RECORDS_A_COMMIT = 1000
# Each figure's name, unit and target. The targets are for 10,000 accounts, which is ten times the usual size.
FIGURES = {
    "load": ("Loading the positions", "s", "at most 3"),
    "change": ("A position, fill or notice on the last day", "ms", "at most 2"),
    "change bytes": ("The most state written for one of those", "bytes", "at most 2,000"),
    "order": ("An order with an account, in the engine", "\N{MICRO SIGN}s", "under 20"),
    "order bytes": ("State written for one order, on average", "bytes", "at most 1,000"),
    "crossing": ("A tick that crosses a strike, for each account changed", "\N{MICRO SIGN}s", "at most 50"),
    "settlements": ("40 option settlements", "s", "at most 0.5"),
    "exposures": ("Their exposures, for each owner", "messages", "at most 1"),
    "processing": ("Final processing", "s", "at most 2.5"),
}


class Day:
    def __init__(self, kind):
        self._processor = Processor(load_rulebook(), EngineSettings(book=kind), ["ZW"])

    def play(self, records):
        """Returns the CPU time, with the encoding of the changed state. Keeps the messages and that state."""
        self.state = {}
        seconds = cpu_seconds(self._feed, records)
        self.messages = self._processor.outbox.take()
        assert "dead-letters" not in self.messages
        return seconds

    def _feed(self, records):
        for start in range(0, len(records), RECORDS_A_COMMIT):
            for topic, payload in records[start : start + RECORDS_A_COMMIT]:
                self._processor.feed(payload, {}, topic)
            self.state = self._processor.take_changes()

    def state_bytes(self):
        return sum(len(key) + len(value or b"") for key, value in self.state.items())

    def projected(self):
        values = (orjson.loads(value) for _, value in self.messages.get("outlook", ()) if value)
        return sum(each["type"] == "projection" for each in values)


def last_day(kind, accounts):
    book, day, found = LargeBook(accounts, seed=accounts + 1), Day(kind), {}
    day.play(book.opening())
    found["load"] = day.play(book.load())

    # A record's time publishes the projections of the one before. Those that reached others are left out.
    alone = []
    for record in book.changes(CHANGES):
        seconds = day.play([record])
        if day.projected() <= 1:
            alone.append((seconds, day.state_bytes()))
    found["change"] = 1e3 * mean(seconds for seconds, _ in alone)
    found["change bytes"] = max(size for _, size in alone)

    orders, sizes = book.orders(ORDERS + 40, with_accounts=True), []
    found["order"] = 1e6 * day.play(orders[:ORDERS]) / ORDERS
    for order in orders[ORDERS:]:
        day.play([order])
        sizes.append(day.state_bytes())
    found["order bytes"] = mean(sizes)

    found["crossing"] = 1e6 * day.play(book.crossings(CROSSINGS)) / day.projected()
    day.play(book.close())
    found["settlements"] = day.play(book.option_settlements())
    found["exposures"] = len(day.messages["exposures"]) / accounts
    day.play(book.final_settlement())
    found["processing"] = day.play(book.final_processing())
    return {f"{FIGURES[key][0]}, {kind}": figure for key, figure in found.items()}


ROWS = [
    Row(f"{name}, {kind}", unit, target, 1000, "accounts", measure)
    for kind in ("firm", "market")
    for measure in [partial(last_day, kind)]
    for name, unit, target in FIGURES.values()
]
