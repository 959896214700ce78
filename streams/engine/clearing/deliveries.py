"""Publishes what became of some option lots, and delivers their futures (01.H, 02.B)."""
# Compiled with mypyc.

from datetime import date
from typing import Any

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.forms import Account, Prices, Processed
from streams.engine.common.chains import ChainState
from streams.model import message_types as m
from streams.model.instruments import Series
from streams.model.prices import to_number
from streams.rules.exercise import gain, legs
from streams.rules.premiums import contract_value


class Deliveries:
    """Of one series on one day. Each `ts` is the time at which the futures count in the account's history."""

    def __init__(
        self, accounts: Accounts, chain: ChainState, series: Series, day: date, prices: Prices
    ) -> None:
        self._context = accounts.context
        self._accounts = accounts
        self.series = series
        self.prices = prices
        self._day = day.isoformat()
        self._rules = chain.terms.rule("02.A"), chain.terms.rule("02.B")
        self._legs = legs(series, prices.nearby)
        self._currency = accounts.context.spec.currency
        # What is due to a buyer on one lot's futures, at the settlement of the day of exercise.
        self._mark = contract_value(gain(series, prices.underlying), accounts.context.spec.point_value)

    def exercise(self, account: Account, lots: int, by_notice: int, ts: int) -> None:
        self._send(m.EXERCISE, account, lots, by_notice)
        self._deliver(account, 1, ts, lots, 0)

    def lapse(self, account: Account, lots: int, by_notice: int) -> None:
        self._send(m.LAPSE, account, lots, by_notice)

    def assign(self, account: Account, lots: int, ts: int) -> None:
        """Lots below zero are taken back."""
        self._send(m.ASSIGNMENT if lots > 0 else m.ASSIGNMENT_REVERSED, account, abs(lots))
        self._deliver(account, -1, ts, lots, 0)

    def set_pending(self, account: Account, lots: int, before: int, ts: int) -> None:
        self._send(m.PENDING_ASSIGNMENT, account, lots)
        self._deliver(account, -1, ts, 0, lots - before)

    def leave_unassigned(self, lots: int) -> None:
        self._send(m.UNASSIGNED, None, lots)

    def report_correction(self, account: Account, long: int, short: int, price: int) -> None:
        """Says how many lots would have ended otherwise, had the settlement been this price."""
        fields: m.CorrectedOutcomeFields = {
            "account": account.name,
            "member": account.member,
            "series": self.series.name,
            "quantity": long,
            "short": short,
            "in_the_money": gain(self.series, price) > 0,
            "settlement": to_number(self.prices.underlying),
            "corrected_settlement": to_number(price),
            "trade_date": self._day,
            "rule": self._rules[0],
        }
        self._context.send(m.CORRECTED_OUTCOME, account.name, fields)
        self._context.count("outcomes_corrected")

    def _deliver(self, account: Account, party: int, ts: int, lots: int, pending: int) -> None:
        """`party` is 1 for a buyer, and -1 for a seller."""
        for future, side, _ in self._legs:
            long, short = (lots, 0) if side == party else (0, lots)
            self._accounts.deliver(account, future, Processed(ts, long, short, None, side * party * pending))

    def _send(self, kind: m.MessageType[Any], account: Account | None, lots: int, by_notice: int = 0) -> None:
        """Also counts the lots."""
        name = kind.name
        party = 1 if name in ("exercise", "assignment_reversed") else 0 if name == "lapse" else -1
        futures: list[m.Leg] = [
            {"symbol": future.name, "side": "long" if side == party else "short", "price": to_number(price)}
            for future, side, price in (self._legs if party else [])
        ]
        fields: m.ExerciseFields = {
            "series": self.series.name,
            "quantity": lots,
            "by_notice": by_notice,
            "legs": futures,
            "mark_to_market": to_number(party * lots * self._mark),
            "currency": self._currency,
            "settlement": to_number(self.prices.underlying),
            "trade_date": self._day,
            "rule": self._rules[0] if name in ("exercise", "lapse") else self._rules[1],
        }
        holder, member = (None, None) if account is None else (account.name, account.member)
        self._context.count("lots", name, lots)
        self._context.send(kind, holder or self.series.name, {"account": holder, "member": member, **fields})


def counts_from(at: int, reported: int) -> int:
    """Returns when a delivery by the clearing house counts, however late we learn of it.

    That is just before its processing, `at`, so that any position from then on includes it. But a file that
    still listed the expiring option, as of `reported`, cannot have included its futures.
    """
    return max(at - 1, reported)
