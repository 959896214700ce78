"""What is remembered of a series' day of exercise, for as long as the clearing house may speak of it."""

from datetime import date
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import asdict

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.forms import Prices, StoredHistory, StoredSymbol
from streams.engine.clearing.groups import remove_from_group, tally
from streams.engine.common.context import Context
from streams.model.instruments import Chain, Series
from streams.model.pauses import pause


class Stated(NamedTuple):
    """What one `assignment` record says, as last corrected."""

    ts: int
    lots: int


class Share(Struct, omit_defaults=True, gc=False):
    """One account's part in a series' day."""

    history: StoredHistory | None = None  # of the holding that an expiry closed
    matched: int = 0  # short lots that the longs of a market's book answer for
    stated: dict[str, Stated] = {}  # by id, the records that name this account
    assigned: int = 0  # as published, like `pending`
    pending: int = 0


class _StoredDay(Struct, kw_only=True, omit_defaults=True):
    symbol: StoredSymbol
    day: date
    at: int = 0  # when it was due to be processed
    prices: Prices | None = None  # None until it is processed
    expiry: bool = False
    pooled: dict[str, dict[str, Stated]] = {}  # the records that name no account, by member or "", and id
    lots: int = 0  # of all its records
    unassigned: int = 0
    contradicted: bool = False  # a corrected settlement is on the other side of the strike


class SeriesDay(_StoredDay, kw_only=True):
    series: Series
    key: str
    shares: dict[str, Share] = {}  # by account
    ids: set[str] = set()  # of its records that give any lots


class SeriesDays:
    """Each share is a row of its own, since a series may have more holders than one Kafka record holds."""

    def __init__(self, context: Context, accounts: Accounts) -> None:
        self._product = context.code
        self._accounts = accounts
        self._days = context.store.converted("series_day", str, _StoredDay, _dump, self._load)
        self._shares = context.store.table("share", str, Share, watched=False)
        self.by_series: dict[str, dict[date, SeriesDay]] = {}
        self.waiting: dict[Chain, dict[str, SeriesDay]] = {}  # those yet to be allocated, by key
        self.pending: dict[date, int] = {}  # lots

    def __len__(self) -> int:
        return len(self._days.rows) + len(self._shares.rows)

    def in_order(self) -> list[SeriesDay]:
        return [self._days.rows[key] for key in sorted(self._days.rows)]

    def find(self, series: Series, day: date) -> SeriesDay:
        """Returns a series' day, or a new one that is not remembered until it is saved."""
        key, symbol = f"{series.name}/{day}", StoredSymbol.of(series)
        return self._days.rows.get(key) or SeriesDay(symbol=symbol, day=day, series=series, key=key)

    def save(self, each: SeriesDay, *accounts: str) -> None:
        """Call after changing a day, or these accounts' shares in it."""
        self.by_series.setdefault(each.series.name, {})[each.day] = each
        self._days.put(each.key, each)
        for name in accounts:
            self._shares.put(f"{each.key}/{name}", each.shares[name])

    def set_waiting(self, each: SeriesDay, waits: bool) -> None:
        if waits:
            self.waiting.setdefault(each.series.chain, {})[each.key] = each
        else:
            remove_from_group(self.waiting, each.series.chain, each.key)
        self._accounts.unplanned.add(each.series.chain)

    def forget(self, each: SeriesDay) -> None:
        self.set_waiting(each, False)
        self._days.remove(each.key)
        for name in each.shares:
            pause()
            self._shares.remove(f"{each.key}/{name}")
        remove_from_group(self.by_series, each.series.name, each.day)

    def restored(self) -> None:
        for each in self._days.rows.values():
            self.by_series.setdefault(each.series.name, {})[each.day] = each
            self.set_waiting(each, each.prices is None and each.lots > 0)
            each.ids.update(name for pool in each.pooled.values() for name in pool if pool[name].lots)
        for key, share in self._shares.rows.items():
            pause()
            series, day, account = key.split("/", 2)
            each = self._days.rows[f"{series}/{day}"]
            each.shares[account] = share
            each.ids.update(name for name, stated in share.stated.items() if stated.lots)
            tally(self.pending, each.day, share.pending)

    def _load(self, key: str, stored: _StoredDay) -> SeriesDay:
        series = stored.symbol.load(self._product)
        assert isinstance(series, Series)
        return SeriesDay(series=series, key=key, **asdict(stored))


def _dump(each: SeriesDay) -> _StoredDay:
    return _StoredDay(**{name: getattr(each, name) for name in _StoredDay.__struct_fields__})
