"""Each account's `projection`: what final processing would do to it at the present price."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Final, NamedTuple

from streams.engine.clearing.accounts import Account, Held, Holding, OpenInterest
from streams.engine.clearing.desk import Clearing
from streams.engine.common.context import Context
from streams.engine.outlook.chains import ExpiryPrice
from streams.engine.outlook.changes import ChangePublisher
from streams.engine.store import Recent
from streams.model import message_types as m
from streams.model.instruments import Chain, Future, Series
from streams.rulebook.listing import listing_order
from streams.rules import exercise
from streams.rules.position_limits import Finding, worst_of

# More would not fit in one Kafka record. The futures and the breaches still count every series.
MAX_SERIES_SHOWN: Final = 2000


class SeriesOutcome(NamedTuple):
    """What processing would do to a series. One that is not `expiring` has notices to exercise early."""

    series: Series
    expiring: bool
    source: m.PriceSource | None
    in_the_money: bool | None  # None: there is no price, or it makes no difference
    exercised: int = 0
    short: int = 0
    drawn: int = 0  # lots that the book's own exercises would assign
    pending: int = 0  # short lots that would wait for the clearing house
    sides: tuple[tuple[Future, int], ...] = ()  # the futures that an exercised lot delivers: 1 long, -1 short

    @classmethod
    def at(cls, series: Series, current: ExpiryPrice | None) -> "SeriesOutcome":
        """Judges a series at a price, which is None unless its chain expires. `totalled` adds the lots."""
        if current is None or current.price is None:
            return cls(series, current is not None, None, None)
        return cls(series, True, current.source, exercise.gain(series, current.price) > 0)

    def totalled(self, interest: OpenInterest, *, is_market: bool) -> "SeriesOutcome":
        exercised = sum(self.exercised_by(holding) for holding in interest.holdings.values())
        legs = exercise.legs(self.series, 0, buyer=True)
        sides = tuple((leg.future, 1 if leg.side == "long" else -1) for leg in legs)
        drawn, outside = exercise.sources_of_assignment(
            interest.long, interest.short, exercised, is_market=is_market
        )
        pending = outside if self.expiring and self.in_the_money is not False else 0
        return self._replace(
            exercised=exercised, short=interest.short, drawn=drawn, pending=pending, sides=sides
        )

    def exercised_by(self, holding: Holding) -> int:
        by_notice = min(holding.long, sum(holding.exercising.values()))
        return exercise.exercised_at_expiry(
            holding.long, by_notice, holding.abandoned, in_the_money=bool(self.in_the_money)
        )

    def lapsed_by(self, holding: Holding) -> int:
        left = holding.long - self.exercised_by(holding) if self.expiring else 0
        return min(left, holding.abandoned) if self.in_the_money is None else left


class OwnLots(NamedTuple):
    """The part of one account, or of one owner, in a series."""

    outcome: SeriesOutcome
    long: int
    short: int
    exercised: int
    assigned: tuple[int, int]  # the fewest lots and the most

    @classmethod
    def of(cls, outcome: SeriesOutcome, holdings: Iterable[Holding]) -> "OwnLots":
        long = short = exercised = 0
        for each in holdings:
            long += each.long
            short += each.short
            exercised += outcome.exercised_by(each)
        fewest, most = exercise.assigned_range(short, outcome.short, outcome.drawn)
        return cls(outcome, long, short, exercised, (fewest, min(short, most + outcome.pending)))


def _delivered(parts: Iterable[OwnLots]) -> dict[Future, tuple[int, int]]:
    """The least and the most that each future's net position could change by."""
    ranges: dict[Future, tuple[int, int]] = {}
    for part in parts:
        fewest, most = part.assigned
        low, high = part.exercised - most, part.exercised - fewest
        for future, side in part.outcome.sides:
            down, up = ranges.get(future, (0, 0))
            ranges[future] = (down + low, up + high) if side > 0 else (down - high, up - low)
    return dict(sorted(ranges.items(), key=lambda entry: entry[0].month))


