"""The positions that wait for their snapshot, and the breaks that it publishes.

A position by itself is only a change, and no break. So each account's latest positions of one time are kept,
with what we believed before them, until a snapshot counts them and says that they were its rows.
"""

from collections.abc import Collection
from typing import Final

from msgspec import Struct

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.history import Lots
from streams.engine.common.context import Context
from streams.model import message_types as m
from streams.model.records import Position, Snapshot
from streams.model.times import format_time

# An account's rows are stored as one Kafka record. It can hold fewer positions than this.
_MAX_ROWS_AN_ACCOUNT: Final = 10_000


class _Rows(Struct, array_like=True):
    ts: int
    is_first_load: bool
    # By symbol: the long and the short that we believed, and those of the row. Empty if it changed nothing.
    lots: dict[str, list[int]]


class SnapshotRows:
    def __init__(self, context: Context, accounts: Accounts) -> None:
        self._context = context
        self._accounts = accounts
        self._table = context.store.table("rows", str, _Rows, watched=False)

    def accounts(self) -> Collection[str]:
        return self._table.rows.keys()

    def symbols(self, account: str, ts: int) -> Collection[str]:
        rows = self._table.rows.get(account)
        return rows.lots.keys() if rows and rows.ts == ts else ()

    def add(self, row: Position, believed: Lots | None) -> None:
        """Call before the row covers its account. `believed` is None if the row is stale."""
        settings, account = self._context.settings, self._accounts.find(row.account)
        rows = self._table.rows.get(row.account)
        if rows is None and len(self._table.rows) >= settings.max_accounts + settings.max_positions:
            return
        if rows is not None and row.ts < rows.ts and row.ts <= self._accounts.snapshot_time(account):
            return  # a repeat from an earlier book
        if rows is None or rows.ts != row.ts:
            rows = _Rows(row.ts, account is None or not account.covered_at, {})
        if len(rows.lots) < _MAX_ROWS_AN_ACCOUNT:
            lots = rows.lots.setdefault(row.symbol.name, [])
            if believed is not None and not rows.is_first_load:
                lots[:] = *(lots[:2] or (believed.long, believed.short)), row.long, row.short
            self._table.put(row.account, rows)

    def publish_breaks(self, account: str, snapshot: Snapshot) -> None:
        """Publishes where the account's rows differ from what we believed, and is done with them."""
        if not self.symbols(account, snapshot.ts):
            return
        day = snapshot.trade_date or self._context.calendar.calendar_day(snapshot.ts)
        for symbol, lots in sorted(self._table.rows[account].lots.items()):
            was_long, was_short, long, short = lots or (0, 0, 0, 0)
            # Only a series' name has a space. A firm offsets delivered futures, so those are netted.
            if was_long - was_short != long - short or (" " in symbol and was_long != long):
                fields = m.BreakFields(
                    account=account,
                    symbol=symbol,
                    as_of=format_time(snapshot.ts),
                    trade_date=day.isoformat(),
                    believed_long=was_long,
                    believed_short=was_short,
                    long=long,
                    short=short,
                )
                self._context.send(m.BREAK, account, fields)
        self._table.remove(account)

    def forget_before(self, ts: int) -> None:
        for account in [name for name, rows in self._table.rows.items() if rows.ts < ts]:
            self._table.remove(account)
