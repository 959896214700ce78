"""The worker's metrics: their catalogue, their Prometheus collectors, and the gauges of a product's engine.

No label holds a strike, an account or any user's text. `deploy/prometheus/generate.py` writes the manual's
table from the catalogue.
"""

import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Final, NamedTuple, TypeVar

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from streams.engine.common.chains import ChainState
from streams.engine.common.context import Counts
from streams.engine.product import ProductEngine
from streams.engine.strikes.ladders import spread_ladder
from streams.model.prices import SCALE
from streams.model.times import SECOND
from streams.ops.conditions import PRODUCT_CONDITIONS, ProductFacts, judge
from streams.rules.position_limits import LIMITS

T = TypeVar("T")

PREFIX: Final = "strikeline_"

# A gauge's name, its labels' values and its value.
Reading = tuple[str, tuple[str, ...], float]


class Metric(NamedTuple):
    kind: str  # counter, gauge or histogram
    labels: tuple[str, ...]
    help: str


# Each metric's name without the prefix, with its labels, and its help. A counter's name ends in `_total`.
_OF_WORKER: Final = {
    "records_total{topic}": "Input records used, skipped or refused.",
    "skipped_records_total": "Records for products that are not configured.",
    "forwarded_records_total{topic}": "Records sent on to their product's partition.",
    "dead_letters_total{reason}": "Records refused.",
    "messages_total{topic}": "Output messages committed.",
    "input_gaps_total{topic}": "Fetched batches that went missing, and were fetched again.",
    "partitions_dropped_total{cause}": "Partitions given up after a failure.",
    "input_lag_records{topic,partition}": "Offsets written to an input and not yet committed as used.",
    "partitions_owned": "Partitions that this worker has restored and is running.",
    "healthy": "1 while /healthz passes.",
    "ready": "1 while /readyz passes.",
    "wall_clock_lead_seconds": "How far the wall clock leads the time that is trusted; 0 if not in doubt.",
    "terms_revision{release,fingerprint}": "The revision of the terms that the worker runs on.",
    "terms_disagree": "1 while the worker was given other terms than those that it runs on.",
    "archive_due_timestamp_seconds": "By when `archive` must have run again, if it is in use.",
}
_HISTOGRAMS: Final = {
    "commit_seconds": "Time to write and commit one transaction.",
    "restore_seconds": "Time to take a partition and read its state.",
    "tick_to_commit_seconds": "From the Kafka timestamp of a transaction's first record to its commit.",
}
# Each of these has `product` as its first label.
_OF_PRODUCT: Final = {
    "product_configured": "1 for each product of the rulebook, on every worker.",
    "product_running": "1 on the worker that has the product.",
    "condition{condition}": "1 while the condition of this name holds for the product, else 0.",
    "product_has_had_record": "1 once a record for the product has been used.",
    "event_timestamp_seconds": "The product's own time.",
    "last_tick_timestamp_seconds": "The product's time at its last accepted quote or trade.",
    "feed_silence_seconds": "Time in an open session since the last accepted tick; 0 while it is not open.",
    "feed_delay_seconds": "How far a live feed's stamps are behind; negative if they are ahead.",
    "late_ticks_total": "Ticks older than their symbol's latest.",
    "unlisted_records_total{kind}": "Records for spreads and chains that are not listed.",
    "repeated_ids_total{kind}": "Records whose id had a verdict already.",
    "session{session}": "1 for the present session: open, paused, closed or halted.",
    "spread_price{spread,side}": "The best bid and ask, last sale and settlement, in the product's unit.",
    "spread_stale{spread}": "1 while a leg's quote is too old.",
    "ladder_edge{spread,edge}": "The upper or lower price that adds a strike.",
    "ladder_edge_distance{spread,edge}": "How far the spread's price has to go to reach an edge.",
    "chain_strikes{chain,state}": "Strikes that are listed, and pending.",
    "strikes_listed_total{trigger}": "Strikes listed.",
    "strikes_triggered_total{trigger}": "Strikes that went pending.",
    "strikes_over_limit_total": "Strikes left out of a full chain.",
    "prices_too_far_total{trigger}": "Prices too far from the settlement to add strikes.",
    "chain_bands{chain,state}": "Series in each state of the premium band.",
    "chain_on_default_limit{chain}": "1 if the chain's bands rest on an unconfirmed daily limit.",
    "settlements_missing": "Futures under live chains with no settlement for the previous business day.",
    "suspect_settlements": "Settlements that are held back as suspect.",
    "chain_phase{chain,phase}": "1 for the present phase of a chain that has not expired.",
    "chain_close_timestamp_seconds{chain}": "The close of the chain's last trading day.",
    "chain_time_to_close_seconds{chain}": "The product's time left until that close; 0 after it.",
    "order_verdicts_total{reason}": "Verdicts on orders.",
    "instruction_verdicts_total{reason}": "Verdicts on exercise instructions.",
    "command_verdicts_total{reason}": "Verdicts on operators' commands.",
    "assignment_verdicts_total{reason}": "Verdicts on the clearing house's assignments.",
    "assignments_refused_total": "Assignments that were refused, for any reason.",
    "outcomes_corrected_total": "Holdings whose expiry a corrected settlement concerns.",
    "lots_total{outcome}": "Option lots, by the type of their message on `exercises`.",
    "exercises_held": "Chains whose exercises are due, and wait for a final settlement.",
    "position_limit_breaches{limit}": "Owners who are past a position limit.",
}


