"""Who holds what: each holding, as the topic `positions` has it, and their sums by symbol and by owner."""
# Compiled with mypyc.

from collections.abc import Sequence
from typing import Any, Final, cast

from streams.engine.clearing import forms
from streams.engine.clearing.equivalents import Equivalents, Weight, Weights
from streams.engine.clearing.forms import Account, Event, Held, Processed, Reported
from streams.engine.clearing.groups import remove_from_group, tally
from streams.engine.clearing.history import History, Lots
from streams.engine.common.context import Context
from streams.engine.settlements import DAYS_KEPT
from streams.model.instruments import Chain, Future, Series
from streams.model.message_types import POSITION, PositionFields
from streams.model.pauses import pause
from streams.model.prices import to_number

_RESENT_AT_ONCE: Final = 1000
_FLAT: Final = Lots()


class Holding(Lots):
    """One account's lots in one symbol, which follow from its history. It is closed while it is flat."""

    def __init__(self, account: Account, symbol: str) -> None:
        super().__init__()
        self.account = account
        self.name = account.name
        self.symbol = symbol
        self.key = f"{symbol}/{self.name}"
        self.history = History()
        self.batch = 0  # the last of its account's batches that had a row for it
        self.row: tuple[int, ...] = ()  # the long and short believed before that row, and its own; or none


class Owner(Equivalents):
    """What the accounts of one owner hold together."""

    def __init__(self) -> None:
        super().__init__()
        self.totals: dict[str, Lots] = {}  # by symbol
        self.accounts: dict[str, int] = {}  # how many open holdings each has


class OpenInterest(Lots):
    """Every open holding of one symbol."""

    def __init__(self, symbol: Held, weight: Weight) -> None:
        super().__init__()
        self.symbol = symbol
        self.name = symbol.name
        self.weight = weight
        self.holdings: dict[str, Holding] = {}  # by account
        self.owners: dict[str, Lots] = {}
        self.largest_short = 0  # no owner is short more than this


