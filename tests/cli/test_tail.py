"""What `tail` keeps and how it prints. tests/kafka runs it against a broker."""

import json
import re

import pytest

from streams.cli.tail import Printer, Selection
from streams.cli.tail_table import Table
from streams.model.errors import Failure
from streams.rulebook.loader import load_rulebook
from tests.support.schemas import SCHEMAS, example, schema

RULEBOOK = load_rulebook()
TS = "2027-01-12T15:00:00Z"


@pytest.mark.parametrize(
    ("product", "chain", "fields", "kept"),
    [
        ("zw", None, {"product": "ZW"}, True),
        ("ZW", None, {"product": "ZC"}, False),
        ("ZW", None, {"symbol": "xwk7"}, True),
        ("ZW", None, {"type": "limit", "symbol": "zw"}, True),
        ("ZW", None, {"type": "clock"}, True),
        ("ZW", None, {"product": None, "symbol": [1]}, False),
        (None, "ozwh2027", {"chain": "OZWH27"}, True),
        (None, "OZWH7", {"series": "OZWH27 C600"}, True),
        (None, "OZWH1", {"chain": "OZWH11", "ts": "2011-01-10T15:00:00Z"}, True),
        (None, "OZWH27", {"chain": "OZWG27"}, False),
        (None, "OZWH27 P550", {"chain": "OZWH27"}, True),
        (None, "cso.zwh7-zwk7", {"symbol": "ZWH27-ZWK27"}, True),
        (None, "ZWH27-ZWK27", {"series": "CSO.ZWH27-ZWK27 P-15"}, True),
        (None, "CSO.ZWH27-ZWK27", {"symbol": "ZWH27", "via": "ZWH27-ZWK27"}, True),
        (None, "OZWH27", {"type": "heartbeat", "product": "ZW"}, False),
        (None, "OZWG27", {"type": "future", "symbol": "ZWH27"}, True),
        (None, "OZWH27", {"type": "future", "symbol": "ZWK27"}, False),
        (None, "CSO.ZWH27-ZWK27", {"type": "future", "symbol": "ZWK27"}, True),
        (None, "ozwh7", {"type": "projection", "series": [{"chain": "OZWK27"}, {"chain": "OZWH27"}]}, True),
        (None, "OZWH27", {"type": "projection", "series": [{"chain": "OZWK27"}, 7]}, False),
        (None, "OZWH27", {"type": "premiums", "chain": "OZWH27", "series": []}, True),
    ],
)
def test_what_a_filter_keeps(product, chain, fields, kept):
    assert Selection(RULEBOOK.symbols, product, chain).keeps({"ts": TS} | fields) is kept


@pytest.mark.parametrize(
    ("product", "chain", "cause"),
    [
        ("ZS", None, "not in the rulebook"),
        (None, "ZWH27", "not an option chain"),
        (None, "wheat", "not a symbol"),
        ("ZC", "OZWH27", "not of the product ZC"),
    ],
)
def test_a_filter_that_could_match_nothing_is_refused(product, chain, cause):
    with pytest.raises(Failure, match=cause):
        Selection(RULEBOOK.symbols, product, chain)


@pytest.mark.parametrize(("product", "bid"), [("ZW", "-0'4"), ("ZM", "-0.5")])
def test_a_row_is_in_chicago_time_and_the_products_notation(product, bid):
    row = Table("spreads", RULEBOOK).row({"ts": TS, "product": product, "symbol": "S", "bid": -0.5})
    assert row.split() == ["2027-01-12", "09:00:00", "S", bid]


@pytest.mark.parametrize("path", sorted(SCHEMAS.glob("*/*.schema.json")), ids=lambda path: path.name)
def test_every_kind_has_a_row(path):
    table = Table(re.search(r"Topic: ([a-z-]+)", schema(path)["description"])[1], RULEBOOK)
    for each in schema(path)["examples"]:
        time = r"20\d\d-\d\d-\d\d \d\d:\d\d:\d\d" if each["ts"] else " {19}"
        assert re.match(rf"{time}  +\S", table.row(each))


@pytest.mark.parametrize(
    ("topic", "message", "cells"),
    [
        ("futures", example("future"), "ZWH27 600'2 600'4 600'4 4'4 596'0 600'2 41250"),
        (
            "outlook",
            example("outlook", locked=[{"symbol": "ZWH27", "side": "up"}]),
            "ZW OZWH27 600'2 estimate pin 600; ZWH27 locked limit up",
        ),
        (
            "outlook",
            example(
                "projection",
                futures=[{"symbol": "ZWH27", "net_min": -2, "net_max": 0}],
                breaches=[{"limit": "all_months", "month": None, "certain": False}],
            ),
            "ZW A-17 6 exercised, 4 lapsed, 0 assigned; ZWH27 -2 to 0; may breach all_months",
        ),
        ("premiums", example("premiums"), "OZWH27 1 series; latest 2027-02-18"),
        (
            "premiums",
            example("premiums", series=7),
            "OZWH27 (not a message that this release knows; see --format json)",
        ),
    ],
)
def test_the_rows_of_expiry_day(topic, message, cells):
    assert Table(topic, RULEBOOK).row(message).split()[2:] == cells.split()


def test_no_record_steers_the_terminal(capsys):
    odd = {"ts": "\x1b[2J", "id": "a\nb\x9b\u202e", "series": ["\x07"], "premium": {"x": "\r"}}
    Printer(None, Table("orders", RULEBOOK))([json.dumps(odd).encode(), b"\x1b[31m\xff"])
    _, first, second, _ = capsys.readouterr().out.split("\n")
    assert first.split() == [r"\x1b[2J", r"a\nb\x9b\u202e", r"\x07", r"\r"]
    assert second == r"\x1b[31m\xff"
