"""When each held chain is processed, and the exercises and assignments that this makes (02.A, 02.B)."""

from dataclasses import dataclass
from datetime import date

from streams.engine.clearing.accounts import Account, Accounts, Holding, OpenInterest
from streams.engine.clearing.exposures import Ledger
from streams.engine.clearing.history import Processed
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Settlements
from streams.model import message_types as m
from streams.model.instruments import Chain, Series
from streams.model.prices import to_number
from streams.model.times import NEVER
from streams.rulebook.listing import listing_order
from streams.rulebook.products import Terms
from streams.rules import exercise
from streams.rules.expiry import milestones


class Exercises:
    """Follows positions, not the listing: a chain that is held is processed, in the cycle or not."""

    def __init__(
        self, context: Context, chains: Chains, settlements: Settlements, accounts: Accounts, ledger: Ledger
    ) -> None:
        self._context = context
        self._chains = chains
        self._settlements = settlements
        self._accounts = accounts
        self._ledger = ledger
        secret = context.settings.assignment_secret
        self._secret = secret.get_secret_value() if secret else exercise.PUBLIC_SECRET
        # When each held chain is to be processed, by the day whose settlement it needs. Derived, not stored.
        self._agenda: dict[Chain, dict[date, int]] = {}
        self._notice_days: dict[Chain, set[date]] = {}

    def processing_time(self, state: ChainState, day: date) -> int:
        terms = self._chains.terms_on(state, day)
        return milestones(self._context.calendar, self._context.sessions, terms, day)[-1].at

    def is_over(self, chain: Chain, now: int) -> bool:
        """Whether, at `now`, the chain's final processing has run or has nothing left to wait for."""
        state = self._chains.find(chain)
        if state is None or now < self.processing_time(state, state.last_day):
            return state is None  # the product has no options at all
        if state.first_day is None:  # after a start on the evening of its last day, positions are yet to come
            waiting = self._context.calendar.calendar_day(now) == state.last_day
        else:
            waiting = state.phase != "expired"
        waiting = waiting or chain in self._accounts.by_chain
        return not waiting or self._settlements.final(chain.underlying, state.last_day) is not None

    def note(self, chain: Chain, notice_day: date | None = None) -> None:
        """Call when a chain gains a holding, or an exercise notice."""
        if notice_day is not None:
            self._notice_days.setdefault(chain, set()).add(notice_day)
        if notice_day is not None or chain not in self._agenda:
            self._plan(chain)

    def replan(self) -> None:
        """Call when last days or terms may have changed."""
        self._agenda = {}
        self._notice_days = {c: days for c, days in self._notice_days.items() if c in self._accounts.by_chain}
        for chain in self._accounts.by_chain:
            self._plan(chain)

    def _plan(self, chain: Chain) -> None:
        state = self._chains.find(chain)
        self._agenda[chain] = {}
        if state is not None:
            early = [day for day in self._notice_days.get(chain, ()) if self.is_early(state, day)]
            days = [*sorted(early), state.last_day]
            self._agenda[chain] = {day: self.processing_time(state, day) for day in days}

    def is_early(self, state: ChainState, notice_day: date) -> bool:
        """Whether a notice of that day is processed on it, ahead of the expiry."""
        return notice_day < state.last_day and self._chains.terms_on(state, notice_day).style == "american"

    def postpone(self, day: date, to: date) -> None:
        """The futures did not open on `day`, so its notices would wait for a settlement that never comes."""
        for chain, held in self._accounts.by_chain.items():
            for holding in (each for interest in held.values() for each in interest.holdings.values()):
                if day in holding.exercising:
                    history = holding.account.histories[holding.symbol.name]
                    history.postpone(day, to)
                    self._accounts.set_lots(holding, history.lots())
                    self._notice_days.setdefault(chain, set()).add(to)

    def next_due(self) -> int:
        now = self._context.now
        return min((at for days in self._agenda.values() for at in days.values() if at > now), default=NEVER)

    def days_awaited(self) -> set[date]:
        today = self._context.trade_date
        return {day for chain in self._agenda for day in self._days_with_work(chain) if day <= today}

    def held(self) -> int:
        """Chains whose processing is due, and waits for a final settlement."""
        now = self._context.now
        return sum(
            any(self._agenda[chain][day] <= now for day in self._days_with_work(chain))
            for chain in self._agenda
        )

    def _days_with_work(self, chain: Chain) -> list[date]:
        """The agenda can outlast the notices and holdings that put a day on it."""
        days = list(self._agenda[chain])
        if chain not in self._accounts.by_chain or len(days) < 2:
            return days if chain in self._accounts.by_chain else []
        holdings = (
            each for held in self._accounts.by_chain[chain].values() for each in held.holdings.values()
        )
        noticed = {day for holding in holdings for day in holding.exercising}
        return [day for day in days if day in noticed or day == days[-1]]

    def _is_ready(self, chain: Chain) -> bool:
        """Cheap, unlike a look at the holdings: while a day is held, every notice asks again."""
        now, final = self._context.now, self._settlements.final
        return any(
            at <= now and final(chain.underlying, day) is not None for day, at in self._agenda[chain].items()
        )

    def is_due(self) -> bool:
        return any(chain in self._accounts.by_chain and self._is_ready(chain) for chain in self._agenda)

    def run_due(self) -> None:
        now = self._context.now
        for chain in sorted(filter(self._is_ready, self._agenda), key=listing_order):
            state = self._chains.find(chain)
            assert state is not None
            for day in self._days_with_work(chain):
                settlement = self._settlements.final(chain.underlying, day)
                if self._agenda[chain][day] <= now and settlement is not None:
                    nearby = self._settlements.final(chain.underlying.legs[0], day)
                    assert nearby is not None
                    for series, interest in self._accounts.in_chain(chain):
                        run = SeriesRun(
                            self._context, self._ledger, state.terms, series, day, settlement, nearby
                        )
                        run.process(interest, self._secret, expiry=day == state.last_day)
            self._notice_days[chain] = set(self._days_with_work(chain))
            self._plan(chain)


