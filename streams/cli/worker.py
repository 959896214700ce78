"""`strikeline worker`."""

from streams.cli.settings import command
from streams.cli.terms import TermsSettings
from streams.engine.settings import EngineSettings
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.worker.settings import WorkerSettings


@command()
def worker(
    kafka: Connection, own: WorkerSettings, layout: TopicLayout, terms: TermsSettings, engine: EngineSettings
) -> int:
    """Run the Kafka agents until SIGTERM or Ctrl-C.

    Creates the topics that are missing, restores its state, and serves /metrics, /healthz and /readyz.
    Workers with the same prefix share the products among them.

    The prefix stores its terms: the rule set, rulebook files, products, clock and engine settings. Those that
    are not given stay as they are, and those that differ are applied as one recorded change. A new prefix on
    the wall clock must be given --rule-set.

    \b
    Example:
      strikeline worker --rule-set exchange --brokers 127.0.0.1:9092 --http 127.0.0.1:9464
    """
    from streams.worker.process import run_worker

    return run_worker(kafka, own, layout, terms.given(), engine.assignment_secret)
