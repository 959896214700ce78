"""Takes what a firm says that it holds: positions, the fills that move them, and snapshots.

Each counts at its own time, whenever it arrives. A position includes everything before it in its symbol, and
a snapshot everything before it in its accounts.
"""

from contextlib import suppress
from datetime import date
from typing import Final, cast

from streams.engine.clearing.accounts import Account, Accounts, Held
from streams.engine.clearing.exercises import Exercises
from streams.engine.clearing.exposures import Ledger
from streams.engine.clearing.fills import Fills
from streams.engine.clearing.history import Filled, History, Lots, Reported
from streams.engine.clearing.snapshots import SnapshotRows
from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settlements.futures import DAYS_KEPT
from streams.engine.settlements.premiums import MAX_CHAINS_WITH_PREMIUMS
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import Future, MiniFuture, Series, month_index
from streams.model.records import MAX_LOTS, Fill, FillCancel, Position, Snapshot
from streams.model.times import format_time

# An account is stored as one Kafka record, and so are a chain's deltas.
MAX_POSITIONS_AN_ACCOUNT: Final = 5000
_MOST_NAMED: Final = 5


class Holdings:
    """Follow each `on_` method with `Clearing.run_due`, even if it raises `BadRecord`."""

    def __init__(
        self, context: Context, chains: Chains, accounts: Accounts, ledger: Ledger, exercises: Exercises
    ) -> None:
        self._context = context
        self._chains = chains
        self._accounts = accounts
        self._ledger = ledger
        self._exercises = exercises
        self._fills = Fills(context)
        self._rows = SnapshotRows(context, accounts)

    def check(self, record: Position | Fill | FillCancel, trade_date: date) -> None:
        """Raises `BadRecord` for lots in a contract that has ended, or past a limit of ours."""
        if isinstance(record, Position):
            self._check_lots(record, Lots(record.long, record.short), trade_date)
        elif moves := self._fills.after(record)[1]:
            holding = self._accounts.holding(record.account, record.symbol)
            sold = max(0, -sum(move.lots for move in moves))
            self._check_lots(record, Lots(1, sold + (holding.short if holding else 0)), trade_date)

    def _check_lots(self, record: Position | Fill | FillCancel, lots: Lots, trade_date: date) -> None:
        accounts, symbol = self._accounts, record.symbol
        if accounts.is_full() and accounts.find(record.account) is None:
            raise BadRecord("too_many", f"{record.product} remembers as many accounts as it has room for")
        if not lots.long and not lots.short:
            return
        if self._has_ended(symbol, max(record.ts, self._context.now), trade_date):
            raise BadRecord("contract_ended", f"{symbol.name} has expired, and can hold no position")
        holding = accounts.holding(record.account, symbol)
        if holding is None:
            self._check_room(record.account, symbol)
        # The draw passes every short lot of a series, so their number bounds its time.
        if isinstance(symbol, Series):
            interest = accounts.by_symbol.get(symbol.name)
            others = (interest.short if interest else 0) - (holding.short if holding else 0)
            if others + lots.short > MAX_LOTS:
                raise BadRecord("too_many", f"{symbol.name} would have over {MAX_LOTS:,} short lots")

    def _has_ended(self, symbol: Held, now: int, trade_date: date) -> bool:
        if isinstance(symbol, Series):
            return self._exercises.is_over(symbol.chain, now)
        return is_delivered(symbol, trade_date)

    def _check_room(self, name: str, symbol: Held) -> None:
        accounts, settings, product = self._accounts, self._context.settings, self._context.code
        account = accounts.by_name.get(name)
        rooms = [(accounts.positions, settings.max_positions, f"{product} has positions")]
        if account is None:
            rooms.append((len(accounts.by_name), settings.max_accounts, f"{product} has accounts"))
        else:
            rooms.append((len(account.holdings), MAX_POSITIONS_AN_ACCOUNT, "the account has positions"))
        if isinstance(symbol, Series) and symbol.name not in accounts.by_symbol:
            if held := accounts.by_chain.get(symbol.chain):
                rooms.append(
                    (len(held), 2 * settings.max_strikes_per_chain, f"{symbol.chain.name} has series held")
                )
            else:
                rooms.append((len(accounts.by_chain), MAX_CHAINS_WITH_PREMIUMS, f"{product} has chains held"))
        for used, most, what in rooms:
            if used >= most:
                raise BadRecord("too_many", f"{what} up to the limit of {most:,}")

    def on_position(self, record: Position) -> None:
        """Raises `BadRecord` for a stale position.

        Such a record still tells which lots a notice was for, and may be the latest to name the owner.
        """
        symbol, account = record.symbol, self._account(record.account)
        history, closed = account.histories.get(symbol.name) or History(), self._closed_at(account, symbol)
        latest, believed = max(history.reported, closed), None
        self._ledger.reassign(account, record)
        if record.ts >= max(history.since, closed):
            entry = Reported(record.ts, record.long, record.short)
            believed = self._believed(account, symbol.name, entry)
            self._report(account, symbol, entry)
        self._rows.add(record, believed if record.ts >= latest else None)
        if account.histories or account.is_tied:
            self._accounts.cover(account, record.ts)
        if record.ts < latest:
            detail = f"the account's position in {symbol.name} is known as of {format_time(latest)}"
            raise BadRecord("stale_position", f"{detail}, and this one is older")

    def on_fill(self, record: Fill | FillCancel) -> None:
        """Raises `BadRecord` for a fill that is too old to be told from a repeat."""
        fill, moves = self._fills.after(record)
        if moves and isinstance(record, Fill) and record.ts < self._accounts.oldest_kept():
            detail = f"fills are remembered for {DAYS_KEPT} business days, and this one is older"
            raise BadRecord("stale_position", f"{detail}; send the account's position instead")
        self._fills.remember(fill)
        for move in moves:
            account = self._account(record.account)
            if move.ts >= self._closed_at(account, record.symbol):
                self._enter(account, record.symbol, move)

    def on_snapshot(self, record: Snapshot) -> None:
        """Raises `BadRecord` if rows are missing, once it has closed what it can in its other accounts."""
        accounts = self._accounts
        if record.rows is not None:
            names = sorted({*accounts.table.rows, *self._rows.accounts()})
            if lack := self._take_book(record, names, record.rows, accounts.snapshot_time()):
                raise BadRecord("incomplete_snapshot", f"the whole firm has {lack}")
            accounts.note_snapshot(None, record.ts)
        lacks = []
        for name, count in (record.accounts or {}).items():
            if lack := self._take_book(record, [name], count, accounts.snapshot_time(accounts.find(name))):
                lacks.append(f"{quoted(name)} has {lack}")
            elif accounts.find(name) or not accounts.is_full():
                accounts.note_snapshot(self._account(name), record.ts)
        if lacks:
            detail = f"nothing was closed in {len(lacks)} of its accounts: {'; '.join(lacks[:_MOST_NAMED])}"
            raise BadRecord("incomplete_snapshot", detail)

    def _take_book(self, record: Snapshot, names: list[str], expected: int, last_snapshot: int) -> str:
        """Closes what the rows of these accounts omit. If the rows are not all here, says so instead."""
        ts, found = record.ts, sum(len(self._rows.symbols(name, record.ts)) for name in names)
        if ts < last_snapshot or (ts == last_snapshot and found < expected):
            return ""  # an older one, or a repeat
        # The firm's rows are left for the snapshots of single accounts that may follow.
        for name in names if found >= expected or record.accounts else ():
            account = self._accounts.find(name)
            if found == expected and account and ts >= account.snapshot_at:
                self._close_omitted(account, ts)
            self._rows.publish_breaks(name, record)
        return "" if found == expected else f"{found:,} rows of that time in place of {expected:,}"

    def _close_omitted(self, account: Account, ts: int) -> None:
        """A holding that later fills have closed is among them: those fills may have opened a short."""
        context, entry = self._context, Reported(ts, 0, 0, omitted=True)
        for name in sorted(account.histories.keys() - self._rows.symbols(account.name, ts)):
            history = account.histories.get(name)
            if history is None or history.reported > ts:
                continue
            if (believed := self._believed(account, name, entry)) == Lots():
                continue
            symbol = self._named(account, name)
            if symbol and not (
                self._has_expired(symbol, ts) or self._has_ended(symbol, context.now, context.trade_date)
            ):
                self._rows.add(Position(ts, context.code, account.name, None, None, symbol, 0, 0), believed)
                self._report(account, symbol, entry)

    def _named(self, account: Account, name: str) -> Held | None:
        """Returns None for a closed holding's symbol that the rulebook no longer has."""
        if name in account.holdings:
            return account.holdings[name].symbol
        with suppress(BadRecord, OtherProduct):
            return cast(Held, self._context.rulebook.symbols.parse(name, self._context.trade_date.year))
        return None

    def _has_expired(self, symbol: Held, ts: int) -> bool:
        """A book of this time lacks the option because it has expired, though our processing may be held."""
        state = self._chains.find(symbol.chain) if isinstance(symbol, Series) else None
        return state is not None and ts >= self._exercises.processing_time(state, state.last_day)

    def _closed_at(self, account: Account, symbol: Held) -> int:
        """Returns the time of the account's last snapshot if that omitted the symbol, and otherwise 0."""
        ts, history = self._accounts.snapshot_time(account), account.histories.get(symbol.name)
        return 0 if not ts or (history and history.reported >= ts) or self._has_expired(symbol, ts) else ts

    def _account(self, name: str) -> Account:
        return self._accounts.find(name) or Account(name, name, name)

    def _believed(self, account: Account, symbol: str, entry: Reported) -> Lots:
        """Returns the lots that this position would replace."""
        lots = (account.histories.get(symbol) or History()).with_entry(entry).lots(until=entry)
        lots.apply(Filled(entry.ts, -self._summed_up_since(account, symbol, entry.ts)))
        return lots

    def _report(self, account: Account, symbol: Held, entry: Reported) -> None:
        self._enter(account, symbol, entry)
        if lots := self._summed_up_since(account, symbol.name, entry.ts):
            self._enter(account, symbol, Filled(entry.ts, lots))

    def _summed_up_since(self, account: Account, symbol: str, ts: int) -> int:
        """Returns the net lots of the fills since a time that a busy history no longer has as entries."""
        entries = (account.histories.get(symbol) or History()).entries
        entered = sum(each.lots for each in entries if isinstance(each, Filled) and each.ts >= ts)
        return sum(each.lots for each in self._fills.moves(account.name, symbol) if each.ts >= ts) - entered

    def _enter(self, account: Account, symbol: Held, entry: Reported | Filled) -> None:
        holding = self._accounts.open(account, symbol)
        noticed = holding.exercising
        self._ledger.enter(holding, entry)
        if isinstance(symbol, Series) and symbol.chain in self._accounts.by_chain:
            self._exercises.note(symbol.chain)
            # A late record can show that a notice had its lots after all, and its evening may have passed.
            for day in holding.exercising.keys() - noticed.keys():
                self._exercises.note(symbol.chain, day)

    def forget_old(self) -> None:
        oldest = self._accounts.oldest_kept()
        self._rows.forget_before(oldest)
        for fill in self._fills.forget_before(oldest):
            # No position from before it could be brought up to date now.
            if history := self._account(fill.account).histories.get(fill.symbol):
                history.since = max(history.since, fill.moves[-1].ts)
                self._accounts.table.changed(fill.account)
        self._accounts.forget_old()


def is_delivered(symbol: Held, trade_date: date) -> bool:
    """Whether it is a future whose month is over. An option ends only by its final processing."""
    future = symbol.future if isinstance(symbol, MiniFuture) else symbol
    return isinstance(future, Future) and future.month < month_index(trade_date.year, trade_date.month)
