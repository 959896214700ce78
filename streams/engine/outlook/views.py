"""Publishes the parts of the views that a change of state can have reached."""
# Compiled with mypyc.

from collections.abc import Collection
from datetime import date

from streams.engine.clearing.desk import Clearing
from streams.engine.outlook.chains import Outlooks
from streams.engine.outlook.changes import ChangePublisher
from streams.engine.outlook.futures import Futures
from streams.engine.outlook.projections import Projections
from streams.engine.settlements import Premiums, SeriesKey
from streams.model import message_types as m
from streams.model.prices import to_number, to_optional_number
from streams.model.topics import POSITIONS


class Views:
    """Each view follows from the state alone, so the rows that have changed are all that need a look.

    After a restore everything gets one, and each `ChangePublisher` holds back what was published before.
    """

    def __init__(self, futures: Futures, outlooks: Outlooks, premiums: Premiums, clearing: Clearing) -> None:
        self._context = context = futures.context
        self._premiums = premiums
        self._futures = futures
        self._outlooks = outlooks
        self._clearing = clearing
        self._projections = Projections(context, clearing)
        self._premium_messages = ChangePublisher(context, m.PREMIUMS)
        self._repriced = premiums.table.follow()
        self._day: date | None = None  # of the last publishing. None: everything needs a look
        self._revision = 0  # the store's, then

    def publish(self) -> None:
        context, accounts = self._context, self._clearing.accounts
        new_day = self._day != context.trade_date
        self._futures.publish(new_day=new_day)
        if new_day or self._revision != context.store.revision or self._outlooks.prices:
            self._clearing.exposures.publish(accounts.unviewed_owners)  # those that a new delta has changed
            self._publish_premiums()
            self._outlooks.publish(everything=new_day)
            self._projections.publish(self._outlooks.prices, everything=new_day)
            accounts.unviewed_symbols, accounts.unviewed_owners = set(), set()
        accounts.resend_some()
        self._day, self._revision = context.trade_date, context.store.revision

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
        if self._day is None:
            self._repriced.update(self._premiums.table.rows, self._premium_messages.published)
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
