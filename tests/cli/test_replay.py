import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from streams.model.topics import OUTPUT_TOPICS
from tests.support.files import messages, strikeline, trade, write

CHAIN = "CSO.ZCH27-ZCK27"
MORNING = "2027-01-05T10:00:00-06:00"


@pytest.fixture
def settlements(tmp_path):
    """March less May is -14.5, so the chain commences with -24 to -4, and its upper edge is -13."""
    return write(tmp_path / "s.csv", "date,symbol,settle", "2027-01-04,ZCH27,450", "2027-01-04,ZCK27,464.5")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new" / "out"


def test_files_are_merged_by_time_and_summed_up(tmp_path, settlements, out):
    ticks = write(tmp_path / "t", trade(MORNING, "ZCH27-ZCK27", -12), trade(MORNING, "ESH27"))
    result = strikeline("replay", ticks, settlements, "--out", out)
    assert (result.exit_code, result.stderr) == (0, "")
    assert [(m["action"], m["strikes"]) for m in messages(out, "strikes")] == [
        ("listed", list(range(-24, -3))),
        ("pending", [-3, -2]),
    ]
    assert "4 records from 2 files: 3 used, 1 skipped as other products', 0 dead letters" in result.stdout
    assert "Lots" not in result.stdout
    assert f"{CHAIN} 21 0 -3, -2" in " ".join(result.stdout.split())


def test_until_runs_the_clock_through_the_roll(tmp_path, settlements, out):
    ticks = write(tmp_path / "t", trade(MORNING, "ZCH27-ZCK27", -12))
    result = strikeline("replay", ticks, settlements, "--out", out, "--until", "2027-01-05T16:00:00-06:00")
    last = messages(out, "strikes")[-1]
    assert (last["action"], last["strikes"], last["trade_date"]) == ("listed", [-3, -2], "2027-01-06")
    assert "21 at commencement, 2 added since, 0 pending" in result.stdout
    assert {message["product"] for message in messages(out, "status")} == {"ZC"}


@pytest.mark.parametrize(("short", "secret", "warnings"), [(7, "", 1), (7, "ours", 0), (0, "", 0)])
def test_lots_are_counted_and_a_public_draw_is_warned_of(tmp_path, monkeypatch, out, short, secret, warnings):
    monkeypatch.setenv("STRIKELINE_ASSIGNMENT_SECRET", secret)
    final = write(tmp_path / "s.csv", "date,symbol,settle", "2027-02-19,ZWH27,612")
    # At 612 both calls are in the money, and the put is not.
    held = [("a", "C600", 6, 0), ("a", "C610", 4, 0), ("a", "P600", 5, 0), ("b", "C600", 0, min(short, 4))]
    held.append(("b", "C610", 0, max(short - 4, 0)))
    position = {"type": "position", "ts": "2027-02-19T15:00:00Z"}
    records = (
        position | {"account": a, "symbol": f"OZWH27 {s}", "long": n, "short": m} for a, s, n, m in held
    )
    positions = write(tmp_path / "p", *map(json.dumps, records))
    result = strikeline("replay", final, positions, "--out", out, "--until", "2027-02-19T19:00:00-06:00")
    assert f"Lots: 10 exercised, {short} assigned, 5 lapsed, {10 - short} unassigned." in result.stdout
    assert (result.exit_code, result.stderr.count("public secret")) == (0, warnings)


def test_until_does_not_cut_the_records_short(settlements, out):
    result = strikeline("replay", settlements, "--out", out, "--until", "2026-01-01T00:00:00Z")
    assert "2 used" in result.stdout
    assert "past --until, to 2027-01-04T19:20:00Z" in result.stderr


@pytest.mark.parametrize(
    "until", ["2027-01-05T16:00:00", "soon", "9999-12-31T23:59:59-06:00", "1999-01-01T00:00:00Z"]
)
def test_a_bad_until_is_refused(settlements, out, until):
    result = strikeline("replay", settlements, "--out", out, "--until", until)
    assert (result.exit_code, out.exists()) == (2, False)
    assert "--until" in result.stderr


def test_tombstones_are_not_written(settlements, out):
    # The chain's keys are deleted a week after it expires on February 19.
    settlements.write_text(settlements.read_text() + "2027-02-19,ZCH27,450\n2027-02-19,ZCK27,464.5\n")
    strikeline("replay", settlements, "--out", out, "--until", "2027-03-15T00:00:00Z")
    assert [m["phase"] for m in messages(out, "status") if m.get("chain") == CHAIN][-1] == "expired"
    assert {message["type"] for message in messages(out, "ladders")} == {"ladder"}


def test_every_topic_has_a_file_and_none_is_stale(tmp_path, settlements, out):
    assert strikeline("replay", write(tmp_path / "t", trade("never")), "--out", out).exit_code == 1
    assert len(messages(out, "dead-letters")) == 1
    assert strikeline("replay", settlements, "--out", out).exit_code == 0
    assert messages(out, "dead-letters") == []
    assert {path.name for path in out.glob("[!.]*")} == {f"{topic}.jsonl" for topic in OUTPUT_TOPICS}


