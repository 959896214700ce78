"""The worker process: start, signals, and the exit status."""

import asyncio
import logging
import os
import signal
import threading
from dataclasses import dataclass, field
from typing import Final

import uvloop
from aiokafka.errors import KafkaError
from pydantic import SecretStr

from streams.engine.snapshot import SnapshotError
from streams.kafka.audit import check_worker_needs, prepare_worker_topics
from streams.kafka.clients import ignore_abandoned_requests
from streams.kafka.layout import TopicLayout
from streams.kafka.prefix_terms import GivenTerms
from streams.kafka.problems import KafkaProblem, describe, may_pass, refusal
from streams.kafka.settings import Connection, split_address
from streams.ops.logs import configure_logging
from streams.ops.monitor import Monitor, WorkerReport
from streams.ops.runtime import reuse_buffers, shorten_collections
from streams.rulebook.loader import ConfigError
from streams.worker.app import WorkerApp
from streams.worker.merge.routing import EngineFault
from streams.worker.partition import WorkerContext
from streams.worker.restore.state import stored_rule_set
from streams.worker.settings import WorkerSettings
from streams.worker.terms import TermsKeeper

log = logging.getLogger(__name__)

EXIT_FAULT: Final = 1  # our own code failed
EXIT_REFUSED: Final = 2  # Kafka or the stored state is not as it must be
_STOP_WITHIN_S: Final = 10.0
_CONNECT_EVERY_S: Final = 1.0
_PREPARE_WITHIN_S: Final = 30.0
_EXPLAIN_WITHIN_S: Final = 3.0


def run_worker(
    connection: Connection,
    settings: WorkerSettings,
    layout: TopicLayout,
    given: GivenTerms,
    secret: SecretStr | None,
) -> int:
    """Runs until SIGTERM, SIGINT or a failure, and returns the exit status. Call it on the main thread."""
    configure_logging(settings.log_level, settings.log_format)
    terms = TermsKeeper(connection, settings, given, secret)
    monitor = Monitor(terms.readings, settings.health_timeout_s)
    try:
        server = monitor.server(split_address(settings.http), settings.allowed_hosts)
    except OSError as error:
        log.error("cannot serve on %s: %s; choose another address with --http", settings.http, error.strerror)
        return EXIT_REFUSED
    with server:
        log.info("serving metrics on %s/metrics", server.url)
        return uvloop.run(_Worker(connection, settings, layout, terms, monitor).run())


@dataclass
class _Worker:
    _connection: Connection
    _settings: WorkerSettings
    _layout: TopicLayout
    _terms: TermsKeeper
    _monitor: Monitor
    _stop: asyncio.Event = field(default_factory=asyncio.Event)
    _status: int = 0
    _app: WorkerApp | None = None
    _refusal: KafkaProblem | None = None  # what stopped it, and is not logged yet

    async def run(self) -> int:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(ignore_abandoned_requests)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._stop.set)
        watching = asyncio.create_task(self._monitor.watch(self._report))
        serving = asyncio.create_task(self._serve())
        await self._stop.wait()
        # Faust can hang while it stops. All that matters is committed, so a hard exit loses nothing.
        deadline = threading.Timer(_STOP_WITHIN_S, os._exit, [self._status])
        deadline.daemon = True
        deadline.start()
        if self._refusal is not None:
            log.error("%s", await self._lack() or self._refusal)
        if self._app is not None:
            await self._app.stop()
        serving.cancel()
        watching.cancel()
        log.info("stopped")
        return self._status

    def _report(self) -> WorkerReport:
        return WorkerReport() if self._app is None else self._app.report()

    async def _serve(self) -> None:
        try:
            partitions = await self._prepare()
            settings = self._settings.model_copy(update={"clock": self._terms.running.revision.terms.clock})
            connection, terms, metrics = self._connection, self._terms, self._monitor.metrics
            context = WorkerContext(
                connection, settings, self._layout, terms, partitions, metrics, self._fail
            )
            self._app = WorkerApp(context)
            app = self._app.app
            await app.start()
            shorten_collections()
            reuse_buffers()
            await app.wait(self._stop.wait())
            if not self._stop.is_set():
                raise app.crash_reason or KafkaProblem("Faust stopped by itself")
        except Exception as error:
            self._fail(error)

    async def _prepare(self) -> int:
        said = False
        while True:
            try:
                async with asyncio.timeout(_PREPARE_WITHIN_S):
                    partitions = await prepare_worker_topics(self._connection, self._layout)
                    rule_set = await stored_rule_set(self._connection, partitions)
                await self._terms.settle(partitions, rule_set)
                return partitions
            except Exception as error:
                if not may_pass(error):
                    raise
                if not said:
                    log.warning("%s. Retrying until Kafka answers", describe(error).rstrip("."))
                said = True
            await asyncio.sleep(_CONNECT_EVERY_S)

    async def _lack(self) -> KafkaProblem | None:
        """The topics and ACLs that the worker lacks, with the commands that give them, if Kafka says so."""
        try:
            await asyncio.wait_for(check_worker_needs(self._connection, self._layout), _EXPLAIN_WITHIN_S)
        except (KafkaProblem, KafkaError, OSError) as error:
            return error if isinstance(error, KafkaProblem) and not may_pass(error) else None
        return None

    def _fail(self, error: BaseException) -> None:
        if self._status:
            return
        refused = refusal(error)
        is_refusal = refused or isinstance(error, KafkaProblem | SnapshotError | ConfigError)
        self._status = EXIT_REFUSED if is_refusal else EXIT_FAULT
        if self._status == EXIT_FAULT:
            log.error("%s", error if isinstance(error, EngineFault) else describe(error), exc_info=error)
        elif refused and not self._stop.is_set():
            self._refusal = refused
        else:
            for line in str(refused or error).splitlines():
                log.error("%s", line)
        self._stop.set()
