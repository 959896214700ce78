"""The quarterly reference price, which sets how many wheat strikes are listed (14A01.E)."""

from datetime import date

from streams.engine.common.chains import Reference
from streams.engine.common.context import Context
from streams.engine.settlements import Change, Settlements
from streams.model.instruments import MONTH_CODES, Future
from streams.rulebook.listing import nearest_future_month


class ReferencePrice:
    def __init__(self, context: Context, settlements: Settlements) -> None:
        self._context = context
        self._settlements = settlements
        self._table = context.store.table("reference", date.fromisoformat, Reference)
        self._from = self._table.rows  # by first trade date in force

    def follow(self, change: Change) -> None:
        """Takes the nearest future's settlement of a quarter's first business day, in force from the next.

        When a settlement is no longer believed, a reference price that was taken from it goes too.
        """
        future, day, before, after = change
        first_day = self._context.calendar.next_business_day(day) if self._sets_it(future, day) else None
        if before is not None and (after is None or after.price != before.price):
            is_first = self._settlements.before(future, day) is None
            for each, (price, provisional) in list(self._from.items()):
                if price == before.price and (each == first_day or (provisional and is_first)):
                    self._table.remove(each)
        if after is not None and first_day is not None:
            self._set(first_day, Reference(after.price, provisional=False))

    def source(self) -> Future | None:
        """Returns the future whose previous settlement is yet to set today's price, if there is one."""
        context, day = self._context, self._context.yesterday
        future = Future(context.code, nearest_future_month(context.calendar, context.spec, day))
        is_due = self._sets_it(future, day) and context.trade_date not in self._from
        return future if is_due or not self._from else None

    def _sets_it(self, future: Future, day: date) -> bool:
        calendar, spec = self._context.calendar, self._context.spec
        months = spec.options.reference_months if spec.options else None
        return (
            months is not None
            and MONTH_CODES[day.month - 1] in months
            and day == calendar.first_business_day(day.year, day.month)
            and future.month == nearest_future_month(calendar, spec, day)
        )

    def _set(self, first_day: date, reference: Reference) -> None:
        self._table.put(first_day, reference)
        for superseded in sorted(day for day in self._from if day <= self._context.trade_date)[:-1]:
            self._table.remove(superseded)

    def override(self, price: int) -> None:
        """Takes an operator's price, which holds until the next quarter's day that is yet to be seen."""
        for day in list(self._from):
            self._table.remove(day)
        self._set(self._context.trade_date, Reference(price, provisional=False))

    def in_force(self, fallback: int) -> Reference:
        """Returns today's price. With none yet, it fixes a provisional one from the nearest settlement."""
        context = self._context
        first_day = max((day for day in self._from if day <= context.trade_date), default=None)
        if first_day is not None:
            return self._from[first_day]
        nearest = nearest_future_month(context.calendar, context.spec, context.trade_date)
        futures = (Future(context.code, month) for month in self._settlements.months() if month >= nearest)
        prices = (price for future in futures if (price := self._settlements.previous(future)))
        reference = Reference(next(prices, fallback), provisional=True)
        self._set(date.min, reference)
        return reference
