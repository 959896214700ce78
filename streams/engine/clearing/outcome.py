"""What processing does to one series (02.A, 02.B). `exercises` does it, and a projection foretells it."""
# Compiled with mypyc.

from datetime import date

from streams.engine.clearing.history import Lots
from streams.model.instruments import Series
from streams.rules import exercise


class Outcome:
    """Of an expiry at a price, or with no price of its notices alone.

    One that is not `expiring` is of the notices to exercise early: those of `day`, or else all.
    """

    def __init__(
        self,
        series: Series,
        total: Lots,
        price: int | None,
        *,
        expiring: bool,
        is_market: bool,
        day: date | None = None,
    ) -> None:
        self.expiring = expiring
        self.in_the_money = exercise.gain(series, price) > 0 if expiring and price is not None else None
        self._day = None if expiring else day
        self._all_short = total.short
        # The lots that the book's own exercises assign, and the shorts that only the clearing house can.
        self.drawn, outside = exercise.sources_of_assignment(
            total.long, total.short, self.exercised(total), is_market=is_market
        )
        self.outside = outside if expiring else 0

    def by_notice(self, lots: Lots) -> int:
        return lots.noticed if self._day is None else lots.exercising.get(self._day, 0)

    def exercised(self, lots: Lots) -> int:
        """Notices never pass their lots, so that of a total is the total of those of its holdings."""
        return lots.long and exercise.exercised_at_expiry(
            lots.long, self.by_notice(lots), lots.abandoned, in_the_money=bool(self.in_the_money)
        )

    def lapsed(self, lots: Lots, exercised: int) -> int:
        if not self.expiring:
            return 0
        return lots.abandoned if self.in_the_money is None else lots.long - exercised

    def assigned(self, short: int) -> tuple[int, int, int]:
        """Returns the fewest and the most of these lots that could be assigned, and the most pending."""
        fewest, most = exercise.assigned_range(short, self._all_short, self.drawn) if short else (0, 0)
        pending = 0 if self.in_the_money is False else min(short, self.outside)
        return fewest, min(short, most + pending), pending
