"""Each owner's futures-equivalents, checked against the limits and published when they change (01.F)."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple, cast

from streams.engine.clearing.accounts import Account, Accounts, Held, Holding
from streams.engine.clearing.history import Event, Lots, Processed
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Settlements
from streams.engine.settlements.premiums import Premiums
from streams.model import message_types as m
from streams.model.instruments import Future, MiniFuture, Series, month_index, year_and_month
from streams.model.prices import SCALE, to_number
from streams.model.records import Position
from streams.model.topics import EXPOSURES
from streams.rules.position_limits import LIMITS, Finding, MonthPosition, Unpriced, worst_findings
from streams.rules.pricing import implied_delta


class Delta(NamedTuple):
    value: int  # millionths; a put's is negative
    source: m.DeltaSource


class Deltas:
    """The delta at which each held series counts. It is stored, since it outlasts its settlements."""

    def __init__(self, context: Context, premiums: Premiums, settlements: Settlements) -> None:
        self._premiums = premiums
        self._settlements = settlements
        self.table = context.store.table("deltas", str, dict[str, Delta])
        self._by_chain = self.table.rows

    def of(self, series: Series) -> Delta:
        """Returns a held series' delta, or the one that any other would count at."""
        return self._by_chain.get(series.chain.name, {}).get(series.name) or self.latest(series)

    def hold(self, series: Series) -> None:
        if series.name not in self._by_chain.get(series.chain.name, {}):
            self.set(series, self.latest(series))

    def set(self, series: Series, delta: Delta | None) -> None:
        chain = self._by_chain.setdefault(series.chain.name, {})
        if delta is None:
            chain.pop(series.name, None)
        else:
            chain[series.name] = delta
        if not chain:
            del self._by_chain[series.chain.name]
        self.table.changed(series.chain.name)

    def latest(self, series: Series) -> Delta:
        """Returns the exchange's delta; else one derived from the settlement premium; else a full one."""
        sign = 1 if series.right == "C" else -1
        full = Delta(sign * SCALE, "full")
        known = self._by_chain.get(series.chain.name, {}).get(series.name, full)
        history = self._premiums.history(series.chain.name, (series.strike, series.right))
        if not history:
            return known
        premium, underlying = history[0], series.chain.underlying
        if premium.delta is not None:
            # Feeds differ on a put's sign.
            return Delta(sign * abs(premium.delta), "exchange")
        # Today's premium may come before today's future. With yesterday's it could give a false breach.
        if known != full and self._settlements.on(underlying, premium.day) is None:
            return known
        price = self._settlements.before(underlying, premium.day + timedelta(days=1))
        value = None if price is None else implied_delta(series, price, premium.price)
        return full if value is None else Delta(value, "bachelier" if len(underlying.legs) > 1 else "black76")


@dataclass
class _Totals:
    """One owner's running sums, so that a change costs the same however much it holds."""

    futures: Counter[int] = field(default_factory=Counter)
    options: Counter[int] = field(default_factory=Counter)
    holdings: Counter[int] = field(default_factory=Counter)
    delta_sources: Counter[m.DeltaSource] = field(default_factory=Counter)
    unpriced_series: Counter[str] = field(default_factory=Counter)  # net of the owner's accounts
    unpriced: Counter[Unpriced] = field(default_factory=Counter)

    def copy(self, changing: Iterable[Held]) -> "_Totals":
        """A copy in which only these symbols may be counted, so that it need not have every series."""
        series = Counter({each.name: self.unpriced_series[each.name] for each in changing})
        sums: dict[str, Any] = vars(self) | {"unpriced_series": series}
        return _Totals(**{name: counts.copy() for name, counts in sums.items()})

    def months(self) -> dict[int, MonthPosition]:
        return {
            month: MonthPosition(self.futures[month], self.options[month]) for month in sorted(self.holdings)
        }

    def add_unpriced(self, series: str, months: tuple[int, ...], amount: int) -> None:
        before = self.unpriced_series.pop(series, 0)
        if after := before + amount:
            self.unpriced_series[series] = after
        for net, times in ((before, -1), (after, 1)):
            group = Unpriced(months, 1 if net > 0 else -1)
            self.unpriced[group] += times * abs(net)
            if not self.unpriced[group]:
                del self.unpriced[group]


