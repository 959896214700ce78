"""The catalogue of the worker's metrics. No label holds a strike, an account or any user's text."""

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

from streams.engine.context import Counts

_LATENCY_BUCKETS = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)

# What the engine counts -> the metric, its help, and the labels that stand for the product and the label.
_COUNTED: dict[str, tuple[str, str, str | None, str | None]] = {
    "records": ("records", "Input records used, skipped or refused.", None, "topic"),
    "other_products": ("skipped_records", "Records for products that are not configured.", None, None),
    "dead_letters": ("dead_letters", "Records refused.", None, "reason"),
    "gaps": ("input_gaps", "Fetched batches that went missing, and were fetched again.", None, "topic"),
    "late_ticks": ("late_ticks", "Ticks older than their symbol's latest.", "product", None),
    "unlisted": ("unlisted_records", "Records for spreads and chains outside the cycle.", "product", "kind"),
    "prices_too_far": (
        "prices_too_far",
        "Prices too far from the settlement to add strikes.",
        "product",
        "trigger",
    ),
    "strikes_listed": ("strikes_listed", "Strikes listed.", "product", "trigger"),
    "strikes_pending": ("strikes_triggered", "Strikes that went pending.", "product", "trigger"),
    "strikes_over_limit": ("strikes_over_limit", "Strikes left out of a full chain.", "product", None),
    "order_verdicts": ("order_verdicts", "Verdicts on orders.", "product", "reason"),
    "instruction_verdicts": (
        "instruction_verdicts",
        "Verdicts on exercise instructions.",
        "product",
        "reason",
    ),
    "command_verdicts": ("command_verdicts", "Verdicts on operators' commands.", "product", "reason"),
    "lots": ("lots", "Option lots exercised, assigned, lapsed or left unassigned.", "product", "outcome"),
    "repeated_ids": ("repeated_ids", "Records whose id had a verdict already.", "product", "kind"),
}


class Metrics:
    """Counters move when a transaction commits, so work that is done twice is counted once."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.messages = self._counter("messages", "Output messages committed.", "topic")
        self.forwarded = self._counter(
            "forwarded_records", "Records sent on to their product's partition.", "topic"
        )
        self.partitions_dropped = self._counter(
            "partitions_dropped", "Partitions given up after a failure.", "cause"
        )
        self.commit_seconds = self._histogram("commit", "Time to write and commit one transaction.")
        self.restore_seconds = self._histogram("restore", "Time to take a partition and read its state.")
        self.tick_to_commit_seconds = self._histogram(
            "tick_to_commit", "From the Kafka timestamp of a transaction's first record to its commit."
        )
        self._counted = {
            what: self._counter(name, text, *filter(None, labels))
            for what, (name, text, *labels) in _COUNTED.items()
        }

    def add_counts(self, counts: Counts) -> None:
        for (what, *values), amount in counts.items():
            if counter := self._counted.get(what):
                labels = [value for value, name in zip(values, _COUNTED[what][2:], strict=True) if name]
                (counter.labels(*labels) if labels else counter).inc(amount)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"strikeline_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(f"strikeline_{name}_seconds", text, buckets=_LATENCY_BUCKETS, registry=self.registry)
