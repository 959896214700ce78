"""`replay` on real markets. Expected values are worked out from the files and the rules."""

import csv
import gzip
import json
import math
from collections import defaultdict
from fractions import Fraction
from itertools import pairwise

import pytest

from tests.support.files import messages, strikeline
from tests.support.real_data import corn_day_files, data_dir

pytestmark = pytest.mark.slow

JULY_SEPTEMBER = "CSO.ZCN11-ZCU11"


def each_message(out, topic, containing=""):
    with (out / f"{topic}.jsonl").open(encoding="utf-8") as file:
        yield from (json.loads(line) for line in file if containing in line)


def commencements(out):
    return {m["chain"]: m for m in messages(out, "strikes") if m["trigger"] == "commencement"}


def last_statuses(out):
    return {message["chain"]: message for message in each_message(out, "status", '"chain"')}


def replayed(out, *files):
    result = strikeline("replay", *files, "--out", out)
    assert messages(out, "dead-letters") == []
    assert result.exit_code == 0
    return result.stdout


@pytest.fixture(scope="module")
def corn_day(tmp_path_factory):
    out = tmp_path_factory.mktemp("corn")
    ticks, settlements = corn_day_files(out)
    yield out, replayed(out, ticks, settlements)
    # pytest keeps the folders of its last runs, and this file is large.
    (out / "spreads.jsonl").unlink()


@pytest.fixture(scope="module")
def corn_rows():
    """From the file itself: its number of updates, and each contract's last quote in cents."""
    updates, last = set(), {}
    with gzip.open(data_dir() / "corn-2011-01-10-datamine.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            if row["TrQuantity"] != "0":
                updates.add(f"{row['DeliveryDate']} {row['TradeSeq#']}")
            if row["MarketQuote"]:
                last[row["DeliveryDate"], row["ASKBID"]] = (
                    int(row["TrPrice"][:-1]) + int(row["TrPrice"][-1]) / 8
                )
    return len(updates), last


def test_every_quote_and_trade_of_the_corn_day_is_used(corn_day, corn_rows):
    settlements = 10  # the five months of 2011 and of 2012
    assert f"{corn_rows[0] + settlements:,} used, 0 skipped" in corn_day[1]


def test_the_estimate_of_the_corn_days_settlement(corn_day):
    """March's trades from 13:14 to 13:15 average 608.082. It settled at 607, since the pit still counted."""
    *_, last = each_message(corn_day[0], "futures", '"symbol":"ZCH11"')
    assert (last["settlement_estimate"], last["estimate_basis"]) == (608, "trades")


def test_july_september_opens_around_39_and_grows_as_the_spread_passes_40(corn_day):
    first, *later = each_message(corn_day[0], "strikes", f'"chain":"{JULY_SEPTEMBER}"')
    # 608.5 less 569.5. The tenth largest of these strikes is 40.
    assert (first["price"], first["strikes"], first["trade_date"]) == (39, list(range(29, 50)), "2011-01-10")
    own = [m for m in later if m["trigger"] == "implied" and m["price"] >= 40]
    assert own[0]["strikes"][0] == 50
    for message in own:
        assert (message["action"], message["trade_date"]) == ("pending", "2011-01-11")
        assert message["strikes"][-1] == math.floor(message["price"]) + 10


def test_the_last_implied_spread_is_that_of_the_files_last_quotes(corn_day, corn_rows):
    *_, spread = each_message(corn_day[0], "spreads", '"symbol":"ZCN11-ZCU11"')
    last = corn_rows[1]
    assert spread["implied_bid"] == last["1107", "B"] - last["1109", "A"]
    assert spread["implied_ask"] == last["1107", "A"] - last["1109", "B"]


@pytest.mark.years
def test_every_chain_of_the_wheat_and_corn_years_expires(tmp_path):
    summary = replayed(tmp_path, *sorted((data_dir() / "daily").glob("*.csv")), "--columns", "settle=close")
    commenced, statuses = commencements(tmp_path), last_statuses(tmp_path)
    (tmp_path / "status.jsonl").unlink()
    # Each of the 60 option months, and each pair of consecutive futures.
    futures = [f"{code}{year:02d}" for year in range(8, 13) for code in "HKNUZ"]
    expected = {f"OZW{code}{year:02d}" for year in range(8, 13) for code in "FGHJKMNQUVXZ"}
    expected |= {f"CSO.{root}{a}-{root}{b}" for root in ("ZW", "ZC") for a, b in pairwise(futures)}
    assert expected <= commenced.keys()
    assert {statuses[chain]["phase"] for chain in commenced} == {"expired"}
    assert len(summary.splitlines()) <= 24


def test_soybean_meal(tmp_path):
    path = data_dir() / "soybean-meal-2008-2010.csv"
    settled = defaultdict(dict)
    with path.open() as file:
        for row in csv.DictReader(file):
            settled[row["date"]][row["symbol"]] = Fraction(row["settle"])
    replayed(tmp_path, path)
    commenced, statuses = commencements(tmp_path), last_statuses(tmp_path)
    assert commenced["CSO.ZMH08-ZMK08"]["trade_date"] == "2008-01-03"
    for chain, message in commenced.items():
        nearby, deferred = chain.removeprefix("CSO.").split("-")
        previous = settled[max(day for day in settled if day < message["trade_date"])]
        # 13B01.E: the nearest half dollar, a tie going up, and ten each side.
        halves = math.floor((previous[nearby] - previous[deferred]) * 2 + Fraction(1, 2))
        assert message["strikes"] == [(halves + step) / 2 for step in range(-10, 11)]
        ended = statuses[chain]["last_trading_day"] < max(settled)
        assert statuses[chain]["phase"] == ("expired" if ended else "listed")
    assert {message["state"] for message in messages(tmp_path, "bands")} == {"none"}
