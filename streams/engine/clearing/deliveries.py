"""Publishes what became of some option lots, and delivers their futures (01.H, 02.B)."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from streams.engine.clearing.accounts import Account
from streams.engine.clearing.exposures import Ledger
from streams.engine.clearing.history import Processed
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Settlements
from streams.model import message_types as m
from streams.model.instruments import Chain, Series
from streams.model.prices import to_number
from streams.rulebook.products import Terms
from streams.rules import exercise


class Prices(NamedTuple):
    """The final settlements on which a chain's day is processed."""

    underlying: int
    nearby: int  # the underlying's first leg

    @classmethod
    def of(cls, settlements: Settlements, chain: Chain, day: date) -> "Prices | None":
        underlying, nearby = (
            settlements.final(each, day) for each in (chain.underlying, chain.underlying.legs[0])
        )
        return None if underlying is None or nearby is None else cls(underlying, nearby)


@dataclass
class Deliveries:
    """Of one series on one day. Each `ts` is the time at which the futures count in the account's history."""

    context: Context
    ledger: Ledger
    terms: Terms
    series: Series
    day: date
    prices: Prices

    @property
    def in_the_money(self) -> bool:
        return exercise.gain(self.series, self.prices.underlying) > 0

    def exercise(self, account: Account, lots: int, by_notice: int, ts: int) -> None:
        self._send(m.EXERCISE, account, lots, by_notice)
        self._add_futures(account, ts, lots, buyer=True)

    def lapse(self, account: Account, lots: int, by_notice: int) -> None:
        self._send(m.LAPSE, account, lots, by_notice)

    def assign(self, account: Account, lots: int, ts: int) -> None:
        """Lots below zero are taken back."""
        self._send(m.ASSIGNMENT if lots > 0 else m.ASSIGNMENT_REVERSED, account, abs(lots))
        self._add_futures(account, ts, lots, buyer=False)

    def set_pending(self, account: Account, lots: int, before: int, ts: int) -> None:
        self._send(m.PENDING_ASSIGNMENT, account, lots)
        for future, side, _ in exercise.legs(self.series, self.prices.nearby, buyer=False):
            change = lots - before if side == "long" else before - lots
            self.ledger.add_futures(account, future, Processed(ts, 0, 0, pending=change))

    def leave_unassigned(self, lots: int) -> None:
        fields: m.UnassignedFields = {
            "account": None,
            "member": None,
            **self._describe("unassigned", lots, 0),
        }
        self.context.send(m.UNASSIGNED, self.series.name, fields)

    def _add_futures(self, account: Account, ts: int, lots: int, *, buyer: bool) -> None:
        for future, side, _ in exercise.legs(self.series, self.prices.nearby, buyer=buyer):
            long, short = (lots, 0) if side == "long" else (0, lots)
            self.ledger.add_futures(account, future, Processed(ts, long, short))

    def _send(
        self, kind: m.MessageType[m.AccountExerciseFields], account: Account, lots: int, by_notice: int = 0
    ) -> None:
        outcome = self._describe(kind.name, lots, by_notice)
        fields: m.AccountExerciseFields = {"account": account.name, "member": account.member, **outcome}
        self.context.send(kind, account.name, fields)

    def _describe(self, kind: str, lots: int, by_notice: int) -> m.ExerciseFields:
        """Also counts the lots."""
        spec, buyer = self.context.spec, kind in ("exercise", "assignment_reversed")
        legs = [] if kind == "lapse" else exercise.legs(self.series, self.prices.nearby, buyer=buyer)
        mark = exercise.mark_to_market(
            self.series, self.prices.underlying, spec.point_value, lots, buyer=buyer
        )
        self.context.count("lots", kind, lots)
        return {
            "series": self.series.name,
            "quantity": lots,
            "by_notice": by_notice,
            "legs": [
                {"symbol": leg.future.name, "side": leg.side, "price": to_number(leg.price)} for leg in legs
            ],
            "mark_to_market": to_number(mark) if legs else 0,
            "currency": spec.currency,
            "settlement": to_number(self.prices.underlying),
            "trade_date": self.day.isoformat(),
            "rule": self.terms.rule("02.A" if kind in ("exercise", "lapse") else "02.B"),
        }


def counts_from(at: int, reported: int) -> int:
    """Returns when a delivery by the clearing house counts, however late we learn of it.

    That is just before its processing, `at`, so that any position from then on includes it. But a file that
    still listed the expiring option, as of `reported`, cannot have included its futures.
    """
    return max(at - 1, reported)
