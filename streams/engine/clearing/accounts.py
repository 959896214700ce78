"""Who holds what: each holding, and the sums of them by symbol and by owner."""
# Compiled with mypyc.

from datetime import date

from streams.engine.clearing import forms
from streams.engine.clearing.equivalents import Equivalents, Weight, Weights
from streams.engine.clearing.forms import Account, Event, Held, Processed, Reported
from streams.engine.clearing.groups import remove_from_group, tally
from streams.engine.clearing.history import History, Lots, together
from streams.engine.common.context import Context
from streams.engine.settlements.futures import DAYS_KEPT
from streams.model.instruments import Chain, Future, Series
from streams.model.pauses import pause


class Holding(Lots):
    """One account's lots in one symbol, which follow from its history. It is closed while it is flat."""

    def __init__(self, account: Account, symbol: str) -> None:
        super().__init__()
        self.account = account
        self.symbol = symbol
        self.key = f"{symbol}/{account.name}"
        self.history = History()
        self.batch = 0  # the last of its account's batches that had a row for it
        self.row: list[int] = []  # the long and short believed before that row, and its own; or no change


class Total(Lots):
    """The lots of several holdings of one symbol."""

    def __init__(self) -> None:
        super().__init__()
        self.holdings: dict[str, Holding] = {}  # by account

    def count(self, holding: Holding, times: int) -> None:
        """Counts a holding in, or with -1 out."""
        self.long += times * holding.long
        self.short += times * holding.short
        self.abandoned += times * holding.abandoned
        self.pending += times * holding.pending
        for day, lots in holding.exercising.items():
            tally(self.exercising, day, times * lots)
        if times > 0:
            self.holdings[holding.account.name] = holding
        else:
            del self.holdings[holding.account.name]


class Owner(Equivalents):
    """What the accounts of one owner hold together."""

    def __init__(self) -> None:
        super().__init__()
        self.totals: dict[str, Total] = {}  # by symbol


class OpenInterest(Total):
    """Every open holding of one symbol."""

    def __init__(self, symbol: Held, weight: Weight) -> None:
        super().__init__()
        self.symbol = symbol
        self.weight = weight
        self.owners: dict[str, Total] = {}
        self.largest_short = 0  # no owner is short more than this


