"""Those who act on one product's market: its orders, its members' positions and notices, and its halts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, time
from itertools import count, product
from random import Random
from typing import Final

from streams.model.instruments import RIGHTS, Chain, Future, Right, series_name
from streams.model.prices import SCALE, to_number
from streams.model.times import SECOND
from streams.rulebook.calendar import Calendar
from streams.rules.exercise import CORRECTION_GROUNDS
from streams.tools.simulator.options import ListedChain, Prices, expiring_next
from streams.tools.simulator.timing import Timed, TradingDay, Wire, timed

_STRIKES_NEAR_THE_MONEY: Final = 7
_KINDS: Final = {"fair": 88, "cabinet": 3, "off_tick": 2, "bad_cabinet": 1, "far_premium": 4, "no_strike": 2}

# As many as a worker holds unless it is told otherwise.
MAX_ACCOUNTS: Final = 100_000

_STRIKES_HELD: Final = 3
_LOTS: Final = (2, 5, 10, 10, 20, 25, 50)
_MEMBERS: Final = 3
_ACCOUNTS_AN_OWNER: Final = 2
_EARLY_EXERCISE_CHANCE: Final = 0.4  # for a chain, each day
_CORRECTION_CHANCE: Final = 0.5  # for a chain, at its expiry

Holding = tuple[int, Right, int]  # strike, right, account

_HALT_CHANCE: Final = 0.15
_PARTS_OF_A_DAY: Final = 20  # a halt lasts about one


def order(chains: Sequence[ListedChain], prices: Prices, limit: int | None, random: Random) -> Wire:
    """An order's fields. Most are near the money at a fair premium, and some have a mistake in them."""
    listed = random.choice(chains)
    terms, by_distance = listed.terms, listed.by_distance(prices)
    strike, right = random.choice(by_distance[:_STRIKES_NEAR_THE_MONEY]), random.choice(RIGHTS)
    premium = listed.premium(listed.value(right, strike, prices, listed.days_left + 0.5).price)
    amount: Wire = {"premium": to_number(premium)}
    match random.choices(list(_KINDS), list(_KINDS.values()))[0]:
        case "cabinet":
            strike = by_distance[-1]
            right = "C" if strike > listed.underlying(prices) else "P"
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
    quantity = random.choice((1, 1, 2, 5, 5, 10, 25, 100))
    return {"series": series_name(listed.chain.name, right, strike), "quantity": quantity, **amount}