@dataclass
class SeriesRun:
    """The processing of one series on one day: exercise, lapse and assignment (02.A, 02.B)."""

    context: Context
    ledger: Ledger
    terms: Terms
    series: Series
    day: date
    settlement: int
    nearby: int  # the settlement of the underlying's first leg

    def process(self, interest: OpenInterest, secret: str, *, expiry: bool) -> None:
        holdings = dict(sorted(interest.holdings.items()))
        taken = {name: self._exercise(holding, expiry=expiry) for name, holding in holdings.items()}
        exercised = sum(lots for lots in taken.values() if lots)
        shorts = {name: holding.short for name, holding in holdings.items() if holding.short}
        assigned = exercise.draw(shorts, exercised, exercise.seed(secret, self.series.name, self.day))
        for name, lots in assigned.items():
            self._deliver(m.ASSIGNMENT, holdings[name].account, lots)
        if unassigned := exercised - sum(assigned.values()):
            fields: m.UnassignedFields = {
                "account": None,
                "member": None,
                **self._describe("unassigned", unassigned, 0),
            }
            self.context.send(m.UNASSIGNED, self.series.name, fields)
        for name, holding in holdings.items():
            if expiry:
                self.ledger.close(holding)
            elif taken[name] is not None or name in assigned:
                move = Processed(self.context.now, -(taken[name] or 0), -assigned.get(name, 0), self.day)
                self.ledger.enter(holding, move)

    def _exercise(self, holding: Holding, *, expiry: bool) -> int | None:
        """The lots exercised, or None if nothing was due."""
        days = [day for day in holding.exercising if expiry or day == self.day]
        if not days and not expiry:
            return None
        lots = by_notice = min(holding.long, sum(holding.exercising[day] for day in days))
        if expiry:
            in_the_money = exercise.gain(self.series, self.settlement) > 0
            lots = exercise.exercised_at_expiry(
                holding.long, by_notice, holding.abandoned, in_the_money=in_the_money
            )
        if lots:
            self._deliver(m.EXERCISE, holding.account, lots, by_notice)
        if expiry and (lapsed := holding.long - lots):
            self._deliver(m.LAPSE, holding.account, lapsed, min(lapsed, holding.abandoned))
        return lots

    def _deliver(
        self, kind: m.MessageType[m.AccountExerciseFields], account: Account, lots: int, by_notice: int = 0
    ) -> None:
        outcome = self._describe(kind.name, lots, by_notice)
        fields: m.AccountExerciseFields = {"account": account.name, "member": account.member, **outcome}
        self.context.send(kind, account.name, fields)
        for leg in self._legs(kind.name):
            long, short = (lots, 0) if leg.side == "long" else (0, lots)
            self.ledger.add_futures(account, leg.future, Processed(self.context.now, long, short))

    def _legs(self, kind: str) -> list[exercise.Leg]:
        return [] if kind == "lapse" else exercise.legs(self.series, self.nearby, buyer=kind == "exercise")

    def _describe(self, kind: str, lots: int, by_notice: int) -> m.ExerciseFields:
        """Also counts the lots."""
        spec, legs = self.context.spec, self._legs(kind)
        mark = exercise.mark_to_market(
            self.series, self.settlement, spec.point_value, lots, buyer=kind == "exercise"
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
            "settlement": to_number(self.settlement),
            "trade_date": self.day.isoformat(),
            "rule": self.terms.rule("02.A" if kind in ("exercise", "lapse") else "02.B"),
        }