def test_dead_letters_name_file_line_and_cause(tmp_path, out):
    table = write(tmp_path / "s.csv", "date,symbol,settle", "2027-01-04,ZCH27,n/a", "2027-01-04,ZCK27,?")
    ticks = write(tmp_path / "t", trade(MORNING, "ZCH27", 4.5), "x" * 500_000)
    result = strikeline("replay", table, ticks, "--out", out)
    letters = messages(out, "dead-letters")
    assert result.exit_code == 1
    assert [(m["reason"], m["source"]) for m in letters] == [
        ("bad_price", {"file": str(table), "line": 2}),
        ("bad_price", {"file": str(table), "line": 3}),
        ("implausible_price", {"file": str(ticks), "line": 1}),
        ("too_large", {"file": str(ticks), "line": 2}),
    ]
    assert letters[0]["original"] == "2027-01-04,ZCH27,n/a"
    assert (len(letters[3]["original"]), letters[3]["original_length"]) == (16 * 1024, 500_000)
    assert f"bad_price 2 first at {table}:2: the settlement is 'n/a'" in " ".join(result.stdout.split())


def test_a_users_text_is_shown_and_not_obeyed(tmp_path, out):
    path = write(tmp_path / os.fsdecode(b"[red]\x1b[2J\xff"), trade(MORNING, "[/bold]\x1b[31m"))
    result = strikeline("replay", path, "--out", out)
    assert r"[red]\x1b[2J" in result.stdout
    assert r"[/BOLD]\x1b[31M" in result.stdout


def test_keep_order_leaves_a_late_tick_late(tmp_path, out):
    path = write(tmp_path / "t", trade("2027-01-06T10:00:00-06:00"), trade(MORNING))
    assert strikeline("replay", path, "--out", out).exit_code == 0
    assert strikeline("replay", path, "--out", out, "--keep-order").exit_code == 1
    assert [m["reason"] for m in messages(out, "dead-letters")] == ["earlier_trade_date"]


@pytest.mark.parametrize("name", ["missing", "folder", "cut.gz", "notes"])
def test_an_unreadable_file_stops_the_run_before_anything_is_written(tmp_path, settlements, out, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "cut.gz").write_bytes(gzip.compress(settlements.read_bytes())[:-10])
    write(tmp_path / "notes", "Dear diary")
    result = strikeline("replay", settlements, tmp_path / name, "--out", out)
    assert (result.exit_code, out.exists()) == (2, False)
    assert result.stderr.startswith(f"Error: {tmp_path / name}: ")
    assert result.stderr.count("\n") == 1


def test_an_input_is_never_overwritten(tmp_path):
    path = write(tmp_path / "spreads.jsonl", trade(MORNING))
    before = path.read_bytes()
    assert strikeline("replay", path, "--out", tmp_path).exit_code == 2
    assert path.read_bytes() == before


def test_a_folder_that_cannot_be_written_is_reported(settlements):
    result = strikeline("replay", settlements, "--out", settlements / "out")
    assert result.exit_code == 2
    assert f"cannot write in {settlements / 'out'}" in result.stderr


def test_an_empty_file_is_pointed_out(tmp_path, out):
    result = strikeline("replay", write(tmp_path / "empty"), "--out", out)
    assert result.exit_code == 0
    assert "empty holds no records" in result.stderr


def test_the_summary_of_many_chains_is_short(tmp_path, out):
    # The day's rally adds strikes to every month of wheat options, and to most spreads.
    futures = ["ZWH27", "ZWK27", "ZWN27", "ZWU27", "ZWZ27", "ZWH28", "ZWK28", "ZWN28"]
    rows = [
        f"2027-01-0{4 + day},{name},{600 + day * 10 * (n + 2)}"
        for day in (0, 1)
        for n, name in enumerate(futures)
    ]
    path = write(tmp_path / "s.csv", "date,symbol,settle", *rows)
    result = strikeline("replay", path, "--out", out, "--until", "2027-01-06T00:00:00Z")
    grown = {m["chain"] for m in messages(out, "strikes") if m["trigger"] != "commencement"}
    assert f"in {len(grown) - 12} other chains" in result.stdout


def test_a_terminal_gets_a_progress_bar(settlements, out):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "streams", "replay", settlements, "--out", out]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while more := terminal.read(4096):
                shown += more
        summary = process.stdout.read()
    assert b"Reading" in shown
    assert b"Replaying" in shown
    assert summary.startswith(b"Replayed 2 records")


def test_the_summary_names_a_suspect_settlement(tmp_path):
    path = tmp_path / "settlements.csv"
    path.write_text("date,symbol,settle\n2027-01-11,ZWH27,600\n2027-01-12,ZWH27,900\n")
    said = strikeline("replay", path, "--out", tmp_path / "out").stdout
    assert "1 settlement came under suspicion" in said
    assert (
        "ZWH27 at 900 for 2027-01-12 is suspect, and is not used: it is 300 from the settlement of 600"
        in said
    )
