"""Each account's `projection`: what final processing would do to it at the present price."""
# Compiled with mypyc.

from collections.abc import Iterable, Mapping
from typing import Any, Final, NamedTuple

from streams.engine.clearing.accounts import Account, Accounts, Holding
from streams.engine.clearing.exposures import Exposures
from streams.engine.common.context import Context
from streams.engine.outlook.outcomes import Prospect, Stake, delivered, extremes
from streams.engine.outlook.prices import Standing
from streams.engine.outlook.shown import Shown
from streams.model.instruments import Chain, Series
from streams.model.topics import OUTLOOK
from streams.rulebook.listing import listing_order
from streams.rules.position_limits import worst_of

# More would not fit in one Kafka record. The futures and the breaches still count every series.
MAX_SERIES_SHOWN: Final = 2000


class _Entry(NamedTuple):
    owner: str
    series: list[str]  # those in play that the account holds


class Projections:
    """Works out afresh only the owners that a change can reach. All that it keeps is derived, not stored."""

    def __init__(self, context: Context, accounts: Accounts, exposures: Exposures) -> None:
        self._context = context
        self._accounts = accounts
        self._exposures = exposures
        self._standings: Mapping[Chain, Standing] = {}
        self._spot: list[int] = []
        self._prospects: dict[str, Prospect] = {}
        self._entries: dict[str, _Entry] = {}
        self._by_owner: dict[str, set[str]] = {}
        self.shown = Shown(context, OUTLOOK, "projection")

    def publish(
        self, standings: Mapping[Chain, Standing], touched: Mapping[str, set[str]], *, everything: bool
    ) -> None:
        """`touched` has the items of each part of the state that have changed."""
        before, self._standings = self._standings, standings
        spot = self._exposures.spot_months() if standings else []
        everything = everything or before.keys() != standings.keys() or spot != self._spot
        if everything:
            self._spot, self._prospects, self._entries, self._by_owner = spot, {}, {}, {}
        if standings:
            accounts = set(self._accounts.by_name if everything else touched.get("account", ()))
            series = self._series_of(accounts) | self._repriced(before)
            accounts |= self._holders(filter(self._review, series))
            accounts |= self._holders(self._series_in(touched.get("deltas", ())))
            owners = {owner for name in accounts for owner in self._enter(name)}
            self._show(owners | touched.get("exposure", set()), accounts)
        if everything:
            self.shown.keep_only({self._key(name) for name in self._entries})

    def _series_of(self, accounts: Iterable[str]) -> set[str]:
        """Those that the accounts had in play, or may have now."""
        names: set[str] = set()
        for name in accounts:
            if entry := self._entries.get(name):
                names.update(entry.series)
            if account := self._accounts.by_name.get(name):
                names.update(symbol for symbol, each in account.holdings.items() if self._may_count(each))
        return names

    def _may_count(self, holding: Holding) -> bool:
        symbol = holding.symbol
        return isinstance(symbol, Series) and (
            symbol.chain in self._standings or bool(holding.exercising) or symbol.name in self._prospects
        )

    def _repriced(self, before: Mapping[Chain, Standing]) -> set[str]:
        """The series that have gone into or out of the money, or whose price has another source."""
        return {
            name
            for chain, standing in self._standings.items()
            if standing != before.get(chain)
            for name in self._accounts.by_chain.get(chain, ())
            if (known := self._prospects.get(name)) and known[:4] != Prospect.at(known.series, standing)[:4]
        }

    def _review(self, name: str) -> bool:
        """Bring a series' prospect up to date. True if it changed."""
        known, interest = self._prospects.pop(name, None), self._accounts.by_symbol.get(name)
        if interest is not None and isinstance(interest.symbol, Series):
            series = interest.symbol
            prospect = Prospect.at(series, self._standings.get(series.chain)).totalled(interest)
            if prospect.expiring or prospect.exercised:
                self._prospects[name] = prospect
        return known != self._prospects.get(name)

    def _series_in(self, chains: Iterable[str]) -> list[str]:
        held = {chain.name: series for chain, series in self._accounts.by_chain.items()}
        return [name for chain in chains for name in held.get(chain, ())]

    def _holders(self, series: Iterable[str]) -> set[str]:
        held = (self._accounts.by_symbol.get(name) for name in series)
        return {account for interest in held if interest for account in interest.holdings}

    def _enter(self, name: str) -> list[str]:
        """File the account under its owner. Returns the owners that it had and has."""
        owners = []
        if entry := self._entries.pop(name, None):
            owners.append(entry.owner)
            self._by_owner[entry.owner].remove(name)
            if not self._by_owner[entry.owner]:
                del self._by_owner[entry.owner]
        if account := self._accounts.by_name.get(name):
            owners.append(account.owner)
            if series := [symbol for symbol in account.holdings if symbol in self._prospects]:
                self._entries[name] = _Entry(account.owner, sorted(series, key=self._place))
                self._by_owner.setdefault(account.owner, set()).add(name)
        return owners

    def _place(self, name: str) -> tuple[object, ...]:
        series = self._prospects[name].series
        return listing_order(series.chain), series.strike, series.right

    def _show(self, owners: set[str], accounts: set[str]) -> None:
        breaches = {owner: self._breaches(owner) for owner in owners & self._by_owner.keys()}
        for name in sorted(accounts.union(*(self._by_owner[owner] for owner in breaches))):
            if entry := self._entries.get(name):
                fields = self._describe(self._accounts.by_name[name], entry.series, breaches[entry.owner])
                self.shown.put(self._key(name), fields)
            else:
                self.shown.delete(self._key(name))

    def _breaches(self, owner: str) -> list[dict[str, Any]]:
        """An owner's accounts are drawn from together, so their range is narrower than the sum of theirs."""
        holdings: dict[str, list[Holding]] = {}
        for name in self._by_owner[owner]:
            for series in self._entries[name].series:
                holdings.setdefault(series, []).append(self._accounts.by_name[name].holdings[series])
        stakes = [
            Stake.of(self._prospects[name], holdings[name]) for name in sorted(holdings, key=self._place)
        ]
        cases = [self._exposures.breaches_after(owner, changes, self._spot) for changes in extremes(stakes)]
        ways = [{(each.name, each.month, each.position > 0) for each in case} for case in cases]
        return [
            self._exposures.describe_finding(each, "limit")
            | {"certain": all((each.name, each.month, each.position > 0) in way for way in ways)}
            for each in worst_of(each for case in cases for each in case)
        ]

    def _describe(
        self, account: Account, series: list[str], breaches: list[dict[str, Any]]
    ) -> dict[str, Any]:
        holdings = [account.holdings[name] for name in series]
        stakes = [Stake.of(self._prospects[each.symbol.name], [each]) for each in holdings]
        futures = []
        for future, (least, most) in delivered(stakes).items():
            held = account.holdings.get(future.name)
            net = held.long - held.short if held else 0
            futures.append(
                {"symbol": future.name, "net_now": net, "net_min": net + least, "net_max": net + most}
            )
        terms = self._context.spec.spread_options or self._context.spec.options
        return {
            "account": account.name,
            "member": account.member,
            "owner": account.owner,
            "series": list(map(_row, stakes[:MAX_SERIES_SHOWN], holdings)),
            "series_left_out": max(0, len(stakes) - MAX_SERIES_SHOWN),
            "futures": futures,
            "breaches": breaches,
            "rule": terms and terms.rule("02.A"),
        }

    def _key(self, account: str) -> str:
        return f"{account}/{self._context.code}"


def _row(stake: Stake, holding: Holding) -> dict[str, Any]:
    prospect = stake.prospect
    return {
        "series": prospect.series.name,
        "chain": prospect.series.chain.name,
        "expiring": prospect.expiring,
        "price_source": prospect.source,
        "in_the_money": prospect.in_the_money,
        "long": stake.long,
        "short": stake.short,
        "exercised": stake.exercised,
        "lapsed": prospect.lapsed_by(holding),
        "assigned_min": stake.assigned[0],
        "assigned_max": stake.assigned[1],
    }
