"""Premium bands (05): one for each listed series, published when it changes."""
# Compiled with mypyc.

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from streams.engine.bands.expansions import DailyLimit
from streams.engine.bands.limits import DailyLimits
from streams.engine.common.chains import ChainState
from streams.engine.common.context import Context
from streams.engine.settlements.premiums import Premiums, SeriesKey
from streams.model.instruments import RIGHTS, Series, series_name
from streams.model.prices import to_number
from streams.model.topics import BANDS
from streams.rules.daily_limits import LimitSource
from streams.rules.premiums import Band, BandState, most_worth, state_without_band


class _Limited(NamedTuple):
    reference: int
    limit: int
    source: LimitSource
    day: date


@dataclass
class _Published:
    """A chain's bands: those in `limited`, and `others` for every other series."""

    others: BandState
    limited: dict[SeriesKey, _Limited] = field(default_factory=dict)


class Bands:
    def __init__(self, context: Context, premiums: Premiums, limits: DailyLimits) -> None:
        self._context = context
        self._premiums = premiums
        self._limits = limits
        self._by_chain: dict[str, _Published] = {}

    def band(self, chain: ChainState, key: SeriesKey) -> tuple[BandState, Band | None]:
        """The band as it was last published, so that an order is judged by what its sender could see."""
        published = self._by_chain[chain.name]
        if limited := published.limited.get(key):
            return "limited", Band(limited.reference, limited.limit)
        return published.others, None

    def limit_source(self, chain: ChainState, key: SeriesKey) -> LimitSource:
        """Of a series that has a band."""
        return self._by_chain[chain.name].limited[key].source

    def ceiling(self, series: Series) -> int:
        """The highest premium that could be real today, for a series that has no band."""
        return most_worth(series, [self._limits.highest_price(leg) for leg in series.chain.underlying.legs])

    def summary(self, chain: ChainState) -> tuple[dict[BandState, int], bool]:
        """How many series are in each state, and whether any band rests on a limit that needs a record."""
        published = self._by_chain[chain.name]
        limited = len(published.limited)
        counts: dict[BandState, int] = {"limited": limited, published.others: 2 * len(chain.listed) - limited}
        # A chain's bands all have one limit, so the first speaks for the rest.
        first = next(iter(published.limited.values()), None)
        return counts, first is not None and self._limits.needs_a_record(first.source)

    def refresh(self, chain: ChainState, new_strikes: Iterable[int] = (), *, whole: bool = True) -> None:
        """Publish the bands of new strikes; and with `whole`, every other one that has changed."""
        others = state_without_band(chain.terms, last_trading_day=self._context.trade_date >= chain.last_day)
        if others == "no_reference" and self._limits.of(chain.chain.underlying) is None:
            others = "none"  # a leg is in its spot month
        published = self._by_chain.get(chain.name)
        if published is None or published.others != others:
            self._by_chain[chain.name] = _Published(others)
            self._context.touch("bands", chain.name)
            unpublished = _series_of(chain.listed)
            self._update(chain, unpublished, unpublished)
            return
        unpublished = _series_of(new_strikes)
        known = {*published.limited, *self._premiums.series(chain.name)} if whole else set()
        self._update(chain, unpublished | known, unpublished)

    def refresh_series(self, chain: ChainState, key: SeriesKey) -> None:
        self._update(chain, {key}, set())

    def remove(self, chain: ChainState, strikes: Iterable[int]) -> None:
        for strike, right in sorted(_series_of(strikes)):
            self._by_chain[chain.name].limited.pop((strike, right), None)
            self._context.publisher.delete(BANDS, series_name(chain.name, right, strike))
        self._context.touch("bands", chain.name)

    def forget(self, chain: ChainState) -> None:
        if chain.name in self._by_chain:
            self.remove(chain, chain.listed)
            del self._by_chain[chain.name]

    def _update(self, chain: ChainState, keys: set[SeriesKey], unpublished: set[SeriesKey]) -> None:
        if not keys:
            return
        published = self._by_chain[chain.name]
        limit = self._limits.of(chain.chain.underlying) if published.others == "no_reference" else None
        previous_day = self._context.calendar.previous_business_day(self._context.trade_date)
        for key in sorted(keys):
            if key[0] not in chain.listed:
                continue
            band = self._limited(chain, key, limit, previous_day)
            changed = band != published.limited.get(key)
            if changed:
                self._context.touch("bands", chain.name)
                if band is None:
                    del published.limited[key]
                else:
                    published.limited[key] = band
            if changed or key in unpublished:
                self._publish(chain, key, band, published.others)

    def _limited(
        self, chain: ChainState, key: SeriesKey, limit: DailyLimit | None, previous_day: date
    ) -> _Limited | None:
        reference = None if limit is None else self._premiums.price_on(chain.name, key, previous_day)
        if limit is None or reference is None:
            return None
        return _Limited(reference, limit.limit, limit.source, self._context.trade_date)

    def _publish(
        self, chain: ChainState, key: SeriesKey, limited: _Limited | None, others: BandState
    ) -> None:
        name = series_name(chain.name, key[1], key[0])
        band = limited and Band(limited.reference, limited.limit)
        fields = {
            "series": name,
            "chain": chain.name,
            "state": "limited" if band else others,
            "low": band and to_number(band.low),
            "high": band and to_number(band.high),
            "reference": band and to_number(band.reference),
            "limit": band and to_number(band.limit),
            "limit_source": limited and limited.source,
            "trade_date": self._context.trade_date,
            "rule": chain.terms.rule("05"),
        }
        self._context.publish(BANDS, name, "band", fields)

    def items(self) -> Iterable[str]:
        return self._by_chain

    def dump(self, item: str) -> Any:
        published = self._by_chain.get(item)
        if published is None:
            return None
        limited = [[*key, *published.limited[key]] for key in sorted(published.limited)]
        return {"others": published.others, "limited": limited}

    def load(self, item: str, state: Any) -> None:
        limited = {
            (strike, right): _Limited(reference, limit, source, date.fromisoformat(day))
            for strike, right, reference, limit, source, day in state["limited"]
        }
        self._by_chain[item] = _Published(state["others"], limited)


def _series_of(strikes: Iterable[int]) -> set[SeriesKey]:
    return {(strike, right) for strike in strikes for right in RIGHTS}
