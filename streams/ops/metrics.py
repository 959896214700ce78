"""The catalogue as Prometheus collectors."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Final

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from streams.engine.common.context import Counts
from streams.ops.catalogue import CATALOGUE, PREFIX
from streams.ops.catalogue import Reading as Reading

_LATENCY_BUCKETS: Final = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)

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
)


class Metrics(Collector):
    """Counters move when a transaction commits, so work that is done twice is counted once.

    Gauges are read at each scrape, so one whose chain has expired or whose product has moved is gone.
    """

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self.read_gauges: Callable[[], Iterable[Reading]] = tuple
        self._products: set[str] = set()
        self._counters = {
            name: Counter(PREFIX + name, each.help, each.labels, registry=self.registry)
            for name, each in CATALOGUE.items()
            if each.kind == "counter"
        }
        self._histograms = {
            name: Histogram(PREFIX + name, each.help, buckets=_LATENCY_BUCKETS, registry=self.registry)
            for name, each in CATALOGUE.items()
            if each.kind == "histogram"
        }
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
        """These are on this worker now. The counters of any other go away."""
        for name, counter in self._counters.items():
            if "product" in CATALOGUE[name].labels:
                for product in self._products.difference(products):
                    counter.remove_by_labels({"product": product})
        self._products = set(products)
        for product in products:
            for name, label in _START_AT_ZERO:
                self.count(name, product, label, amount=0)

    def encode(self, gauges: list[Reading], accept: str) -> tuple[bytes, str]:
        """The body and the content type of a scrape whose `Accept` header is `accept`."""
        self.read_gauges = lambda: gauges
        encode, content_type = choose_encoder(accept)
        return encode(self.registry), content_type

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(PREFIX + name, each.help, labels=each.labels)
            for name, each in CATALOGUE.items()
            if each.kind == "gauge"
        }
        for name, labels, value in self.read_gauges():
            families[name].add_metric(labels, value)
        return iter(families.values())
