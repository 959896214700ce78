"""Price limits and deletions. Wheat settled at 600 on Monday 2027-01-04, and closes at 19:20 UTC."""

import json

import databento_dbn as dbn
import pytest

from streams.feeds.entries import InputFile
from streams.feeds.feed import open_feed
from tests.support import databento as d
from tests.support.files import RULEBOOK, read_stream

NAMES = ("ZWH7", 1), ("ZWH7-ZWK7", 2), ("OZWH7 C0600", 3)
EVENING, LATER, TUESDAY = "2027-01-04T22:30", "2027-01-04T23:30", "2027-01-05"
SETTLED = d.settlement(1, 600)


def statistic(kind, price, at=EVENING, number=1, day=None, deleted=False, received=None):
    action = dbn.StatUpdateAction.DELETE if deleted else dbn.StatUpdateAction.NEW
    times = d.ns(at), d.ns(received or at), d.ns(day and day + "T00:00")
    return dbn.StatMsg(1, number, *times, d.px(price), 2**63 - 1, dbn.StatType(kind), update_action=action)


def pair(upper, lower, **options):
    return [statistic(17, upper, **options), statistic(18, lower, **options)]


def deletion(price, day="2027-01-04"):
    return statistic(3, price, day=day, deleted=True)


@pytest.fixture
def run(tmp_path):
    def run(*records, live=False, encoding=None, names=NAMES):
        """The records, the details of the dead letters, and what was counted."""
        data, path = d.encoded(*records), tmp_path / "statistics"
        if encoding:
            data = d.exported(bytes(d.metadata(*names, schema=dbn.Schema.STATISTICS)) + data, encoding)
        else:
            data = d.encoded(d.metadata(), *(d.mapping(number, name) for name, number in names)) + data
        if live:
            file = InputFile(path, 0, RULEBOOK)
            entries = list(read_stream(file, iter([data])))
        else:
            path.write_bytes(data)
            with open_feed([path], RULEBOOK) as feed:
                entries, file = list(feed.entries), feed.files[0]
        del file.ignored["symbol mappings"]
        good = [json.loads(entry[6]) for entry in entries if not entry[7]]
        return good, [entry[7][1] for entry in entries if entry[7]], dict(file.ignored)

    return run


def limits(records):
    return [(each["limit"], each["trade_date"]) for each in records if each["type"] == "limit"]


@pytest.mark.parametrize("encoding", [None, "csv", "json"])
def test_a_pair_of_bounds_is_a_limit(run, encoding):
    limit = {"type": "limit", "ts": EVENING + ":00Z", "symbol": "ZWH27", "limit": 45, "trade_date": TUESDAY}
    assert run(*pair(645, 555), encoding=encoding) == ([limit], [], {})


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (pair(645, 555)[::-1], [(45, TUESDAY)]),
        ([SETTLED, statistic(17, 645), statistic(18, 555, LATER)], [(45, TUESDAY)]),
        ([statistic(17, 645), statistic(18, 555, LATER)], []),
        ([statistic(17, 645)] * 2, []),
        # One bound is lost, and the other must not pair with half of the next.
        ([SETTLED, statistic(18, 555), *pair(670, 530, at=LATER)], [(70, TUESDAY)]),
        ([statistic(18, 555), *pair(675, 535, at="2027-01-05T22:30")], [(70, "2027-01-06")]),
        ([*pair(645, 555), *pair(670, 530)], [(45, TUESDAY), (70, TUESDAY)]),
        ([*pair(670, 530, at=LATER), *pair(645, 555, received="2027-01-05T01:00")], [(70, TUESDAY)]),
        (pair(645, 555, at="2027-01-05T15:00"), [(45, TUESDAY)]),
        (pair(645, 555, at="2027-01-08T19:30"), [(45, "2027-01-11")]),
        ([SETTLED, *pair(645, 555, at="2027-01-05T19:30")], [(45, TUESDAY)]),
        (pair(645, 555, day="2027-01-06"), [(45, "2027-01-06")]),
        ([statistic(17, 645), statistic(17, None, deleted=True), statistic(18, 555)], []),
    ],
)
@pytest.mark.parametrize("live", [False, True])
def test_which_bounds_pair_and_for_which_day(run, records, expected, live):
    good, faults, _ = run(*records, live=live)
    assert (limits(good), faults) == (expected, [])


@pytest.mark.parametrize(
    ("upper", "lower", "words"),
    [
        (555, 645, "no room"),
        (655, 555, "not centred on its settlement of 2027-01-04, 600"),
        (1150, 50, "no daily limit"),
        (6.45, 5.55, "no daily limit"),
        (612, 588, "no multiple of 5"),
    ],
)
def test_a_wrong_pair_is_a_dead_letter(run, upper, lower, words):
    good, (fault,), _ = run(SETTLED, *pair(upper, lower))
    assert limits(good) == []
    assert words in fault


def test_bounds_that_are_no_daily_limit_are_counted(run):
    # March wheat has no limit from Thursday, February 25.
    last, spot = pair(645, 555, at="2027-02-23T22:30"), pair(645, 555, at="2027-02-24T22:30")
    others = *pair(75, -105, number=2), *pair(65, 0.125, number=3), statistic(17, 645)
    good, faults, ignored = run(*others, *last, *spot)
    assert (limits(good), faults) == ([(45, "2027-02-24")], [])
    assert ignored == {
        "statistics of spreads": 2,
        "price limits of options": 2,
        "price limits of a spot month": 2,
        "price limits without their other bound": 1,
    }


@pytest.mark.parametrize(
    ("records", "prices"),
    [
        ([SETTLED, deletion(600), d.open_interest(1, 9)], []),
        ([SETTLED, deletion(None)], []),
        ([SETTLED, deletion(600), d.settlement(1, 600, at=EVENING)], [600]),
        ([SETTLED, d.settlement(1, 601), deletion(600)], [601]),
        ([SETTLED, deletion(600, day="2026-12-31")], [600]),
        ([*pair(645, 555), statistic(18, 555, LATER, deleted=True)], []),
    ],
)
@pytest.mark.parametrize("encoding", [None, "csv"])
def test_a_file_gives_nothing_that_it_deletes(run, records, prices, encoding):
    good, faults, _ = run(*records, encoding=encoding)
    assert ([each.get("price") for each in good], faults) == (prices, [])


def test_a_live_deletion_is_reported_and_the_price_is_not_sent_again(run):
    bounds = *pair(645, 555), statistic(17, 645, deleted=True)
    good, faults, _ = run(SETTLED, deletion(600), d.open_interest(1, 9), *bounds, live=True)
    assert [each["type"] for each in good] == ["settlement", "limit"]
    assert "deleted the settlement of ZWH27 for 2027-01-04" in faults[0]
    assert "deleted a price limit of ZWH27 for 2027-01-05" in faults[1]
