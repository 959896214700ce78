"""The clearing side of one product's engine: it takes positions and notices, and hands them on."""

from dataclasses import dataclass
from datetime import date

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.assignments import Assignments
from streams.engine.clearing.corrected import CorrectedOutcomes
from streams.engine.clearing.coverage import Coverage
from streams.engine.clearing.exercises import Exercises
from streams.engine.clearing.exposures import Deltas, Exposures, Ledger
from streams.engine.clearing.history import Notice
from streams.engine.clearing.holdings import Holdings, is_delivered
from streams.engine.clearing.positions import PublishedPositions
from streams.engine.clearing.series_days import SeriesDays
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.common.verdicts import Verdict, Verdicts, accepted, refused
from streams.engine.settlements.futures import DAYS_KEPT, Revisions, Settlements
from streams.engine.settlements.premiums import Premiums
from streams.model.instruments import Future, Series
from streams.model.message_types import InstructionDetails
from streams.model.records import Instruction
from streams.model.topics import POSITIONS
from streams.rules.exercise import CORRECTION_GROUNDS
from streams.rules.position_limits import LIMITS


class Clearing:
    def __init__(
        self,
        context: Context,
        chains: Chains,
        settlements: Settlements,
        revisions: Revisions,
        premiums: Premiums,
        verdicts: Verdicts,
    ) -> None:
        self._context = context
        self._chains = chains
        self._verdicts = verdicts
        self.accounts = accounts = Accounts(context)
        self.deltas = deltas = Deltas(context, premiums, settlements)
        self.exposures = Exposures(context, deltas)
        self._ledger = Ledger(accounts, deltas, self.exposures)
        self._days = days = SeriesDays(context)
        self.exercises = Exercises(context, chains, settlements, accounts, self._ledger, days)
        self.assignments = Assignments(
            context, chains, settlements, verdicts, accounts, self._ledger, self.exercises, days
        )
        self._corrected = CorrectedOutcomes(context, chains, settlements, revisions, accounts, days)
        self.holdings = Holdings(context, chains, accounts, self._ledger, self.exercises)
        self.positions = PublishedPositions(context, accounts, deltas)
        self.coverage = Coverage(accounts)
        self._notices = _Notices(context, chains, accounts, self.exercises, verdicts)
        self._spot_months: list[int] = []

    def on_instruction(self, notice: Instruction) -> None:
        """Judges a notice. Follow it with `run_due`, since one may arrive after its evening."""
        details = InstructionDetails(
            of="instruction",
            account=notice.account,
            series=notice.series.name,
            action=notice.action,
            quantity=notice.quantity,
            ground=notice.ground,
            approved_by=notice.approved_by,
        )
        self._verdicts.answer(notice.id, details, lambda: self._notices.take(notice))

    def is_due(self) -> bool:
        """Whether `run_due` would process a chain."""
        return self.exercises.is_due()

    def lacks_limits(self) -> bool:
        """Whether there are positions, and no position limit to hold them against."""
        limits = self._context.spec.position_limits
        return bool(self.accounts.by_name) and all(getattr(limits, name) is None for name in LIMITS)

    def on_series_settlement(self, series: Series) -> None:
        self._refresh_delta(series)
        self.exposures.flush()

    def on_future_settlement(self, future: Future) -> None:
        """Renews the deltas of the options on a future. Follow it with `run_due`."""
        self._corrected.settlements_changed = True
        for chain in self.accounts.by_chain:
            if future in chain.underlying.legs:
                for series, _ in self.accounts.in_chain(chain):
                    self._refresh_delta(series)

    def _refresh_delta(self, series: Series) -> None:
        if self._ledger.refresh_delta(series):
            self.positions.resend(series.name)

    def on_roll(self) -> None:
        """Drops what has ended, and plans the new day. Follow it with `run_due`."""
        self.exposures.forget_flat()
        self.assignments.forget_old()
        self.holdings.forget_old()
        unexpired = (state.chain for state in self._chains if state.phase != "expired")
        self._verdicts.keep_notices({chain.name for chain in (*unexpired, *self.accounts.by_chain)})
        for interest in list(self.accounts.by_symbol.values()):
            if is_delivered(interest.symbol, self._context.trade_date):
                for holding in list(interest.holdings.values()):
                    self._ledger.close(holding)
        self.exercises.replan()
        # The limits themselves may have been amended.
        self.exposures.review_all()

    def run_due(self) -> None:
        self.exercises.run_due()
        self.assignments.run_due()
        self._corrected.run_due()
        if self.accounts.by_name and (spot := self.exposures.spot_months()) != self._spot_months:
            self._spot_months = spot
            self.exposures.review_all()
        self.exposures.flush()
        self.positions.flush()

    def restored(self) -> None:
        self._days.restored()
        for account in self.accounts.by_name.values():
            for holding in account.holdings.values():
                self.exposures.add(holding)
                if isinstance(holding.symbol, Series):
                    for day in holding.exercising:
                        self.exercises.note(holding.symbol.chain, day)
        self.exercises.replan()
        self.exposures.restored()
        if not self._context.publisher.seq[POSITIONS]:  # the state is older than that topic
            self.positions.resend(*self.accounts.by_symbol)