class Accounts:
    """Every change of a position goes through here, so that the sums and the topic keep in step with it.

    A closed holding is remembered for a while, and its account with it, so that an older record cannot open
    it again. So is an account's latest snapshot. Its member and owner are remembered for good, since a later
    position may leave them out.
    """

    def __init__(self, context: Context, weights: Weights) -> None:
        self.context = context
        self.weights = weights
        store = context.store
        self.table = store.table("account", str, Account)
        form = cast(Any, forms.StoredHolding)
        self._holdings = store.converted("holding", str, form, _dump, self._load, watched=False)
        self._symbols = store.table("symbol", str, cast(Any, forms.Held), watched=False)
        self.firm_snapshot = store.table("firm-snapshot", str, int)
        self.resending = store.table("resending", str, bool, watched=False)  # by symbol
        self.oldest_kept = 0  # the time before which records are summed up or forgotten
        self.remembered: dict[str, dict[str, Holding]] = {}  # by account and symbol, open or closed
        self.by_name: dict[str, dict[str, Holding]] = {}  # the open ones of those
        self.by_symbol: dict[str, OpenInterest] = {}
        self.by_chain: dict[Chain, dict[str, OpenInterest]] = {}
        self.owners: dict[str, Owner] = {}
        self.positions = 0
        self._delivered: dict[tuple[str, int], tuple[Holding, Future]] = {}  # by account and month
        # What has changed. Each is emptied by the one part that follows it.
        self.moved_owners: set[str] = set()  # for `exposures`
        self.unplanned: set[Chain] = set()  # for `exercises`: new, gone, or with other notices
        self.unviewed_owners: set[str] = set()  # for the views, like the next. A new delta counts here
        self.unviewed_symbols: set[str] = set()

    def account(self, name: str) -> Account:
        """Returns an account, or a new one that is not remembered until it is saved."""
        return self.table.rows.get(name) or Account(name, name, name)

    def holding(self, name: str, symbol: str) -> Holding:
        """Returns a holding, open or closed, or a new one that is not remembered until it is saved."""
        known = self.remembered.get(name)
        return known[symbol] if known is not None and symbol in known else Holding(self.account(name), symbol)

    def snapshot_time(self, account: Account | None = None) -> int:
        """Returns the time of the latest snapshot of the whole firm, or of the account if that is later."""
        return max(self.firm_snapshot.rows.get("", 0), 0 if account is None else account.snapshot_at)

    def begin_day(self) -> None:
        today, calendar = self.context.trade_date, self.context.calendar
        self.oldest_kept = calendar.roll(calendar.previous_business_day(today, DAYS_KEPT + 1))

    def enter(self, holding: Holding, symbol: Held, *entries: Event) -> None:
        """Puts entries in their places in time, and brings the lots and their notices up to date."""
        through = self.oldest_kept
        for entry in entries:
            holding.history.add(entry)
            # Futures take no notices, so what went before a position is of no use.
            if isinstance(entry, Reported) and not isinstance(symbol, Series):
                through = max(through, entry.ts)
        holding.history.sum_up(through)
        interest = self.by_symbol.get(holding.symbol) or self._open(symbol, self.weights.renew(symbol))
        self._set_lots(holding, interest, holding.history.lots())
        self.save(holding)

    def deliver(self, account: Account, future: Future, entry: Processed) -> None:
        """Adds futures to a history. They count at `enter_deliveries`, since hundreds of series may add some.

        A snapshot from after the delivery has already said what the account holds.
        """
        if entry.ts >= self.snapshot_time(account):
            if (key := (account.name, future.month)) not in self._delivered:
                self._delivered[key] = self.holding(account.name, future.name), future
            self._delivered[key][0].history.add(entry)

    def enter_deliveries(self) -> None:
        for holding, future in self._delivered.values():
            self.enter(holding, future)
        self._delivered.clear()

    def close(self, ended: Sequence[Held]) -> None:
        """Ends every holding in contracts that have ended, in which no record can open a position again."""
        interests = {symbol.name: self.by_symbol[symbol.name] for symbol in ended}
        # Account by account, which is far quicker than by symbol, since each one's sums stay in the cache.
        for name in sorted({name for each in interests.values() for name in each.holdings}):
            held = self.by_name[name]
            for holding in [held[symbol] for symbol in sorted(held) if symbol in interests]:
                self._set_lots(holding, interests[holding.symbol], _FLAT)
                self._forget(holding)
            self.table.changed(name)

    def set_owner(self, account: Account, owner: str) -> None:
        moving = list(self.by_name.get(account.name, {}).values()) if owner != account.owner else []
        for holding in moving:
            self._count(holding, self.by_symbol[holding.symbol], -1)
        account.owner = owner
        for holding in moving:
            self._count(holding, self.by_symbol[holding.symbol], 1)

    def reweigh(self, interest: OpenInterest) -> None:
        """Counts a symbol at its latest weight."""
        before, after = interest.weight, self.weights.renew(interest.symbol)
        if before.size != after.size:
            self.resend(interest.name)
        if before.size != after.size or before.source != after.source:
            interest.weight = after
            for name, total in interest.owners.items():
                pause()
                self.owners[name].count(before, total.net, -1)
                self.owners[name].count(after, total.net, 1)
            self.unviewed_owners.update(interest.owners)

    def resend(self, *symbols: str) -> None:
        """Has every position in these symbols published again, by `resend_some`."""
        for symbol in symbols:
            self.resending.put(symbol, True)

    def resend_some(self) -> None:
        """Publishes a few symbols' positions. A burst of new deltas reaches the whole book, so it waits."""
        room = _RESENT_AT_ONCE
        while self.resending.rows and room > 0:
            self.resending.remove(symbol := min(self.resending.rows))
            if interest := self.by_symbol.get(symbol):
                room -= len(interest.holdings)
                for name in sorted(interest.holdings):
                    self._publish(interest.holdings[name], interest.weight)

    def _publish(self, holding: Holding, weight: Weight) -> None:
        """The last message of a closed position is for readers of files, which have no tombstones."""
        key = f"{holding.name}/{holding.symbol}"
        fields: PositionFields = {
            "account": holding.name,
            "symbol": holding.symbol,
            "long": holding.long,
            "short": holding.short,
            "futures_equivalent": to_number((holding.long - holding.short) * weight.size),
        }
        self.context.send(POSITION, key, fields)
        if not holding.long and not holding.short:
            self.context.publisher.delete(POSITION.topic, key)

    def _set_lots(self, holding: Holding, interest: OpenInterest, lots: Lots) -> None:
        has_moved, symbol = holding.long != lots.long or holding.short != lots.short, interest.symbol
        if (holding.noticed or lots.noticed) and isinstance(symbol, Series):
            self.unplanned.add(symbol.chain)
        self._count(holding, interest, -1)
        holding.become(lots)
        self._count(holding, interest, 1)
        self.unviewed_symbols.add(interest.name)
        if has_moved:
            self._publish(holding, interest.weight)
        self._drop_if_unheld(interest)

    def _count(self, holding: Holding, interest: OpenInterest, times: int) -> None:
        """Counts a holding, if it is open, into its symbol's and its owner's sums; or with -1 out of them."""
        if holding.is_flat:
            return
        pause()
        if times > 0:
            interest.holdings[holding.name] = holding
            self.by_name.setdefault(holding.name, {})[holding.symbol] = holding
        else:
            del interest.holdings[holding.name]
            remove_from_group(self.by_name, holding.name, holding.symbol)
        interest.add(holding, times)
        self.positions += times
        name = holding.account.owner
        owner = self.owners.get(name) or self.owners.setdefault(name, Owner())
        total = owner.totals.get(holding.symbol)
        if total is None:
            total = owner.totals[holding.symbol] = interest.owners[name] = Lots()
        else:
            owner.count(interest.weight, total.net, -1)
        total.add(holding, times)
        if total.is_flat:
            del owner.totals[holding.symbol], interest.owners[name]
        else:
            owner.count(interest.weight, total.net, 1)
        tally(owner.accounts, holding.name, times)
        if len(owner.accounts) == 0:
            del self.owners[name]
        interest.largest_short = max(interest.largest_short, total.short)
        self.moved_owners.add(name)
        self.unviewed_owners.add(name)

    def _open(self, symbol: Held, weight: Weight) -> OpenInterest:
        interest = self.by_symbol[symbol.name] = OpenInterest(symbol, weight)
        self._symbols.update(symbol.name, symbol)
        if isinstance(symbol, Series):
            if symbol.chain not in self.by_chain:
                self.unplanned.add(symbol.chain)
            self.by_chain.setdefault(symbol.chain, {})[symbol.name] = interest
        return interest

    def _drop_if_unheld(self, interest: OpenInterest) -> None:
        if len(interest.holdings) == 0:
            del self.by_symbol[interest.name]
            self._symbols.remove(interest.name)
            if isinstance(symbol := interest.symbol, Series):
                self.weights.deltas.remove(interest.name)
                remove_from_group(self.by_chain, symbol.chain, interest.name)
                self.unplanned.add(symbol.chain)

    def save(self, holding: Holding) -> None:
        """Call after changing a holding. A closed one is forgotten if there is no room for it."""
        name, account = holding.name, holding.account
        self.remembered.setdefault(name, {})[holding.symbol] = holding
        self._holdings.put(holding.key, holding)
        self.table.put(name, account)
        if (
            holding.is_flat
            and len(self._holdings.rows) - self.positions > self.context.settings.max_positions
        ):
            self._forget(holding)
            if not (name in self.remembered or account.is_tied or account.snapshot_at):
                self.table.remove(name)

    def _forget(self, holding: Holding) -> None:
        self._holdings.remove(holding.key)
        remove_from_group(self.remembered, holding.name, holding.symbol)

    def forget_old(self) -> None:
        oldest, holdings = self.oldest_kept, self._holdings.rows
        for key in list(holdings):  # a list of the holdings would free them all at once, with no pause
            pause()
            if (holding := holdings[key]).is_flat and holding.history.latest < oldest:
                self._forget(holding)
        for account in list(self.table.rows.values()):
            pause()
            if account.name not in self.remembered and not account.is_tied and account.covered_at < oldest:
                self.table.remove(account.name)

    def restored(self) -> None:
        self.begin_day()
        interests = [self._open(symbol, self.weights.of(symbol)) for symbol in self._symbols.rows.values()]
        for holding in self._holdings.rows.values():
            pause()
            self.remembered.setdefault(holding.name, {})[holding.symbol] = holding
            if interest := self.by_symbol.get(holding.symbol):
                holding.become(holding.history.lots())
                self._count(holding, interest, 1)
        for interest in interests:
            self._drop_if_unheld(interest)  # released state may have a holding of no lots
        self.moved_owners.clear()
        if not self.context.publisher.seq[POSITION.topic]:  # the state is older than that topic
            self.resend(*self.by_symbol)

    def _load(self, key: str, stored: forms.StoredHolding) -> Holding:
        """Its account has been loaded, since rows are loaded in the order of their keys."""
        symbol, _, name = key.partition("/")
        holding = Holding(self.account(name), symbol)
        holding.history, holding.batch, holding.row = History(stored[0]), stored[1], stored[2]
        return holding


def _dump(holding: Holding) -> forms.StoredHolding:
    return holding.history.stored(), holding.batch, holding.row
