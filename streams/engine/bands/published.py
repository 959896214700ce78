"""Premium bands (05): one for each listed series, published when it changes."""
# Compiled with mypyc.

from collections.abc import Iterable

from streams.engine.bands.limits import DailyLimits
from streams.engine.common.chains import ChainState
from streams.engine.common.context import Context
from streams.engine.settlements import Premiums, SeriesKey
from streams.engine.snapshot import ChainBands
from streams.model import message_types as m
from streams.model.instruments import RIGHTS, Series, series_name
from streams.model.prices import to_number
from streams.model.topics import BANDS
from streams.rules.premiums import Band, most_worth, state_without_band


class Bands:
    def __init__(self, context: Context, premiums: Premiums, limits: DailyLimits) -> None:
        self._context = context
        self._premiums = premiums
        self._limits = limits
        self._table = context.store.table("bands", str, ChainBands)
        self._by_chain = self._table.rows
        self._ceilings: dict[str, int] = {}  # by series, for as long as no settlement or limit changes
        self._ceilings_of = (0, 0)

    def band(self, series: Series) -> Band | m.BandState:
        """The band as it was last published, so that an order is judged by what its sender could see."""
        published = self._by_chain[series.chain.name]
        return published.limited.get(series.name, published.others)

    def ceiling(self, series: Series) -> int:
        """The highest premium that could be real today, for a series that has no band."""
        state = self._context.store.revision, self._limits.version
        if state != self._ceilings_of:
            self._ceilings_of, self._ceilings = state, {}
        if series.name not in self._ceilings:
            highest = [self._limits.highest_price(leg) for leg in series.chain.underlying.legs]
            self._ceilings[series.name] = most_worth(series, highest)
        return self._ceilings[series.name]

    def summary(self, chain: ChainState) -> tuple[dict[m.BandState, int], bool]:
        """How many series are in each state, and whether any band rests on a limit that needs a record."""
        published = self._by_chain[chain.name]
        limited = len(published.limited)
        # A chain's bands all have one limit, so the first speaks for the rest.
        first = next(iter(published.limited.values()), None)
        is_unsure = first is not None and self._limits.needs_a_record(first.limit_source)
        return {"limited": limited, published.others: 2 * len(chain.listed) - limited}, is_unsure

    def refresh(self, chain: ChainState, new_strikes: Iterable[int] = (), *, whole: bool = True) -> None:
        """Publish the bands of new strikes; and with `whole`, every other one that has changed."""
        others = state_without_band(chain.terms, last_trading_day=self._context.trade_date >= chain.last_day)
        if others == "no_reference" and self._limits.of(chain.chain.underlying) is None:
            others = "none"  # a leg is in its spot month
        published = self._by_chain.get(chain.name)
        if published is None or published.others != others:
            self._table.put(chain.name, ChainBands(others, {}))
            new_strikes = chain.listed
        new = {(strike, right) for strike in new_strikes for right in RIGHTS}
        for key in sorted(new.union(self._premiums.series(chain.name)) if whole else new):
            self.refresh_series(chain, key, is_new=key in new)

    def refresh_series(self, chain: ChainState, key: SeriesKey, *, is_new: bool = False) -> None:
        published, name = self._by_chain[chain.name], series_name(chain.name, key[1], key[0])
        takes_band = published.others == "no_reference" and key[0] in chain.listed
        band = self._band_today(chain, key) if takes_band else None
        if band != published.limited.get(name):
            self._table.changed(chain.name)
            if band is None:
                del published.limited[name]
            else:
                published.limited[name] = band
        elif not is_new:
            return
        fields: m.BandFields = {
            "series": name,
            "chain": chain.name,
            "state": "limited" if band else published.others,
            "low": to_number(band.low) if band else None,
            "high": to_number(band.high) if band else None,
            "reference": to_number(band.reference) if band else None,
            "limit": to_number(band.limit) if band else None,
            "limit_source": band.limit_source if band else None,
            "trade_date": self._context.trade_date.isoformat(),
            "rule": chain.terms.rule("05"),
        }
        self._context.send(m.BAND, name, fields)

    def _band_today(self, chain: ChainState, key: SeriesKey) -> Band | None:
        context, limit = self._context, self._limits.of(chain.chain.underlying)
        for settled in self._premiums.history(chain.name, key):
            if limit and settled.day == context.yesterday:
                return Band(settled.price, limit.limit, limit.source, context.trade_date)
        return None

    def remove(self, chain: ChainState, strikes: Iterable[int]) -> None:
        for name in (series_name(chain.name, right, each) for each in sorted(strikes) for right in RIGHTS):
            self._by_chain[chain.name].limited.pop(name, None)
            self._context.publisher.delete(BANDS, name)
        self._table.changed(chain.name)

    def forget(self, chain: ChainState) -> None:
        if chain.name in self._by_chain:
            self.remove(chain, chain.listed)
            self._table.remove(chain.name)
