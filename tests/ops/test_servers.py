"""The worker's and the console's servers: the names that they answer to, and the worker's three checks."""

import asyncio
import time
from http.client import HTTPConnection

import pytest

from streams.console.view import View
from streams.ops.hosts import host_names, is_allowed
from streams.ops.monitor import Monitor, PartitionReport, WorkerReport
from tests.console.support import serving

CHECKS = ("/livez", "/healthz", "/readyz")
WELL = PartitionReport(
    read_products=lambda: asyncio.sleep(0, []),
    lags={"ticks": 0},
    progress=7,
    waiting=False,
    failure=None,
    input_trouble=None,
)


def ask(server, path, host="localhost", method="GET"):
    connection = HTTPConnection(server.url.removeprefix("http://"), timeout=30)
    try:
        connection.request(method, path, headers={"Host": host})
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers
    finally:
        connection.close()


@pytest.mark.parametrize(
    ("host", "on_loopback", "shared"),
    [
        ("127.0.0.1:8470", True, True),
        ("[::1]:8470", True, True),
        ("10.1.2.3", True, True),
        ("LocalHost:9000", True, True),
        ("desk.example.com:443", True, True),
        ("console:8470", False, True),
        ("strikeline-console.strikeline.svc:8470", False, True),
        ("strikeline-console.strikeline.svc.cluster.local.", False, True),
        ("other.example.com", False, False),
        ("localhost.example.com", False, False),
        ("127.0.0.1.example.com", False, False),
        ("example.", False, False),
        ("localhost@example.com", False, False),
        ("", False, False),
    ],
)
def test_which_hosts_are_allowed(host, on_loopback, shared):
    assert [is_allowed(host, host_names("Desk.example.com."), shared=each) for each in (False, True)] == [
        on_loopback,
        shared,
    ]
    assert is_allowed(host, ["*"], shared=False)


@pytest.mark.parametrize(
    ("serve", "probe", "paths"),
    [
        (lambda hosts: serving(View(), allowed_hosts=hosts), "/healthz", ["/", "/console.js", "/api/state"]),
        (
            lambda hosts: Monitor(list, 30).server(("127.0.0.1", 0), hosts),
            "/livez",
            ["/metrics", "/healthz"],
        ),
    ],
    ids=["console", "worker"],
)
def test_a_foreign_host_gets_nothing_but_the_probe(serve, probe, paths):
    with serve("a.example.com, desk.example.com") as server:
        for path in paths:
            status, body, _ = ask(server, path, "other.example.com")
            assert (status, "--allowed-hosts" in body) == (403, True)
            assert {ask(server, path, host)[0] for host in ("desk.example.com", "10.1.2.3:9464")} == {200}
        assert ask(server, probe, "other.example.com")[:2] == (200, "ok\n")


@pytest.mark.parametrize(
    ("method", "path", "status", "content_type"),
    [
        ("GET", "/", 200, "text/html"),
        ("GET", "/chart.js", 200, "text/javascript"),
        ("GET", "/api/chain?name=OZWH27", 404, "application/json"),
        ("GET", "/server.py", 404, "text/plain"),
        ("POST", "/api/state", 405, "text/plain"),
    ],
)
def test_every_answer_has_the_security_headers(method, path, status, content_type):
    with serving(View()) as server:
        got, _, headers = ask(server, path, method=method)
    assert (got, headers.get_content_type()) == (status, content_type)
    assert (headers["Cache-Control"], headers["X-Content-Type-Options"]) == ("no-store", "nosniff")
    assert headers["Content-Security-Policy"].startswith("default-src 'self';")


def test_a_server_whose_address_is_taken_says_so_at_once():
    with serving(View()) as server, pytest.raises(OSError, match="in use"):
        Monitor(list, 30).server(("127.0.0.1", int(server.url.rpartition(":")[2])), None)


def report(partition=WELL, **changes):
    well = WorkerReport(True, True, time.monotonic(), {3: partition})
    return well._replace(**changes)


@pytest.mark.parametrize(
    ("worker", "statuses", "reason"),
    [
        (report, [200, 200, 200], "ok"),
        (lambda: report(WELL._replace(lags={"ticks": 9}, waiting=True)), [200, 200, 200], "ok"),
        (WorkerReport, [200, 200, 503], "Kafka is not answering"),
        (lambda: report(WELL._replace(read_products=None)), [200, 200, 503], "restoring partitions [3]"),
        (lambda: report(clock_doubt="it stepped"), [200, 200, 503], "it stepped"),
        (lambda: report(WELL._replace(lags={"ticks": 9})), [200, 503, 503], "makes no progress"),
        (lambda: report(WELL._replace(failure="fenced")), [200, 503, 503], "keeps failing: fenced"),
        (lambda: report(WELL._replace(input_trouble="ticks is gone")), [200, 503, 503], "ticks is gone"),
        (lambda: report(timers_ran_at=0), [200, 503, 503], "timers have stopped"),
    ],
)
def test_no_trouble_of_a_partition_or_a_broker_fails_the_liveness_check(worker, statuses, reason):
    async def run():
        watching = asyncio.create_task(monitor.watch(worker))
        # First past the timeout, and then again only if the machine was too busy for the monitor to keep up.
        for _ in range(20):
            await asyncio.sleep(1.8)
            answers = [await asyncio.to_thread(ask, server, path) for path in CHECKS]
            if [status for status, _, _ in answers] == statuses and reason in answers[-1][1]:
                break
        watching.cancel()
        return answers

    monitor = Monitor(list, timeout_s=1)
    with monitor.server(("127.0.0.1", 0), None) as server:
        answers = asyncio.run(run())
    assert [status for status, _, _ in answers] == statuses
    assert reason in answers[-1][1]


def test_a_blocked_loop_fails_every_check_and_is_still_scraped():
    async def run():
        watching = asyncio.create_task(monitor.watch(report))
        await asyncio.sleep(0)
        time.sleep(1.1)
        blocked = [ask(server, path)[:2] for path in (*CHECKS, "/metrics")]
        await asyncio.sleep(0.3)
        mended = await asyncio.to_thread(ask, server, "/metrics")
        watching.cancel()
        return blocked, mended[1]

    monitor = Monitor(list, timeout_s=1)
    with monitor.server(("127.0.0.1", 0), None) as server:
        (*checks, (_, metrics)), mended = asyncio.run(run())
    assert [(status, "loop has been blocked" in body) for status, body in checks] == [(503, True)] * 3
    assert "\nstrikeline_healthy 0.0" in metrics
    assert "\nstrikeline_healthy 1.0" in mended
    assert 'strikeline_input_lag_records{partition="3",topic="ticks"} 0.0' in mended
