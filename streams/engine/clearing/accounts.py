"""Who holds what, and the notices that they have given."""

from dataclasses import dataclass, field
from datetime import date
from typing import Final

from msgspec import Struct

from streams.engine.clearing.history import Event, History, Lots, Reported
from streams.engine.common.context import Context
from streams.engine.settlements.futures import DAYS_KEPT
from streams.model.instruments import Chain, Future, MiniFuture, Right, Series, Spread

Held = Future | MiniFuture | Series

# An account is stored as one Kafka record, histories included.
MAX_ENTRIES_A_HISTORY: Final = 32
MAX_ENTRIES_AN_ACCOUNT: Final = 2000
MAX_CLOSED_AN_ACCOUNT: Final = 1000


@dataclass(eq=False, slots=True)
class Account:
    name: str
    member: str
    owner: str
    holdings: dict[str, "Holding"] = field(default_factory=dict)
    member_since: int = 0  # the time of the position record that gave it
    owner_since: int = 0
    histories: dict[str, History] = field(default_factory=dict)  # of each holding, and of closed ones
    entries: int = 0  # in all the histories
    covered_at: int = 0  # the time of its latest position, or of a snapshot that names it
    snapshot_at: int = 0  # of the latest snapshot that names it

    @property
    def is_tied(self) -> bool:
        """Whether it has a member or an owner other than itself."""
        return self.member != self.name or self.owner != self.name


@dataclass(eq=False, slots=True)
class Holding:
    account: Account
    symbol: Held
    long: int = 0
    short: int = 0
    exercising: dict[date, int] = field(default_factory=dict)  # by the day of the notice
    abandoned: int = 0
    pending: int = 0


@dataclass(eq=False, slots=True)
class OpenInterest:
    """Every holding of one symbol."""

    symbol: Held
    holdings: dict[str, Holding] = field(default_factory=dict)  # by account
    long: int = 0
    short: int = 0


class StoredSymbol(Struct, array_like=True):
    """A future has only its month, and a mini its root too."""

    month: int
    root: str = ""
    week: int = 0
    legs: tuple[int, ...] = ()
    right: Right = "C"
    strike: int = 0


class _StoredAccount(Struct):
    """What it holds of each symbol follows from that symbol's history."""

    member: str
    owner: str
    member_since: int
    owner_since: int
    held: list[StoredSymbol]
    histories: dict[str, History]
    covered_at: int = 0
    snapshot_at: int = 0


