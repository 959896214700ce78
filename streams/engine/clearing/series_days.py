"""What is remembered of a series' day of exercise, for as long as the clearing house may speak of it."""

from datetime import date
from typing import NamedTuple

from msgspec import Struct

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.forms import Prices, StoredHistory
from streams.engine.clearing.groups import remove_from_group
from streams.model.instruments import Chain, Series
from streams.model.pauses import pause


class Stated(NamedTuple):
    """What one `assignment` record says, as last corrected."""

    ts: int
    lots: int


class Share(Struct, omit_defaults=True, gc=False):
    """One account's part in a series' day."""

    history: StoredHistory | None = None  # of the holding that an expiry closed, like the next three
    reported: int = 0  # when a position last listed it
    long: int = 0  # lots with no notice, which went by the price (02.A)
    short: int = 0  # lots that the clearing house may assign
    stated: dict[str, Stated] = {}  # by id, the records that name this account
    assigned: int = 0  # as published, like `pending`
    pending: int = 0


class SeriesDay(Struct, omit_defaults=True, dict=True):
    series: Series
    day: date
    at: int = 0  # when it was due to be processed
    prices: Prices | None = None  # None until it is allocated
    expiry: bool = False
    pooled: dict[str, dict[str, Stated]] = {}  # the records that name no account, by member or "", and id
    lots: int = 0  # of all its records
    pending: int = 0  # of all its shares
    unassigned: int = 0
    contradicted: bool = False  # a corrected settlement is on the other side of the strike

    def __post_init__(self) -> None:
        """Adds what is not stored in its row."""
        self.key = f"{self.series.name}/{self.day}"
        self.shares: dict[str, Share] = {}  # by account
        self.ids = {name for pool in self.pooled.values() for name in pool if pool[name].lots}  # with lots


class SeriesDays:
    """Each share is a row of its own, since a series may have more holders than one Kafka record holds."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self.table = accounts.context.store.table("series_day", str, SeriesDay)
        self.shares = accounts.context.store.table("share", str, Share, watched=False)  # by day and account
        self.by_series: dict[str, dict[date, SeriesDay]] = {}
        self.waiting: dict[Chain, dict[str, SeriesDay]] = {}  # those yet to be allocated, by key

    def in_order(self) -> list[SeriesDay]:
        return [self.table.rows[key] for key in sorted(self.table.rows)]

    def find(self, series: Series, day: date) -> SeriesDay:
        """Returns a series' day, or a new one that is not remembered until it is saved."""
        return self.by_series.get(series.name, {}).get(day) or SeriesDay(series, day)

    def save(self, each: SeriesDay) -> None:
        self.table.put(each.key, each)
        self._index(each)

    def _index(self, each: SeriesDay) -> None:
        self.by_series.setdefault(each.series.name, {})[each.day] = each
        if each.prices is None and (each.lots or each.expiry):
            self.waiting.setdefault(each.series.chain, {})[each.key] = each
        else:
            remove_from_group(self.waiting, each.series.chain, each.key)
        self._accounts.unplanned.add(each.series.chain)

    def forget(self, each: SeriesDay) -> None:
        self.table.remove(each.key)
        while each.shares:  # one by one, since freeing them all at once cannot pause
            pause()
            self.shares.remove(f"{each.key}/{each.shares.popitem()[0]}")
        remove_from_group(self.by_series, each.series.name, each.day)
        remove_from_group(self.waiting, each.series.chain, each.key)
        self._accounts.unplanned.add(each.series.chain)

    def restored(self) -> None:
        for each in self.table.rows.values():
            self._index(each)
        for key, share in self.shares.rows.items():
            pause()
            series, day, account = key.split("/", 2)
            each = self.table.rows[f"{series}/{day}"]
            each.shares[account] = share
            each.ids.update(name for name, stated in share.stated.items() if stated.lots)