class Accounts:
    """Every change of a position goes through here, so that all the sums keep in step with it.

    A closed holding is remembered for a while, and its account with it, so that an older record cannot open
    it again. So is an account's latest snapshot. Its member and owner are remembered for good, since a later
    position may leave them out.
    """

    def __init__(self, context: Context, weights: Weights) -> None:
        self.context = context
        self.weights = weights
        store = context.store
        self.table = store.table("account", str, Account)
        self._holdings = store.converted(
            "holding", str, forms.StoredHolding, _dump, self._load, watched=False
        )
        self._symbols = store.table("symbol", str, forms.StoredSymbol, watched=False)
        self._firm = store.table("firm-snapshot", str, int)
        self._horizon = (date.min, 0)
        self.remembered: dict[str, dict[str, Holding]] = {}  # by account and symbol, open or closed
        self.by_name: dict[str, dict[str, Holding]] = {}  # the open ones of those
        self.by_symbol: dict[str, OpenInterest] = {}
        self.by_chain: dict[Chain, dict[str, OpenInterest]] = {}
        self.owners: dict[str, Owner] = {}
        self.positions = 0
        # The futures that `deliver` has set aside, by account, future and time.
        self._deliveries: dict[tuple[str, str, int], tuple[Future, Processed]] = {}
        # What has changed. Each is emptied by the one part that follows it.
        self.moved: dict[str, dict[str, tuple[int, int]]] = {}  # for `positions`: the long and short before
        self.moved_owners: set[str] = set()  # for `exposures`
        self.unplanned: set[Chain] = set()  # for `exercises`: new, gone, or with other notices
        self.touched: set[str] = set()  # for `holdings`: accounts, which may have been covered
        self.unviewed_owners: set[str] = set()  # for the views, like the next. A new delta counts here
        self.unviewed_symbols: set[str] = set()

    def account(self, name: str) -> Account:
        """Returns an account, or a new one that is not remembered until it is saved."""
        return self.table.rows.get(name) or Account(name, name, name)

    def holding(self, account: Account, symbol: str) -> Holding:
        """Returns a holding, open or closed, or a new one that is not remembered until it is saved."""
        known = self.remembered.get(account.name)
        return known[symbol] if known is not None and symbol in known else Holding(account, symbol)

    def in_chain(self, chain: Chain) -> list[tuple[Series, OpenInterest]]:
        """Returns the series that are held, by strike and calls first."""
        held = ((each.symbol, each) for each in self.by_chain.get(chain, {}).values())
        found = [(series, each) for series, each in held if isinstance(series, Series)]
        return sorted(found, key=lambda pair: (pair[0].strike, pair[0].right))

    def snapshot_time(self, account: Account | None = None) -> int:
        """Returns the time of the latest snapshot of the whole firm, or of the account if that is later."""
        return max(self._firm.rows.get("", 0), 0 if account is None else account.snapshot_at)

    def note_firm_snapshot(self, ts: int) -> None:
        self._firm.update("", max(ts, self.snapshot_time()))

    def oldest_kept(self) -> int:
        """Returns the time before which records are summed up or forgotten."""
        today, calendar = self.context.trade_date, self.context.calendar
        if self._horizon[0] != today:
            self._horizon = today, calendar.roll(calendar.previous_business_day(today, DAYS_KEPT + 1))
        return self._horizon[1]

    def enter(self, holding: Holding, symbol: Held, entry: Event) -> None:
        """Puts an entry in its place in time, and brings the lots and their notices up to date."""
        holding.history.add(entry)
        # Futures take no notices, so what went before a position is of no use.
        is_last_word = isinstance(entry, Reported) and not isinstance(symbol, Series)
        holding.history.sum_up(max(self.oldest_kept(), entry.ts if is_last_word else 0))
        self.set_lots(holding, symbol, holding.history.lots())
        self.save(holding)

    def deliver(self, account: Account, future: Future, more: Processed) -> None:
        """Sets futures aside for `enter_deliveries`, since an expiry can deliver one from hundreds of series.

        A snapshot from after the delivery has already said what the account holds.
        """
        if more.ts >= self.snapshot_time(account):
            key = account.name, future.name, more.ts
            known = self._deliveries.get(key)
            self._deliveries[key] = future, more if known is None else together(known[1], more)

    def enter_deliveries(self) -> None:
        for (name, symbol, _), (future, entry) in self._deliveries.items():
            self.enter(self.holding(self.account(name), symbol), future, entry)
        self._deliveries.clear()

    def close(self, holding: Holding, symbol: Held) -> None:
        """Ends a holding in a contract that has ended, in which no record can open a position again."""
        self.set_lots(holding, symbol, Lots())
        self._forget(holding)
        self.save_account(holding.account)

    def set_lots(self, holding: Holding, symbol: Held, lots: Lots) -> None:
        """Sets what is held and its notices. Follow it with `save`."""
        pause()
        name = holding.symbol
        self.moved.setdefault(holding.account.name, {}).setdefault(name, (holding.long, holding.short))
        self.unviewed_symbols.add(name)
        interest = self.by_symbol.get(name) or self._open(symbol, self.weights.renew(symbol))
        if (holding.noticed or lots.noticed) and isinstance(symbol, Series):
            self.unplanned.add(symbol.chain)
        self._place(holding, interest, lots)
        if len(interest.holdings) == 0:
            self._drop(symbol)

    def set_owner(self, account: Account, owner: str) -> None:
        moving = list(self.by_name.get(account.name, {}).values()) if owner != account.owner else []
        for holding in moving:
            self._count(holding, self.by_symbol[holding.symbol], -1)
        account.owner = owner
        for holding in moving:
            self._count(holding, self.by_symbol[holding.symbol], 1)

    def reweigh(self, interest: OpenInterest) -> bool:
        """Counts a symbol at its latest weight, and returns whether the size of that has changed."""
        before, after = interest.weight, self.weights.renew(interest.symbol)
        if before.size != after.size or before.source != after.source:
            interest.weight = after
            for name, total in interest.owners.items():
                pause()
                self.owners[name].count(before, total.net, -1)
                self.owners[name].count(after, total.net, 1)
            self.unviewed_owners.update(interest.owners)
        return before.size != after.size

    def _place(self, holding: Holding, interest: OpenInterest, lots: Lots) -> None:
        name = holding.account.name
        if not holding.is_flat:
            self._count(holding, interest, -1)
        holding.long, holding.short, holding.exercising, holding.abandoned, holding.pending = lots.stored()
        if not holding.is_flat:
            self._count(holding, interest, 1)
            self.by_name.setdefault(name, {})[holding.symbol] = holding
        else:
            remove_from_group(self.by_name, name, holding.symbol)

    def _count(self, holding: Holding, interest: OpenInterest, times: int) -> None:
        """Counts an open holding into its symbol's and its owner's sums, or with -1 out of them."""
        name = holding.account.owner
        owner = self.owners.get(name) or self.owners.setdefault(name, Owner())
        total = interest.owners.get(name)
        if total is None:
            total = owner.totals[holding.symbol] = interest.owners[name] = Total()
        else:
            owner.count(interest.weight, total.net, -1)
        total.count(holding, times)
        interest.count(holding, times)
        if len(total.holdings) > 0:
            owner.count(interest.weight, total.net, 1)
        else:
            del owner.totals[holding.symbol], interest.owners[name]
        if len(owner.totals) == 0:
            del self.owners[name]
        interest.largest_short = max(interest.largest_short, total.short)
        self.positions += times
        self.moved_owners.add(name)
        self.unviewed_owners.add(name)

    def _open(self, symbol: Held, weight: Weight) -> OpenInterest:
        interest = self.by_symbol[symbol.name] = OpenInterest(symbol, weight)
        self._symbols.update(symbol.name, forms.StoredSymbol.of(symbol))
        if isinstance(symbol, Series):
            if symbol.chain not in self.by_chain:
                self.unplanned.add(symbol.chain)
            self.by_chain.setdefault(symbol.chain, {})[symbol.name] = interest
        return interest

    def _drop(self, symbol: Held) -> None:
        del self.by_symbol[symbol.name]
        self._symbols.remove(symbol.name)
        if isinstance(symbol, Series):
            self.weights.deltas.remove(symbol.name)
            remove_from_group(self.by_chain, symbol.chain, symbol.name)
            self.unplanned.add(symbol.chain)

    def save(self, holding: Holding) -> None:
        """Call after changing a holding. A closed one is forgotten if there is no room for it."""
        account = holding.account
        self.remembered.setdefault(account.name, {})[holding.symbol] = holding
        self._holdings.put(holding.key, holding)
        self.save_account(account)
        closed = len(self._holdings.rows) - self.positions
        if holding.is_flat and closed > self.context.settings.max_positions:
            self._forget(holding)
            if not (account.name in self.remembered or account.is_tied or account.snapshot_at):
                self.table.remove(account.name)

    def save_account(self, account: Account) -> None:
        self.table.put(account.name, account)
        self.touched.add(account.name)

    def _forget(self, holding: Holding) -> None:
        self._holdings.remove(holding.key)
        remove_from_group(self.remembered, holding.account.name, holding.symbol)

    def forget_old(self) -> None:
        oldest = self.oldest_kept()
        for holding in list(self._holdings.rows.values()):
            pause()
            if holding.is_flat and holding.history.latest < oldest:
                self._forget(holding)
        for account in list(self.table.rows.values()):
            pause()
            if account.name not in self.remembered and not account.is_tied and account.covered_at < oldest:
                self.table.remove(account.name)

    def restored(self) -> None:
        symbols = [stored.load(self.context.code) for stored in self._symbols.rows.values()]
        for symbol in symbols:
            self._open(symbol, self.weights.of(symbol))
        for holding in self._holdings.rows.values():
            pause()
            self.remembered.setdefault(holding.account.name, {})[holding.symbol] = holding
            if interest := self.by_symbol.get(holding.symbol):
                self._place(holding, interest, holding.history.lots())
        for symbol in symbols:
            if len(self.by_symbol[symbol.name].holdings) == 0:  # released state may have a holding of no lots
                self._drop(symbol)
        self.moved_owners.clear()

    def _load(self, key: str, stored: forms.StoredHolding) -> Holding:
        """Its account has been loaded, since rows are loaded in the order of their keys."""
        symbol, _, name = key.partition("/")
        holding = Holding(self.account(name), symbol)
        holding.history, holding.batch, holding.row = History(stored.history), stored.batch, stored.row
        return holding


def _dump(holding: Holding) -> forms.StoredHolding:
    return forms.StoredHolding(holding.history.stored(), holding.batch, holding.row)
