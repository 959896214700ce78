"""Every change of a position goes through here, so that exposures and deltas keep in step with it."""

from streams.engine.clearing.accounts import Account, Accounts, Held, Holding
from streams.engine.clearing.deltas import Deltas
from streams.engine.clearing.exposures import Exposures
from streams.engine.clearing.history import Entry, Move
from streams.engine.common.context import Context
from streams.model.instruments import Series
from streams.model.records import Position


class Ledger:
    def __init__(self, context: Context, accounts: Accounts, deltas: Deltas, exposures: Exposures) -> None:
        self._context = context
        self._accounts = accounts
        self._deltas = deltas
        self._exposures = exposures

    def enter(self, holding: Holding, entry: Entry) -> None:
        """Put an entry in its place in time, and bring the lots and their notices up to date."""
        lots = self._accounts.enter(holding, entry)
        holding.exercising, holding.abandoned = lots.exercising, lots.abandoned
        self.set_lots(holding, lots.long, lots.short)

    def set_lots(self, holding: Holding, long: int, short: int) -> None:
        self._exposures.add(holding, -1)
        self._accounts.set_lots(holding, long, short)
        self._exposures.add(holding)
        if isinstance(holding.symbol, Series) and holding.symbol.name not in self._accounts.by_symbol:
            self._deltas.set(holding.symbol, None)

    def add_lots(self, account: Account, symbol: Held, long: int, short: int) -> None:
        self.enter(self._accounts.open(account, symbol), Move(self._context.now, long, short))

    def close(self, holding: Holding) -> None:
        """For a contract that has ended, in which no record can open a position again."""
        holding.exercising, holding.abandoned = {}, 0
        self.set_lots(holding, 0, 0)
        self._accounts.forget(holding.account, holding.symbol.name)

    def reassign(self, account: Account, record: Position) -> None:
        """An account has one member and one owner, each from the latest position record that gives it."""
        if record.member is not None and record.ts >= account.member_since:
            account.member, account.member_since = record.member, record.ts
        if record.owner is not None and record.ts >= account.owner_since:
            moving = list(account.holdings.values()) if record.owner != account.owner else []
            for holding in moving:
                self._exposures.add(holding, -1)
            account.owner, account.owner_since = record.owner, record.ts
            for holding in moving:
                self._exposures.add(holding)
        self._context.touch("account", account.name)

    def refresh_delta(self, series: Series) -> None:
        interest = self._accounts.by_symbol.get(series.name)
        if interest is None or (delta := self._deltas.latest(series)) == self._deltas.of(series):
            return
        for holding in interest.holdings.values():
            self._exposures.add(holding, -1)
        self._deltas.set(series, delta)
        for holding in interest.holdings.values():
            self._exposures.add(holding)
