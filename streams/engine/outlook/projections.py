"""Each account's `projection`: what the next processing would do to it, at the present price."""
# Compiled with mypyc.

from collections.abc import Iterator, Mapping
from typing import Final

from streams.engine.clearing.desk import Clearing
from streams.engine.clearing.forms import Held
from streams.engine.clearing.history import Lots
from streams.engine.clearing.outcome import Outcome
from streams.engine.common.context import Context
from streams.engine.outlook.chains import ExpiryPrice
from streams.engine.outlook.changes import ChangePublisher
from streams.model import message_types as m
from streams.model.instruments import Future, Series
from streams.model.pauses import pause
from streams.model.prices import SCALE
from streams.rulebook.listing import listing_order
from streams.rules import exercise
from streams.rules.position_limits import worst_of

# More would not fit in one Kafka record. The futures and the breaches still count every series.
MAX_SERIES_SHOWN: Final = 2000


class _Prospect(Outcome):
    """A series' outcome at its outlook's price. A series that does not expire has no outlook."""

    def __init__(self, series: Series, total: Lots, outlook: ExpiryPrice | None, is_market: bool) -> None:
        price = outlook.price if outlook else None
        super().__init__(series, total, price, None, outlook is not None, is_market)
        self.series = series
        self.source = outlook.source if outlook else None
        self.standing = self.expiring, self.source, self.in_the_money  # what every holder's row shows
        self.place: tuple[int, ...] = (*listing_order(series.chain), series.strike, series.right == "P")
        self.sides = {future: side for future, side, _ in exercise.legs(series, 0)}  # nearby first


class _Part:
    """The part of one account, or of one owner, in a series' outcome."""

    def __init__(self, prospect: _Prospect, lots: Lots) -> None:
        self.prospect = prospect
        self.lots = lots
        self.exercised = prospect.exercised(lots)
        self.fewest, self.most, self.pending = prospect.assigned(lots.short)

    def taken(self, leans_with_buyer: bool) -> int:
        """Returns the lots exercised less those assigned, in the draw that assigns the fewest or the most."""
        return self.exercised - (self.fewest if leans_with_buyer else self.most)


