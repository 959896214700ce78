"""A figure is current and is what its label says, or it is marked: real workers, `console` and Chromium."""

import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from itertools import count, groupby

import pytest
from playwright.sync_api import expect

from streams.console.view import KEPT
from streams.tools.broker import LocalBroker
from tests.feeds.test_stlags import END, report, row
from tests.support import notation
from tests.support.markets import create_topics
from tests.support.processes import STRIKELINE, Worker, strikeline
from tests.support.producers import Librdkafka, at_home

SETTLED = """
    2027-02-16 13:30 | settle | ZWH27 | 600
                     | settle | ZWK27 | 614
                     | settle | ZWN27 | 620
                     | limit  | ZW    | 40 from 2027-02-16
"""


class Desk:
    """A prefix, with the processes that a test starts on it."""

    def __init__(self, brokers, prefix, stack):
        self.brokers, self.prefix, self._stack, self._ids = brokers, prefix, stack, count()
        self._sent = 0
        self.where = ("--brokers", brokers, "--prefix", prefix)

    def worker(self, *flags, **options):
        self._worker = self._stack.enter_context(Worker(self.brokers, self.prefix, *flags, **options))
        self._worker.wait_to_say("assigned partitions")
        return self._worker

    def console(self, *flags):
        command = [*STRIKELINE, "console", *self.where, "--listen", "127.0.0.1:0", *flags]
        process = self._stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        self._stack.callback(process.kill)
        return process.stdout.readline().split()[4]

    def status(self, *flags, exits):
        done = strikeline("status", *self.where, *flags, ok=(exits,))
        return done.stdout + done.stderr

    def send(self, records):
        """Topics are merged as far as they have arrived, so one's records are used before the next's go."""
        producer = Librdkafka(self.brokers, self.prefix)
        for _, run in groupby(map(at_home, records), key=lambda each: each.topic):
            self._sent += len(producer.send(run))
            self._worker.wait_for_records(self._sent)

    def play(self, table):
        """Rows of time, verb, symbol and terms, in the notation of scenarios."""
        records = []
        for line in table.strip().splitlines():
            when, verb, symbol, terms = (cell.strip() for cell in line.split("|"))
            self._now = notation.chicago(when) if when else self._now
            records.append(notation.record(self._now, verb, symbol, terms, f"id{next(self._ids)}"))
        self.send(records)


@pytest.fixture
def desk(broker, prefix):
    with ExitStack() as stack:
        yield Desk(broker.address, prefix, stack)


def look(page, address, panel, *texts):
    page.goto(address)
    for text in texts:
        expect(page.locator(panel)).to_contain_text(text)


def test_prices_positions_and_refusals_through_an_expiry(desk, page):
    desk.worker("--products", "ZW")
    shown, hidden = desk.console("--show-accounts", "--interest-percent", "5"), desk.console()

    # March is locked at 600 + 40 with no ask, and July's quote is five minutes old.
    desk.play(f"""{SETTLED.rstrip()}
                         | settle | OZWK27 C400 | 214 delta 0.5
        2027-02-17 09:00 | quote  | ZWN27 | 630 / 630.25
        2027-02-17 09:05 | quote  | ZWH27 | 640 / -
                         | quote  | ZWK27 | 630 / 630.5
        2027-02-17 09:05:20 | clock | ZW  |
    """)
    look(page, f"{shown}#market/ZW", "[data-pair='ZWH27-ZWK27']", "9'4bid only")  # 640 less 630.5
    expect(page.locator("[data-pair='ZWH27-ZWK27']")).not_to_contain_text("%")
    expect(page.locator("#strip tr.old")).to_have_text(re.compile("^ZWN27old quote"))
    look(page, f"{shown}#chain/ZW/OZWH27", "#ladder", "by 640'0bid only")
    expect(page.locator("#ladder .at-the-money .strike")).to_have_text("640")

    # The limit in one month is 5,000. At a delta of a half Ann is within it, until she exercises.
    desk.play("""
        2027-02-17 09:10 | hold     | OZWK27 C400 | ann 6123/0
                         | hold     | ZWN27       | bob 7456/0
        2027-02-17 09:11 | exercise | OZWK27 C400 | ann 6123
        2027-02-17 09:12 | clock    | ZW          |
    """)
    look(page, f"{shown}#risk/ZW", "#coming", "annZWK27 single month+6,123")
    expect(page.locator("#breaches")).not_to_contain_text("ann")
    look(page, f"{shown}#expiry/ZW", "#coming", "annZWK27", "bobZWN27 single month+7,456")
    for view in ("risk", "expiry"):
        look(
            page, f"{hidden}#{view}/ZW", "#coming", "There are breaches", "ZW single month", "--show-accounts"
        )
        expect(page.locator("body")).not_to_contain_text(re.compile(r"\b(ann|bob)|6,?123|7,?456|3,?061"))

    # May's final is suspect, which holds the spread's options. March's own expire.
    desk.play("""
        2027-02-17 13:30 | settle | ZWH27 | 610
                         | settle | ZWK27 | 624
                         | settle | ZWN27 | 630
    """)
    desk.play("""
        2027-02-18 13:30 | settle | ZWH27 | 610
                         | settle | ZWK27 | 624
                         | settle | ZWN27 | 630
        2027-02-19 09:00 | hold   | OZWH27 C600           | cy 7/0
                         | hold   | CSO.ZWH27-ZWK27 C-20 | di 9/0
        2027-02-19 13:30 | settle | ZWH27 | 610
                         | settle | ZWN27 | 630
                         | settle | ZWK27 | 824
        2027-02-19 19:05 | clock  | ZW    |
    """)
    look(page, f"{shown}#expiry/ZW", "#processed", "cyOZWH27 C600exercised7")
    expect(page.locator("#projected")).to_contain_text("diCSO.ZWH27-ZWK27 C-20")
    expect(page.locator("#countdown")).to_contain_text("This chain is held")
    hold = "The expiry of CSO.ZWH27-ZWK27 is held. The settlement of ZWK27 at 824"
    expect(page.locator("#conditions")).to_contain_text(hold)
    assert hold in desk.status(exits=1)

    order = {"type": "order", "ts": "2027-02-22T15:00:00Z", "series": "OZWK27 C620", "quantity": 1}
    desk.play("2027-02-22 08:59 | settle | OZWK27 C620 | 20 for 2027-02-19")
    desk.send([order | {"id": "early", "premium": 20.01}])
    desk.send(order | {"id": f"o{number}", "premium": 20} for number in range(KEPT["verdicts"] + 10))
    look(page, f"{shown}#risk/ZW/o{KEPT['verdicts'] + 9}", "#refusals tbody", "accepted")
    look(page, f"{desk.console()}#risk/ZW", "#refusals tbody", "earlyoff tick")
    expect(page.locator("#refusals tbody tr")).to_have_count(1)


