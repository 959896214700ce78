"""Decides which settlements are believed, and keeps the others as suspects, on which nothing rests."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, Final, NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from streams.engine.bands.limits import DailyLimits
from streams.engine.common.context import Context
from streams.engine.settlements import DAYS_KEPT, Change, Premiums, Settled, SettledPremium, Settlements
from streams.engine.spreads.market import Market
from streams.model.instruments import Future, Instrument, Series, year_and_month
from streams.model.message_types import SuspectSettlement
from streams.model.prices import format_price, to_number
from streams.model.records import Quote, Trade
from streams.rules import settlement_checks as checks
from streams.rules.settlement_checks import Evidence, Known

# So many ticks in a row outweigh a settlement that nothing else supports.
_TICKS_TO_OUTWEIGH: Final = 5
_RECENT_DAYS: Final = 5
_MOST_SHOWN: Final = 20
# The settlement that has just come, if any, by its month and day. It is judged before it is placed.
_Arrived = dict[tuple[int, date], Settled]


class Suspect(NamedTuple):
    """A settlement as it was stated, and why it is not believed."""

    settled: Settled
    reason: str
    delta: int | None = None
    open_interest: int | None = None


class Ruling(NamedTuple):
    """A decision on a day's settlement, while its price is `price`. With no `reason`, it is believed."""

    price: int
    reason: str | None


class ContraryTicks(NamedTuple):
    """A run of ticks that agree with each other, and not with the settlement that is believed."""

    price: int
    length: int


class Dispute(Struct):
    """All that is open on the settlements of one future or series."""

    symbol: Future | Series
    suspects: dict[date, Suspect] = {}
    rulings: dict[date, Ruling] = {}
    contrary_ticks: ContraryTicks | None = None


# A dispute is stored under its symbol's name, as its other fields.
_STORED: Any = tuple[dict[date, Suspect], dict[date, Ruling], ContraryTicks | None]


