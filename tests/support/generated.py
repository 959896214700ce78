"""Generated streams of records for one product, over days that cross an expiry and a quarter's start."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from random import Random
from typing import Any

import holidays
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from tests.support import notation

Record = dict[str, Any]

_CLOSED = holidays.financial_holidays("NYSE")
# The week in which March options expire.
_FIRST_DAYS = [date(2027, 2, 16), date(2027, 2, 17), date(2027, 2, 18)]
# Price and tick.
_PRODUCTS = {"ZW": (200, "0.25"), "ZC": (450, "0.25"), "ZM": (300, "0.1"), "WEU": (150, "0.25")}
_LONG_SEEDS = {"ZW": 4, "ZC": 1, "ZM": 7, "WEU": 3}
_HIGHEST_PREMIUM = 90  # so that no move of a wheat or corn premium is suspect
_GAPS_S = [0, 1, 4, 5, 6, 59, 60, 61, 1800]
_ACTIONS = ["quote"] * 5 + ["trade", "sale", "sale", "spread_quote", "premium", "premium", "limit", "order"]


def seeded(examples: int) -> settings:
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.explicit, Phase.generate, Phase.shrink],
    )


def is_business_day(day: date) -> bool:
    return day.weekday() < 5 and day not in _CLOSED


def business_day(day: date, direction: int) -> date:
    """The next (1) or the previous (-1)."""
    day += timedelta(direction)
    return day if is_business_day(day) else business_day(day, direction)


def streams(product: str, *, clearing: bool = False) -> st.SearchStrategy[list[Record]]:
    """Each day has a seed, so a failure shrinks to few days with few records.

    With `clearing` there are positions, instructions and commands too, some of them refused.
    """
    days = st.lists(st.tuples(st.integers(0, 2**32), st.integers(4, 25)), min_size=4, max_size=10)
    return st.builds(
        lambda first, plan: _market(product, clearing).run(first, plan), st.sampled_from(_FIRST_DAYS), days
    )


def long_stream(product: str, *, clearing: bool = False) -> list[Record]:
    """One that reaches every case, whichever streams a release of Hypothesis happens to draw."""
    return _market(product, clearing).run(_FIRST_DAYS[0], [(_LONG_SEEDS[product], 25)] * 10)


def stream_from(first: date, product: str, seed: int, *, clearing: bool) -> list[Record]:
    return _market(product, clearing).run(first, [(seed, 12)] * 12)


def _market(product: str, clearing: bool) -> "_Market":
    return _ClearedMarket(product) if clearing else _Market(product)


class _Market:
    actions = _ACTIONS

    def __init__(self, product: str) -> None:
        level, tick = _PRODUCTS[product]
        self.product = product
        self.tick = Decimal(tick)
        months = "HKU" if product == "WEU" else "HKN"
        self.prices = {f"{product}{code}27": Decimal(level + 4 * n) for n, code in enumerate(months)}
        self.records: list[Record] = []
        self.late: list[tuple[str, str]] = []
        self.random = Random(0)
        self.now = notation.chicago("2027-01-01")

    def run(self, day: date, plan: list[tuple[int, int]]) -> list[Record]:
        for number, (seed, records) in enumerate(plan):
            self.random.seed(f"{number}/{seed}")
            self._trade_day(day, records)
            for _ in range(self.random.choice([1, 1, 1, 1, 1, 2, 4])):
                day = business_day(day, 1)
        return self.records

    def _trade_day(self, day: date, records: int) -> None:
        random = self.random
        opening = random.choice([time(8, 29), time(9), time(9), time(12, 15), time(13, 19)])
        self.now = datetime.combine(day, opening, notation.CHICAGO)
        last = datetime.combine(day, time(15), notation.CHICAGO)
        for _ in range(records):
            self.now = min(last, self.now + timedelta(seconds=random.choice(_GAPS_S)))
            if self.late and random.random() < 0.5:
                self._add("settle", *self.late.pop())
            getattr(self, f"_{random.choice(self.actions)}")()
        self.now = last
        for future in self.prices:
            self._settle(future, day)

    def _settle(self, future: str, day: date) -> None:
        fate = self.random.choice(["on time"] * 6 + ["late", "corrected", "preliminary", "missing"])
        if fate in ("on time", "corrected", "preliminary"):
            self._add("settle", future, f"{self._move(future)}" + " preliminary" * (fate == "preliminary"))
        if fate in ("late", "corrected", "preliminary"):
            self.late.append((future, f"{self._move(future)} for {day}"))

    def _add(self, verb: str, symbol: str, terms: str, delay_s: int = 0) -> None:
        order_id = f"order-{self.random.randrange(60)}"
        when = self.now - timedelta(seconds=delay_s)
        self.records.append(notation.record(when, verb, symbol, terms, order_id))

    def _move(self, future: str) -> Decimal:
        self.prices[future] += self.tick * self.random.randint(-8, 8)
        return self.prices[future]

    def _future(self) -> str:
        return self.random.choice(list(self.prices))

    def _spread(self) -> tuple[str, Decimal]:
        nearby, deferred = sorted(self.random.sample(list(self.prices), 2))
        return f"{nearby}-{deferred}", self.prices[nearby] - self.prices[deferred]

    def _series(self) -> str:
        strikes = [0, -5, -10, 25]
        if self.product == "WEU" or (self.product == "ZW" and self.random.random() < 0.4):
            chain = f"O{self._future()}"
            strikes = [_PRODUCTS[self.product][0] + offset for offset in (0, 5, 200)]
        else:
            chain = f"CSO.{self._spread()[0]}"
        return f"{chain} {self.random.choice('CP')}{self.random.choice(strikes)}"

    def _two_sides(self, bid: Decimal) -> str:
        ask = bid + self.tick * self.random.choice([1, 1, 1, 2, 0])
        return self.random.choice([f"{bid} x 5 / {ask} x 9"] * 5 + [f"{bid} / -", f"- / {ask}"])

    def _quote(self) -> None:
        future = self._future()
        self._add("quote", future, self._two_sides(self._move(future)), self.random.choice([0] * 7 + [30]))

    def _spread_quote(self) -> None:
        spread, price = self._spread()
        self._add("quote", spread, self._two_sides(price))

    def _trade(self) -> None:
        for future in self.random.sample(list(self.prices), 2):
            self._add("trade", future, str(self._move(future)))

    def _sale(self) -> None:
        spread, price = self._spread()
        self._add("trade", spread, str(price + self.tick * self.random.randint(-30, 30)))

    def _premium(self) -> None:
        day = self.random.choice([self.now.date(), business_day(self.now.date(), -1)])
        eighths = min(self.random.randint(0, 800), _HIGHEST_PREMIUM * 8)
        terms = f"{eighths / 8} for {day}" + self.random.choice(["", "", " preliminary"])
        self._add("settle", self._series(), terms)

    def _limit(self) -> None:
        day = self.now.date() + timedelta(self.random.randint(-3, 2))
        symbol = self.random.choice([self.product, self._future()])
        self._add("limit", symbol, f"{self.random.choice([2, 20, 45])} from {day}")

    def _order(self) -> None:
        self._add("order", self._series(), f"2 at {self.random.randint(1, 600) / 4}")


class _ClearedMarket(_Market):
    """Few accounts and series, so that notices meet positions. The evenings straddle the deadlines."""

    actions = ["quote", "sale", "order", "delta", "command", *["position"] * 4, "notice", "notice"]

    def __init__(self, product: str) -> None:
        super().__init__(product)
        level = _PRODUCTS[product][0]
        self.series = []
        if product != "WEU":
            self.series += [f"CSO.{product}H27-{product}K27 {each}" for each in ("C-10", "P-5", "C0")]
            self.series.append(f"CSO.{product}H27-{product}N27 P0")
        if product in ("ZW", "WEU"):
            self.series += [
                f"O{product}H27 C{level - 10}",
                f"O{product}H27 P{level}",
                f"O{product}K27 C{level}",
            ]
        self.held: list[tuple[str, str]] = []

    def _trade_day(self, day: date, records: int) -> None:
        super()._trade_day(day, records)
        for clock in (time(17, 45), time(18), time(18, 30), time(19, 10)):
            self.now = datetime.combine(day, clock, notation.CHICAGO)
            self.random.choice([self._notice, self._notice, self._position])()

    def _add(self, verb: str, symbol: str, terms: str, delay_s: int = 0) -> None:
        super()._add(verb, symbol, terms, delay_s)
        if "id" in self.records[-1] and self.random.random() < 0.9:
            self.records[-1]["id"] = f"id-{len(self.records)}"

    def _series(self) -> str:
        return self.random.choice(self.series)

    def _delta(self) -> None:
        extra = self.random.choice(["", "", f" delta {self.random.randint(0, 100) / 100}", " open 0"])
        self._add("settle", self._series(), f"{self.random.randint(0, 120) / 8}{extra}")

    def _position(self) -> None:
        random = self.random
        mini = self._future().replace("ZW", "XW").replace("ZC", "XC")
        symbol = random.choice([self._future(), mini, *self.series, *self.series])
        account = random.choice(["ann", "bob", "cat", "d/é"])
        long, short = (random.choice([0, 0, 3, 10, 40, 6000]) for _ in range(2))
        self._add("hold", symbol, f"{account} {long}/{short}" + random.choice(["", " of mill", " of mill"]))
        if long and symbol in self.series:
            self.held.append((symbol, account))

    def _notice(self) -> None:
        random = self.random
        series, account = random.choice(self.held or [(self._series(), "ann")])
        terms = f"{account} {random.choice([1, 2, 3, 10])}" + random.choice(["", "", " unreconciled by kim"])
        delay_s = random.choice([0, 0, 0, 3600, 86_400])
        self._add(random.choice(["exercise", "abandon"]), series, terms, delay_s)

    def _command(self) -> None:
        random, level = self.random, _PRODUCTS[self.product][0]
        chain = self._series().split()[0]
        soon = self.now.date() + timedelta(random.randint(0, 3))
        commands = [
            (chain, f"list_strike strike={2 * level}"),
            (chain, f"delist_strike strike={2 * level}"),
            (chain, f"set_expiry date={soon}"),
            (self.product, "withdraw_strike"),
            (self.product, f"set_reference price={level + 20}"),
            (self.product, "halt"),
            (self.product, "resume"),
            (self.product, f"not_open date={self.now.date()}"),
        ]
        self._add("command", *random.choice(commands))
