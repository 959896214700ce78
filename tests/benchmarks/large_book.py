"""A made-up book of wheat options on their last trading day, Friday 2027-02-19, as records.

Each method gives one part of the day, as a list of (topic, payload), and they come in the order of the day.
"""

from datetime import UTC, timedelta
from random import Random

import orjson

from streams.model.topics import TOPIC_OF_TYPE
from tests.support.notation import chicago

FUTURE, PRICE = "ZWH27", 601
SERIES = [f"OZWH27 {right}{strike}" for strike in range(555, 655, 5) for right in "CP"]
SERIES_AN_ACCOUNT = 10


def records(when, kind, rows, seconds_apart=0):
    start = chicago(when if "-" in when else f"2027-02-19 {when}").astimezone(UTC)
    times = (start + timedelta(seconds=seconds_apart * number) for number in range(len(rows)))
    return [
        (TOPIC_OF_TYPE[kind], orjson.dumps({"type": kind, "ts": ts, **row}, option=orjson.OPT_UTC_Z))
        for ts, row in zip(times, rows, strict=True)
    ]


def clock(when):
    return records(when, "clock", [{"product": "ZW"}])


class LargeBook:
    """Each account is its own owner, and is long or short in ten of forty series.

    One in 500 is a hundred times as large as the rest, and so near the position limits or past them.
    """

    def __init__(self, accounts, seed=0):
        self._random = random = Random(seed)
        self.positions = [
            {"account": f"A{number:06}", "symbol": symbol, **self._lots(100 if number % 500 == 499 else 1)}
            for number in range(accounts)
            for symbol in random.sample(SERIES, SERIES_AN_ACCOUNT)
        ]

    def _lots(self, scale):
        lots = scale * self._random.randint(2, 50)
        return {"long": lots, "short": 0} if self._random.random() < 0.5 else {"long": 0, "short": lots}

    def _premiums(self, price, day):
        for symbol in SERIES:
            sign, strike = (1 if " C" in symbol else -1), int(symbol[-3:])
            gain = sign * (price - strike)
            delta = round(sign * min(0.99, max(0.01, 0.5 + gain / 120)), 3)
            yield {"symbol": symbol, "price": max(gain, 0) + 2, "delta": delta, "trade_date": day}

    def opening(self):
        """Thursday's settlements, and the start of Friday."""
        day = "2027-02-18"
        futures = [{"symbol": FUTURE, "price": PRICE}, {"symbol": "ZWK27", "price": PRICE + 14}]
        rows = [*(each | {"trade_date": day} for each in futures), *self._premiums(PRICE, day)]
        return records(f"{day} 13:30", "settlement", rows) + clock("06:00")

    def load(self):
        """Every position at once, and the time for their projections to be published."""
        return records("06:00", "position", self.positions) + clock("06:01")

    def changes(self, count):
        """Positions, fills and notices in turn, one a second, each to a holding that nothing else changes."""
        found = []
        longs = self._random.sample([each for each in self.positions if each["long"]], count)
        for number, held in enumerate(longs):
            who = {"id": f"change-{number}", "account": held["account"]}
            kind, row = [
                ("position", held | {"long": held["long"] + 1}),
                ("fill", who | {"symbol": held["symbol"], "side": "sell", "quantity": 1}),
                ("instruction", who | {"series": held["symbol"], "action": "abandon", "quantity": 1}),
            ][number % 3]
            found += records(f"09:{number // 60:02}:{number % 60:02}", kind, [row])
        return found + clock("10:00")

    def orders(self, count, *, with_accounts):
        rows = []
        for number in range(count):
            held = self._random.choice(self.positions)
            who = {"account": held["account"], "side": self._random.choice(["buy", "sell"])}
            terms = {"quantity": self._random.randint(1, 20), "premium": self._random.randint(1, 80) / 8}
            rows.append(
                {"id": f"{number}", "series": held["symbol"], **terms, **(who if with_accounts else {})}
            )
        return records("10:00", "order", rows, seconds_apart=0.0001)

    def crossings(self, count):
        """Trades, one a second, each on the other side of the strike of 600."""
        rows = [{"symbol": FUTURE, "price": PRICE if n % 2 else 599, "size": 1} for n in range(count)]
        return records("11:00", "trade", rows, seconds_apart=1) + clock("12:00")

    def close(self):
        """The estimate of the settlement takes over from the market, which every projection says."""
        return clock("13:29")

    def option_settlements(self):
        """All forty series, each with a new delta."""
        rows = list(self._premiums(PRICE + 1, "2027-02-19"))
        return records("13:30", "settlement", rows) + clock("13:30:01")

    def final_settlement(self):
        """The future's, and the afternoon that follows it."""
        row = {"symbol": FUTURE, "price": PRICE + 1, "trade_date": "2027-02-19"}
        return records("13:45", "settlement", [row]) + clock("18:59")

    def final_processing(self):
        return clock("19:00:01")
