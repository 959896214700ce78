"""Publishes the parts of the views that a change of state can have reached."""
# Compiled with mypyc.

from collections.abc import Collection
from datetime import date

from streams.engine.bands.limits import DailyLimits
from streams.engine.clearing.desk import Clearing
from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.outlook.chains import Outlooks
from streams.engine.outlook.changes import ChangePublisher
from streams.engine.outlook.futures import Futures
from streams.engine.outlook.projections import Projections
from streams.engine.review import Suspects
from streams.engine.settlements import Premiums, SeriesKey, Settlements
from streams.engine.spreads.market import Market
from streams.model import message_types as m
from streams.model.prices import to_number, to_optional_number
from streams.model.topics import POSITIONS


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
        self._premiums = premiums
        self._limits = limits
        self._clearing = clearing
        self._futures = futures = Futures(context, market, settlements, suspects, limits)
        self._outlooks = Outlooks(context, chains, market, settlements, premiums, futures, clearing.accounts)
        self._projections = Projections(context, clearing)
        self._premium_messages = ChangePublisher(context, m.PREMIUMS)
        self._day: date | None = None  # of the last publishing. None: everything needs a look
        self._limits_version = self._revision = 0  # of then
        self._resettled, self._repriced = settlements.table.follow(), premiums.table.follow()
        self._doubted = suspects.table.follow()

    def publish(self) -> None:
        context, accounts = self._context, self._clearing.accounts
        new_day, limits_moved = self._day != context.trade_date, self._limits_version != self._limits.version
        self._futures.publish(self._resettled, everything=new_day or limits_moved or len(self._doubted) > 0)
        if self._day is None:
            self._repriced.update(self._premiums.table.rows, self._premium_messages.published)
        if new_day or self._revision != context.store.revision or self._outlooks.prices:
            self._publish_premiums()
            self._clearing.exposures.publish(accounts.unviewed_owners)  # those that a new delta has changed
            self._outlooks.publish(everything=new_day)
            self._projections.publish(self._outlooks.prices, everything=new_day)
            accounts.unviewed_symbols, accounts.unviewed_owners = set(), set()
            self._resettled.clear()
            self._doubted.clear()
        accounts.resend_some()
        self._day, self._limits_version = context.trade_date, self._limits.version
        self._revision = context.store.revision

    def forget_published(self, topics: Collection[str]) -> bool:
        """Has the next `publish` send every key of these topics. Returns whether any topic is a view's."""
        views = self._futures.messages, self._outlooks.messages, self._projections.messages
        named = [each for each in (*views, self._premium_messages) if each.topic in topics]
        for each in named:
            each.forget_published()
            self._day = None
        if POSITIONS in topics:
            self._clearing.accounts.resend(*self._clearing.accounts.by_symbol)
        return bool(named) or POSITIONS in topics

    def _publish_premiums(self) -> None:
        """The latest settlement of every series, a chain to a message."""
        for chain in sorted(self._repriced):
            if series := [self._premium(chain, key) for key in sorted(self._premiums.series(chain))]:
                self._premium_messages.put(chain, {"chain": chain, "series": series})
            else:
                self._premium_messages.delete(chain)
        self._repriced.clear()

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