class Exposures:
    def __init__(self, context: Context, deltas: Deltas) -> None:
        self._context = context
        self._deltas = deltas
        self._totals: dict[str, _Totals] = {}
        self.table = context.store.table("exposure", str, m.ExposureFields)
        self._published = self.table.rows
        self._changed: set[str] = set()
        self.breached: Counter[m.Limit] = Counter()  # owners, by limit

    def add(self, holding: Holding, times: int = 1) -> None:
        """Count a holding in; or with -1, out, which must come before it or its delta changes."""
        if not (holding.long or holding.short or holding.pending):
            return
        if isinstance(holding.symbol, Series):
            self._deltas.hold(holding.symbol)
        owner = holding.account.owner
        totals = self._totals.get(owner) or self._totals.setdefault(owner, _Totals())
        self._count(totals, holding.symbol, times * (holding.long - holding.short + holding.pending), times)
        self._changed.add(owner)

    def breaches_after(self, owner: str, changes: Mapping[Held, int], spot: list[int]) -> list[Finding]:
        """The limits that the owner would be over, if its net positions changed by so many lots."""
        totals = (self._totals.get(owner) or _Totals()).copy(changes)
        for symbol, net in changes.items():
            self._count(totals, symbol, net, 1)
        limits = self._context.spec.position_limits
        return worst_findings(totals.months(), totals.unpriced, spot, limits, owner)[0]

    def _count(self, totals: _Totals, symbol: Held, net: int, times: int) -> None:
        if isinstance(symbol, Future):
            legs = symbol.legs
            totals.futures[symbol.month] += net * SCALE
        elif isinstance(symbol, MiniFuture):
            legs = symbol.future.legs
            totals.futures[symbol.future.month] += net * self._context.spec.minis.get(symbol.root, SCALE)
        else:
            legs, delta = symbol.chain.underlying.legs, self._deltas.of(symbol)
            totals.delta_sources[delta.source] += times
            if delta.source == "full":
                totals.add_unpriced(symbol.name, tuple(leg.month for leg in legs), net * delta.value)
            for leg, side in zip(legs, (1, -1), strict=False):
                totals.options[leg.month] += side * net * delta.value
        for leg in legs:
            totals.holdings[leg.month] += times
            if not totals.holdings[leg.month]:
                del totals.holdings[leg.month], totals.futures[leg.month], totals.options[leg.month]

    def review_all(self) -> None:
        self._changed.update(self._published)

    def forget_flat(self) -> None:
        for owner in sorted(self._published.keys() - self._totals.keys() - self._changed):
            self.table.remove(owner)
            self._context.publisher.delete(EXPOSURES, self._key(owner))

    def spot_months(self) -> list[int]:
        """A month is spot from the close two business days before it, through its delivery."""
        context = self._context
        month = month_index(context.trade_date.year, context.trade_date.month)
        days_before = context.spec.position_limits.spot_business_days_before
        eve = context.calendar.previous_business_day(date(*year_and_month(month + 1), 1), days_before)
        return [month, month + 1] if context.now >= context.sessions.close(eve) else [month]

    def flush(self) -> None:
        if not self._changed:
            return
        changed, self._changed = sorted(self._changed), set()
        spot = self.spot_months()
        for owner in changed:
            fields = self._describe(owner, spot)
            if fields != (before := self._published.get(owner)):
                self.breached.subtract(_limits_passed(before))
                self.breached.update(_limits_passed(fields))
                self.table.put(owner, fields)
                self._context.send(m.EXPOSURE, self._key(owner), fields)

    def _key(self, owner: str) -> str:
        return f"{owner}/{self._context.code}"

    def _describe(self, owner: str, spot: list[int]) -> m.ExposureFields:
        spec = self._context.spec
        totals = self._totals.get(owner) or _Totals()
        months = totals.months()
        if not months:
            self._totals.pop(owner, None)
        limits, terms = spec.position_limits, spec.spread_options or spec.options
        breaches, levels = worst_findings(months, totals.unpriced, spot, limits, owner)
        return {
            "owner": owner,
            "months": {self._name(month): to_number(position.net) for month, position in months.items()},
            "all_months": to_number(sum(position.net for position in months.values())),
            "breaches": [self.describe_breach(each) for each in breaches],
            "levels": [self._describe_level(each) for each in levels],
            "not_configured": [name for name in LIMITS if getattr(limits, name) is None],
            "delta_sources": sorted(+totals.delta_sources),
            "rule": terms.rule("01.F") if terms else None,
        }

    def describe_breach(self, finding: Finding) -> m.Breach:
        return {
            "limit": cast(m.Limit, finding.name),
            "month": None if finding.month is None else self._name(finding.month),
            "position": to_number(finding.position),
            "threshold": to_number(finding.threshold),
        }

    def _describe_level(self, finding: Finding) -> m.Level:
        same, name = self.describe_breach(finding), cast(m.LevelName, finding.name)
        return m.Level(
            level=name, month=same["month"], position=same["position"], threshold=same["threshold"]
        )

    def _name(self, month: int) -> str:
        return Future(self._context.code, month).name

    def restored(self) -> None:
        """Call once the holdings have been counted in again: that was no change."""
        self._changed.clear()
        for fields in self._published.values():
            self.breached.update(_limits_passed(fields))


