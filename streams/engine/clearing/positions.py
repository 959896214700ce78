"""Publishes what we believe each account holds, on the topic `positions`."""

from heapq import nsmallest
from typing import Final

from streams.engine.clearing.accounts import Accounts, Holding
from streams.engine.clearing.exposures import Deltas
from streams.engine.common.context import Context
from streams.model import message_types as m
from streams.model.instruments import MiniFuture, Series
from streams.model.prices import SCALE, to_number
from streams.model.topics import POSITIONS

_RESENT_AT_ONCE: Final = 1000


class PublishedPositions:
    """A change of lots is published at once. A new delta reaches every holder, so that is done in steps."""

    def __init__(self, context: Context, accounts: Accounts, deltas: Deltas) -> None:
        self._context = context
        self._accounts = accounts
        self._deltas = deltas
        # The symbols whose holders are to be sent again, each with the last account that has been.
        self._resending = context.store.table("resending", str, str, watched=False)

    def flush(self) -> None:
        for (name, symbol), before in sorted(self._accounts.take_moved().items()):
            account = self._accounts.by_name.get(name)
            holding = account.holdings.get(symbol) if account else None
            if before != ((holding.long, holding.short) if holding else (0, 0)):
                self._send(name, symbol, holding)

    def resend(self, *symbols: str) -> None:
        for symbol in symbols:
            self._resending.put(symbol, "")

    @property
    def is_resending(self) -> bool:
        return bool(self._resending.rows)

    def resend_some(self) -> None:
        room = _RESENT_AT_ONCE
        for symbol, last in sorted(self._resending.rows.items()):
            interest = self._accounts.by_symbol.get(symbol)
            holdings = interest.holdings if interest else {}
            names = nsmallest(room, (name for name in holdings if name > last))
            for name in names:
                self._send(name, symbol, holdings[name])
            if not (room := room - len(names)):
                self._resending.put(symbol, names[-1])
                return
            self._resending.remove(symbol)

    def _send(self, account: str, symbol: str, holding: Holding | None) -> None:
        """The last message of a closed position is for readers of files, which have no tombstones."""
        long, short, size = (holding.long, holding.short, SCALE) if holding else (0, 0, 0)
        if holding and isinstance(holding.symbol, Series):
            size = self._deltas.of(holding.symbol).value
        elif holding and isinstance(holding.symbol, MiniFuture):
            size = self._context.spec.minis.get(holding.symbol.root, SCALE)
        equivalent = to_number((long - short) * size)
        fields = m.PositionFields(
            account=account, symbol=symbol, long=long, short=short, futures_equivalent=equivalent
        )
        self._context.send(m.POSITION, f"{account}/{symbol}", fields)
        if not long and not short:
            self._context.publisher.delete(POSITIONS, f"{account}/{symbol}")
