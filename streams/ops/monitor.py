"""A worker's health and metrics, judged from outside Faust, which can hang while its process lives.

The worker's loop says how it stands four times a second, in a `WorkerReport`. The routes are served on
another thread, which takes the loop's silence as a fault.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Final, NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler

from streams.ops.metrics import Metrics, Reading
from streams.ops.web import Server

_LOOK_EVERY_S: Final = 0.25
_SCRAPE_WITHIN_S: Final = 3.0
_TIMERS_LATE_S: Final = 2.0


class PartitionReport(NamedTuple):
    read_products: Callable[[], Awaitable[list[Reading]]] | None  # None until its state is restored
    lags: Mapping[str, int]  # by input topic: the offsets that are written and not yet committed as used
    progress: object  # any value that differs from the last once the partition has moved
    waiting: bool  # for another worker or a producer's open transaction, which is no fault of this worker
    failure: str | None  # why it was last given up, until it has run for a while again
    input_trouble: str | None  # why an input cannot be read


class WorkerReport(NamedTuple):
    """The defaults are those of a worker that Kafka has yet to answer."""

    kafka_answers: bool = False
    assigned: bool = False
    timers_ran_at: float = 0.0  # by `time.monotonic`
    partitions: Mapping[int, PartitionReport] = {}
    clock_doubt: str | None = None  # why the wall clock is not followed, or not yet
    clock_lead_s: float = 0.0
    archive_due_s: int | None = None


class Monitor:
    """Enter its `server` first, and keep `watch` running on the worker's loop."""

    def __init__(self, of_terms: Callable[[], list[Reading]], timeout_s: float) -> None:
        """`of_terms` gives the gauges of the terms. It is called on the server's thread."""
        self.metrics = Metrics()
        self._of_terms = of_terms
        self._timeout_s = timeout_s
        self._watched: tuple[asyncio.AbstractEventLoop, Callable[[], WorkerReport]] | None = None
        self._progress: dict[int, object] = {}
        self._looked_at = time.monotonic()
        self._stuck: str | None = None
        self._unready: str | None = "starting"

    def server(self, address: tuple[str, int], allowed_hosts: str | None) -> Server:
        """Raises `OSError` if the address cannot be bound."""
        checks = {"/livez": self._why_blocked, "/healthz": self._why_unhealthy, "/readyz": self._why_unready}
        routes: dict[str, Handler] = {path: partial(_check, why) for path, why in checks.items()}
        return Server(address, routes | {"/metrics": self._scrape}, allowed_hosts, probe="/livez")

    async def watch(self, report: Callable[[], WorkerReport]) -> None:
        """Runs until it is cancelled. `report` is only ever called on this loop."""
        self._watched = asyncio.get_running_loop(), report
        since: dict[str, float] = {}
        try:
            while True:
                worker, now = report(), time.monotonic()
                since = {worry: since.get(worry, now) for worry in self._worries(worker, now)}
                lasting = (worry for worry, began in since.items() if now - began > self._timeout_s)
                unread = (each.input_trouble for each in worker.partitions.values() if worker.kafka_answers)
                self._stuck = next(filter(None, unread), None) or next(lasting, None)
                self._unready, self._looked_at = _why_not_started(worker), now
                await asyncio.sleep(_LOOK_EVERY_S)
        finally:
            self._watched = None

    def _worries(self, worker: WorkerReport, now: float) -> Iterator[str]:
        """What is a fault if it lasts. A restart would not bring a broker back, so its absence is none."""
        if not worker.kafka_answers:
            return
        if now - worker.timers_ran_at > _TIMERS_LATE_S:
            yield "Faust's timers have stopped"
        if not worker.assigned:
            yield "the group has given no assignment"
        for number, partition in worker.partitions.items():
            if partition.progress != self._progress.get(number):
                self._progress[number] = partition.progress
            elif partition.failure is not None:
                yield f"partition {number} keeps failing: {partition.failure}"
            # A restore has its own deadline.
            elif partition.read_products and any(partition.lags.values()) and not partition.waiting:
                yield f"partition {number} has input, and makes no progress"

    def _why_blocked(self) -> str | None:
        silence = time.monotonic() - self._looked_at
        return f"the event loop has been blocked for {silence:.0f} s" if silence > self._timeout_s else None

    def _why_unhealthy(self) -> str | None:
        return self._why_blocked() or self._stuck

    def _why_unready(self) -> str | None:
        return self._why_unhealthy() or self._unready

    async def _scrape(self, request: web.Request) -> web.Response:
        """The engines are read on their own loop, between records, or not at all."""
        readings: list[Reading] = [
            ("healthy", (), self._why_unhealthy() is None),
            ("ready", (), self._why_unready() is None),
            *self._of_terms(),
        ]
        if watched := self._watched:
            loop, report = watched
            reading = asyncio.run_coroutine_threadsafe(_read_worker(report), loop)
            with suppress(TimeoutError):
                readings += await asyncio.wait_for(asyncio.wrap_future(reading), _SCRAPE_WITHIN_S)
        body, content_type = self.metrics.encode(readings, request.headers.get("Accept", ""))
        return web.Response(body=body, headers={"Content-Type": content_type})


async def _check(why_failing: Callable[[], str | None], request: web.Request) -> web.Response:
    problem = why_failing()
    return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")


def _why_not_started(worker: WorkerReport) -> str | None:
    if not worker.kafka_answers:
        return "Kafka is not answering"
    if not worker.assigned:
        return "waiting for an assignment"
    if restoring := [number for number, each in worker.partitions.items() if not each.read_products]:
        return f"restoring partitions {restoring}"
    # Not a fault of health: a restart is the operator's way to accept a step, and must not be automatic.
    return worker.clock_doubt


async def _read_worker(report: Callable[[], WorkerReport]) -> list[Reading]:
    worker = report()
    running = {number: each for number, each in worker.partitions.items() if each.read_products}
    readings: list[Reading] = [
        ("wall_clock_lead_seconds", (), worker.clock_lead_s),
        ("partitions_owned", (), len(running)),
    ]
    if worker.archive_due_s:
        readings.append(("archive_due_timestamp_seconds", (), worker.archive_due_s))
    for number, each in running.items():
        readings += (("input_lag_records", (topic, str(number)), lag) for topic, lag in each.lags.items())
        readings += await each.read_products() if each.read_products else ()
    return readings
