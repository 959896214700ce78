"""A firm that is told only its own part of a simulated market must still know what it holds.

The truth is each morning's file, which is the book of an engine that saw the whole market. What the firm
believes is compared with it before the firm is given that file.
"""

import tomllib
from collections import Counter, defaultdict
from datetime import date
from functools import cache
from random import Random

import orjson
import pytest
from click.testing import CliRunner

from streams.cli.main import main
from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.times import parse_time
from streams.model.topics import CLEARING, TOPIC_OF_TYPE
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate

HOUR = 3600 * 10**9
# Ten days, over the March expiry and the end of February. Corn has weeklies too.
MARKETS = [("chapters", "ZW", 1), ("chapters", "WEU", 2), ("exchange", "ZC", 3)]
SIZE = {"start": date(2026, 2, 17), "days": 10, "ticks_per_day": 4, "orders_per_day": 0, "accounts": 12}


@cache
def rulebook_of(rule_set, code):
    return load_rulebook(rule_set=rule_set).only([code])


@cache
def firms_records(market, allocation):
    rule_set, code, seed = market
    rulebook = rulebook_of(rule_set, code)
    return list(simulate(rulebook, seed=seed, firm=allocation, option_settlements=False, **SIZE))


def files_of(records):
    """Net lots by account and symbol, for each morning's time."""
    files = defaultdict(dict)
    for each in records:
        if each["type"] == "position":
            files[parse_time(each["ts"])][each["account"], each["symbol"]] = each["long"] - each["short"]
    return files


def summed(book):
    """An option's longs and shorts are summed apart. Futures offset each other."""
    sums = Counter()
    for (_, symbol), lots in book.items():
        sums[symbol, " " in symbol and lots > 0] += lots
    return {key: lots for key, lots in sums.items() if lots}


def on_time(records):
    return [(parse_time(each["ts"]), each) for each in records]


def only_the_first_file(records):
    first = min(files_of(records))
    return [
        (at, each)
        for at, each in on_time(records)
        if each["type"] not in ("position", "snapshot") or at == first
    ]


def repeated(records):
    """Half of the clearing records come again, up to three days later. A file is sent again whole."""
    arrivals = on_time(records)
    for at, each in on_time(records):
        random = Random(at if each["type"] in ("position", "snapshot") else str(each))
        if TOPIC_OF_TYPE[each["type"]] == CLEARING and random.random() < 0.5:
            arrivals.append((at + random.randrange(1, 72 * HOUR), each))
    return arrivals


