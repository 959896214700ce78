"""A simulated expiry day in a view, a browser, and messages written by hand."""

import json
import os
import shutil
import time
import urllib.request
from collections import deque
from contextlib import contextmanager
from datetime import date

import orjson
import pytest
from playwright.sync_api import sync_playwright

from streams.console.server import ConsoleServer
from streams.console.settings import ConsoleSettings
from streams.console.view import View
from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.times import format_time, parse_time
from streams.tools.simulator import simulate
from tests.support.notation import instant
from tests.support.scenario import built_in_rulebook

SOURCE = {"topic": "strikeline.ticks", "partition": 1, "offset": 21_407}


class Market:
    def __init__(self, records, book=None, rulebook=None):
        self.view = View()
        self._processor = Processor(rulebook or built_in_rulebook(), EngineSettings(book=book))
        self._records = deque(records)
        self._now = None

    @classmethod
    def simulated(cls, products=("ZW",), ticks_per_day=600, rulebook=None):
        """From Thursday 19 February 2026. The March options expire on the Friday."""
        rulebook = rulebook or built_in_rulebook()
        options = {"products": products, "ticks_per_day": ticks_per_day, "accounts": 6}
        return cls(simulate(rulebook, start=date(2026, 2, 19), days=2, **options), "market", rulebook)

    @classmethod
    def simulated_firm(cls):
        """The same days for one firm, which is never sent the fills of its first account."""
        options = {"products": ["ZW"], "ticks_per_day": 50, "accounts": 9, "firm": "accounts"}
        records = simulate(built_in_rulebook(), start=date(2026, 2, 19), days=2, **options)
        return cls(
            (each for each in records if (each["type"], each.get("account")) != ("fill", "account-1")), "firm"
        )

    def send(self, record):
        """At the time that the market has reached, unless the record has its own."""
        self._processor.feed(orjson.dumps({"ts": format_time(self._now)} | record), SOURCE)
        self._show()

    def play_to(self, when):
        self._now = instant(when)
        while self._records and parse_time(self._records[0]["ts"]) < self._now:
            self._processor.feed(orjson.dumps(self._records.popleft()), SOURCE)
            self._show()
        self._processor.run_until(self._now)
        self._show()

    def _show(self):
        for topic, messages in self._processor.outbox.take().items():
            for key, value in messages:
                if value is None:
                    self.view.delete(topic, key.decode() if isinstance(key, bytes) else key)
                else:
                    self.view.apply(orjson.loads(value), time.time())


def serving(view, rulebook=None, **settings):
    rulebook = rulebook or built_in_rulebook()
    return ConsoleServer(
        ("127.0.0.1", 0), view, lambda: rulebook, ConsoleSettings(stale_after_s=300, **settings)
    )


def get(url):
    with urllib.request.urlopen(url, timeout=30) as response:
        return json.load(response)


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        assert os.environ.get("CI") != "true", (
            "CI must test the console, and there is no Chromium on the PATH"
        )
        pytest.skip("THE CONSOLE IS NOT TESTED: there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        # It looks up no host, so that a test reaches nothing but loopback.
        flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        yield browser
        browser.close()


def new_page(browser, width=1280, height=800):
    # Another zone, to show that the page keeps to Chicago's.
    return browser.new_page(viewport={"width": width, "height": height}, timezone_id="Asia/Tokyo")


def message(kind, product="ZC", **fields):
    return {"type": kind, "v": 1, "product": product, "ts": "2026-02-20T16:00:00Z", "seq": 1} | fields


def future(symbol, **fields):
    unknown = ("bid", "ask", "last", "settlement", "settlement_date", "previous_settlement")
    return (
        message("future", symbol[:-3], symbol=symbol, trade_date="2026-02-20")
        | dict.fromkeys(unknown)
        | fields
    )


def spread(symbol, **fields):
    unknown = dict.fromkeys(("bid", "ask", "last", "settlement"))
    return message("spread", symbol[:2], symbol=symbol, stale=False) | unknown | fields


def asked(view, path, **settings):
    with serving(view, **settings) as server:
        return get(f"{server.url}/api/{path}")


def view_of(*messages):
    view = View()
    for each in messages:
        view.apply(each, time.time())
    return view