def test_one_publish_of_a_report_gives_a_full_chain_and_then_rests(desk, page, tmp_path):
    desk.worker("--rule-set", "exchange", "--products", "ZC")
    futures = [row(month, "350'4") for month in ("MAR27", "MAY27", "JLY27", "SEP27", "DEC27")]
    calls = [row(f"{strike}0", "20'0", "20'0", "70") for strike in (340, 350, 360)]
    path = report(tmp_path, "C Corn Futures", *futures, "PY DEC27 Corn Options CALL", *calls, END)
    strikeline("publish", path, *desk.where)
    address = f"{desk.console('--stale-after-s', '1')}#chain/ZC/OZCZ27"
    look(page, address, "#ladder", "3 strikes", "Open interest came with the settlements of Mon 11 Jan 2027")
    expect(page.locator("#ladder .at-the-money")).to_contain_text("20'0350")
    expect(page.locator("#products")).to_contain_text("At rest")
    for fault in ("#banner", "#conditions", "main.stale"):
        expect(page.locator(fault)).to_be_hidden()
    assert "Nothing needs doing" in desk.status("--stale-after-s", 1, exits=0)


def test_a_worker_that_is_behind_the_wall_clock_says_so_until_it_is_there(desk, page):
    """A producer's open transaction holds the worker back in the middle of its backlog."""

    def clock(seconds_ago):
        ts = datetime.now(UTC) - timedelta(seconds=seconds_ago)
        return at_home({"type": "clock", "ts": ts.isoformat(), "product": "ZW"})

    with ThreadPoolExecutor() as pool:  # the browser's driver has this thread's event loop
        pool.submit(create_topics, desk.brokers, desk.prefix).result()
    url = desk.console("--stale-after-s", "60")
    Librdkafka(desk.brokers, desk.prefix).send([clock(130), clock(112)])
    slow = Librdkafka(desk.brokers, desk.prefix, {"transactional.id": f"{desk.prefix}feed"})
    slow.client.init_transactions()
    slow.client.begin_transaction()
    slow.send([clock(100)])
    desk.worker("--products", "ZW", clock="wall")
    look(page, url, "#products", re.compile(r"ZW ● Catching up1[1-9]\d s behind"))
    expect(page.locator("#banner")).to_contain_text("behind the wall clock")
    assert "CATCHING UP" in desk.status("--stale-after-s", 60, exits=1)
    slow.client.commit_transaction()
    expect(page.locator("#products")).not_to_contain_text("Catching up")
    expect(page.locator("#banner")).to_be_hidden()


def test_a_stopped_broker_is_named_and_one_that_is_back_empty_shows_nothing(kafka_installed, page, tmp_path):
    with ExitStack() as stack:
        broker = LocalBroker(tmp_path / "kafka")
        stack.callback(broker.kill)
        broker.start()
        desk = Desk(broker.address, "strikeline.", stack)
        url, worker = desk.console(), desk.worker("--products", "ZW")
        desk.play(SETTLED + "2027-02-17 09:00 | quote | ZWH27 | 601 / 602\n2027-02-17 09:01 | clock | ZW |")
        look(page, url, "#strip", "601'0")
        worker.kill()
        broker.kill()
        expect(page.locator("#banner")).to_contain_text(f"Kafka cannot be reached at {broker.address}")
        expect(page.locator("#products")).to_contain_text("ZW ● Unknown")
        assert "no Kafka broker answers" in desk.status(exits=2)

        shutil.rmtree(broker.data)
        broker.start()
        expect(page.locator("#banner")).to_contain_text("there is no topic")
        expect(page.locator("#products")).to_contain_text("ZW ● No data")
        expect(page.locator("main")).not_to_contain_text("601'0")