def _extremes(parts: list[OwnLots]) -> Iterator[Counter[Held]]:
    """The change of each net position, under the draws that leave a future at its longest and shortest.

    Series that do not deliver that future lean the same way, which is the worst for all months together.
    """
    seen = set()
    for future in _delivered(parts):
        sides = [_side_in(part.outcome, future.month) for part in parts]
        for lean in (1, -1):
            draw = tuple(part.assigned[side != lean] for part, side in zip(parts, sides, strict=True))
            if draw not in seen:
                seen.add(draw)
                yield _changes(parts, draw)


def _side_in(outcome: SeriesOutcome, month: int) -> int:
    """Returns the series' side in that month's future, or else in its first."""
    last, side = outcome.sides[-1]
    return side if last.month == month else outcome.sides[0][1]


def _changes(parts: list[OwnLots], draw: tuple[int, ...]) -> Counter[Held]:
    changes: Counter[Held] = Counter()
    for part, assigned in zip(parts, draw, strict=True):
        taken = part.exercised - assigned
        changes[part.outcome.series] = part.short - part.long if part.outcome.expiring else -taken
        for future, side in part.outcome.sides:
            changes[future] += side * taken
    return changes


class _InPlay(NamedTuple):
    owner: str
    series: list[str]  # those in play that the account holds


