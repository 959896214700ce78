"""What processing does to one series (01.H, 02.A, 02.B).

`Outcome` works it out, for `exercises` and for the projections that foretell it. `Deliveries` carries it out.
"""
# Compiled with mypyc.

from datetime import date
from typing import Any

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.forms import Account, Prices, Processed
from streams.engine.clearing.history import Lots
from streams.engine.clearing.series_days import SeriesDay, Share
from streams.engine.common.chains import ChainState
from streams.model import message_types as m
from streams.model.instruments import Series
from streams.model.prices import to_number
from streams.rules import exercise
from streams.rules.premiums import contract_value


class Outcome:
    """Of an expiry at a price, or with no price of its notices alone.

    One that is not `expiring` is of the notices to exercise early: those of `day`, or else all.
    """

    def __init__(
        self, series: Series, total: Lots, price: int | None, day: date | None, expiring: bool, market: bool
    ) -> None:
        self.expiring = expiring
        self.in_the_money = exercise.gain(series, price) > 0 if expiring and price is not None else None
        self._day = None if expiring else day
        self._all_short = total.short
        # A firm's longs and shorts have nothing to do with each other. A market's are two sides of the same
        # trades, so its own exercises are `drawn`. Only the clearing house can assign what is left `outside`.
        self.drawn = self.exercised(total) if market else 0
        self.outside = max(0, total.short - (total.long if market else 0)) if expiring else 0

    def by_notice(self, lots: Lots) -> int:
        return lots.noticed if self._day is None else lots.exercising.get(self._day, 0)

    def exercised(self, lots: Lots) -> int:
        """In the money, that is all but what is abandoned; otherwise only what a notice exercises.

        Notices never pass their lots, so that of a total is the total of those of its holdings.
        """
        return lots.long - lots.abandoned if self.in_the_money else self.by_notice(lots)

    def lapsed(self, lots: Lots, exercised: int) -> int:
        if not self.expiring:
            return 0
        return lots.abandoned if self.in_the_money is None else lots.long - exercised

    def assigned(self, short: int) -> tuple[int, int, int]:
        """Returns the fewest and the most of these lots that could be assigned, and the most pending."""
        fewest = max(0, min(self.drawn, self._all_short) - (self._all_short - short))
        pending = 0 if self.in_the_money is False else min(short, self.outside)
        return fewest, min(short, self.drawn + pending), pending


class Deliveries:
    """Publishes a series' lots of one day, and delivers their futures. Those count in a history at `ts`."""

    def __init__(self, accounts: Accounts, chain: ChainState, day: SeriesDay, prices: Prices) -> None:
        self._context = accounts.context
        self._accounts = accounts
        self.day = day
        self.series = series = day.series
        self.prices = prices
        self._date = day.day.isoformat()
        self._rules = chain.terms.rule("02.A"), chain.terms.rule("02.B")
        self._legs = exercise.legs(series, prices.nearby)
        # What is due to a buyer on one lot's futures, at the settlement of the day of exercise.
        self._mark = contract_value(exercise.gain(series, prices.underlying), self._context.spec.point_value)

    def exercise(self, account: Account, lots: int, by_notice: int, ts: int) -> None:
        self.send(m.EXERCISE, account, lots, by_notice)
        self._deliver(account, 1, ts, lots, 0)

    def assign(self, account: Account, lots: int, ts: int) -> None:
        """Lots below zero are taken back."""
        self.send(m.ASSIGNMENT if lots > 0 else m.ASSIGNMENT_REVERSED, account, abs(lots))
        self._deliver(account, -1, ts, lots, 0)

    def set_pending(self, account: Account, lots: int, before: int, ts: int) -> None:
        self.send(m.PENDING_ASSIGNMENT, account, lots)
        self._deliver(account, -1, ts, 0, lots - before)

    def report_correction(self, price: int) -> None:
        """Says how many of each account's lots would have ended otherwise, had this been the settlement."""
        for name in sorted(name for name, share in self.day.shares.items() if share.long or share.short):
            share = self.day.shares[name] if self.day.contradicted else Share()
            fields: m.CorrectedOutcomeFields = {
                "account": name,
                "member": self._accounts.account(name).member,
                "series": self.series.name,
                "quantity": share.long,
                "short": share.short,
                "in_the_money": exercise.gain(self.series, price) > 0,
                "settlement": to_number(self.prices.underlying),
                "corrected_settlement": to_number(price),
                "trade_date": self._date,
                "rule": self._rules[0],
            }
            self._context.send(m.CORRECTED_OUTCOME, name, fields)
            self._context.count("outcomes_corrected")

    def _deliver(self, account: Account, party: int, ts: int, lots: int, pending: int) -> None:
        """`party` is 1 for a buyer, and -1 for a seller."""
        for future, side, _ in self._legs:
            long, short = (lots, 0) if side == party else (0, lots)
            self._accounts.deliver(account, future, Processed(ts, long, short, None, side * party * pending))

    def send(self, kind: m.MessageType[Any], account: Account | None, lots: int, by_notice: int = 0) -> None:
        """Publishes and counts lots. By itself, it is for those that deliver nothing to an account."""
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
            "currency": self._context.spec.currency,
            "settlement": to_number(self.prices.underlying),
            "trade_date": self._date,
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