def _limits_passed(fields: m.ExposureFields | None) -> set[m.Limit]:
    return {each["limit"] for each in fields["breaches"]} if fields else set()


class Ledger:
    """Every change of a position goes through here, so that exposures and deltas keep in step with it."""

    def __init__(self, accounts: Accounts, deltas: Deltas, exposures: Exposures) -> None:
        self._accounts = accounts
        self._deltas = deltas
        self._exposures = exposures

    def enter(self, holding: Holding, entry: Event) -> None:
        """Put an entry in its place in time, and bring the lots and their notices up to date."""
        self._set_lots(holding, self._accounts.enter(holding, entry))

    def _set_lots(self, holding: Holding, lots: Lots) -> None:
        self._exposures.add(holding, -1)
        self._accounts.set_lots(holding, lots)
        self._exposures.add(holding)
        if isinstance(holding.symbol, Series) and holding.symbol.name not in self._accounts.by_symbol:
            self._deltas.set(holding.symbol, None)

    def add_futures(self, account: Account, future: Future, delivered: Processed) -> None:
        """Delivers futures, unless a snapshot from after the delivery has said what the account holds."""
        if delivered.ts >= self._accounts.snapshot_time(account):
            self.enter(self._accounts.open(account, future), delivered)

    def close(self, holding: Holding) -> None:
        """Ends a holding in a contract that has ended, in which no record can open a position again."""
        self._set_lots(holding, Lots())
        self._accounts.forget(holding.account, holding.symbol.name)

    def reassign(self, account: Account, record: Position) -> None:
        """Sets the member and the owner, each unless a later position record has given it."""
        if record.member is not None and record.ts >= account.member_since:
            account.member, account.member_since = record.member, record.ts
        if record.owner is not None and record.ts >= account.owner_since:
            moving = list(account.holdings.values()) if record.owner != account.owner else []
            for holding in moving:
                self._exposures.add(holding, -1)
            account.owner, account.owner_since = record.owner, record.ts
            for holding in moving:
                self._exposures.add(holding)
        self._accounts.table.changed(account.name)

    def refresh_delta(self, series: Series) -> bool:
        """Returns whether the series is held, and now counts at another delta."""
        interest = self._accounts.by_symbol.get(series.name)
        if interest is None or (delta := self._deltas.latest(series)) == self._deltas.of(series):
            return False
        before = self._deltas.of(series)
        for holding in interest.holdings.values():
            self._exposures.add(holding, -1)
        self._deltas.set(series, delta)
        for holding in interest.holdings.values():
            self._exposures.add(holding)
        return delta.value != before.value
