"""Publishes the parts of the views that a change of state can have reached."""
# Compiled with mypyc.

from collections.abc import Collection
from datetime import date

from streams.engine.bands.limits import DailyLimits
from streams.engine.clearing.desk import Clearing
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.outlook.chains import ExpiryPrice, ExpiryPrices, Outlooks
from streams.engine.outlook.changes import ChangePublisher
from streams.engine.outlook.futures import Futures
from streams.engine.outlook.projections import Projections
from streams.engine.settlements.futures import Settlements
from streams.engine.settlements.premiums import Premiums, SeriesKey
from streams.engine.settlements.suspects import Suspects
from streams.engine.spreads.market import Market
from streams.engine.store import Recent
from streams.model import message_types as m
from streams.model.prices import to_number, to_optional_number
from streams.model.topics import POSITIONS
from streams.rulebook.listing import listing_order


class Views:
    """Each view follows from the state alone, so the rows that have changed are all that need a look.

    After a restore everything gets one, and each `ChangePublisher` holds back what was published before.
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
        self._settlements = settlements
        self._premiums = premiums
        self._suspects = suspects
        self._limits = limits
        self._accounts = clearing.accounts
        self._exposures = clearing.exposures
        self._positions = clearing.positions
        self._futures = Futures(context, market, settlements, suspects, limits)
        self._prices = ExpiryPrices(context, market, settlements, self._futures)
        self._outlooks = Outlooks(context, premiums, clearing.accounts)
        self._projections = Projections(context, clearing)
        self._premium_messages = ChangePublisher(context, m.PREMIUMS)
        self._day: date | None = None  # of the last publishing. None: everything needs a look
        self._limits_version = 0
        self._expiring: list[ChainState] = []
        self._outlook_prices: dict[str, ExpiryPrice] = {}  # of those, as last published

    def publish(self) -> None:
        recent, today = self._context.store.take_recent(), self._context.trade_date
        afresh, new_day = self._day is None, self._day != today
        limits_moved = self._limits_version != self._limits.version
        self._day, self._limits_version = today, self._limits.version
        everything = new_day or limits_moved or self._suspects.table in recent
        self._futures.publish(recent.get(self._settlements.table, ()), everything=everything)
        if afresh:
            self._publish_premiums({*self._premiums.table.rows, *self._premium_messages.published})
        elif self._premiums.table in recent:
            self._publish_premiums(recent[self._premiums.table])
        if new_day or recent or self._expiring:
            self._publish_book(recent, everything=new_day)
        self._positions.resend_some()

    def _publish_book(self, recent: Recent, *, everything: bool) -> None:
        """Publishes the outlooks, the projections, and the exposures that a new delta has changed."""
        accounts = self._accounts
        changed = {symbol.partition(" ")[0] for symbol in accounts.unviewed_symbols}
        changed.update(recent.get(self._chains.table, ()), recent.get(self._premiums.table, ()))
        if everything or changed:
            self._expiring = self._find_expiring()
        before, self._outlook_prices = self._outlook_prices, self._prices.of_all(self._expiring)
        for chain in self._expiring:
            price = self._outlook_prices[chain.name]
            if everything or chain.name in changed or price != before.get(chain.name):
                self._outlooks.publish(chain, price)
        self._outlooks.messages.keep_only(self._outlook_prices)
        self._exposures.publish(accounts.unviewed_owners)
        self._projections.publish(
            self._outlook_prices, recent.get(accounts.table, set()), everything=everything
        )
        accounts.unviewed_symbols, accounts.unviewed_owners = set(), set()

    def forget_published(self, topics: Collection[str]) -> bool:
        """Has the next `publish` send every key of these topics. Returns whether any topic is a view's."""
        views = (
            self._futures.messages,
            self._outlooks.messages,
            self._projections.messages,
            self._premium_messages,
        )
        named = [each for each in views if each.topic in topics]
        for each in named:
            each.forget_published()
            self._day = None
        if POSITIONS in topics:
            self._positions.resend(*self._accounts.by_symbol)
        return bool(named) or POSITIONS in topics

    def _publish_premiums(self, chains: set[str]) -> None:
        """The latest settlement of every series, a chain to a message."""
        for chain in sorted(chains):
            if series := [self._premium(chain, key) for key in sorted(self._premiums.series(chain))]:
                self._premium_messages.put(chain, {"chain": chain, "series": series})
            else:
                self._premium_messages.delete(chain)

    def _premium(self, chain: str, key: SeriesKey) -> m.SeriesPremium:
        history = self._premiums.history(chain, key)
        latest, counted = history[0], [each.day for each in history if each.open_interest is not None]
        return {
            "strike": to_number(key[0]),
            "right": key[1],
            "premium": to_number(latest.price),
            "delta": to_optional_number(latest.delta),
            "open_interest": self._premiums.open_interest(chain, key),
            "trade_date": latest.day.isoformat(),
            "final": latest.final,
            "open_interest_date": counted[0].isoformat() if counted else None,
        }

    def _find_expiring(self) -> list[ChainState]:
        """From its last trading day until it has expired and no position is left, in the cycle or not."""
        today = self._context.trade_date
        found = {state.name: state for state in self._chains if state.phase != "expired"}
        found |= {state.name: state for state in map(self._chains.find, self._accounts.by_chain) if state}
        due = [state for state in found.values() if state.last_day <= today]
        return sorted(due, key=lambda state: listing_order(state.chain))
