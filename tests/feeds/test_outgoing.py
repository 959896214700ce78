"""`publish` sends only what was really read, and nothing of what was not."""

import json

import pytest

from streams.feeds.feed import open_feed
from streams.feeds.outgoing import outgoing
from streams.feeds.tables.options import TableOptions
from tests.support.files import RULEBOOK, trade, write

AT = "2027-01-12 09:00:00"


def sent(path, **options):
    """The topics and records, the rows that were reported as not sent, and the feed."""
    unsent = []

    def on_bad(file, line, error, is_sent):
        if not is_sent:
            unsent.append(line)

    with open_feed([path], RULEBOOK, tables=TableOptions(**options)) as feed:
        records = [(each[1], json.loads(each[3])) for each in outgoing(feed, RULEBOOK, None, on_bad, bool)]
    return records, unsent, feed


@pytest.mark.parametrize(
    "lines",
    [
        ("time,symbol,bid,ask", f"{AT},ZSK27-ZSN27,-9.5,-9.25"),
        ("time,symbol,price", f"{AT},ZSK27,1100.25"),
        ("date,symbol,settle", "2027-01-12,ZSK27,11.0025"),
        ("date,symbol,strike,put/call,settle", "2027-01-12,ZSK27,11,C,0.25"),
        ("account,time,symbol,strike,put/call,net", f"A,{AT},ZSK27,1100,P,4"),
        ("2027011209300000000020ES  F270500004       100110021            270112",),
    ],
)
def test_a_row_of_a_product_that_the_rulebook_lacks_is_named_and_not_sent(tmp_path, lines):
    records, _, feed = sent(write(tmp_path / "f", *lines), prices=("dollars",), positions_are="changes")
    assert (records, feed.records, feed.left_out) == ([], 1, 1)
    assert [root.records for root in feed.skipped.roots.values()] == [1]


def test_json_of_such_a_product_goes_as_it_was_written(tmp_path):
    record = trade("2027-01-12T15:00:00Z", "ZSK27", "1100'2")
    assert sent(write(tmp_path / "f", record))[0] == [("ticks", record)]


POSITION = {"type": "position", "ts": 1799766000, "account": "Miller", "symbol": "ZWH27", "short": 0}


@pytest.mark.parametrize(
    ("lines", "topic", "reason"),
    [
        (("account,time,symbol,net", f"Miller,{AT},ZWH27,many"), "clearing", "bad_size"),
        (("account,time,symbol,net", f"A,{AT},ZWH27,Miller"), "clearing", "bad_size"),
        (("", json.dumps(POSITION)[:-9]), "ticks", "bad_json"),
        (("", POSITION | {"type": "postion"}), "ticks", "unknown_type"),
        (("", POSITION | {"note": "x" * 70_000}), "ticks", "too_large"),
    ],
)
def test_nothing_of_an_unreadable_row_is_sent(tmp_path, lines, topic, reason):
    records, unsent, _ = sent(write(tmp_path / "f", *lines))
    assert (records, unsent) == ([(topic, {"type": "unreadable", "reason": reason, "line": 2})], [2])


def test_a_malformed_record_of_a_known_type_goes_to_its_own_topic(tmp_path):
    assert sent(write(tmp_path / "f", POSITION))[:2] == ([("clearing", POSITION)], [])
