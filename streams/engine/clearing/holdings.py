"""Takes what a firm says that it holds: positions, the fills that move them, and snapshots.

Each counts at its own time, whenever it arrives. A position includes everything before it in its symbol, and
a snapshot everything before it in its accounts. A position by itself is only a change, and no break. So what
we believed before it is kept, until a snapshot says that it was one of its rows.
"""
# Compiled with mypyc.

from dataclasses import dataclass
from datetime import date
from typing import Final, cast

from msgspec.structs import replace

from streams.engine.clearing.accounts import Accounts, Holding
from streams.engine.clearing.exercises import Exercises
from streams.engine.clearing.exposures import Exposures
from streams.engine.clearing.forms import Account, Filled, Held, KnownFill, Reported
from streams.engine.clearing.groups import remove_from_group
from streams.engine.clearing.history import Lots
from streams.engine.common.context import Context
from streams.engine.settlements import DAYS_KEPT, MAX_CHAINS_WITH_PREMIUMS
from streams.model import message_types as m
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import MiniFuture, Series, month_index
from streams.model.pauses import pause
from streams.model.records import MAX_LOTS, Fill, FillCancel, Position, Snapshot
from streams.model.times import NEVER, format_time

_MAX_POSITIONS_AN_ACCOUNT: Final = 5000
_MOST_NAMED: Final = 5


