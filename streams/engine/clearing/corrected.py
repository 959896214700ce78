"""Says which outcomes of an expiry a corrected settlement would have changed. It takes nothing back."""

from dataclasses import dataclass

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.forms import NO_HISTORY
from streams.engine.clearing.history import History
from streams.engine.clearing.series_days import SeriesDay, SeriesDays
from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Revisions, Settlements
from streams.model import message_types as m
from streams.model.pauses import pause
from streams.model.prices import to_number
from streams.rules.exercise import gain


@dataclass(eq=False)
class CorrectedOutcomes:
    _context: Context
    _chains: Chains
    _settlements: Settlements
    _revisions: Revisions
    _accounts: Accounts
    _days: SeriesDays
    settlements_changed: bool = True  # since the last look, which a restore does not remember

    def run_due(self) -> None:
        """Waits for a revision's end, since a spread read from half of one is a price that never was."""
        if not self.settlements_changed or self._revisions.under_way:
            return
        self.settlements_changed = False
        for day in self._days.in_order():
            price = self._settlements.final(day.series.chain.underlying, day.day)
            if day.expiry and day.prices and price is not None:
                used = day.prices.underlying
                if day.contradicted != ((gain(day.series, price) > 0) != (gain(day.series, used) > 0)):
                    day.contradicted = not day.contradicted
                    self._days.save(day)
                    self._publish(day, used, price)

    def _publish(self, day: SeriesDay, used: int, price: int) -> None:
        chain = self._chains.find(day.series.chain)
        assert chain is not None
        for name, share in sorted(day.shares.items()):
            pause()
            lots = History(share.history or NO_HISTORY).lots()
            # Only lots with no notice go by the price (02.A).
            long, short = lots.long - lots.noticed - lots.abandoned, lots.short - share.matched
            if long or short:
                fields: m.CorrectedOutcomeFields = {
                    "account": name,
                    "member": self._accounts.account(name).member,
                    "series": day.series.name,
                    "quantity": long if day.contradicted else 0,
                    "short": short if day.contradicted else 0,
                    "in_the_money": gain(day.series, price) > 0,
                    "settlement": to_number(used),
                    "corrected_settlement": to_number(price),
                    "trade_date": day.day.isoformat(),
                    "rule": chain.terms.rule("02.A"),
                }
                self._context.send(m.CORRECTED_OUTCOME, name, fields)
                self._context.count("outcomes_corrected")
