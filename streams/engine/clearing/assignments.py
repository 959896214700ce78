"""What follows a day's processing: the clearing house's `assignment` records (02.B), and corrected prices.

No record is applied as a change. Who is assigned on a series' day is worked out from all of that day's
records, and the difference from what was published is delivered. So parts, corrections, and records that
come before our own processing or days after it all end in the same positions.
"""
# Compiled with mypyc.

from dataclasses import dataclass
from datetime import date
from typing import Final, cast

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.exercises import Due, Exercises
from streams.engine.clearing.forms import Prices, Processed
from streams.engine.clearing.history import History
from streams.engine.clearing.outcome import Deliveries, counts_from
from streams.engine.clearing.series_days import SeriesDay, SeriesDays, Share, Stated
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.common.verdicts import Verdict, Verdicts, accepted, refused
from streams.engine.settlements import DAYS_KEPT
from streams.model import message_types as m
from streams.model.pauses import pause
from streams.model.records import MAX_LOTS, Assignment
from streams.model.text import counted
from streams.rules.exercise import gain

# A series' day is stored as one Kafka record, and so is an account's share in it.
MAX_RECORDS_A_DAY: Final = 500


@dataclass(eq=False)
class Assignments:
    _context: Context
    _chains: Chains
    _verdicts: Verdicts
    _accounts: Accounts
    _exercises: Exercises
    _days: SeriesDays

    def on_assignment(self, record: Assignment) -> None:
        """Judges a record, and delivers its lots if its day has been processed. Follow it with `run_due`."""
        details = m.AssignmentDetails(
            of="assignment",
            account=record.account,
            member=record.member,
            series=record.series.name,
            quantity=record.quantity,
            trade_date=record.trade_date.isoformat(),
        )
        self._verdicts.answer(record.id, details, lambda: self._judge(record))

    def _judge(self, record: Assignment) -> Verdict:
        verdict = refused("not_listed", f"{self._context.code} has no such options")
        if chain := self._chains.find(record.series.chain):
            day = self._days.find(record.series, record.trade_date)
            verdict = self._judge_day(chain, day) or self._take(record, chain, day)
            verdict.rule = chain.terms.rule("02.B")
        if not verdict.accepted:
            self._context.count("assignments_refused")
        return verdict

    def _judge_day(self, chain: ChainState, each: SeriesDay) -> Verdict | None:
        context, calendar, day = self._context, self._context.calendar, each.day
        if self._is_too_old(day):
            return refused("past_deadline", f"{day} is over {DAYS_KEPT} business days ago")
        if each.expiry:
            return None
        if context.book == "market":
            return refused("not_allowed", "A market's book draws its own assignments; see --book firm")
        if day > calendar.calendar_day(context.now):
            return refused("bad_date", f"{day} is still to come")
        if day > chain.last_day:
            return refused("expired", f"{chain.name} expired on {chain.last_day}; give the day of exercise")
        is_early = calendar.is_business_day(day) and self._exercises.is_early(chain, day)
        if day < chain.last_day and not is_early:
            return refused("not_exercise_day", f"{chain.name} cannot be exercised on {day}")
        return None

    def _is_too_old(self, day: date) -> bool:
        calendar = self._context.calendar
        return calendar.business_days_after(day, calendar.calendar_day(self._context.now)) > DAYS_KEPT

    def _take(self, record: Assignment, chain: ChainState, day: SeriesDay) -> Verdict:
        name, pool = record.account, record.member or ""
        share = _share(day, name or "")
        stated = day.pooled.get(pool, {}) if name is None else share.stated
        first = stated.get(record.id)
        more = record.quantity - (first.lots if first else 0)
        if first and record.ts < first.ts:
            return refused("superseded", f"A later record with this id gives {first.lots} lots")
        was_given = bool(first and first.lots)
        if record.quantity and record.id in day.ids and not was_given:
            return refused("duplicate_id", "This id has lots for another party; correct those to 0 first")
        if (not first and self._is_full(day, stated)) or day.lots + more > MAX_LOTS:
            return refused("too_many", "There are as many assignments as there is room for")
        prices = day.prices
        if prices is None and (at := self._exercises.processing_time(chain, day.day)) <= self._context.now:
            prices = self._exercises.prices(chain.chain, day.day)
            day.at = at if prices else 0
        if prices and more > (free := self._free_lots(day, name, pool)):
            whose = name or (f"The member {pool}" if pool else "The book")
            return refused("exceeds_position", f"{whose} has {free} short lots left to assign on {day.day}")
        stated[record.id] = Stated(record.ts, record.quantity)
        day.lots, day.prices = day.lots + more, prices
        if record.quantity:
            day.ids.add(record.id)
        elif was_given:
            day.ids.remove(record.id)
        if name is None:
            day.pooled[pool] = stated
        else:
            self._save_share(day, name, share)
        said = counted(record.quantity, "lot") + (f", in place of {first.lots}," if first else "")
        if not day.prices:
            self._days.save(day)
            return accepted(f"{said} will be assigned when {day.day} is processed")
        self._deliver(day, name)
        return accepted(f"{said} assigned")

    def _is_full(self, day: SeriesDay, stated: dict[str, Stated]) -> bool:
        records = max(len(stated), sum(map(len, day.pooled.values())))
        rows = len(self._days.table.rows) + len(self._days.shares.rows)
        return records >= MAX_RECORDS_A_DAY or rows >= DAYS_KEPT * self._context.settings.max_positions

    def _save_share(self, day: SeriesDay, name: str, share: Share) -> None:
        day.shares[name] = share
        self._days.shares.put(f"{day.key}/{name}", share)

    def _free_lots(self, day: SeriesDay, name: str | None, pool: str) -> int:
        """Returns how many more lots a record may give to that account, or else to that pool."""
        shorts, assigned = self._allocate(day, name)
        free = sum(shorts.values()) - sum(assigned.values())
        theirs = self._in_pool(shorts, pool) if name is None else [name]
        own = sum(shorts.get(each, 0) - _lots(_share(day, each).stated) for each in theirs)
        return max(0, min(free, own - (_lots(day.pooled.get(pool, {})) if name is None else 0)))

    def allocate_waiting(self, ready: list[tuple[Due, Prices]]) -> None:
        """Allocates the days that have just been processed."""
        for due, prices in sorted(ready, key=lambda each: (each[0].day, each[0].chain.name)):
            for _, day in sorted(self._days.waiting.get(due.chain, {}).items()):
                if day.day == due.day:
                    day.at, day.prices = due.at, prices
                    self._deliver(day, None)

    def forget_old(self) -> None:
        for day in self._days.in_order():
            if self._is_too_old(day.day):
                for name in sorted(name for name, share in day.shares.items() if share.pending):
                    self._set_pending(day, self._deliveries(day), name, 0)
                self._days.forget(day)

    def report_corrections(self) -> None:
        """Says which outcomes of an expiry a corrected settlement would have changed. All of them stand."""
        for day in self._days.in_order():
            if day.expiry and day.prices and (latest := self._exercises.prices(day.series.chain, day.day)):
                paid, pays = [gain(day.series, each.underlying) > 0 for each in (day.prices, latest)]
                if day.contradicted != (paid != pays):
                    day.contradicted = paid != pays
                    self._days.save(day)
                    self._deliveries(day).report_correction(latest.underlying)

    def lots_pending(self, *, overdue: bool = False) -> int:
        """Returns how many short lots wait for the clearing house, or have waited into a day session."""
        context, days = self._context, [day for day in self._days.table.rows.values() if day.pending]
        opens, following = context.sessions.day_open, context.calendar.next_business_day
        return sum(day.pending for day in days if not overdue or context.now >= opens(following(day.day)))

    def _allocate(self, day: SeriesDay, only: str | None) -> tuple[dict[str, int], dict[str, int]]:
        """Returns the short lots and the assigned, by account.

        The named accounts come first, then each member's draw, and then the draw among all. With no draw to
        make, a record that names an account concerns `only` that one.
        """
        is_drawn = any(_lots(stated) for stated in day.pooled.values())
        names = self._holders(day) if only is None or is_drawn else [only]
        shorts = {name: self._short(day, name) for name in names}
        assigned = {name: min(_lots(_share(day, name).stated), shorts[name]) for name in names}
        for pool in sorted(day.pooled, key=lambda member: (not member, member)):
            left = {name: shorts[name] - assigned[name] for name in self._in_pool(shorts, pool)}
            drawn = self._exercises.draw(day.series, day.day, left, _lots(day.pooled[pool]))
            for name, lots in drawn.items():
                assigned[name] += lots
        return shorts, assigned

    def _deliver(self, day: SeriesDay, only: str | None) -> None:
        """Publishes and delivers what the day's allocation has changed, and then does so for later days."""
        shorts, assigned = self._allocate(day, only)
        deliveries, unassigned = self._deliveries(day), sum(_lots(each) for each in day.pooled.values())
        waits = day.expiry and gain(day.series, deliveries.prices.underlying) > 0
        for name, short in shorts.items():
            pause()
            account, share = self._accounts.account(name), _share(day, name)
            unassigned += _lots(share.stated) - assigned[name]
            answered = share.stated or "" in day.pooled or account.member in day.pooled
            if (pending := short if waits and not answered else 0) != share.pending:
                self._set_pending(day, deliveries, name, pending)
            if more := assigned[name] - share.assigned:
                share.assigned = assigned[name]
                self._save_share(day, name, share)
                deliveries.assign(account, more, counts_from(day.at, share.reported))
                if not day.expiry:
                    self._take_shorts(day, name, more)
        if unassigned > day.unassigned:
            deliveries.send(m.UNASSIGNED, None, unassigned - day.unassigned)
            day.unassigned = unassigned
        self._days.save(day)
        days = self._days.by_series[day.series.name]
        if later := [each for each in days if each > day.day and days[each].prices]:
            self._deliver(days[min(later)], None if day.pooled else only)

    def _set_pending(self, day: SeriesDay, deliveries: Deliveries, name: str, lots: int) -> None:
        share, account = day.shares[name], self._accounts.account(name)
        deliveries.set_pending(account, lots, share.pending, counts_from(day.at, share.reported))
        day.pending += lots - share.pending
        share.pending = lots
        self._save_share(day, name, share)

    def _take_shorts(self, day: SeriesDay, name: str, lots: int) -> None:
        """Takes lots that were assigned early off the option, which may have expired since."""
        entry, expiry = Processed(day.at - 1, 0, -lots, day.day), self._expiry(day)
        holding = self._accounts.holding(name, day.series.name)
        # A snapshot that omits a closed holding leaves nothing in its history to overrule a reversal.
        is_flat = holding.is_flat and self._accounts.snapshot_time(holding.account) >= day.at
        if expiry and (share := _share(expiry, name)).history:
            history = History(share.history).with_entry(entry)
            share.history, share.short = history.stored(), history.lots().short
            self._save_share(expiry, name, share)
        elif not (is_flat and lots < 0) and not self._exercises.is_over(day.series.chain, self._context.now):
            self._accounts.enter(holding, day.series, entry)

    def _holders(self, day: SeriesDay) -> list[str]:
        """Returns the accounts that may have been short on the day, though they have been closed since."""
        if day.expiry:
            shares = day.shares.items()
            return sorted(name for name, s in shares if s.short or s.stated or s.assigned or s.pending)
        symbol, expiry = day.series.name, self._expiry(day)
        holders = [name for name, known in self._accounts.remembered.items() if symbol in known]
        return sorted({*holders, *day.shares, *(expiry.shares if expiry else ())})

    def _short(self, day: SeriesDay, name: str) -> int:
        """Returns the account's short lots at the day's processing that the clearing house may assign."""
        pause()
        share = _share(day, name)
        if day.expiry:
            return share.short
        history = self._accounts.holding(name, day.series.name).history
        if (expiry := self._expiry(day)) and (expired := _share(expiry, name).history):
            history = History(expired)
        short = history.lots(before=day.at - 1).short
        # A history that is summed up past the day, or forgotten, no longer has the lots that the day took.
        return short + share.assigned if history.since >= day.at - 1 else max(short, share.assigned)

    def _expiry(self, day: SeriesDay) -> SeriesDay | None:
        days = self._days.by_series.get(day.series.name, {})
        return next((each for each in days.values() if each.expiry), None)

    def _in_pool(self, names: dict[str, int], member: str) -> list[str]:
        return [name for name in names if member in ("", self._accounts.account(name).member)]

    def _deliveries(self, day: SeriesDay) -> Deliveries:
        """Only for a day that has been allocated."""
        chain = cast(ChainState, self._chains.find(day.series.chain))
        return Deliveries(self._accounts, chain, day, cast(Prices, day.prices))


def _lots(stated: dict[str, Stated]) -> int:
    return sum(each.lots for each in stated.values())


def _share(day: SeriesDay, account: str) -> Share:
    """Returns an account's share, or a new one that is not remembered until it is saved."""
    return day.shares.get(account) or Share()
