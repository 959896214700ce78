"""Tables of positions as whole books, and tables of fills and of assignments."""

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.feed import open_feed
from streams.feeds.outgoing import outgoing
from streams.feeds.tables.options import TableOptions
from streams.model.parser import MAX_RECORD_BYTES
from tests.support.files import RULEBOOK, messages, read, strikeline, write
from tests.support.notation import instant
from tests.support.scenario import pick

HEAD = "time,account,symbol,long,short"
THURSDAY, FRIDAY = "2027-02-18 06:00", "2027-02-19 06:00"
FIRST = [f"{THURSDAY},{row}" for row in ("ann,ZWK27,5,0", "ann,ZCK27,0,2", "ann,ZCN27,1,0", "bob,ZWK27,0,3")]


def held_after(tmp_path, *tables, flags=()):
    """Replays the tables, and returns the lots of each live key of `positions`."""
    paths = [write(tmp_path / f"{number}.csv", *lines) for number, lines in enumerate(tables)]
    strikeline("replay", *paths, *flags, "--out", tmp_path / "out")
    held = {}
    for each in messages(tmp_path / "out", "positions"):
        held[each["account"], each["symbol"]] = each["long"] - each["short"]
    return {" ".join(key): net for key, net in held.items() if net}


@pytest.mark.parametrize(
    ("flags", "left"),
    [
        ((), {"bob ZWK27": -3}),
        (("--keep-order",), {"bob ZWK27": -3}),
        (("--positions-are", "firm"), {}),
        (("--positions-are", "changes"), {"bob ZWK27": -3, "ann ZCK27": -2, "ann ZCN27": 1}),
    ],
)
def test_a_table_closes_what_it_omits_in_every_product(tmp_path, flags, left):
    found = held_after(tmp_path, [HEAD, *FIRST], [HEAD, f"{FRIDAY},ann,ZWK27,6,0"], flags=flags)
    assert found == {"ann ZWK27": 6} | left


def test_the_files_of_one_time_are_one_book(tmp_path):
    friday = [HEAD, f"{FRIDAY},ann,ZCK27,0,2"], [HEAD, f"{FRIDAY},ann,ZCN27,1,0"]
    assert held_after(tmp_path, [HEAD, *FIRST], *friday) == {"ann ZCK27": -2, "ann ZCN27": 1, "bob ZWK27": -3}


@pytest.mark.parametrize("flags", [(), ("--positions-are", "firm")])
@pytest.mark.parametrize(
    ("row", "bob_is_closed"),
    [
        ("ann,ZCK27,0,two", True),
        ("ann,ZCK2727,0,2", True),
        ("ann,ZCK27,0,99999999", True),  # which only the engine refuses
        ("ann,ZCK26,0,2", True),  # likewise
        (",ZCK27,0,2", False),
        ("an", False),
    ],
)
def test_a_row_that_is_lost_closes_nothing_that_may_be_its_own(tmp_path, flags, row, bob_is_closed):
    friday = [HEAD, f"{FRIDAY},{row}", f"{FRIDAY},bob,ZMK27,1,0"]
    found = held_after(tmp_path, [HEAD, *FIRST], friday, flags=flags)
    assert (found["ann ZCK27"], "bob ZWK27" not in found) == (-2, bob_is_closed)


def test_an_account_with_only_other_products_rows_holds_none_of_ours(tmp_path):
    assert held_after(tmp_path, [HEAD, *FIRST], [HEAD, f"{FRIDAY},ann,ZSK27,6,0"]) == {"bob ZWK27": -3}


@pytest.mark.parametrize("later", ["2027-02-18 06:00:02", "2027-02-18 11:00", "2027-02-22 06:00"])
def test_rows_that_each_have_a_time_of_their_own_are_a_question(tmp_path, later):
    path = write(tmp_path / "f.csv", HEAD, f"{THURSDAY},ann,ZWK27,5,0", f"{later},ann,ZWN27,1,0")
    with pytest.raises(FeedError, match=r"the account ann .* --positions-are changes"):
        read(path)
    assert len(read(path, snapshots=True, tables=TableOptions(positions_are="changes"))) == 2
    assert len(read(path, snapshots=True, tables=TableOptions(positions_are="accounts"))) == 2 + 2 * 4


def test_one_table_may_hold_several_days_books(tmp_path):
    assert held_after(tmp_path, [HEAD, *FIRST, f"{FRIDAY},ann,ZWK27,6,0"]) == {
        "ann ZWK27": 6,
        "bob ZWK27": -3,
    }


def test_the_longest_names_fit_in_snapshots(tmp_path):
    names = [f"{number:03}" + "\x01" * 125 for number in range(200)]
    path = write(tmp_path / "f.csv", HEAD, *(f"{FRIDAY},{name},ZWK27,1,0" for name in names))
    found = [each for each in read(path, snapshots=True)[200:] if each.product == "ZW"]
    assert max(len(each.payload) for each in found) <= MAX_RECORD_BYTES
    assert sorted(name for each in found for name in each.record["accounts"]) == names


def test_snapshots_start_no_product_in_a_replay_or_on_kafka(tmp_path):
    path = write(tmp_path / "f.csv", HEAD, FIRST[0])
    strikeline("replay", path, "--out", tmp_path / "out", "--until", "2027-02-18T09:00:00-06:00")
    assert {each["product"] for each in messages(tmp_path / "out", "status")} == {"ZW"}
    with open_feed([path], RULEBOOK) as feed:
        sent = list(outgoing(feed, RULEBOOK, instant(FRIDAY), print, bool))
    assert [product for _, topic, product, _ in sent if topic == "ticks"] == ["ZW"]


