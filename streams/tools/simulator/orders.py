"""Option orders: most are near the money at a fair premium, and some have a mistake in them."""

from collections.abc import Sequence
from datetime import date
from random import Random
from typing import Final

from streams.model.instruments import RIGHTS, series_name
from streams.model.prices import SCALE, to_number
from streams.rulebook.calendar import Calendar
from streams.tools.simulator.options import ListedChain, Prices
from streams.tools.simulator.wire import Timed, Wire, timed

_STRIKES_NEAR_THE_MONEY: Final = 7
_KINDS: Final = {"fair": 88, "cabinet": 3, "off_tick": 2, "bad_cabinet": 1, "far_premium": 4, "no_strike": 2}


class OrderFlow:
    def __init__(self, code: str, calendar: Calendar, random: Random) -> None:
        self._code = code
        self._calendar = calendar
        self._random = random
        self._count = 0

    def order(
        self, chains: Sequence[ListedChain], prices: Prices, limit: int | None, day: date, ts: int
    ) -> Timed:
        random = self._random
        listed = random.choice(chains)
        underlying, terms = listed.underlying(prices), listed.terms
        by_distance = listed.by_distance(prices)
        strike, right = random.choice(by_distance[:_STRIKES_NEAR_THE_MONEY]), random.choice(RIGHTS)
        days_left = self._calendar.business_days_after(day, listed.last_day) + 0.5
        premium = listed.premium(listed.value(right, strike, prices, days_left).price)
        amount: Wire = {"premium": to_number(premium)}
        match random.choices(list(_KINDS), list(_KINDS.values()))[0]:
            case "cabinet":
                strike = by_distance[-1]
                right = "C" if strike > underlying else "P"
                amount = {"cabinet": -(-terms.cabinet[0] // SCALE)}
            case "off_tick":
                amount = {"premium": to_number(premium + terms.premium_tick // 2)}
            case "bad_cabinet":
                amount = {"cabinet": terms.cabinet[1] // SCALE + 1}
            case "far_premium" if limit:
                # A spread's band is two limits wide, and its price may have moved as far again.
                amount = {"premium": to_number(listed.premium(premium + 5 * limit))}
            case "no_strike":
                strike += terms.premium_tick
        self._count += 1
        return timed(
            "order",
            ts,
            id=f"{self._code}-{day:%Y%m%d}-{self._count}",
            series=series_name(listed.chain.name, right, strike),
            quantity=random.choice((1, 1, 2, 5, 5, 10, 25, 100)),
            **amount,
        )
