"""What is remembered of a series' day of exercise, for as long as the clearing house may speak of it."""

from collections import Counter
from datetime import date
from typing import NamedTuple

from msgspec import Struct

from streams.engine.clearing.accounts import StoredSymbol, dump_symbol, load_symbol
from streams.engine.clearing.deliveries import Prices
from streams.engine.clearing.history import History
from streams.engine.common.context import Context
from streams.model.instruments import Chain, Series


class Stated(NamedTuple):
    """What one `assignment` record says, as last corrected."""

    ts: int
    lots: int


class Share(Struct, omit_defaults=True):
    """One account's part in a series' day."""

    history: History | None = None  # of the holding that an expiry closed
    matched: int = 0  # short lots that the longs of a market's book answer for
    stated: dict[str, Stated] = {}  # by id, the records that name this account
    assigned: int = 0  # as published, like `pending`
    pending: int = 0


class _Day(Struct, kw_only=True, omit_defaults=True):
    """The fields that a series' day has both in memory and in the store."""

    day: date
    at: int  # when it is due to be processed
    prices: Prices | None = None  # None until it is processed
    expiry: bool = False
    pooled: dict[str, dict[str, Stated]] = {}  # the records that name no account, by member or "", and id
    lots: int = 0  # of all its records
    unassigned: int = 0
    contradicted: bool = False  # a corrected settlement is on the other side of the strike


class _StoredDay(_Day, kw_only=True):
    symbol: StoredSymbol


class SeriesDay(_Day, kw_only=True):
    series: Series
    shares: dict[str, Share] = {}  # by account
    ids: set[str] = set()  # of its records that give any lots

    @property
    def key(self) -> str:
        return f"{self.series.name}/{self.day}"


class SeriesDays:
    """Each share is a row of its own, since a series may have more holders than one Kafka record holds."""

    def __init__(self, context: Context) -> None:
        self._product = context.code
        self._days = context.store.converted("series_day", str, _StoredDay, _dump, self._load)
        self._shares = context.store.table("share", str, Share)
        self.by_series: dict[str, dict[date, SeriesDay]] = {}
        # Those that are yet to be allocated, by chain and day, and then by key.
        self.waiting: dict[tuple[Chain, date], dict[str, SeriesDay]] = {}
        self.pending: Counter[date] = Counter()  # lots

    def __len__(self) -> int:
        return len(self._days.rows) + len(self._shares.rows)

    def in_order(self) -> list[SeriesDay]:
        return [self._days.rows[key] for key in sorted(self._days.rows)]

    def find(self, series: Series, day: date, at: int) -> SeriesDay:
        """Returns a series' day, or a new one that is not remembered until it is saved."""
        return self.by_series.get(series.name, {}).get(day) or SeriesDay(series=series, day=day, at=at)

    def save(self, each: SeriesDay, *accounts: str) -> None:
        """Call after changing a day, or these accounts' shares in it."""
        self.by_series.setdefault(each.series.name, {})[each.day] = each
        self._days.put(each.key, each)
        for name in accounts:
            self._shares.put(f"{each.key}/{name}", each.shares[name])

    def set_waiting(self, each: SeriesDay, waits: bool) -> None:
        group = self.waiting.setdefault(key := (each.series.chain, each.day), {})
        group.pop(each.key, None)
        if waits:
            group[each.key] = each
        elif not group:
            del self.waiting[key]

    def due_times(self) -> list[tuple[Chain, date, int]]:
        """Returns each chain and day that something waits for, and when it is due to be processed."""
        return [(*key, next(iter(group.values())).at) for key, group in self.waiting.items()]

    def forget(self, each: SeriesDay) -> None:
        self.set_waiting(each, False)
        self._days.remove(each.key)
        for name in each.shares:
            self._shares.remove(f"{each.key}/{name}")
        del self.by_series[each.series.name][each.day]
        if not self.by_series[each.series.name]:
            del self.by_series[each.series.name]

    def restored(self) -> None:
        for each in self._days.rows.values():
            self.by_series.setdefault(each.series.name, {})[each.day] = each
            self.set_waiting(each, each.prices is None and each.lots > 0)
            each.ids.update(name for pool in each.pooled.values() for name in pool if pool[name].lots)
        for key, share in self._shares.rows.items():
            series, day, account = key.split("/", 2)
            each = self._days.rows[f"{series}/{day}"]
            each.shares[account] = share
            each.ids.update(name for name, stated in share.stated.items() if stated.lots)
            self.pending[each.day] += share.pending

    def _load(self, key: str, stored: _StoredDay) -> SeriesDay:
        series = load_symbol(self._product, stored.symbol)
        assert isinstance(series, Series)
        return SeriesDay(series=series, **{name: getattr(stored, name) for name in _Day.__struct_fields__})


def _dump(each: SeriesDay) -> _StoredDay:
    fields = {name: getattr(each, name) for name in _Day.__struct_fields__}
    return _StoredDay(symbol=dump_symbol(each.series), **fields)
