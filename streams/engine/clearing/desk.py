"""The clearing side of one product's engine: builds its parts, and says what a settlement or a roll does."""
# Compiled with mypyc.

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.assignments import Assignments
from streams.engine.clearing.equivalents import Weights
from streams.engine.clearing.exercises import Exercises
from streams.engine.clearing.exposures import Exposures
from streams.engine.clearing.holdings import Holdings
from streams.engine.clearing.notices import Notices
from streams.engine.clearing.series_days import SeriesDays
from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.common.verdicts import Verdicts
from streams.engine.settlements import Premiums, Revisions, Settlements
from streams.model.instruments import Future, MiniFuture, Series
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
        self._revisions = revisions
        self._resettled = True  # since the last look for corrections, which a restore does not remember
        self.accounts = accounts = Accounts(context, Weights(context, premiums, settlements))
        self.exposures = Exposures(context, accounts)
        self._days = days = SeriesDays(accounts)
        self.exercises = exercises = Exercises(context, chains, settlements, accounts, days)
        self.assignments = Assignments(context, chains, verdicts, accounts, exercises, days)
        self.notices = Notices(context, chains, accounts, exercises, verdicts)
        self.holdings = Holdings(context, accounts, self.exposures, exercises)

    def is_due(self) -> bool:
        """Whether `run_due` would process a chain."""
        return len(self.exercises.ready()) > 0

    def lacks_limits(self) -> bool:
        """Whether there are positions, and no position limit to hold them against."""
        return bool(self.accounts.by_name) and len(self.exposures.not_configured) == len(LIMITS)

    def on_series_settlement(self, series: Series) -> None:
        """Renews its delta. These come in bursts, so the exposures are published with the views."""
        if interest := self.accounts.by_symbol.get(series.name):
            self.accounts.reweigh(interest)

    def on_future_settlement(self, future: Future) -> None:
        """Renews the deltas of the options on a future. Follow it with `run_due`."""
        self._resettled = True
        for chain, held in self.accounts.by_chain.items():
            for interest in held.values() if future in chain.underlying.legs else []:
                self.accounts.reweigh(interest)

    def on_roll(self) -> None:
        """Drops what has ended, and plans the new day. Follow it with `run_due`."""
        self.accounts.begin_day()
        self.exposures.roll()
        self.assignments.forget_old()
        self.accounts.enter_deliveries()
        self.holdings.forget_old()
        unexpired = (state.chain for state in self._chains if state.phase != "expired")
        self._verdicts.keep_notices({chain.name for chain in (*unexpired, *self.accounts.by_chain)})
        now, today, held = self._context.now, self._context.trade_date, self.accounts.by_symbol.values()
        futures = [each.symbol for each in held if not isinstance(each.symbol, Series)]
        self.accounts.close([each for each in futures if self.holdings.has_ended(each, now, today)])
        for interest in held:
            if isinstance(interest.symbol, MiniFuture):  # its size may have been amended, like the limits
                self.accounts.reweigh(interest)
        self.exercises.replan()

    def run_due(self) -> None:
        if ready := self.exercises.ready():
            self.exercises.process(ready)
            self.assignments.allocate_waiting(ready)
        self.accounts.enter_deliveries()
        # A spread read from half of a revision is a price that never was.
        if self._resettled and not self._revisions.under_way:
            self._resettled = False
            self.assignments.report_corrections()
        self.exposures.flush()

    def restored(self) -> None:
        self.accounts.restored()
        self.holdings.restored()
        self._days.restored()
        self.exposures.restored()
