"""Publishes what we believe each account holds, on the topic `positions`."""
# Compiled with mypyc.

from heapq import nsmallest
from typing import Final

from streams.engine.clearing.accounts import Accounts
from streams.engine.common.context import Context
from streams.model import message_types as m
from streams.model.prices import to_number
from streams.model.topics import POSITIONS

_RESENT_AT_ONCE: Final = 1000


class PublishedPositions:
    """A change of lots is published at once. A new delta reaches every holder, so that is done in steps."""

    def __init__(self, context: Context, accounts: Accounts) -> None:
        self._context = context
        self._accounts = accounts
        # The symbols whose holders are to be sent again, each with the last account that has been.
        self._resending = context.store.table("resending", str, str, watched=False)

    def flush(self) -> None:
        moved = self._accounts.moved
        for account in sorted(moved):
            befores = moved.pop(account)
            for symbol in sorted(befores):
                self._send(account, symbol, unless=befores[symbol])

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
            names = nsmallest(room, [name for name in interest.holdings if name > last]) if interest else []
            for name in names:
                self._send(name, symbol)
            if not (room := room - len(names)):
                self._resending.put(symbol, names[-1])
                return
            self._resending.remove(symbol)

    def _send(self, account: str, symbol: str, unless: tuple[int, int] | None = None) -> None:
        """The last message of a closed position is for readers of files, which have no tombstones."""
        long = short = size = 0
        if (interest := self._accounts.by_symbol.get(symbol)) and (holding := interest.holdings.get(account)):
            long, short, size = holding.long, holding.short, interest.weight.size
        if (long, short) == unless:
            return
        key, equivalent = f"{account}/{symbol}", to_number((long - short) * size)
        fields = m.PositionFields(
            account=account, symbol=symbol, long=long, short=short, futures_equivalent=equivalent
        )
        self._context.send(m.POSITION, key, fields)
        if not long and not short:
            self._context.publisher.delete(POSITIONS, key)
