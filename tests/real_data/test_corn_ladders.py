"""The rule set `exchange` against what CME listed for corn on 2015-10-29 and on 2025-09-24."""

import gzip
from datetime import date

import pytest

from streams.rulebook.listing import chains_in_cycle, expiry_day, table_of, terms_for
from streams.rulebook.loader import load_rulebook
from tests.support.files import messages, strikeline, write
from tests.support.real_data import data_dir

pytestmark = pytest.mark.slow


def by(step, low, high):
    return set(range(low, high + 1, step))


LADDERS = {
    "OZCZ15": by(10, 180, 880) | by(5, 275, 500),
    "OZCF16": by(5, 290, 510),
    "OZCK16": by(10, 190, 700),
    "OZCU16": by(10, 190, 670),
    "OZCH17": by(10, 200, 640),
    "OZCZ17": by(10, 200, 640),
    "ZC5V15": by(5, 285, 500),
    "ZC1X15": by(5, 285, 480),
    "CSO.ZCZ15-ZCH16": by(1, -22, 2),
}


@pytest.fixture(scope="module")
def ladders(tmp_path_factory):
    with gzip.open(data_dir() / "corn-2012-2016.csv.gz", "rt", encoding="utf-8") as file:
        header, *rows = file.read().splitlines()
    out = tmp_path_factory.mktemp("corn")
    cut = write(out / "cut.csv", header, *(row for row in rows if row[:10] <= "2015-10-28"))
    until = ("--until", "2015-10-29T08:00:00-05:00")
    result = strikeline("replay", cut, "--out", out, *until, "--rule-set", "exchange", "--products", "ZC")
    # pytest keeps the folders of its last runs, and this file is large.
    (out / "bands.jsonl").unlink()
    assert result.exit_code == 0, result.output
    return {message["chain"]: message["strikes"] for message in messages(out, "ladders")}


def test_three_years_of_settlements_give_the_exchanges_ladders(ladders):
    assert {chain: ladders[chain] for chain in LADDERS} == {
        chain: sorted(LADDERS[chain]) for chain in LADDERS
    }


def test_the_months_of_a_day_in_2025():
    rulebook, day = load_rulebook(rule_set="exchange"), date(2025, 9, 24)
    spec, calendar = rulebook.product("ZC", day), rulebook.calendar
    chains = chains_in_cycle(
        "ZC", spec, day, lambda chain: expiry_day(calendar, terms_for(spec, chain), chain), calendar
    )
    months = [chain.name.removeprefix("OZC") for chain in chains if table_of(chain) == "options"]
    assert months == ["V25", "X25", "Z25", "H26", "K26", "N26", "U26", "Z26", "H27", "N27", "Z27"]