@dataclass
class _Notices:
    """Judges exercise notices, contrary instructions and corrections (02.A, 04)."""

    context: Context
    chains: Chains
    accounts: Accounts
    exercises: Exercises
    verdicts: Verdicts

    def take(self, notice: Instruction) -> Verdict:
        """Deadlines go by the notice's own time, so a worker that lags refuses none that was on time."""
        chain = self.chains.find(notice.series.chain)
        if chain is None:
            return refused("not_listed", f"{self.context.code} has no such options")
        if self.exercises.is_over(chain.chain, self.context.now):
            return refused("expired", f"{chain.name} expired on {chain.last_day}", chain.terms.rule("02.A"))
        # While an expiry is held, corrections on later days still belong to it.
        day = min(self.context.calendar.calendar_day(notice.ts), chain.last_day)
        # A contrary instruction is due "by" the last day, so a European option's can wait for that day.
        if notice.action == "abandon" and self.chains.terms_on(chain, day).style == "european":
            day = chain.last_day
        return (
            self._judge_id(notice) or self._judge_time(notice, chain, day) or self._record(notice, chain, day)
        )

    def _judge_id(self, notice: Instruction) -> Verdict | None:
        """A second notice under one id may be meant to replace the first, and notices add up."""
        standing, most = self.verdicts.accepted_notices, self.context.settings.max_positions
        if first := standing.get((notice.account, notice.id)):
            said = f"{first['action']} {first['quantity']} of {first['series']}"
            return refused(
                "duplicate_id", f"The account's notice with this id, to {said}, stands; use a new id"
            )
        if len(standing) >= most + self.context.settings.remembered_ids:
            return refused("too_many", f"{self.context.code} remembers as many notices as it has room for")
        return None

    def _judge_time(self, notice: Instruction, chain: ChainState, day: date) -> Verdict | None:
        calendar, terms = self.context.calendar, self.chains.terms_on(chain, day)
        if terms.style == "european" and day < chain.last_day:
            detail = f"{chain.name} takes notices to exercise only on its last trading day, {chain.last_day}"
            return refused("not_exercise_day", detail, terms.rule("02.A"))
        if not calendar.is_business_day(day):
            return refused("not_exercise_day", f"{day} is not a business day", terms.rule("02.A"))
        deadline = f"Notices for {day} were due by {terms.exercise_deadline:%H:%M}"
        late = notice.ts > calendar.at(day, terms.exercise_deadline)
        if day < chain.last_day and notice.ts >= self.exercises.processing_time(chain, day):
            return refused("past_deadline", f"{deadline}, and corrections have closed", terms.rule("04"))
        if day < chain.last_day and calendar.business_days_after(day, self.context.trade_date) >= DAYS_KEPT:
            detail = f"The notice is dated {day}, and settlements are kept for {DAYS_KEPT} business days"
            return refused("past_deadline", detail, terms.rule("02.A"))
        if not _is_correction(notice):
            detail = f"{deadline}; only a correction is taken now"
            return refused("past_deadline", detail, terms.rule("02.A")) if late else None
        if notice.ground not in CORRECTION_GROUNDS:
            detail = f"A correction needs one of these grounds: {', '.join(CORRECTION_GROUNDS)}"
            return refused("bad_ground", detail, terms.rule("04"))
        if notice.approved_by is None:
            return refused("not_approved", "A correction must name who approved it", terms.rule("04"))
        return None

    def _record(self, notice: Instruction, chain: ChainState, day: date) -> Verdict:
        rule = chain.terms.rule("04" if _is_correction(notice) else "02.A")
        holding = self.accounts.holding(notice.account, notice.series)
        if holding is None:
            return refused("exceeds_position", f"The account has no position in {notice.series.name}", rule)
        american = self.chains.terms_on(chain, day).style == "american"
        correction, ahead = _is_correction(notice), day < chain.last_day
        entry = Notice(notice.ts, day, notice.action, notice.quantity, correction, american, ahead)
        history = holding.account.histories[notice.series.name]
        trial = history.with_entry(entry)
        then = trial.lots(until=entry)
        if (already := then.taken_up(entry)) + notice.quantity > then.long:
            detail = f"The account is long {then.long}, and earlier notices take up {already}"
            return refused("exceeds_position", detail, rule)
        if trial.lots() == history.lots():
            detail = "Since the notice was given, its lots have been sold, exercised or given another notice"
            return refused("exceeds_position", detail, rule)
        self.accounts.set_lots(holding, self.accounts.enter(holding, entry))
        for each in holding.exercising:
            self.exercises.note(chain.chain, each)
        totals = f"{sum(holding.exercising.values())} to exercise and {holding.abandoned} to abandon"
        return accepted(f"Of {holding.long} long, notices now stand for {totals}", rule)


def _is_correction(notice: Instruction) -> bool:
    return notice.ground is not None or notice.approved_by is not None