def _described(table: dict[str, str], *first_labels: str) -> Iterator[tuple[str, Metric]]:
    for key, text in table.items():
        name, *labels = re.findall(r"\w+", key)
        kind = "histogram" if key in _HISTOGRAMS else "counter" if name.endswith("_total") else "gauge"
        yield name, Metric(kind, (*first_labels, *labels), text)


CATALOGUE: Final = dict([*_described(_OF_WORKER | _HISTOGRAMS), *_described(_OF_PRODUCT, "product")])
_BUCKETS: Final = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)  # in seconds
_BAND_STATES: Final = ("limited", "lifted", "none", "no_reference")

# What the engine counts goes to the counter of its name with `_total`, or to the one named here.
_RENAMED: Final = {
    "other_products": "skipped_records",
    "gaps": "input_gaps",
    "unlisted": "unlisted_records",
    "strikes_pending": "strikes_triggered",
}
# An alert on an increase cannot see a counter's first step unless it was there at zero.
_START_AT_ZERO: Final = (
    ("prices_too_far_total", "sale"),
    ("prices_too_far_total", "implied"),
    ("lots_total", "unassigned"),
    ("assignments_refused_total",),
    ("outcomes_corrected_total",),
)


class Metrics(Collector):
    """Counters move when a transaction commits, so work that is done twice is counted once.

    Gauges are read at each scrape, so one whose chain has expired or whose product has moved is gone.
    """

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self._gauges: list[Reading] = []
        self._products: set[str] = set()
        self._counters = _of_kind("counter", partial(Counter, registry=self.registry))
        self._histograms = _of_kind("histogram", partial(Histogram, buckets=_BUCKETS, registry=self.registry))
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def count(self, name: str, *labels: str, amount: int = 1) -> None:
        counter = self._counters[name]
        (counter.labels(*labels) if labels else counter).inc(amount)

    def observe(self, name: str, seconds: float) -> None:
        self._histograms[name].observe(seconds)

    def add_counts(self, counts: Counts) -> None:
        for (what, *labels), amount in counts.items():
            name = _RENAMED.get(what, what) + "_total"
            if name in self._counters:
                self.count(name, *filter(None, labels), amount=amount)

    def keep_products(self, products: Collection[str]) -> None:
        """Drops the counters of every product but these, which are the ones on this worker now."""
        for name in (name for name in self._counters if "product" in CATALOGUE[name].labels):
            for product in self._products.difference(products):
                self._counters[name].remove_by_labels({"product": product})
        self._products = set(products)
        for product in products:
            for name, *labels in _START_AT_ZERO:
                self.count(name, product, *labels, amount=0)

    def encode(self, gauges: list[Reading], accept: str) -> tuple[bytes, str]:
        """The body and the content type of a scrape whose `Accept` header is `accept`."""
        self._gauges = gauges
        encode, content_type = choose_encoder(accept)
        return encode(self.registry), content_type

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = _of_kind("gauge", lambda name, text, labels: GaugeMetricFamily(name, text, labels=labels))
        for name, labels, value in self._gauges:
            families[name].add_metric(labels, value)
        return iter(families.values())


