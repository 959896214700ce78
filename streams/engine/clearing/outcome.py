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
