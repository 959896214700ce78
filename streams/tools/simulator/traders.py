"""Those who act on one product's market: its orders, its members' positions and notices, and its halts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, time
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


class OrderFlow:
    """Option orders: most are near the money at a fair premium, and some have a mistake in them."""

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


class Members:
    """A position is given once. Whom the draw assigns is not known here, so a second record would undo it."""

    def __init__(self, code: str, calendar: Calendar, accounts: int, random: Random) -> None:
        self._code = code
        self._calendar = calendar
        self._accounts = accounts
        self._random = random
        self._futures: set[Future] = set()
        self._longs: dict[Chain, Counter[Holding]] = {}
        self._notices = 0

    def positions(
        self, chains: Sequence[ListedChain], nearest: Future, prices: Prices, ts: int
    ) -> Iterator[Timed]:
        """In the option month and the spreads that expire next, and in the futures that they deliver."""
        self._longs = {each.chain: self._longs[each.chain] for each in chains if each.chain in self._longs}
        new = [listed for listed in _expiring_next(chains) if listed.chain not in self._longs]
        self._futures = {future for future in self._futures if future.month >= nearest.month}
        for future in (nearest, *(leg for listed in new for leg in listed.chain.underlying.legs)):
            if future not in self._futures:
                self._futures.add(future)
                yield from self._records(future.name, *self._deal(), ts)
        for listed in new:
            held = self._longs[listed.chain] = Counter()
            for strike in sorted(listed.by_distance(prices)[:_STRIKES_HELD]):
                for right in RIGHTS:
                    longs, shorts = self._deal()
                    held.update({(strike, right, account): lots for account, lots in longs.items()})
                    yield from self._records(series_name(listed.chain.name, right, strike), longs, shorts, ts)

    def notices(
        self, chains: Sequence[ListedChain], settlements: Prices, day: date, settled_at: int
    ) -> Iterator[Timed]:
        """The evening's, once the settlements are known. They are not in time order."""
        start = max(settled_at, self._calendar.at(day, time()))
        for listed in chains:
            deadline = self._calendar.at(day, listed.terms.exercise_deadline)
            if listed.chain not in self._longs or deadline - start <= SECOND:
                continue
            price = listed.underlying(settlements)
            held = sorted(+self._longs[listed.chain], key=lambda holding: _gain(holding, price))
            winning = [holding for holding in held if _gain(holding, price) > 0]
            if day == listed.last_day:
                losing = held[: len(held) - len(winning)]
                yield from self._at_expiry(listed, winning, losing, start, deadline)
            elif listed.terms.style == "american" and winning and self._chance(_EARLY_EXERCISE_CHANCE):
                lots = self._some_of(listed, winning[-1])
                self._longs[listed.chain][winning[-1]] -= lots
                yield self._notice(listed, winning[-1], "exercise", lots, self._between(start, deadline), day)

    def _at_expiry(
        self, listed: ListedChain, winning: list[Holding], losing: list[Holding], start: int, deadline: int
    ) -> Iterator[Timed]:
        """Contrary instructions come from those nearest the money."""
        day = listed.last_day
        if losing:
            lots = self._some_of(listed, losing[-1])
            yield self._notice(listed, losing[-1], "exercise", lots, self._between(start, deadline), day)
        if not winning:
            return
        lots = self._some_of(listed, winning[0])
        yield self._notice(listed, winning[0], "abandon", lots, self._between(start, deadline), day)
        processing = self._calendar.at(day, listed.terms.final_processing)
        if processing - deadline > SECOND and self._chance(_CORRECTION_CHANCE):
            approval = {"ground": self._random.choice(sorted(CORRECTION_GROUNDS)), "approved_by": "simulator"}
            ts = self._between(deadline, processing)
            yield self._notice(listed, winning[0], "exercise", lots, ts, day, **approval)

    def _deal(self) -> tuple[Counter[int], Counter[int]]:
        """Long and short lots by account. They come from trades, so the two sides are equal."""
        longs, shorts = Counter[int](), Counter[int]()
        for _ in range(max(2, self._accounts // 3)):
            parties = self._random.sample(range(self._accounts), min(2, self._accounts))
            lots = self._random.choice(_LOTS)
            longs[parties[0]] += lots
            shorts[parties[-1]] += lots
        return longs, shorts

    def _records(self, symbol: str, longs: Counter[int], shorts: Counter[int], ts: int) -> Iterator[Timed]:
        for account in sorted(longs.keys() | shorts.keys()):
            yield timed(
                "position",
                ts,
                account=_account_name(account),
                member=f"member-{account % _MEMBERS + 1}",
                owner=f"owner-{account // _ACCOUNTS_AN_OWNER + 1}",
                symbol=symbol,
                long=longs[account],
                short=shorts[account],
            )

    def _notice(
        self, listed: ListedChain, holding: Holding, action: str, lots: int, ts: int, day: date, **more: str
    ) -> Timed:
        strike, right, account = holding
        self._notices += 1
        return timed(
            "instruction",
            ts,
            id=f"{self._code}-{day:%Y%m%d}-notice-{self._notices}",
            account=_account_name(account),
            series=series_name(listed.chain.name, right, strike),
            action=action,
            quantity=lots,
            **more,
        )

    def _some_of(self, listed: ListedChain, holding: Holding) -> int:
        return self._random.randint(1, max(1, self._longs[listed.chain][holding] // 2))

    def _between(self, start: int, end: int) -> int:
        return self._random.randrange(start + SECOND, end, SECOND)

    def _chance(self, chance: float) -> bool:
        return self._random.random() < chance


def _expiring_next(chains: Sequence[ListedChain]) -> list[ListedChain]:
    listed = {each.chain: each for each in chains}
    return [listed[chain] for chain in expiring_next({each.chain: each.last_day for each in chains})]


def _gain(holding: Holding, price: int) -> int:
    strike, right, _ = holding
    return price - strike if right == "C" else strike - price


def _account_name(account: int) -> str:
    return f"account-{account + 1}"


def halts(code: str, day: date, hours: TradingDay, random: Random) -> Iterator[Timed]:
    """An operator now and then halts a product for a part of its session (Rule 701)."""
    if random.random() >= _HALT_CHANCE:
        return
    first = random.randrange(_PARTS_OF_A_DAY - 1)
    instants = list(hours.instants(_PARTS_OF_A_DAY, random))[first:]
    for action, ts in zip(("halt", "resume"), instants, strict=False):
        name = f"{code}-{day:%Y%m%d}-{action}"
        yield timed("command", ts, id=name, operator="simulator", product=code, action=action)
