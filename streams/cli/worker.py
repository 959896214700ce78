"""`strikeline worker`."""

import click

from streams.cli.settings import config_option, with_settings
from streams.cli.terms import with_given_terms
from streams.engine.settings import EngineSettings
from streams.kafka.layout import TopicLayout
from streams.kafka.prefix_terms import GivenTerms
from streams.kafka.settings import Connection
from streams.worker.settings import WorkerSettings


@click.command()
@config_option
@with_settings("connection", Connection)
@with_settings("settings", WorkerSettings)
@with_settings("layout", TopicLayout)
@with_given_terms()
@with_settings("options", EngineSettings)
def worker(
    connection: Connection,
    settings: WorkerSettings,
    layout: TopicLayout,
    given: GivenTerms,
    options: EngineSettings,
) -> None:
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

    raise SystemExit(run_worker(connection, settings, layout, given, options.assignment_secret))