class Members:
    """A position is given once. Whom the draw assigns is not known here, so a second record would undo it."""

    def __init__(self, code: str, calendar: Calendar, accounts: int, random: Random) -> None:
        self._code, self._calendar, self._accounts, self._random = code, calendar, accounts, random
        self._futures: set[Future] = set()
        self._longs: dict[Chain, Counter[Holding]] = {}
        self._numbers = count(1)

    def positions(
        self, chains: Sequence[ListedChain], nearest: Future, prices: Prices, ts: int
    ) -> Iterator[Timed]:
        """In the option month and the spreads that expire next, and in the futures that they deliver."""
        self._longs = {each.chain: self._longs[each.chain] for each in chains if each.chain in self._longs}
        new = [listed for listed in expiring_next(chains) if listed.chain not in self._longs]
        self._futures = {future for future in self._futures if future.month >= nearest.month}
        for future in (nearest, *(leg for listed in new for leg in listed.chain.underlying.legs)):
            if future not in self._futures:
                self._futures.add(future)
                yield from self._deal(future.name, Counter(), ts)
        for listed in new:
            held = self._longs[listed.chain] = Counter()
            for strike, right in product(sorted(listed.by_distance(prices)[:_STRIKES_HELD]), RIGHTS):
                longs = Counter[int]()
                yield from self._deal(series_name(listed.chain.name, right, strike), longs, ts)
                held.update({(strike, right, account): lots for account, lots in longs.items()})

    def _deal(self, symbol: str, longs: Counter[int], ts: int) -> Iterator[Timed]:
        """Gives positions, and fills `longs` by account. They come from trades, so the sides are equal."""
        shorts = Counter[int]()
        for _ in range(max(2, self._accounts // 3)):
            parties = self._random.sample(range(self._accounts), min(2, self._accounts))
            lots = self._random.choice(_LOTS)
            longs[parties[0]] += lots
            shorts[parties[-1]] += lots
        for number in sorted(longs.keys() | shorts.keys()):
            member, owner = f"member-{number % _MEMBERS + 1}", f"owner-{number // _ACCOUNTS_AN_OWNER + 1}"
            whose = {"account": f"account-{number + 1}", "member": member, "owner": owner}
            yield timed("position", ts, **whose, symbol=symbol, long=longs[number], short=shorts[number])

    def notices(self, chains: Sequence[ListedChain], prices: Prices, day: date, ts: int) -> Iterator[Timed]:
        """The evening's, once the prices have been settled at `ts`. They are not in time order."""
        for listed in (each for each in chains if each.chain in self._longs):
            for (strike, right, account), at, fields in self._decide(listed, prices, day, ts):
                name, series = f"account-{account + 1}", series_name(listed.chain.name, right, strike)
                notice_id = f"{self._code}-{day:%Y%m%d}-notice-{next(self._numbers)}"
                yield timed("instruction", at, id=notice_id, account=name, series=series, **fields)

    def _decide(
        self, listed: ListedChain, prices: Prices, day: date, settled_at: int
    ) -> Iterator[tuple[Holding, int, Wire]]:
        """The deepest in the money may exercise early. Contrary instructions come from the nearest to it."""
        random, longs, price = self._random, self._longs[listed.chain], listed.underlying(prices)
        start = max(settled_at, self._calendar.at(day, time()))
        deadline = self._calendar.at(day, listed.terms.exercise_deadline)
        processing = self._calendar.at(day, listed.terms.final_processing)
        if deadline - start <= SECOND:
            return

        def notice(holding: Holding, action: str) -> tuple[Holding, int, Wire]:
            fields = {"action": action, "quantity": random.randint(1, max(1, longs[holding] // 2))}
            return holding, random.randrange(start + SECOND, deadline, SECOND), fields

        held = sorted(+longs, key=lambda holding: _gain(holding, price))
        winning = [holding for holding in held if _gain(holding, price) > 0]
        if day != listed.last_day:
            if listed.terms.style == "american" and winning and random.random() < _EARLY_EXERCISE_CHANCE:
                yield (early := notice(winning[-1], "exercise"))
                longs[winning[-1]] -= early[2]["quantity"]
            return
        if losing := held[: len(held) - len(winning)]:
            yield notice(losing[-1], "exercise")
        if winning:
            yield (abandoned := notice(winning[0], "abandon"))
            if processing - deadline > SECOND and random.random() < _CORRECTION_CHANCE:
                ground = random.choice(sorted(CORRECTION_GROUNDS))
                undone = abandoned[2] | {"action": "exercise", "ground": ground, "approved_by": "simulator"}
                yield winning[0], random.randrange(deadline + SECOND, processing, SECOND), undone


def _gain(holding: Holding, price: int) -> int:
    strike, right, _ = holding
    return price - strike if right == "C" else strike - price


def halts(code: str, day: date, hours: TradingDay, random: Random) -> Iterator[Timed]:
    """An operator now and then halts a product for a part of its session (Rule 701)."""
    if random.random() >= _HALT_CHANCE:
        return
    first = random.randrange(_PARTS_OF_A_DAY - 1)
    instants = list(hours.instants(_PARTS_OF_A_DAY, random))[first:]
    for action, ts in zip(("halt", "resume"), instants, strict=False):
        name = f"{code}-{day:%Y%m%d}-{action}"
        yield timed("command", ts, id=name, operator="simulator", product=code, action=action)
