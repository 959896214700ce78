"""Decides which settlements are believed. Only those reach `Settlements` and `Premiums`, and so the rest."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Final

from streams.engine.bands.limits import DailyLimits
from streams.engine.common.context import Context
from streams.engine.settlements.futures import DAYS_KEPT, Change, Settled, Settlements
from streams.engine.settlements.premiums import Premiums
from streams.engine.settlements.suspects import ContraryTicks, Dispute, Ruling, Suspect, Suspects
from streams.engine.spreads.market import Market
from streams.model.instruments import Future, Series, year_and_month
from streams.model.prices import format_price
from streams.model.records import Quote, Settlement, Trade
from streams.rules import settlement_checks as checks
from streams.rules.settlement_checks import Evidence, Known

# So many ticks in a row outweigh a settlement that nothing else supports.
_TICKS_TO_OUTWEIGH: Final = 5
_RECENT_DAYS: Final = 5


@dataclass(eq=False)
class Review:
    """Each call that returns changes has made them in `Settlements`."""

    _context: Context
    _settlements: Settlements
    _premiums: Premiums
    _suspects: Suspects
    _limits: DailyLimits
    _market: Market

    def stated(self, future: Future, day: date) -> Settled | None:
        """Returns the last settlement that came for that day, whether or not it is believed."""
        if suspect := self._suspects.of(future).suspects.get(day):
            return Settled(suspect.record.price, suspect.record.final)
        return self._settlements.on(future, day)

    def curve(self, day: date) -> dict[int, Settled]:
        curve = self._settlements.curve(day)
        for dispute in self._futures():
            if isinstance(dispute.symbol, Future) and (suspect := dispute.suspects.get(day)):
                curve[dispute.symbol.month] = Settled(suspect.record.price, suspect.record.final)
        return curve

    def take(self, future: Future, day: date, settled: Settled) -> list[Change]:
        """Judges a future's new settlement. With the checks off, other suspects stay as they are."""
        if not self._context.settings.check_settlements or self._is_routine(future, day, settled):
            return self._place(future, day, settled, None)
        earlier = sorted(each for each in self._suspects.of(future).suspects if each < day)
        arrived = (future, day, settled)
        # The new price may bear out an earlier suspect, which is then its anchor.
        changes = [change for each in earlier for change in self._judge(each, arrived)]
        return [*changes, *self._judge(day, arrived), *self._follow_up(day)]

    def confirm(self, future: Future, day: date) -> list[Change]:
        """Believes a suspect, whatever contradicts it."""
        return self._rule(future, day, None)

    def weigh_tick(self, tick: Quote | Trade, day: date, *, refused: bool) -> bool:
        """Counts a tick as evidence, and returns whether enough now agree to call `side_with_market`.

        A tick that the guards `refused` may begin a dispute. One that they passed only adds to one.
        """
        context, future = self._context, tick.symbol
        if not isinstance(future, Future) or not (refused or self._suspects.is_disputed(future)):
            return False
        prices, (low, high) = _prices_of(tick), context.spec.plausible
        if not (context.settings.check_settlements and prices and low <= min(prices) and max(prices) <= high):
            return False
        price = sum(prices) // len(prices)
        dispute, anchor = self._suspects.of(future), self._settlements.dated_before(future, day)
        before, suspect = dispute.contrary_ticks, self._latest_suspect(dispute, day)
        if suspect is not None:
            claim = suspect.record.price
            against = anchor is None or checks.sides_with(price, claim, anchor[1])
        else:
            claim = price if before is None else before.price
            against = refused and anchor is not None and self._stands_alone(future, anchor[0])
        length = 1 + (before.length if before and before.price == claim else 0)
        agrees = against and 2 * abs(price - claim) <= self._limits.ordinary(future, claim)
        dispute.contrary_ticks = ContraryTicks(claim, length) if agrees else None
        if dispute.contrary_ticks != before:
            self._suspects.changed(dispute)
        return agrees and length >= _TICKS_TO_OUTWEIGH

    def side_with_market(self, tick: Quote | Trade) -> list[Change]:
        """Believes the suspect that the ticks bear out, or else withdraws the settlement that they defy."""
        future, day, prices = tick.symbol, self._context.trade_date, _prices_of(tick)
        assert isinstance(future, Future)
        dispute = self._suspects.of(future)
        dispute.contrary_ticks = None
        self._suspects.changed(dispute)
        if suspect := self._latest_suspect(dispute, day):
            return self.confirm(future, suspect.record.trade_date)
        anchor = self._settlements.dated_before(future, day)
        reason = f"later prices agree on {format_price(sum(prices) // len(prices))}"
        return [] if anchor is None else self._rule(future, anchor[0], reason)

    def believes_premium(self, series: Series, record: Settlement) -> bool:
        """Judges an option's settlement. A series keeps one suspect, that of the latest trade date."""
        day, suspects = record.trade_date, self._suspects.of(series).suspects
        known = suspects.get(day)
        if known is not None and known.record.final and not record.final:
            return False
        reason = self._doubt_premium(series, record) if self._context.settings.check_settlements else None
        for each in [each for each in suspects if each < day or (each == day and reason is None)]:
            self._suspects.put(series, each, None)
        if reason is not None and not any(each > day for each in suspects):
            if known is None or known.record.price != record.price:
                self._context.count("suspect_settlements")
            self._suspects.put(series, day, Suspect(record, reason))
        return reason is None

    def forget_the_past(self, awaited: Collection[date]) -> None:
        """Drops old disputes. A suspect goes once a later settlement is believed, unless it is awaited."""
        calendar, today = self._context.calendar, self._context.trade_date

        def is_over(symbol: Future | Series, day: date) -> bool:
            if isinstance(symbol, Series):
                return day < calendar.previous_business_day(today, 2)
            latest, _ = self._settlements.dated_before(symbol, today) or (day, None)
            return (
                day < latest or day < calendar.previous_business_day(today, DAYS_KEPT)
            ) and day not in awaited

        for dispute in list(self._suspects.table.rows.values()):
            for by_day in (dispute.suspects, dispute.rulings):
                for day in [day for day in by_day if is_over(dispute.symbol, day)]:
                    del by_day[day]
            dispute.contrary_ticks = None
            self._suspects.changed(dispute)

    def _doubt_premium(self, series: Series, record: Settlement) -> str | None:
        """Returns why a premium is suspect: it cannot move further than its underlying could."""
        day = record.trade_date
        history = self._premiums.history(series.chain.name, (series.strike, series.right))
        anchor = next((each for each in history if each.day < day), None)
        # One that is believed already needs no check, and a preliminary one will not replace a final one.
        if anchor is None or any(
            each.day == day and (each.price == record.price or (each.final and not record.final))
            for each in history
        ):
            return None
        move, most = abs(record.price - anchor.price), 0
        days = self._context.calendar.business_days_after(anchor.day, day)
        for leg in series.chain.underlying.legs:
            price = self._settlements.latest(leg)
            if price is None:
                return None
            most += checks.reach(price, self._limits.ordinary(leg, price), days)
        earlier = (each.record for when, each in self._suspects.of(series).suspects.items() if when < day)
        if move <= most or any(checks.sides_with(record.price, each.price, anchor.price) for each in earlier):
            return None
        return (
            f"it is {format_price(move)} from the settlement of {format_price(anchor.price)} on {anchor.day},"
            " further than its underlying can move"
        )

    def _is_routine(self, future: Future, day: date, settled: Settled) -> bool:
        """Returns whether the curve need not be judged again: nothing is in dispute, or has moved far."""
        before = self._settlements.before(future, day)
        if before is None or self._futures():
            return False
        quiet = self._limits.ordinary(future, before) // 2
        if abs(settled.price - before) > quiet or not self._settlements.all_moved_within(day, quiet):
            return False
        alone = {future.month: self._evidence(future, day, settled, None)}
        return not checks.doubts(alone, {}, self._context.settings.max_price_ratio)

    def _latest_suspect(self, dispute: Dispute, day: date) -> Suspect | None:
        """Returns the suspect that ticks of `day` can bear out: that day's own, or the previous day's."""
        days = (day, self._context.calendar.previous_business_day(day))
        return next((dispute.suspects[each] for each in days if each in dispute.suspects), None)

    def _stands_alone(self, future: Future, day: date) -> bool:
        """Returns whether nothing supports a settlement: no earlier one, other month, tick or ruling."""
        settled = self._settlements.on(future, day)
        return (
            settled is not None
            and self._settlements.before(future, day) is None
            and day not in self._suspects.of(future).rulings
            and not any(self._market.traded(future, each) for each in {day, self._context.trade_date})
            and all(
                checks.are_apart(settled.price, other.price)
                for month, other in self.curve(day).items()
                if month != future.month
            )
        )

    def _rule(self, future: Future, day: date, reason: str | None) -> list[Change]:
        dispute, stated = self._suspects.of(future), self.stated(future, day)
        assert stated is not None
        dispute.rulings[day] = Ruling(stated.price, reason)
        self._suspects.changed(dispute)
        return [*self._place(future, day, stated, reason), *self._follow_up(day)]

    def _follow_up(self, day: date) -> list[Change]:
        """Judges again the suspects of that day and of later ones, which a change may have cleared."""
        if not self._context.settings.check_settlements:
            return []
        days = {each for dispute in self._futures() for each in dispute.suspects if each >= day}
        return [change for each in sorted(days) for change in self._judge(each, None)]

    def _judge(self, day: date, arrived: tuple[Future, date, Settled] | None) -> list[Change]:
        """Judges a day's curve. Only an arrival for that very day can bring a believed price into doubt."""
        curve = self.curve(day)
        is_own_day = arrived is not None and arrived[1] == day
        if arrived is not None and is_own_day:
            curve[arrived[0].month] = arrived[2]
        found = self._doubts(day, curve, arrived)
        changes: list[Change] = []
        for month, settled in sorted(curve.items()):
            future = self._future(month)
            dispute = self._suspects.of(future)
            if is_own_day or day in dispute.suspects:
                ruling = dispute.rulings.get(day)
                reason = ruling.reason if ruling and ruling.price == settled.price else found.get(month)
                changes += self._place(future, day, settled, reason)
        return changes

    def _doubts(
        self, day: date, curve: dict[int, Settled], arrived: tuple[Future, date, Settled] | None
    ) -> dict[int, str]:
        settlements, calendar = self._settlements, self._context.calendar
        evidence = {
            month: self._evidence(self._future(month), day, each, arrived) for month, each in curve.items()
        }
        recent = calendar.previous_business_day(day, _RECENT_DAYS)
        absent = (self._future(month) for month in settlements.months() if month not in curve)
        latest = ((future.month, settlements.dated_before(future, day)) for future in absent)
        levels = {month: each[1] for month, each in latest if each is not None and each[0] >= recent}
        return checks.doubts(evidence, levels, self._context.settings.max_price_ratio)

    def _evidence(
        self, future: Future, day: date, settled: Settled, arrived: tuple[Future, date, Settled] | None
    ) -> Evidence:
        settlements = self._settlements
        believed_later = settlements.dated_after(future, day)
        anchor = settlements.dated_before(future, day) or believed_later
        words = {each: self.stated(future, each) for each in self._suspects.of(future).suspects}
        if believed_later is not None:
            words[believed_later[0]] = settlements.on(future, believed_later[0])
        if arrived is not None and arrived[0] == future:
            words[arrived[1]] = arrived[2]
        later = None
        for each, word in sorted(words.items(), reverse=True):
            if each > day and word is not None and not checks.against_market(self._alone(future, each, word)):
                later = self._known(day, each, word.price)
        return self._alone(future, day, settled)._replace(
            anchor=None if anchor is None else self._known(day, *anchor), later=later
        )

    def _alone(self, future: Future, day: date, settled: Settled) -> Evidence:
        traded = self._market.traded(future, day)
        if traded is not None and not settled.final:
            traded = traded._replace(at_close=False)  # it may be from hours before
        limit = self._limits.ordinary(future, settled.price)
        return Evidence(settled.price, limit, self._is_spot(future, day), None, None, traded)

    def _is_spot(self, future: Future, day: date) -> bool:
        """A future has no limit from the second business day before its delivery month."""
        first = date(*year_and_month(future.month), 1)
        return self._context.calendar.business_days_after(day, first - timedelta(days=1)) < 2

    def _known(self, day: date, other: date, price: int) -> Known:
        return Known(
            price, other, self._context.calendar.business_days_after(min(day, other), max(day, other))
        )

    def _place(self, future: Future, day: date, settled: Settled, reason: str | None) -> list[Change]:
        context, dispute = self._context, self._suspects.of(future)
        before, suspect = self._settlements.on(future, day), dispute.suspects.get(day)
        if reason is not None:
            if suspect is None or suspect.record.price != settled.price:
                context.count("suspect_settlements")
            if suspect is None or (self.stated(future, day), suspect.reason) != (settled, reason):
                record = Settlement(
                    context.now, context.code, future, settled.price, day, settled.final, None, None
                )
                self._suspects.put(future, day, Suspect(record, reason))
            self._settlements.withdraw(future, day)
            return [] if before is None else [Change(future, day, before, None)]
        if before == settled:
            return []
        changes: list[Change] = []
        if suspect is not None:
            self._suspects.put(future, day, None)
            anchor = self._settlements.dated_before(future, day)
            if (
                anchor
                and checks.are_apart(anchor[1], settled.price)
                and self._stands_alone(future, anchor[0])
            ):
                # It has been taken over from, and so must all that was derived from it.
                changes.append(Change(future, anchor[0], self._settlements.on(future, anchor[0]), None))
                self._settlements.withdraw(future, anchor[0])
        self._settlements.put(future, day, settled)
        return [*changes, Change(future, day, before, settled)]

    def _futures(self) -> list[Dispute]:
        return [each for each in self._suspects.table.rows.values() if isinstance(each.symbol, Future)]

    def _future(self, month: int) -> Future:
        return Future(self._context.code, month)


def _prices_of(tick: Quote | Trade) -> list[int]:
    return [
        each
        for each in ([tick.price] if isinstance(tick, Trade) else [tick.bid, tick.ask])
        if each is not None
    ]