def _of_kind(kind: str, make: Callable[[str, str, tuple[str, ...]], T]) -> dict[str, T]:
    """Makes each metric of one kind from its full name, its help and its labels."""
    return {name: make(PREFIX + name, m.help, m.labels) for name, m in CATALOGUE.items() if m.kind == kind}


def product_readings(engine: ProductEngine, wall_s: float) -> Iterator[Reading]:
    """Every gauge of a product, when the wall clock's time is `wall_s`."""
    context = engine.context
    product = (context.code,)
    # On the event clock, a product has no time and no heartbeat until its first record.
    facts = ProductFacts(engine.vitals.facts(), wall_s) if engine.started else None
    held = {each["name"] for each in judge(facts)} if facts else {"FeedNeverStarted"}
    for condition in PRODUCT_CONDITIONS:
        yield "condition", (context.code, condition.name), condition.name in held
    yield "product_running", product, 1
    yield "product_has_had_record", product, context.has_had_record
    if facts is None:
        return
    yield "event_timestamp_seconds", product, facts.now / SECOND
    if facts.last_tick:
        yield "last_tick_timestamp_seconds", product, facts.last_tick / SECOND
    yield "feed_silence_seconds", product, facts.silence_s
    if facts.delay_s is not None:
        yield "feed_delay_seconds", product, facts.delay_s
    yield "session", (context.code, facts.heartbeat["session"]), 1
    missing = facts.checks["settlements_missing"] if engine.chains.live() else ()
    yield "settlements_missing", product, len(missing)
    yield "suspect_settlements", product, sum(1 for _ in engine.suspects)
    yield "exercises_held", product, facts.checks["exercises_held"]
    for limit in LIMITS:
        yield "position_limit_breaches", (context.code, limit), engine.clearing.exposures.breached[limit]
    for chain in engine.chains:
        if chain.phase != "expired":
            yield from _chain_readings(engine, chain)
            yield from _spread_readings(engine, chain)


def _chain_readings(engine: ProductEngine, chain: ChainState) -> Iterator[Reading]:
    context = engine.context
    labels = (context.code, chain.name)
    close = context.sessions.close(chain.last_day)
    yield "chain_phase", (*labels, chain.phase), 1
    yield "chain_close_timestamp_seconds", labels, close / SECOND
    yield "chain_time_to_close_seconds", labels, max(0, close - context.now) / SECOND
    if chain.live:
        yield "chain_strikes", (*labels, "listed"), len(chain.listed)
        yield "chain_strikes", (*labels, "pending"), len(chain.pending)
        series, on_default_limit = engine.bands.summary(chain)
        for state in _BAND_STATES:
            yield "chain_bands", (*labels, state), series.get(state, 0)
        yield "chain_on_default_limit", labels, on_default_limit


def _spread_readings(engine: ProductEngine, chain: ChainState) -> Iterator[Reading]:
    spread = chain.chain.underlying
    if (pricer := engine.market.pricers.get(spread.name)) is None:
        return
    labels = (engine.context.code, spread.name)
    prices = (*pricer.best(), pricer.own.last, pricer.settlement)
    for side, value in zip(("bid", "ask", "last", "settlement"), prices, strict=True):
        if value is not None:
            yield "spread_price", (*labels, side), value / SCALE
    yield "spread_stale", labels, pricer.stale
    if chain.live:
        price, (lower, upper) = engine.market.price(spread), spread_ladder(chain).edges()
        for edge, at, direction in (("lower", lower, -1), ("upper", upper, 1)):
            yield "ladder_edge", (*labels, edge), at / SCALE
            if price is not None:
                yield "ladder_edge_distance", (*labels, edge), direction * (at - price) / SCALE