class Accounts:
    """A holding lasts while it has lots, and an account while it has holdings.

    A closed holding's history is remembered for a while, and its account with it, so that an older record
    cannot open it again. So is an account's latest snapshot. Its member and owner are remembered for good,
    since a later position may leave them out.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.by_name: dict[str, Account] = {}
        self.by_symbol: dict[str, OpenInterest] = {}
        self.by_chain: dict[Chain, dict[str, OpenInterest]] = {}
        self.positions = 0
        self.table = context.store.converted("account", str, _StoredAccount, _dump, self._load)
        self._known = (
            self.table.rows
        )  # those with holdings, histories, a recent position, a member or an owner
        self._firm = context.store.table("firm-snapshot", str, int)
        self._moved: dict[tuple[str, str], tuple[int, int]] = {}
        self._touched: set[str] = set()
        self._histories = 0
        self._horizon = (date.min, 0)

    def find(self, name: str) -> Account | None:
        """Returns an account, even one that holds nothing and so is not in `by_name`."""
        return self._known.get(name)

    def holding(self, account: str, symbol: Held) -> Holding | None:
        interest = self.by_symbol.get(symbol.name)
        return None if interest is None else interest.holdings.get(account)

    def snapshot_time(self, account: Account | None = None) -> int:
        """Returns the time of the latest snapshot of the whole firm, or of the account if that is later."""
        return max(self._firm.rows.get("", 0), account.snapshot_at if account else 0)

    def note_snapshot(self, account: Account | None, ts: int) -> None:
        if account is None:
            self._firm.update("", max(ts, self.snapshot_time()))
        elif ts > account.snapshot_at:
            account.snapshot_at = ts
            self.cover(account, ts)

    def cover(self, account: Account, ts: int) -> None:
        account.covered_at = max(account.covered_at, ts)
        self.table.put(account.name, account)
        self._touched.add(account.name)

    def take_moved(self) -> dict[tuple[str, str], tuple[int, int]]:
        """Returns, by account and symbol, the long and short lots before the changes since the last call."""
        moved, self._moved = self._moved, {}
        return moved

    def take_touched(self) -> set[str]:
        """Returns the accounts that have changed, or been covered, since the last call."""
        touched, self._touched = self._touched, set()
        return touched

    def in_chain(self, chain: Chain) -> list[tuple[Series, OpenInterest]]:
        """Returns the series that are held, by strike and calls first."""
        held = ((each.symbol, each) for each in self.by_chain.get(chain, {}).values())
        found = [(series, each) for series, each in held if isinstance(series, Series)]
        return sorted(found, key=lambda pair: (pair[0].strike, pair[0].right))

    def open(self, account: Account, symbol: Held) -> Holding:
        """The account's holding of the symbol, new and empty if there is none."""
        if symbol.name not in account.holdings:
            self.by_name[account.name] = self._known[account.name] = account
            self._begin_history(account, symbol.name, History())
            if symbol.name not in self.by_symbol:
                self.by_symbol[symbol.name] = OpenInterest(symbol)
                if isinstance(symbol, Series):
                    self.by_chain.setdefault(symbol.chain, {})[symbol.name] = self.by_symbol[symbol.name]
            interest = self.by_symbol[symbol.name]
            holding = Holding(account, interest.symbol)
            account.holdings[symbol.name] = interest.holdings[account.name] = holding
            self.positions += 1
        return account.holdings[symbol.name]

    def _begin_history(self, account: Account, symbol: str, history: History) -> None:
        if symbol not in account.histories:
            account.histories[symbol] = history
            account.entries += len(history.entries)
            self._histories += 1

    def enter(self, holding: Holding, entry: Event) -> Lots:
        """Add to the holding's history, and return what the holding must now be."""
        account = holding.account
        history = account.histories[holding.symbol.name]
        account.entries -= len(history.entries)
        history.add(entry)
        through = self.oldest_kept()
        if isinstance(entry, Reported) and not isinstance(holding.symbol, Series):
            through = max(through, entry.ts)  # futures take no notices, so what went before is of no use
        history.sum_up(through=through, keep=MAX_ENTRIES_A_HISTORY)
        account.entries += len(history.entries)
        if account.entries > MAX_ENTRIES_AN_ACCOUNT:
            self._shorten_histories(account)
        return history.lots()

    def _shorten_histories(self, account: Account) -> None:
        """Sum up the quietest, and enough of them that this is seldom needed."""
        for _, history in sorted(account.histories.items(), key=lambda pair: (pair[1].latest, pair[0])):
            account.entries -= len(history.entries)
            history.sum_up(through=0, keep=0)
            if account.entries <= MAX_ENTRIES_AN_ACCOUNT * 3 // 4:
                return

    def oldest_kept(self) -> int:
        """Returns the time before which records are summed up or forgotten."""
        today, calendar = self._context.trade_date, self._context.calendar
        if self._horizon[0] != today:
            day = calendar.previous_business_day(today, DAYS_KEPT + 1)
            self._horizon = today, calendar.roll(day)
        return self._horizon[1]

    def forget(self, account: Account, symbol: str) -> None:
        """Drop the history of a closed holding."""
        if (history := account.histories.pop(symbol, None)) is None:
            return
        account.entries -= len(history.entries)
        self._histories -= 1
        self.table.changed(account.name)

    def is_full(self) -> bool:
        """Whether as many accounts are remembered as there is room for."""
        settings = self._context.settings
        return len(self._known) >= settings.max_accounts + settings.max_positions

    def forget_old(self) -> None:
        for account in list(self._known.values()):
            if len(account.histories) > len(account.holdings):
                for symbol in account.histories.keys() - account.holdings.keys():
                    if account.histories[symbol].latest < self.oldest_kept():
                        self.forget(account, symbol)
            if not account.histories and not account.is_tied and account.covered_at < self.oldest_kept():
                self.table.remove(account.name)

    def set_lots(self, holding: Holding, lots: Lots) -> None:
        """Sets what is held and its notices, and closes a holding with nothing left."""
        account, symbol = holding.account, holding.symbol
        self._moved.setdefault((account.name, symbol.name), (holding.long, holding.short))
        self._touched.add(account.name)
        self._count(holding, lots)
        self.table.changed(account.name)
        if lots.long or lots.short or lots.pending:
            return
        self.positions -= 1
        del account.holdings[symbol.name], self.by_symbol[symbol.name].holdings[account.name]
        if not account.holdings:
            del self.by_name[account.name]
        if not self.by_symbol[symbol.name].holdings:
            del self.by_symbol[symbol.name]
            if isinstance(symbol, Series):
                del self.by_chain[symbol.chain][symbol.name]
                if not self.by_chain[symbol.chain]:
                    del self.by_chain[symbol.chain]
        if len(account.histories) - len(account.holdings) > MAX_CLOSED_AN_ACCOUNT:
            closed = account.histories.keys() - account.holdings.keys()
            self.forget(account, min(closed, key=lambda name: (account.histories[name].latest, name)))
        elif self._histories - self.positions > self._context.settings.max_positions:
            self.forget(account, symbol.name)
            if not (account.histories or account.is_tied or account.snapshot_at):
                self.table.remove(account.name)

    def _count(self, holding: Holding, lots: Lots) -> None:
        interest = self.by_symbol[holding.symbol.name]
        interest.long += lots.long - holding.long
        interest.short += lots.short - holding.short
        holding.long, holding.short, holding.pending = lots.long, lots.short, lots.pending
        holding.exercising, holding.abandoned = lots.exercising, lots.abandoned

    def _load(self, name: str, stored: _StoredAccount) -> Account:
        account = Account(name, stored.member, stored.owner, {}, stored.member_since, stored.owner_since)
        account.covered_at, account.snapshot_at = stored.covered_at, stored.snapshot_at
        for symbol, history in stored.histories.items():
            self._begin_history(account, symbol, history)
        for each in stored.held:
            holding = self.open(account, load_symbol(self._context.code, each))
            self._count(holding, account.histories[holding.symbol.name].lots())
        return account


def _dump(account: Account) -> _StoredAccount:
    held = [dump_symbol(each.symbol) for each in account.holdings.values()]
    since = account.member_since, account.owner_since
    times = account.covered_at, account.snapshot_at
    return _StoredAccount(account.member, account.owner, *since, held, account.histories, *times)


def dump_symbol(symbol: Held) -> StoredSymbol:
    if isinstance(symbol, Future):
        return StoredSymbol(symbol.month)
    if isinstance(symbol, MiniFuture):
        return StoredSymbol(symbol.future.month, symbol.root)
    chain, legs = symbol.chain, tuple(leg.month for leg in symbol.chain.underlying.legs)
    return StoredSymbol(chain.month, chain.root, chain.week, legs, symbol.right, symbol.strike)


def load_symbol(product: str, stored: StoredSymbol) -> Held:
    if not stored.legs:
        future = Future(product, stored.month)
        return MiniFuture(stored.root, future) if stored.root else future
    legs = [Future(product, each) for each in stored.legs]
    chain = Chain(stored.month, Spread(*legs) if len(legs) > 1 else legs[0], stored.root, stored.week)
    return Series(chain, stored.right, stored.strike)
