"""The compose file's own commands, variables and health checks, as plain processes on a real broker."""

import json
import os
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from streams.model.times import parse_time
from streams.tools.broker import free_port
from tests.support.compose import COMPOSE
from tests.support.files import strikeline
from tests.support.processes import wait_for

SERVICES = COMPOSE["services"]


class Service:
    """Only addresses are rewritten: the brokers, the topics' prefix, and the port that it listens on."""

    def __init__(self, name, brokers, prefix, folder):
        spec = SERVICES[name]
        self.address = f"127.0.0.1:{free_port()}"
        addresses = {"kafka:19092": brokers, "strikeline.": prefix}
        for mapping in spec.get("ports", []):
            port = mapping.rpartition(":")[2]
            addresses |= {f"0.0.0.0:{port}": self.address, f"127.0.0.1:{port}": self.address}
        self._environment = {key: addresses.get(value, value) for key, value in spec["environment"].items()}
        assert self._environment["STRIKELINE_BROKERS"] == brokers
        assert not any("0.0.0.0" in value for value in self._environment.values())
        self._environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"
        self._command = ["strikeline", *spec["command"]]
        kind, *check = (addresses.get(word, word) for word in spec["healthcheck"]["test"])
        self._check = ["sh", "-c", *check] if kind == "CMD-SHELL" else check
        self.log = folder / f"{name}.log"
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, env=self._environment, cwd=self.log.parent, stdout=log, stderr=log
            )

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def is_healthy(self):
        return subprocess.run(self._check, env=self._environment, capture_output=True).returncode == 0

    def wait_until_healthy(self):
        wait_for(lambda: self.process.poll() is not None or self.is_healthy(), self.log.stem, every=0.5)
        assert self.process.poll() is None


@pytest.fixture
def stack(broker, prefix, tmp_path):
    names = [name for name, spec in SERVICES.items() if "build" in spec and "entrypoint" not in spec]
    services = {name: Service(name, broker.address, prefix, tmp_path) for name in names}
    yield services
    for service in services.values():
        service.kill()
        if service.process:
            print(f"--- {service.log.stem}", service.log.read_text()[-3000:], sep="\n")


def test_the_stack_shows_a_moving_market_that_survives_a_killed_simulator(stack, broker, prefix):
    def read(topic):
        done = strikeline("tail", topic, "--exit", "--brokers", broker.address, "--prefix", prefix)
        assert done.exit_code == 0, done.output
        return [json.loads(line) for line in done.stdout.splitlines()]

    def pairs_in_console(product):
        url = f"http://{stack['console'].address}/api/market?product={product}"
        with urllib.request.urlopen(url, timeout=30) as response:
            return [pair["symbol"] for pair in json.load(response)["pairs"]]

    simulator = stack["simulator"]
    servers = [stack[name] for name in ("worker-1", "worker-2", "console")]
    assert not any(server.is_healthy() for server in servers)
    for server in servers:
        server.start()
    for server in servers:
        server.wait_until_healthy()
    simulator.start()
    simulator.wait_until_healthy()
    wait_for(lambda: read("spreads"), "a spread", every=1)

    simulator.kill()
    before = read("ticks")
    stopped_at = max(parse_time(tick["ts"]) for tick in before)
    simulator.start()
    simulator.wait_until_healthy()

    def later_pairs():
        """The topic also has implied legs, whose symbols are futures."""
        spreads = (each for each in read("spreads") if (each["type"], each["product"]) == ("spread", "ZW"))
        return {each["symbol"] for each in spreads if parse_time(each["ts"]) > stopped_at}

    later = wait_for(later_pairs, "a later spread", every=1)
    wait_for(lambda: later <= set(pairs_in_console("ZW")), "those spreads in the console")
    wait_for(
        lambda: any(each["type"] == "clock" and each["product"] == "WEU" for each in read("ticks")),
        "a clock for the market that is shut",
        every=1,
    )

    simulator.kill()
    ticks = read("ticks")
    assert len(ticks) > len(before)
    for product in ("ZW", "ZC"):
        times = [parse_time(tick["ts"]) for tick in ticks if tick.get("symbol", "").startswith(product)]
        assert times
        assert times == sorted(times)
    trades_and_quotes = [json.dumps(tick) for tick in ticks if tick["type"] in ("trade", "quote")]
    assert len(set(trades_and_quotes)) == len(trades_and_quotes)
    assert read("dead-letters") == []
    for server in servers:
        server.wait_until_healthy()