@pytest.mark.parametrize(
    ("day", "when", "held_at"),
    [
        ("2027-02-19", "after-processing", "2027-02-19 19:00"),
        ("2027-02-19 00:00:00", "before-open", "2027-02-18 19:00"),
        ("2027-02-16", "before-open", "2027-02-12 19:00"),  # after a weekend and a holiday
        ("", "2027-02-19 after-processing", "2027-02-19 19:00"),
    ],
)
def test_a_day_alone_is_before_the_open_or_after_processing(tmp_path, day, when, held_at):
    path = write(
        tmp_path / "f.csv", "account,symbol,net" + ",date" * bool(day), f"ann,ZWK27,1,{day}".strip(",")
    )
    row, snapshot, *_ = read(path, snapshots=True, tables=TableOptions(positions_time=when))
    assert (row.ts, snapshot.ts, snapshot.record["trade_date"]) == (
        *[instant(held_at)] * 2,
        (day or when)[:10],
    )


AT = "2027-02-18 09:31:07"


@pytest.mark.parametrize(
    "lines",
    [
        (
            "id,time,account,symbol,side,quantity",
            f"e1,{AT},ann,ZWK27,buy,5",
            f"e2,{AT},ann,OZWK27 C600,sell,2",
        ),
        (
            "Exec ID,Exec Time,Acct,Contract,Strike,P/C,Action,Qty,Filled Qty,Price,Status",
            f"e1,{AT},ann,W K7,,,BOT,9,5,600'2,Partially Filled",
            f"e2,{AT},ann,W K7,600,C,SLD,2,2,12'4,Filled",
        ),
        (
            "ExecID,Time,Account,Symbol,Qty,Price",
            f"e1,{AT},ann,ZWK27,5,600",
            f"e2,{AT},ann,OZWK27 C600,-2,12",
        ),
        (
            "Trade ID,Time,Account,Symbol,Type,Lots",
            f"e1,{AT},ann,ZWK27,Buy to Open,5",
            f"e2,{AT},ann,OZWK27 C600,Sell to Close,-2",
            f"e3,{AT},ann,OZWK27 C610,Assignment,2",
        ),
    ],
)
def test_tables_of_fills(tmp_path, lines):
    found = read(write(tmp_path / "f.csv", *lines), snapshots=True)
    assert [pick(each.record, "type ts id account symbol side quantity") for each in found] == [
        ("fill", "2027-02-18T15:31:07Z", "e1", "ann", "ZWK27", "buy", 5),
        ("fill", "2027-02-18T15:31:07Z", "e2", "ann", "OZWK27 C600", "sell", 2),
    ]


def test_a_row_cancels_its_fill_and_one_that_is_no_fill_is_refused(tmp_path):
    rows = ["B,5,Cancelled", "B,5,Working", "B,5,Corrected", "B,-5,", ",5,", "B,,", "X,5,"]
    path = write(
        tmp_path / "f.csv", "id,time,account,symbol,side,qty,status", *(f"e,{AT},ann,ZWK27,{r}" for r in rows)
    )
    cancel, *others = sorted(read(path), key=lambda each: each.line)
    assert pick(cancel.record, "type id account symbol") == ("fill_cancel", "e", "ann", "ZWK27")
    assert [bool(each.fault) for each in others] == [True] * 6


def test_fills_with_no_ids_count_once_when_their_file_is_given_twice(tmp_path):
    table = ["time,account,symbol,side,qty,price", *[f"{AT},ann,ZWK27,Buy,5,600"] * 2]
    assert held_after(tmp_path, table, table) == {"ann ZWK27": 10}


def test_a_day_with_no_fills_is_no_error(tmp_path):
    assert read(write(tmp_path / "f.csv", "Exec ID,Time,Account,Symbol,Side,Qty")) == []


def test_open_lots_with_only_their_trade_dates_are_not_taken_for_fills(tmp_path):
    path = write(
        tmp_path / "f.csv", "Trade ID,Trade Date,Account,Symbol,B/S,Qty", "7,2027-02-18,ann,ZWK27,B,5"
    )
    with pytest.raises(FeedError, match=r"no time of day.*net=6"):
        read(path)


@pytest.mark.parametrize(
    ("lines", "holder"),
    [
        (("Trade Date,Series,Assigned", "2027-02-19,OZWH27 C600,7"), {}),
        (
            (
                "Report Date,Trade Date,Account,Contract,Strike,Put/Call,Short,Assigned Qty",
                "2027-02-22,2027-02-19,ann,ZWH27,600,Call,9,7",
            ),
            {"account": "ann"},
        ),
        (
            (
                "Date,Account,Symbol,Activity,Qty",
                "2027-02-19,ann,OZWH27 C600,Assignment,7",
                "2027-02-19,ann,OZWH27 P640,Exercise,3",
            ),
            {"account": "ann"},
        ),
    ],
)
def test_tables_of_assignments(tmp_path, lines, holder):
    (found,) = read(write(tmp_path / "f.csv", *lines), snapshots=True)
    assert found.record == holder | {
        "type": "assignment",
        "ts": "2027-02-20T01:00:00Z",
        "id": f"2027-02-19 {holder.get('account', 'firm')} #1",
        "series": "OZWH27 C600",
        "quantity": 7,
        "trade_date": "2027-02-19",
    }
