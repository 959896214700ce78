"""Publishes the parts of the views that a change of state can have reached."""
# Compiled with mypyc.

from collections.abc import Collection
from datetime import date
from typing import Any

from streams.engine.bands.limits import DailyLimits
from streams.engine.clearing.desk import Clearing
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context, StatePart
from streams.engine.outlook.chains import Outlooks
from streams.engine.outlook.futures import Futures
from streams.engine.outlook.premiums import ChainPremiums
from streams.engine.outlook.prices import ExpiryPrices
from streams.engine.outlook.projections import Projections
from streams.engine.settlements.futures import Settlements
from streams.engine.settlements.premiums import Premiums
from streams.engine.settlements.suspects import Suspects
from streams.engine.spreads.market import Market
from streams.rulebook.listing import listing_order


class Views:
    """Each view follows from the state alone, so the rows that have changed are all that need a look.

    After a restore everything gets one, and `Shown` holds back what was published before.
    """

    def __init__(
        self,
        context: Context,
        chains: Chains,
        market: Market,
        settlements: Settlements,
        premiums: Premiums,
        suspects: Suspects,
        limits: DailyLimits,
        clearing: Clearing,
    ) -> None:
        self._context = context
        self._chains = chains
        self._market = market
        self._limits = limits
        self._limits_seen = 0
        self._accounts = clearing.accounts
        self._futures = Futures(context, market, settlements, suspects, limits)
        self._prices = ExpiryPrices(context, market, settlements, self._futures)
        self._outlooks = Outlooks(context, premiums, clearing.accounts)
        self._projections = Projections(context, clearing.accounts, clearing.exposures)
        self._premiums = ChainPremiums(context, premiums)
        self._shown = [
            self._futures.shown,
            self._outlooks.shown,
            self._projections.shown,
            self._premiums.shown,
        ]
        self._day: date | None = None  # of the last publishing. None: everything needs a look
        self._expiring: list[ChainState] = []
        self.state_parts: dict[str, StatePart] = {
            "last-day": self._prices,
        }

    def publish(self) -> None:
        context = self._context
        only_ticks = (
            len(context.store.recent) == 0
            and self._day is context.trade_date
            and self._limits_seen == self._limits.version
        )
        if only_ticks and len(self._expiring) == 0 and context.now < self._market.minute.start:
            self._futures.publish_moved()
        else:
            self._publish_touched()

    def _publish_touched(self) -> None:
        context = self._context
        touched: dict[str, set[Any]] = {
            table.name: keys for table, keys in context.store.take_recent().items()
        }
        afresh, new_day = self._day is None, self._day != context.trade_date
        self._day = context.trade_date
        self._futures.publish(
            touched.get("settlements", ()),
            everything=new_day or "suspects" in touched or self._limits_seen != self._limits.version,
        )
        self._limits_seen = self._limits.version
        if afresh or "premiums" in touched:
            self._premiums.publish(touched.get("premiums", ()), everything=afresh)
        had_any = bool(self._expiring)
        if new_day or "chain" in touched or "account" in touched:
            self._expiring = self._find_expiring()
        if self._expiring or had_any or afresh:
            self._publish_expiries(touched, everything=new_day)

    def forget_published(self, topics: Collection[str]) -> bool:
        """Has the next `publish` send every key of these topics. Returns whether any topic is a view's."""
        named = [each for each in self._shown if each.topic in topics]
        for each in named:
            each.forget_published()
            self._day = None
        return bool(named)

    def _publish_expiries(self, touched: dict[str, set[str]], *, everything: bool) -> None:
        standings = {chain: self._prices.of(chain) for chain in self._expiring}
        self._prices.keep_only({chain.name for chain in standings})
        self._outlooks.publish(standings)
        by_chain = {state.chain: standing for state, standing in standings.items()}
        self._projections.publish(by_chain, touched, everything=everything)

    def _find_expiring(self) -> list[ChainState]:
        """From its last trading day until it has expired and no position is left, in the cycle or not."""
        today = self._context.trade_date
        found = {state.name: state for state in self._chains if state.phase != "expired"}
        found |= {state.name: state for state in map(self._chains.find, self._accounts.by_chain) if state}
        due = [state for state in found.values() if state.last_day <= today]
        return sorted(due, key=lambda state: listing_order(state.chain))