@dataclass(eq=False)
class Holdings:
    """Follow each `on_` method with `Clearing.run_due`, even if it raises `BadRecord`."""

    _context: Context
    _accounts: Accounts
    _exposures: Exposures
    _exercises: Exercises

    def __post_init__(self) -> None:
        self._fills = self._context.store.table("fill", str, KnownFill, watched=False)
        self._fills_in: dict[tuple[str, str], dict[str, KnownFill]] = {}  # by account and symbol, and by id
        self._uncovered: set[str] = set()
        self._uncovered_of: tuple[object, ...] = ()  # the chains and the time that they were last counted for
        self._uncounted = self._accounts.table.follow()

    def check(self, record: Position | Fill | FillCancel, trade_date: date) -> None:
        """Raises `BadRecord` for lots in a contract that has ended, or past a limit of ours."""
        accounts, settings, symbol = self._accounts, self._context.settings, record.symbol
        account, interest = accounts.account(record.account), accounts.by_symbol.get(symbol.name)
        holding = None if interest is None else interest.holdings.get(account.name)
        owner, opens, more_short = account.owner, True, 0
        if isinstance(record, Position):
            opens = bool(record.long or record.short)
            more_short = record.short - (holding.short if holding else 0)
            owner = record.owner if record.owner is not None and record.ts >= account.owner_since else owner
        elif moves := self._fill_after(record)[1]:
            more_short = max(0, -sum(move.lots for move in moves))
        else:
            return
        if self._is_full(account):
            raise BadRecord("too_many", f"{record.product} remembers as many accounts as it has room for")
        # An owner that has gone flat keeps its exposure until the roll, so they can outnumber the accounts.
        owners = self._exposures.table.rows
        if owner not in owners and (opens or account.name in accounts.by_name):
            self._check_room("has had owners today", len(owners), 2 * settings.max_accounts)
        if not opens:
            return
        if self.has_ended(symbol, max(record.ts, self._context.now), trade_date):
            raise BadRecord("contract_ended", f"{symbol.name} has expired, and can hold no position")
        if holding is None:
            self._check_room("has positions", accounts.positions, settings.max_positions)
            if held := accounts.by_name.get(account.name):
                self._check_room("has positions in the account", len(held), _MAX_POSITIONS_AN_ACCOUNT)
            else:
                self._check_room("has accounts", len(accounts.by_name), settings.max_accounts)
        if isinstance(symbol, Series):
            if interest is None and (series := accounts.by_chain.get(symbol.chain)):
                most = 2 * settings.max_strikes_per_chain
                self._check_room(f"has series held in {symbol.chain.name}", len(series), most)
            elif interest is None:
                self._check_room("has chains held", len(accounts.by_chain), MAX_CHAINS_WITH_PREMIUMS)
            # The draw passes every short lot of a series, so their number bounds its time.
            if (interest.short if interest else 0) + more_short > MAX_LOTS:
                raise BadRecord("too_many", f"{symbol.name} would have over {MAX_LOTS:,} short lots")

    def _check_room(self, what: str, used: int, most: int) -> None:
        if used >= most:
            raise BadRecord("too_many", f"{self._context.code} {what} up to the limit of {most:,}")

    def _is_full(self, account: Account) -> bool:
        """Whether the account is new, and as many are remembered as there is room for."""
        known, settings = self._accounts.table.rows, self._context.settings
        return account.name not in known and len(known) >= settings.max_accounts + settings.max_positions

    def has_ended(self, symbol: Held, now: int, trade_date: date) -> bool:
        """An option ends only by its final processing, and a future with its month."""
        if isinstance(symbol, Series):
            return self._exercises.is_over(symbol.chain, now)
        future = symbol.future if isinstance(symbol, MiniFuture) else symbol
        return future.month < month_index(trade_date.year, trade_date.month)

    def _has_expired(self, symbol: Held, ts: int) -> bool:
        """A book of this time lacks the option because it has expired, though our processing may be held."""
        return isinstance(symbol, Series) and ts >= self._exercises.expiry_time(symbol.chain)

    def _closed_at(self, holding: Holding, symbol: Held) -> int:
        """Returns the time of the account's last snapshot if that omitted the symbol, and otherwise 0."""
        ts = self._accounts.snapshot_time(holding.account)
        return 0 if holding.history.reported >= ts or self._has_expired(symbol, ts) else ts

    def on_position(self, record: Position) -> None:
        """Raises `BadRecord` for a stale position.

        Such a record still tells which lots a notice was for, and may be the latest to name the owner.
        """
        accounts, symbol, ts = self._accounts, record.symbol, record.ts
        holding, entry = (
            accounts.holding(record.account, symbol.name),
            Reported(ts, record.long, record.short),
        )
        account, closed = holding.account, self._closed_at(holding, symbol)
        latest = max(holding.history.reported, closed)
        if record.member is not None and ts >= account.member_since:
            account.member, account.member_since = record.member, ts
        if record.owner is not None and ts >= account.owner_since:
            accounts.set_owner(account, record.owner)
            account.owner_since = ts
        self._add_row(holding, entry, is_stale=ts < latest)
        account.covered_at = max(account.covered_at, ts)
        if ts >= max(holding.history.since, closed):
            self._report(holding, symbol, entry)
        elif account.name in accounts.table.rows or account.is_tied:
            accounts.save(holding)
        if ts < latest:
            detail = f"the account's position in {symbol.name} is known as of {format_time(latest)}"
            raise BadRecord("stale_position", f"{detail}, and this one is older")

    def _add_row(self, holding: Holding, row: Reported, *, is_stale: bool) -> None:
        """Puts a position in its account's batch. Call it before the position is entered."""
        account = holding.account
        if row.ts < account.batch_at and row.ts <= self._accounts.snapshot_time(account):
            return  # a repeat from an earlier book
        if row.ts != account.batch_at:
            account.batch, account.batch_at, account.batch_rows = account.batch + 1, row.ts, 0
            account.is_first_load = not account.covered_at
        if holding.batch != account.batch:
            holding.batch, holding.row = account.batch, ()
            account.batch_rows += 1
        if not is_stale and not account.is_first_load:
            believed = self._believed(holding, row)
            holding.row = (*(holding.row[:2] or (believed.long, believed.short)), row.long, row.short)

    def _believed(self, holding: Holding, entry: Reported) -> Lots:
        """Returns the lots that this position would replace."""
        lots = holding.history.with_entry(entry).lots(until=entry)
        lots.apply(Filled(entry.ts, -self._summed_up_since(holding, entry.ts)))
        return lots

    def _report(self, holding: Holding, symbol: Held, entry: Reported) -> None:
        """Enters a position, and after it the later fills that it would otherwise overrule."""
        if lots := self._summed_up_since(holding, entry.ts):
            holding.history.add(Filled(entry.ts, lots))
        self._accounts.enter(holding, symbol, entry)

    def _summed_up_since(self, holding: Holding, ts: int) -> int:
        """Returns the net lots of the fills since a time that a busy history no longer has as entries."""
        if (fills := self._fills_in.get((holding.name, holding.symbol))) is None:
            return 0
        entered = sum(e.lots for e in holding.history.entries if isinstance(e, Filled) and e.ts >= ts)
        return sum(move.lots for fill in fills.values() for move in fill.moves if move.ts >= ts) - entered

    def on_fill(self, record: Fill | FillCancel) -> None:
        """Raises `BadRecord` for a fill that is too old to be told from a repeat."""
        accounts = self._accounts
        fill, moves = self._fill_after(record)
        if moves and isinstance(record, Fill) and record.ts < accounts.oldest_kept:
            detail = f"fills are remembered for {DAYS_KEPT} business days, and this one is older"
            raise BadRecord("stale_position", f"{detail}; send the account's position instead")
        self._fills.update(fill.key, fill)
        self._fills_in.setdefault((fill.account, fill.symbol), {})[fill.id] = fill
        holding = accounts.holding(record.account, record.symbol.name)
        if moves := [move for move in moves if move.ts >= self._closed_at(holding, record.symbol)]:
            accounts.enter(holding, record.symbol, *moves)

    def _fill_after(self, record: Fill | FillCancel) -> tuple[KnownFill, list[Filled]]:
        """Returns a fill as this record leaves it, and the moves that are new. Raises `BadRecord`."""
        known = KnownFill(record.account, record.symbol.name, record.id)
        if known.key not in self._fills.rows:
            self._check_room("remembers fills", len(self._fills.rows), self._context.settings.max_positions)
        known = self._fills.rows.get(known.key, known)
        if isinstance(record, FillCancel):
            fill = replace(known, cancelled=record.ts) if known.cancelled == NEVER else known
        else:
            lots = record.quantity if record.side == "buy" else -record.quantity
            if known.lots not in (0, lots):
                detail = f"the account's fill with this id was for {known.lots:+} lots"
                raise BadRecord("duplicate_id", f"{detail}; to correct it, cancel it and use a new id")
            fill = replace(known, ts=known.ts or record.ts, lots=lots)
        return fill, fill.moves[len(known.moves) :]

    def on_snapshot(self, record: Snapshot) -> None:
        """Raises `BadRecord` if rows are missing, once it has closed what it can in its other accounts."""
        accounts, lacks = self._accounts, []
        if record.rows is not None:
            everyone = [accounts.table.rows[name] for name in sorted(accounts.table.rows)]
            if lack := self._take_book(record, everyone, record.rows, accounts.snapshot_time()):
                raise BadRecord("incomplete_snapshot", f"the whole firm has {lack}")
            accounts.firm_snapshot.update("", max(record.ts, accounts.snapshot_time()))
        for name, count in (record.accounts or {}).items():
            account = accounts.account(name)
            if lack := self._take_book(record, [account], count, accounts.snapshot_time(account)):
                lacks.append(f"{quoted(name)} has {lack}")
            elif record.ts > account.snapshot_at and not self._is_full(account):
                account.snapshot_at, account.covered_at = record.ts, max(account.covered_at, record.ts)
                accounts.table.put(name, account)
        if lacks:
            detail = f"nothing was closed in {len(lacks)} of its accounts: {'; '.join(lacks[:_MOST_NAMED])}"
            raise BadRecord("incomplete_snapshot", detail)

    def _take_book(self, record: Snapshot, book: list[Account], expected: int, last_snapshot: int) -> str:
        """Closes what the rows of these accounts omit. If the rows are not all here, says so instead."""
        ts, found = record.ts, sum(each.batch_rows for each in book if each.batch_at == record.ts)
        if ts < last_snapshot or (ts == last_snapshot and found < expected):
            return ""  # an older one, or a repeat
        # The firm's rows are left for the snapshots of single accounts that may follow.
        for account in book if found >= expected or record.accounts else []:
            known = self._accounts.remembered.get(account.name, {})
            for holding in [known[symbol] for symbol in sorted(known)]:
                pause()
                if found == expected and ts >= account.snapshot_at and not _is_row(holding, ts):
                    self._close_omitted(holding, Reported(ts, 0, 0, omitted=True))
                if holding.row and _is_row(holding, ts):
                    self._publish_break(holding, record)
            if account.batch_at == ts and account.name in self._accounts.table.rows:
                account.batch_at = 0
                self._accounts.table.changed(account.name)
        return "" if found == expected else f"{found:,} rows of that time in place of {expected:,}"

    def _close_omitted(self, holding: Holding, entry: Reported) -> None:
        """A holding that later fills have closed is among them: those fills may have opened a short."""
        if holding.history.reported > entry.ts or self._believed(holding, entry).is_flat:
            return
        context, today = self._context, self._context.trade_date
        try:
            symbol = cast(Held, context.rulebook.symbols.parse(holding.symbol, today.year))
        except (BadRecord, OtherProduct):
            return  # the rulebook no longer has its symbol, so it is closed
        if not self._has_expired(symbol, entry.ts) and not self.has_ended(symbol, context.now, today):
            self._add_row(holding, entry, is_stale=False)
            self._report(holding, symbol, entry)

    def _publish_break(self, holding: Holding, snapshot: Snapshot) -> None:
        """Publishes a row if it differs from what we believed."""
        was_long, was_short, long, short = holding.row
        # Only a series' name has a space. A firm offsets delivered futures, so those are netted.
        if was_long - was_short != long - short or (" " in holding.symbol and was_long != long):
            day = snapshot.trade_date or self._context.calendar.calendar_day(snapshot.ts)
            fields = m.BreakFields(
                account=holding.name,
                symbol=holding.symbol,
                as_of=format_time(snapshot.ts),
                trade_date=day.isoformat(),
                believed_long=was_long,
                believed_short=was_short,
                long=long,
                short=short,
            )
            self._context.send(m.BREAK, holding.name, fields)

    def count_uncovered(self, chains: set[str], since: int) -> int:
        """Counts the holders of these chains that no position or snapshot has covered since a time."""
        accounts = self._accounts
        if self._uncovered_of != (chains, since):
            self._uncovered_of = chains, since
            self._uncounted.update(accounts.by_name)
        while self._uncounted:
            pause()
            self._uncovered.discard(name := self._uncounted.pop())
            if chains and accounts.account(name).covered_at < since:
                held = accounts.by_name.get(name, {})
                if any(symbol.partition(" ")[0] in chains for symbol in held):
                    self._uncovered.add(name)
        return 0 if accounts.snapshot_time() >= since else len(self._uncovered)

    def forget_old(self) -> None:
        accounts = self._accounts
        for fill in list(self._fills.rows.values()):
            pause()
            if (last := fill.moves[-1].ts if fill.lots else fill.cancelled) < accounts.oldest_kept:
                self._fills.remove(fill.key)
                remove_from_group(self._fills_in, (fill.account, fill.symbol), fill.id)
                # No position from before it could be brought up to date now.
                if fill.lots and (holding := accounts.remembered.get(fill.account, {}).get(fill.symbol)):
                    holding.history.since = max(holding.history.since, last)
                    accounts.save(holding)
        accounts.forget_old()

    def restored(self) -> None:
        for fill in self._fills.rows.values():
            pause()
            self._fills_in.setdefault((fill.account, fill.symbol), {})[fill.id] = fill


def _is_row(holding: Holding, ts: int) -> bool:
    return holding.account.batch_at == ts and holding.batch == holding.account.batch
