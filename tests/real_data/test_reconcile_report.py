"""Started from the prior settlements in CME's report of 2020-06-30, we list nothing that it contradicts."""

import gzip
import json
import re

import pytest

from tests.support.files import strikeline
from tests.support.real_data import data_dir

pytestmark = pytest.mark.slow

# The clearing codes of each product's options in the report: monthly, weekly, short-dated and spread.
CODES = {
    "ZC": r"PY\d?|CDF|PYC|8CC|CCZ",
    "ZW": r"WZ\d?|WDF|WZC",
    "KE": r"OKE|OK\d",
    "ZS": r"CZO|CZ\d|SDF|ZSC|SC\d",
    "ZM": r"MY|MZ\d",
    "ZL": r"OYC|OZ\d",
}


@pytest.fixture(scope="module")
def report():
    return data_dir() / "stlags-2020-06-30.txt.gz"


def reconciled(folder, report, rule_set, day="prior", until="2020-06-30T14:00:00-05:00"):
    flags = "--report-day", day, "--until", until, "--rule-set", rule_set
    replay = strikeline("replay", report, "--out", folder, *flags)
    assert replay.exit_code == 0, replay.output
    result = strikeline("reconcile", report, "--replay", folder, "--json", "--rule-set", rule_set)
    return result.exit_code, json.loads(result.stdout)


@pytest.fixture(scope="module")
def exchange(tmp_path_factory, report):
    return reconciled(tmp_path_factory.mktemp("exchange"), report, "exchange")


def test_we_have_every_chain_that_it_shows_and_no_strike_on_them_that_it_lacks(report, exchange):
    status, found = exchange
    with gzip.open(report, "rt", encoding="latin-1") as file:
        headings = set(re.findall(r"(?m)^(\w+) +([A-Z]{3}\d\d) .*(?:CALL|PUT)\s*$", file.read()))
    shown = [chain for chain in found["chains"] if chain["theirs"]]
    for product, codes in CODES.items():
        expected = [code for code, _ in headings if re.fullmatch(codes, code)]
        assert sum(chain["product"] == product for chain in shown) == len(expected) > 0, product
    assert [chain["chain"] for chain in shown if not chain["ours"] or chain["only_ours"]] == []
    assert status == 0


def test_taking_in_the_report_and_rolling_changes_nothing_of_its_day(tmp_path, report, exchange):
    status, found = reconciled(tmp_path, report, "exchange", "both", until="2020-07-01T08:00:00-05:00")
    assert status == 0
    assert found["totals"]["strikes_adopted"] > 0
    assert [chain | {"adopted": []} for chain in found["chains"]] == exchange[1]["chains"]


def test_the_chapters_give_serial_wheat_months_strikes_that_the_exchange_lacks(tmp_path, report):
    status, found = reconciled(tmp_path, report, "chapters")
    wrong = [chain["chain"] for chain in found["chains"] if chain["only_ours"] and not chain["allowance"]]
    assert (status, wrong) == (1, ["OZWQ20", "OZWV20"])
