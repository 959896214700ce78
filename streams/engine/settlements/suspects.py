"""Settlements that are kept but not used, and the rulings that override the checks."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Final, NamedTuple

from streams.engine.common.context import Context
from streams.engine.settlements.futures import DAYS_KEPT, Settled
from streams.model.instruments import Future, Instrument, Series
from streams.model.message_types import SuspectSettlement
from streams.model.prices import to_number
from streams.model.records import Settlement

_MOST_SHOWN: Final = 20


class Suspect(NamedTuple):
    record: Settlement
    reason: str

    @property
    def settled(self) -> Settled:
        return Settled(self.record.price, self.record.final)


class Ruling(NamedTuple):
    """A decision on a day's settlement, while its price is `price`. With no `reason`, it is believed."""

    price: int
    reason: str | None


class ContraryTicks(NamedTuple):
    """A run of ticks that agree with each other, and not with the settlement that is believed."""

    price: int
    length: int


@dataclass
class Dispute:
    """All that is open on the settlements of one future or series."""

    symbol: Future | Series
    suspects: dict[date, Suspect] = field(default_factory=dict)
    rulings: dict[date, Ruling] = field(default_factory=dict)
    contrary_ticks: ContraryTicks | None = None


# A suspect is stored as its record's ts, price, trade date, final, delta and open interest, and its reason.
_StoredSuspect = tuple[int, int, date, bool, int | None, int | None, str]


class _StoredDispute(NamedTuple):
    suspects: list[_StoredSuspect]
    rulings: dict[date, Ruling]
    contrary_ticks: ContraryTicks | None


class Suspects:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.table = context.store.converted("suspects", str, _StoredDispute, _dump, self._load)
        self._by_name = self.table.rows
        self.version = 0  # goes up when a heartbeat is due at once, to show a change

    def __iter__(self) -> Iterator[Suspect]:
        return (each for dispute in self._by_name.values() for each in dispute.suspects.values())

    def of(self, symbol: Future | Series) -> Dispute:
        """Returns the symbol's dispute, which may be empty. Call `changed` after any change to it."""
        return self._by_name.get(symbol.name) or Dispute(symbol)

    def is_disputed(self, symbol: Instrument) -> bool:
        dispute = self._by_name.get(symbol.name)
        return dispute is not None and bool(dispute.suspects or dispute.contrary_ticks)

    def put(self, symbol: Future | Series, day: date, suspect: Suspect | None) -> None:
        dispute = self.of(symbol)
        if suspect is None:
            del dispute.suspects[day]
        else:
            dispute.suspects[day] = suspect
        self.changed(dispute)
        # A whole file of premiums can be wrong, and must not bring a heartbeat for each.
        if isinstance(symbol, Future) or len(self._by_name) <= _MOST_SHOWN:
            self.version += 1

    def changed(self, dispute: Dispute) -> None:
        if dispute.suspects or dispute.rulings or dispute.contrary_ticks:
            self.table.put(dispute.symbol.name, dispute)
        else:
            self.table.remove(dispute.symbol.name)

    def keep_latest(self, future: Future, awaited: Collection[date]) -> None:
        for day in sorted(self.of(future).suspects)[:-DAYS_KEPT]:
            if day not in awaited:
                self.put(future, day, None)

    def in_order(self) -> list[Suspect]:
        """Returns the futures' first, and the oldest first."""
        return sorted(
            self,
            key=lambda s: (isinstance(s.record.symbol, Series), s.record.trade_date, s.record.symbol.name),
        )

    def shown(self) -> list[SuspectSettlement]:
        """Returns the suspects for a message: no more than a person could act on."""
        return [
            SuspectSettlement(
                symbol=record.symbol.name,
                trade_date=record.trade_date.isoformat(),
                price=to_number(record.price),
                reason=reason,
            )
            for record, reason in self.in_order()[:_MOST_SHOWN]
        ]

    def _load(self, name: str, stored: _StoredDispute) -> Dispute:
        context, (rows, rulings, contrary_ticks) = self._context, stored
        # A stored name has a two-digit year, which needs no other to be read by.
        symbol = context.rulebook.symbols.parse(name, context.trade_date.year)
        assert isinstance(symbol, Future | Series)
        suspects = {
            row[2]: Suspect(Settlement(row[0], context.code, symbol, *row[1:6]), row[6]) for row in rows
        }
        return Dispute(symbol, suspects, rulings, contrary_ticks)


def _dump(dispute: Dispute) -> _StoredDispute:
    rows = [
        (each.ts, each.price, day, each.final, each.delta, each.open_interest, reason)
        for day, (each, reason) in sorted(dispute.suspects.items())
    ]
    return _StoredDispute(rows, dispute.rulings, dispute.contrary_ticks)