def late(records):
    """Files and options' fills come at any time until the settlements, and notices until processing.

    Any later, a notice would be refused or an option exercised, and neither is ever taken back. Futures'
    fills and assignments can come after the next morning's file, which already has them.
    """
    settlements = sorted({at for at, each in on_time(records) if each["type"] == "settlement"})
    reports = sorted({at for at, each in on_time(records) if each["type"] == "assignment"})
    arrivals = []
    for at, each in on_time(records):
        kind = each["type"]
        random = Random(at if kind in ("position", "snapshot") else str(each))
        if kind in ("position", "snapshot") or (kind == "fill" and " " in each["symbol"]):
            at = random.randint(at, next(later for later in settlements if later >= at))
        elif kind == "assignment" or (kind == "fill" and random.random() < 0.2):
            at += random.randrange(14 * HOUR, 24 * HOUR)
        elif kind == "instruction" and (report := next((later for later in reports if later > at), 0)):
            at += random.randrange(HOUR // 2) if report - at > HOUR else 0
        arrivals.append((at, each))
    return arrivals


def with_busted_fills(records):
    """Each fill has a twin that is cancelled. The cancel may overtake it."""
    arrivals, random = on_time(records), Random(1)
    for at, each in on_time(records):
        if each["type"] == "fill":
            twin = each | {"id": f"{each['id']}-busted"}
            cancel = {key: twin[key] for key in ("ts", "id", "account", "symbol")} | {"type": "fill_cancel"}
            arrivals += [(at + random.randrange(1000), one) for one in (twin, cancel)]
    return arrivals


class Desk:
    """An engine with a firm's book, and what a reader of its topics knows."""

    def __init__(self, market):
        self.processor = Processor(rulebook_of(*market[:2]), EngineSettings(book="firm"))
        self.positions, self.seen = {}, defaultdict(list)

    def mornings(self, records, arrivals):
        """Yields what is believed and what is true, at each open by which all earlier records have come."""
        waiting, files = sorted(arrivals, key=lambda each: each[0])[::-1], files_of(records)
        came = {orjson.dumps(each): at for at, each in waiting}
        for morning in sorted(files)[1:]:
            while waiting and waiting[-1][0] < morning:
                self.processor.feed(orjson.dumps(waiting.pop()[1]), {})
            self.processor.run_until(morning - 1)
            self._read()
            if not any(parse_time(each["ts"]) < morning <= came[orjson.dumps(each)] for _, each in waiting):
                yield {key: lots for key, lots in self.positions.items() if lots}, files[morning]

    def _read(self):
        for topic, messages in self.processor.outbox.take().items():
            for key, value in (
                messages if topic in ("positions", "exercises", "breaks", "verdicts", "dead-letters") else ()
            ):
                message = orjson.loads(value or b'{"type":"deleted","long":0,"short":0}')
                self.seen[message["type"]].append(message)
                if topic == "positions":
                    self.positions[tuple(key.decode().split("/"))] = message["long"] - message["short"]


@pytest.mark.parametrize("market", MARKETS, ids=lambda each: each[1])
@pytest.mark.parametrize(
    ("allocation", "arriving"),
    [
        *((allocation, way) for allocation in ("accounts", "totals") for way in (on_time, repeated, late)),
        ("accounts", only_the_first_file),
        ("accounts", with_busted_fills),
    ],
)
def test_each_morning_the_firm_believes_what_the_whole_market_holds(market, allocation, arriving):
    records, desk = firms_records(market, allocation), Desk(market)
    compared = dict if allocation == "accounts" else summed
    mornings = list(desk.mornings(records, arriving(records)))
    for believed, held in mornings:
        assert compared(believed) == compared(held)
    assert len(mornings) >= (2 if arriving is late else SIZE["days"] - 1)
    assert desk.seen.keys() >= {"exercise", "assignment", "pending_assignment"}
    assert all(each["accepted"] for each in desk.seen["verdict"])
    pending = {
        (each["account"], each["series"]): each["quantity"] for each in desk.seen["pending_assignment"]
    }
    assert not any(pending.values())
    refused = {each["reason"] for each in desk.seen["dead_letter"]}
    assert refused <= ({"stale_position", "contract_ended"} if arriving is repeated else set())
    if allocation == "accounts" and arriving is not late:
        assert desk.seen["break"] == []


@pytest.mark.parametrize("lost", ["fill", "assignment", "instruction"])
@pytest.mark.parametrize("allocation", ["accounts", "totals"])
def test_a_firm_that_loses_records_is_found_out_and_publishes_breaks(lost, allocation):
    records, desk = firms_records(MARKETS[2], allocation), Desk(MARKETS[2])
    mornings = list(desk.mornings(records, on_time(each for each in records if each["type"] != lost)))
    assert any(summed(believed) != summed(held) for believed, held in mornings)
    assert desk.seen["break"]


def test_the_firm_gets_the_markets_prices_and_only_its_own_accounts():
    rule_set, code, seed = market = MARKETS[0]
    whole = simulate(rulebook_of(rule_set, code), seed=seed, option_settlements=False, **SIZE)
    ours = firms_records(market, "totals")

    def public(records):
        return [each for each in records if TOPIC_OF_TYPE[each["type"]] != CLEARING]

    assert public(ours) == public(whole)
    # Every third account is the first member's.
    assert {each["account"] for each in ours if "account" in each} == {f"account-{n}" for n in (1, 4, 7, 10)}
    assert not any("account" in each for each in ours if each["type"] == "assignment")
    times = [at for at, _ in on_time(ours)]
    assert times == sorted(times)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("", None),
        ("--book firm", "--book firm"),
        ("--rule-set exchange", "--book market"),
        ("--rule-set exchange --accounts 0", None),
        ("--rule-set exchange --book firm", None),
    ],
)
def test_simulate_says_when_its_reader_needs_a_book(flags, advice):
    result = CliRunner().invoke(main, f"simulate --products ZM --days 1 --ticks-per-day 0 {flags}")
    assert result.exit_code == 0
    assert ('"snapshot"' in result.stdout) == ("firm" in flags)
    assert advice in result.stderr if advice else not result.stderr


@pytest.mark.parametrize(("flags", "book"), [([], "market"), (["--book", "firm"], "firm")])
def test_a_rehearsal_gives_its_worker_and_its_feed_one_book(tmp_path, flags, book):
    CliRunner().invoke(
        main, ["simulate", "--rule-set", "exchange", "--write-rehearsal", str(tmp_path), *flags]
    )
    assert tomllib.loads((tmp_path / "settings.toml").read_text())["book"] == book