class Projections:
    """Works out afresh only the accounts whose outcome a change reaches. All that it keeps is derived."""

    def __init__(self, context: Context, clearing: Clearing) -> None:
        self._context = context
        self._accounts = clearing.accounts
        self._exposures = clearing.exposures
        self._exercises = clearing.exercises
        self._outlooks: dict[str, ExpiryPrice] = {}  # by chain
        self._spot: list[int] = []
        self._prospects: dict[str, _Prospect] = {}  # of every series that is held
        self._breaches: dict[str, list[m.ProjectedBreach]] = {}  # of the owners that have any
        self._unviewed = clearing.accounts.table.follow()
        self.messages = ChangePublisher(context, m.PROJECTION)

    def publish(self, outlooks: dict[str, ExpiryPrice], *, everything: bool) -> None:
        context, book = self._context, self._accounts
        before, self._outlooks = self._outlooks, outlooks
        accounts, symbols = self._unviewed, book.unviewed_symbols
        # A month that becomes spot at today's close is spot by tonight's processing.
        by_then = min(self._exercises.next_due(), context.sessions.close(context.trade_date))
        spot = self._exposures.spot_months(max(context.now, by_then))
        if everything or spot != self._spot:
            self._spot, self._prospects, self._breaches = spot, {}, {}
            symbols.update(book.by_symbol)
            accounts.update(key.rpartition("/")[0] for key in self.messages.published)
        for chain, held in book.by_chain.items():
            if outlooks.get(chain.name) != before.get(chain.name):
                symbols.update(held)
        for name in symbols:
            self._review_series(name)
        for name in book.unviewed_owners:
            self._review_owner(name)
        for name in sorted(accounts):
            pause()
            if parts := self._parts(book.by_name.get(name, {})):
                self.messages.put(f"{name}/{context.code}", self._describe(name, parts))
            else:
                self.messages.delete(f"{name}/{context.code}")
        accounts.clear()

    def _review_series(self, name: str) -> None:
        """Brings a series' prospect up to date, and adds the holders whose part in it has changed."""
        pause()
        old, interest = self._prospects.pop(name, None), self._accounts.by_symbol.get(name)
        if interest is None or not isinstance(series := interest.symbol, Series):
            return
        is_market, outlook = self._context.book == "market", self._outlooks.get(series.chain.name)
        new = self._prospects[name] = _Prospect(series, interest, outlook, is_market)
        if old.standing != new.standing if old else new.expiring or interest.noticed:
            self._unviewed.update(interest.holdings)
            self._accounts.unviewed_owners.update(interest.owners)
        # In a firm's book no outcome depends on another account's lots. In a market's, if the largest short's
        # range of assignment has not changed, then none has.
        elif old and is_market and old.assigned(largest := interest.largest_short) != new.assigned(largest):
            interest.largest_short = max([total.short for total in interest.owners.values()], default=0)
            self._unviewed.update(_redrawn(interest.holdings, old, new))
            self._accounts.unviewed_owners.update(_redrawn(interest.owners, old, new))

    def _review_owner(self, name: str) -> None:
        """Brings an owner's breaches up to date. If they have changed, adds its accounts, which show them."""
        pause()
        owner, before = self._accounts.owners.get(name), self._breaches.pop(name, [])
        if owner is None:
            return
        # An option can add its future and, if it offset others, its own delta.
        options = [each for symbol, each in owner.totals.items() if symbol in self._prospects]
        reach, exposures = 2 * SCALE * sum(each.long + each.short for each in options), self._exposures
        if exposures.could_breach(name, reach, self._spot):
            parts = self._parts(owner.totals)
            draws = [_changes(parts, future, lean) for future in _delivered(parts) for lean in (1, -1)]
            cases = [exposures.breaches_after(name, changes, self._spot) for changes in draws]
            for each in worst_of([each for case in cases for each in case]):
                certain = all(each.way in [other.way for other in case] for case in cases)
                self._breaches.setdefault(name, []).append(exposures.describe(each) | {"certain": certain})
        if self._breaches.get(name, []) != before:
            self._unviewed.update(owner.accounts)

    def _parts(self, held: Mapping[str, Lots]) -> list[_Part]:
        """Returns the parts that processing would touch."""
        parts = []
        for symbol, lots in held.items():
            prospect = self._prospects.get(symbol)
            if prospect and (prospect.expiring or lots.noticed or (prospect.drawn and lots.short)):
                parts.append(_Part(prospect, lots))
        return parts

    def _describe(self, name: str, parts: list[_Part]) -> m.ProjectionFields:
        account = self._accounts.account(name)
        parts.sort(key=lambda part: part.prospect.place)
        futures: list[m.ProjectedFuture] = []
        for future in _delivered(parts):
            held = self._accounts.by_name[name].get(future.name)
            net = low = high = held.long - held.short if held else 0
            for part in parts:
                side = part.prospect.sides.get(future, 0)
                low, high = low + side * part.taken(side < 0), high + side * part.taken(side > 0)
            futures.append({"symbol": future.name, "net_now": net, "net_min": low, "net_max": high})
        return {
            "account": name,
            "member": account.member,
            "owner": account.owner,
            "series": [_row(part) for part in parts[:MAX_SERIES_SHOWN]],
            "series_left_out": max(0, len(parts) - MAX_SERIES_SHOWN),
            "futures": futures,
            "breaches": self._breaches.get(account.owner, []),
            "rule": self._exposures.chapter + "02.A",
        }


def _redrawn(held: Mapping[str, Lots], old: Outcome, new: Outcome) -> Iterator[str]:
    """Yields the shorts whose range of assignment has changed."""
    for name, lots in held.items():
        pause()
        if old.assigned(lots.short) != new.assigned(lots.short):
            yield name


def _delivered(parts: list[_Part]) -> list[Future]:
    return sorted({future for part in parts for future in part.prospect.sides}, key=lambda each: each.month)


def _changes(parts: list[_Part], future: Future, lean: int) -> dict[Held, int]:
    """Returns how net positions change under the draw that leaves a future longest (1) or shortest (-1).

    An owner's accounts are in one draw, so they count together. Series that do not deliver that future lean
    the same way, which is the worst for all months together.
    """
    changes: dict[Held, int] = {}
    for part in parts:
        prospect, sides = part.prospect, part.prospect.sides
        taken = part.taken((sides.get(future) or next(iter(sides.values()))) == lean)
        changes[prospect.series] = -part.lots.net if prospect.expiring else -taken
        for leg, side in sides.items():
            changes[leg] = changes.get(leg, 0) + side * taken
    return changes


def _row(part: _Part) -> m.ProjectedSeries:
    prospect = part.prospect
    return {
        "series": prospect.series.name,
        "chain": prospect.series.chain.name,
        "expiring": prospect.expiring,
        "price_source": prospect.source,
        "in_the_money": prospect.in_the_money,
        "long": part.lots.long,
        "short": part.lots.short,
        "exercised": part.exercised,
        "lapsed": prospect.lapsed(part.lots, part.exercised),
        "assigned_min": part.fewest,
        "assigned_max": part.most,
        "pending": part.pending,
    }
