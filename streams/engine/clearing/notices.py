"""Judges exercise notices, contrary instructions and corrections (02.A, 04)."""

from dataclasses import dataclass
from datetime import date

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.exercises import Exercises
from streams.engine.clearing.forms import Notice
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.common.verdicts import Verdict, Verdicts, accepted, refused
from streams.engine.settlements import DAYS_KEPT
from streams.model.message_types import InstructionDetails
from streams.model.records import Instruction
from streams.rules.exercise import CORRECTION_GROUNDS


@dataclass
class Notices:
    context: Context
    chains: Chains
    accounts: Accounts
    exercises: Exercises
    verdicts: Verdicts

    def on_instruction(self, notice: Instruction) -> None:
        """Judges a notice. Follow it with `Clearing.run_due`, since one may arrive after its evening."""
        details = InstructionDetails(
            of="instruction",
            account=notice.account,
            series=notice.series.name,
            action=notice.action,
            quantity=notice.quantity,
            ground=notice.ground,
            approved_by=notice.approved_by,
        )
        self.verdicts.answer(notice.id, details, lambda: self._judge(notice))

    def _judge(self, notice: Instruction) -> Verdict:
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
        # A second notice under one id may be meant to replace the first, and notices add up.
        standing, most = self.verdicts.accepted_notices, self.context.settings.max_positions
        if said := standing.get((notice.account, notice.id)):
            detail = f"The account's notice with this id, to {said}, stands; use a new id"
            return refused("duplicate_id", detail)
        if len(standing) >= most + self.context.settings.remembered_ids:
            return refused("too_many", f"{self.context.code} remembers as many notices as it has room for")
        return self._judge_time(notice, chain, day) or self._record(notice, chain, day)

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
        if notice.ground is None and notice.approved_by is None:  # either makes it a correction
            detail = f"{deadline}; only a correction is taken now"
            return refused("past_deadline", detail, terms.rule("02.A")) if late else None
        if notice.ground not in CORRECTION_GROUNDS:
            detail = f"A correction needs one of these grounds: {', '.join(CORRECTION_GROUNDS)}"
            return refused("bad_ground", detail, terms.rule("04"))
        if notice.approved_by is None:
            return refused("not_approved", "A correction must name who approved it", terms.rule("04"))
        return None

    def _record(self, notice: Instruction, chain: ChainState, day: date) -> Verdict:
        correction, ahead = notice.ground is not None, day < chain.last_day
        rule = chain.terms.rule("04" if correction else "02.A")
        holding = self.accounts.holding(notice.account, notice.series.name)
        if holding.is_flat:
            return refused("exceeds_position", f"The account has no position in {notice.series.name}", rule)
        american = self.chains.terms_on(chain, day).style == "american"
        entry = Notice(notice.ts, day, notice.action, notice.quantity, correction, american, ahead)
        trial = holding.history.with_entry(entry)
        then = trial.lots(until=entry)
        if (already := then.taken_up(entry)) + notice.quantity > then.long:
            detail = f"The account is long {then.long}, and earlier notices take up {already}"
            return refused("exceeds_position", detail, rule)
        if trial.lots().stored() == holding.stored():
            detail = "Since the notice was given, its lots have been sold, exercised or given another notice"
            return refused("exceeds_position", detail, rule)
        self.accounts.enter(holding, notice.series, entry)
        totals = f"{holding.noticed} to exercise and {holding.abandoned} to abandon"
        return accepted(f"Of {holding.long} long, notices now stand for {totals}", rule)