class Suspects:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.table = context.store.converted("suspects", str, _STORED, lambda d: astuple(d)[1:], self._load)
        self._by_name = self.table.rows
        self.version = 0  # goes up when a heartbeat is due at once, to show a change

    def __iter__(self) -> Iterator[tuple[Future | Series, date, Suspect]]:
        return ((each.symbol, *dated) for each in self._by_name.values() for dated in each.suspects.items())

    def of_futures(self) -> dict[int, dict[date, Suspect]]:
        """Returns the suspects of each future that is in dispute, by month."""
        disputes = self._by_name.values()
        return {each.symbol.month: each.suspects for each in disputes if isinstance(each.symbol, Future)}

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
            if day not in dispute.suspects or dispute.suspects[day].settled.price != suspect.settled.price:
                self._context.count("suspect_settlements")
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

    def in_order(self) -> list[tuple[Future | Series, date, Suspect]]:
        """Returns the futures' first, and the oldest first."""
        return sorted(self, key=lambda each: (isinstance(each[0], Series), each[1], each[0].name))

    def shown(self) -> list[SuspectSettlement]:
        """Returns the suspects for a message: no more than a person could act on."""
        return [
            {"symbol": of.name, "trade_date": day.isoformat(), "price": to_number(price), "reason": reason}
            for of, day, ((price, _), reason, *_) in self.in_order()[:_MOST_SHOWN]
        ]

    def _load(self, name: str, stored: Any) -> Dispute:
        # A stored name has a two-digit year, which needs no other to be read by.
        symbol = self._context.rulebook.symbols.parse(name, self._context.trade_date.year)
        assert isinstance(symbol, Future | Series)
        return Dispute(symbol, *stored)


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
        suspect = self._suspects.of(future).suspects.get(day)
        return suspect.settled if suspect else self._settlements.on(future, day)

    def curve(self, day: date) -> dict[int, Settled]:
        """Returns each month's `stated` settlement."""
        doubted = self._suspects.of_futures().items()
        return self._settlements.curve(day) | {month: by[day].settled for month, by in doubted if day in by}

    def take(self, future: Future, day: date, settled: Settled) -> list[Change]:
        """Judges a future's new settlement. With the checks off, other suspects stay as they are."""
        if not self._context.settings.check_settlements or self._is_routine(future, day, settled):
            return self._place(future, day, settled, None)
        earlier = sorted(each for each in self._suspects.of(future).suspects if each < day)
        # The new price may bear out an earlier suspect, which is then its anchor.
        changes = [change for each in earlier for change in self._judge(each, {(future.month, day): settled})]
        return changes + self._judge(day, {(future.month, day): settled}) + self._follow_up(day)

    def rule(self, future: Future, day: date, reason: str | None = None) -> list[Change]:
        """Believes a settlement whatever contradicts it, or with a `reason` withdraws it."""
        dispute, stated = self._suspects.of(future), self.stated(future, day)
        assert stated is not None
        dispute.rulings[day] = Ruling(stated.price, reason)
        self._suspects.changed(dispute)
        return [*self._place(future, day, stated, reason), *self._follow_up(day)]

    def weigh_tick(self, tick: Quote | Trade, day: date, *, refused: bool) -> bool:
        """Counts a tick as evidence, and returns whether enough now agree to call `side_with_market`.

        A tick that the guards `refused` may begin a dispute. One that they passed only adds to one.
        """
        context, future = self._context, tick.symbol
        if not isinstance(future, Future) or not (refused or self._suspects.is_disputed(future)):
            return False
        prices, (low, high) = tick.prices, context.spec.plausible
        if not (context.settings.check_settlements and prices and low <= min(prices) and max(prices) <= high):
            return False
        price = sum(prices) // len(prices)
        dispute, anchor = self._suspects.of(future), self._settlements.dated_before(future, day)
        before = dispute.contrary_ticks
        if doubted := self._doubted_day(dispute, day):
            claim = dispute.suspects[doubted].settled.price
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
        future, day, prices = tick.symbol, self._context.trade_date, tick.prices
        assert isinstance(future, Future)
        dispute = self._suspects.of(future)
        dispute.contrary_ticks = None
        self._suspects.changed(dispute)
        if doubted := self._doubted_day(dispute, day):
            return self.rule(future, doubted)
        anchor = self._settlements.dated_before(future, day)
        reason = f"later prices agree on {format_price(sum(prices) // len(prices))}"
        return [] if anchor is None else self.rule(future, anchor[0], reason)

    def believes_premium(self, series: Series, new: SettledPremium) -> bool:
        """Judges an option's settlement. A series keeps one suspect, that of the latest trade date."""
        day, suspects = new.day, self._suspects.of(series).suspects
        if day in suspects and suspects[day].settled.final and not new.final:
            return False
        reason = self._doubt_premium(series, new) if self._context.settings.check_settlements else None
        for each in [each for each in suspects if each < day or (each == day and reason is None)]:
            self._suspects.put(series, each, None)
        if reason is not None and not any(each > day for each in suspects):
            suspect = Suspect(Settled(new.price, new.final), reason, new.delta, new.open_interest)
            self._suspects.put(series, day, suspect)
        return reason is None

    def forget_the_past(self, awaited: Collection[date]) -> None:
        """Drops old disputes. A suspect goes once a later settlement is believed, unless it is awaited."""
        calendar, today = self._context.calendar, self._context.trade_date

        def is_over(symbol: Future | Series, day: date) -> bool:
            if isinstance(symbol, Series):
                return day < calendar.previous_business_day(today, 2)
            latest, _ = self._settlements.dated_before(symbol, today) or (day, None)
            return day < max(latest, calendar.previous_business_day(today, DAYS_KEPT)) and day not in awaited

        for dispute in list(self._suspects.table.rows.values()):
            for by_day in (dispute.suspects, dispute.rulings):
                for day in [day for day in by_day if is_over(dispute.symbol, day)]:
                    del by_day[day]
            dispute.contrary_ticks = None
            self._suspects.changed(dispute)

    def _doubt_premium(self, series: Series, new: SettledPremium) -> str | None:
        """Returns why a premium is suspect: it cannot move further than its underlying could."""
        day, history = new.day, self._premiums.history(series.chain.name, (series.strike, series.right))
        anchor = next((each for each in history if each.day < day), None)
        # One that is believed already needs no check, and a preliminary one will not replace a final one.
        known = (each for each in history if each.day == day)
        if anchor is None or any(each.price == new.price or (each.final and not new.final) for each in known):
            return None
        move, most = abs(new.price - anchor.price), 0
        days = self._context.calendar.business_days_after(anchor.day, day)
        for leg in series.chain.underlying.legs:
            price = self._settlements.latest(leg)
            if price is None:
                return None
            most += checks.reach(price, self._limits.ordinary(leg, price), days)
        earlier = (each.settled for when, each in self._suspects.of(series).suspects.items() if when < day)
        if move <= most or any(checks.sides_with(new.price, each.price, anchor.price) for each in earlier):
            return None
        return f"{checks.too_far(new.price, anchor.price, anchor.day)} its underlying can move"

    def _is_routine(self, future: Future, day: date, settled: Settled) -> bool:
        """Returns whether the curve need not be judged again: nothing is in dispute, or has moved far."""
        settlements, before = self._settlements, self._settlements.before(future, day)
        if before is None or self._suspects.of_futures():
            return False
        quiet = self._limits.ordinary(future, before) // 2
        eve = settlements.curve(self._context.calendar.previous_business_day(day))
        if abs(settled.price - before) > quiet or any(
            month not in eve or abs(each.price - eve[month].price) > quiet
            for month, each in settlements.curve(day).items()
        ):
            return False
        alone = {future.month: self._evidence(future, day, settled, {})}
        return not checks.doubts(alone, {}, self._context.settings.max_price_ratio)

    def _doubted_day(self, dispute: Dispute, day: date) -> date | None:
        """Returns the day of a suspect that ticks of `day` can bear out: that day, or the one before."""
        days = (day, self._context.calendar.previous_business_day(day))
        return next((each for each in days if each in dispute.suspects), None)

    def _stands_alone(self, future: Future, day: date) -> bool:
        """Returns whether nothing supports a settlement: no earlier one, other month, tick or ruling."""
        others = self.curve(day)
        price = others.pop(future.month).price
        return (
            self._settlements.before(future, day) is None
            and day not in self._suspects.of(future).rulings
            and not any(self._market.traded(future, each) for each in {day, self._context.trade_date})
            and all(checks.are_apart(price, other.price) for other in others.values())
        )

    def _follow_up(self, day: date) -> list[Change]:
        """Judges again the suspects of that day and of later ones, which a change may have cleared."""
        if not self._context.settings.check_settlements:
            return []
        days = {each for suspects in self._suspects.of_futures().values() for each in suspects if each >= day}
        return [change for each in sorted(days) for change in self._judge(each, {})]

    def _judge(self, day: date, arrived: _Arrived) -> list[Change]:
        """Judges a day's curve. Only an arrival for that very day can bring a believed price into doubt."""
        new = {month: settled for (month, its_day), settled in arrived.items() if its_day == day}
        curve, code = self.curve(day) | new, self._context.code
        evidence = {each: self._evidence(Future(code, each), day, curve[each], arrived) for each in curve}
        recent = self._context.calendar.previous_business_day(day, _RECENT_DAYS)
        levels = {}
        for month in set(self._settlements.months()) - curve.keys():
            if (latest := self._settlements.dated_before(Future(code, month), day)) and latest[0] >= recent:
                levels[month] = latest[1]
        found = checks.doubts(evidence, levels, self._context.settings.max_price_ratio)
        changes: list[Change] = []
        for month, settled in sorted(curve.items()):
            dispute = self._suspects.of(future := Future(code, month))
            if new or day in dispute.suspects:
                ruling = dispute.rulings.get(day)
                reason = ruling.reason if ruling and ruling.price == settled.price else found.get(month)
                changes += self._place(future, day, settled, reason)
        return changes

    def _evidence(self, future: Future, day: date, settled: Settled, arrived: _Arrived) -> Evidence:
        def known(other: date, price: int) -> Known:
            return Known(price, other, self._context.calendar.business_days_after(*sorted((day, other))))

        stated = {each: suspect.settled for each, suspect in self._suspects.of(future).suspects.items()}
        anchor = self._settlements.dated_before(future, day)
        if following := self._settlements.after(future, day):
            stated[following[0]] = following[1]
            anchor = anchor or (following[0], following[1].price)
        stated |= {its_day: each for (month, its_day), each in arrived.items() if month == future.month}
        later = (
            known(its_day, each.price)
            for its_day, each in sorted(stated.items())
            if its_day > day and not checks.against_market(self._alone(future, its_day, each))
        )
        alone = self._alone(future, day, settled)
        return alone._replace(anchor=anchor and known(*anchor), later=next(later, None))

    def _alone(self, future: Future, day: date, settled: Settled) -> Evidence:
        """Returns the evidence that rests on no other settlement."""
        traded = self._market.traded(future, day)
        if traded is not None and not settled.final:
            traded = traded._replace(at_close=False)  # it may be from hours before
        # A future has no limit from the second business day before its delivery month.
        spot_from = self._context.calendar.previous_business_day(date(*year_and_month(future.month), 1), 2)
        limit = self._limits.ordinary(future, settled.price)
        return Evidence(settled.price, limit, day >= spot_from, traded=traded)

    def _place(self, future: Future, day: date, settled: Settled, reason: str | None) -> list[Change]:
        """Puts a settlement among those believed, or with a `reason` among the suspects."""
        suspect = self._suspects.of(future).suspects.get(day)
        if reason is not None:
            if suspect != Suspect(settled, reason):
                self._suspects.put(future, day, Suspect(settled, reason))
            return self._settlements.put(future, day, None)
        changes: list[Change] = []
        if suspect is not None:
            self._suspects.put(future, day, None)
            earlier, price = self._settlements.dated_before(future, day) or (day, settled.price)
            if checks.are_apart(price, settled.price) and self._stands_alone(future, earlier):
                # It has been taken over from, and so must all that was derived from it.
                changes = self._settlements.put(future, earlier, None)
        return changes + self._settlements.put(future, day, settled)