class Projections:
    """Works out afresh only the owners that a change can reach. All that it keeps is derived, not stored."""

    def __init__(self, context: Context, clearing: Clearing) -> None:
        self._context = context
        self._accounts = clearing.accounts
        self._exposures = clearing.exposures
        self._deltas = clearing.deltas
        self._prices: Mapping[Chain, ExpiryPrice] = {}
        self._spot: list[int] = []
        self._outcomes: dict[str, SeriesOutcome] = {}
        self._in_play: dict[str, _InPlay] = {}
        self._by_owner: dict[str, set[str]] = {}
        self.messages = ChangePublisher(context, m.PROJECTION)

    def publish(self, prices: Mapping[Chain, ExpiryPrice], recent: Recent, *, everything: bool) -> None:
        before, self._prices = self._prices, prices
        spot = self._exposures.spot_months() if prices else []
        everything = everything or before.keys() != prices.keys() or spot != self._spot
        if everything:
            self._spot, self._outcomes, self._in_play, self._by_owner = spot, {}, {}, {}
        if prices:
            accounts = set(self._accounts.by_name if everything else recent.get(self._accounts.table, ()))
            series = self._series_of(accounts) | self._repriced(before)
            accounts |= self._holders(filter(self._review, series))
            accounts |= self._holders(self._series_in(recent.get(self._deltas.table, ())))
            owners = {owner for name in accounts for owner in self._enter(name)}
            self._show(owners | recent.get(self._exposures.table, set()), accounts)
        if everything:
            self.messages.keep_only({self._key(name) for name in self._in_play})

    def _series_of(self, accounts: Iterable[str]) -> set[str]:
        """Returns the series that the accounts had in play, or may have now."""
        names: set[str] = set()
        for name in accounts:
            if entry := self._in_play.get(name):
                names.update(entry.series)
            if account := self._accounts.by_name.get(name):
                names.update(symbol for symbol, each in account.holdings.items() if self._may_count(each))
        return names

    def _may_count(self, holding: Holding) -> bool:
        symbol = holding.symbol
        return isinstance(symbol, Series) and (
            symbol.chain in self._prices or bool(holding.exercising) or symbol.name in self._outcomes
        )

    def _repriced(self, before: Mapping[Chain, ExpiryPrice]) -> set[str]:
        """The series that have gone into or out of the money, or whose price has another source."""
        return {
            name
            for chain, current in self._prices.items()
            if current != before.get(chain)
            for name in self._accounts.by_chain.get(chain, ())
            if (known := self._outcomes.get(name))
            and known[:4] != SeriesOutcome.at(known.series, current)[:4]
        }

    def _review(self, name: str) -> bool:
        """Brings a series' outcome up to date. True if it changed."""
        known, interest = self._outcomes.pop(name, None), self._accounts.by_symbol.get(name)
        if interest is not None and isinstance(interest.symbol, Series):
            series = interest.symbol
            outcome = SeriesOutcome.at(series, self._prices.get(series.chain))
            outcome = outcome.totalled(interest, is_market=self._context.book == "market")
            if outcome.expiring or outcome.exercised:
                self._outcomes[name] = outcome
        return known != self._outcomes.get(name)

    def _series_in(self, chains: Iterable[str]) -> list[str]:
        held = {chain.name: series for chain, series in self._accounts.by_chain.items()}
        return [name for chain in chains for name in held.get(chain, ())]

    def _holders(self, series: Iterable[str]) -> set[str]:
        held = (self._accounts.by_symbol.get(name) for name in series)
        return {account for interest in held if interest for account in interest.holdings}

    def _enter(self, name: str) -> list[str]:
        """Files the account under its owner. Returns the owners that it had and has."""
        owners = []
        if entry := self._in_play.pop(name, None):
            owners.append(entry.owner)
            self._by_owner[entry.owner].remove(name)
            if not self._by_owner[entry.owner]:
                del self._by_owner[entry.owner]
        if account := self._accounts.by_name.get(name):
            owners.append(account.owner)
            if series := [symbol for symbol in account.holdings if symbol in self._outcomes]:
                self._in_play[name] = _InPlay(account.owner, sorted(series, key=self._place))
                self._by_owner.setdefault(account.owner, set()).add(name)
        return owners

    def _place(self, name: str) -> tuple[object, ...]:
        series = self._outcomes[name].series
        return listing_order(series.chain), series.strike, series.right

    def _show(self, owners: set[str], accounts: set[str]) -> None:
        breaches = {owner: self._breaches(owner) for owner in owners & self._by_owner.keys()}
        for name in sorted(accounts.union(*(self._by_owner[owner] for owner in breaches))):
            if entry := self._in_play.get(name):
                fields = self._describe(self._accounts.by_name[name], entry.series, breaches[entry.owner])
                self.messages.put(self._key(name), fields)
            else:
                self.messages.delete(self._key(name))

    def _breaches(self, owner: str) -> list[m.ProjectedBreach]:
        """Returns the limits that an owner could pass. Its accounts are in one draw, so count together."""
        holdings: dict[str, list[Holding]] = {}
        for name in self._by_owner[owner]:
            for series in self._in_play[name].series:
                holdings.setdefault(series, []).append(self._accounts.by_name[name].holdings[series])
        parts = [
            OwnLots.of(self._outcomes[name], holdings[name]) for name in sorted(holdings, key=self._place)
        ]
        cases = [self._exposures.breaches_after(owner, changes, self._spot) for changes in _extremes(parts)]
        ways = [set(map(_way, case)) for case in cases]
        return [
            {**self._exposures.describe_breach(each), "certain": all(_way(each) in way for way in ways)}
            for each in worst_of(each for case in cases for each in case)
        ]

    def _describe(
        self, account: Account, series: list[str], breaches: list[m.ProjectedBreach]
    ) -> m.ProjectionFields:
        holdings = [account.holdings[name] for name in series]
        parts = [OwnLots.of(self._outcomes[each.symbol.name], [each]) for each in holdings]
        futures: list[m.ProjectedFuture] = []
        for future, (least, most) in _delivered(parts).items():
            held = account.holdings.get(future.name)
            net = held.long - held.short if held else 0
            futures.append(
                {"symbol": future.name, "net_now": net, "net_min": net + least, "net_max": net + most}
            )
        terms = self._context.spec.spread_options or self._context.spec.options
        assert terms is not None
        return {
            "account": account.name,
            "member": account.member,
            "owner": account.owner,
            "series": list(map(_row, parts[:MAX_SERIES_SHOWN], holdings)),
            "series_left_out": max(0, len(parts) - MAX_SERIES_SHOWN),
            "futures": futures,
            "breaches": breaches,
            "rule": terms.rule("02.A"),
        }

    def _key(self, account: str) -> str:
        return f"{account}/{self._context.code}"


def _way(breach: Finding) -> tuple[str, int | None, bool]:
    return breach.name, breach.month, breach.position > 0


def _row(part: OwnLots, holding: Holding) -> m.ProjectedSeries:
    outcome = part.outcome
    return {
        "series": outcome.series.name,
        "chain": outcome.series.chain.name,
        "expiring": outcome.expiring,
        "price_source": outcome.source,
        "in_the_money": outcome.in_the_money,
        "long": part.long,
        "short": part.short,
        "exercised": part.exercised,
        "lapsed": outcome.lapsed_by(holding),
        "assigned_min": part.assigned[0],
        "assigned_max": part.assigned[1],
        "pending": min(part.short, outcome.pending),
    }
