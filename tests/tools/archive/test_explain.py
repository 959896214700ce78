"""`strikeline explain`, on the archive of a real worker."""

import json
import secrets
import shutil
from itertools import count
from typing import get_args

import pytest

from streams.model.message_types import StrikeTrigger
from streams.model.topics import EXERCISES, TOPIC_OF_TYPE, TOPICS
from streams.tools.archive.explain import _OUTCOMES, _STRIKE_CAUSES
from tests.chaos.load import HOMES
from tests.support import notation
from tests.support.files import strikeline
from tests.support.markets import create_topics
from tests.support.processes import SECRET, Worker
from tests.support.producers import Librdkafka, Outgoing
from tests.support.verifier import Verifier

CHAIN = "CSO.ZCH27-ZCK27"
CALL = f"{CHAIN} C-15"
# Each day ends with an order of its name, and the next is sent once that has its verdict.
DAYS = {
    "2027-02-16": f"""
        13:30 | settle  | ZCH27       | 600                  |
        13:30 | settle  | ZCK27       | 614.5                |
        13:30 | settle  | {CALL}      | 2.5                  |
        13:31 | limit   | ZC          | 20 from 2027-02-17   |
        13:32 | hold    | {CALL}      | ann 7/0              |
        13:32 | hold    | {CALL}      | bob 0/10             |
    """,
    "2027-02-17": f"""
        09:00 | trade   | ZCH27-ZCK27 | -13                  |
        09:01 | quote   | ZCH27       | 603 / 604            |
        09:01 | quote   | ZCK27       | 614 / 615            |
        09:02 | order   | {CALL}      | 1 at 50              | too-dear
        09:03 | order   | {CHAIN} C-3 | 1 at 1               | too-soon
        09:04 | hold    | {CALL}      | ann 10/0             |
        09:05 | abandon | {CALL}      | ann 6                | keep-four
        09:06 | abandon | {CALL}      | ann 5                | too-many
        09:07 | command | {CHAIN}     | list_strike strike=9 | nine
        09:08 | order   | ZCH27       | 1 at 1               | no-series
        13:30 | settle  | ZCH27       | 604                  |
        13:30 | settle  | ZCK27       | 612                  |
        13:31 | settle  | ZCK27       | 9000                 |
    """,
    "2027-02-18": f"""
        09:00 | hold     | {CALL} | cat 3/0    |
        09:01 | buy      | {CALL} | cat 1 as f |
        09:02 | snapshot | ZC     | cat 0      |
        09:03 | abandon  | {CALL} | cat 1      | closed
    """,
    "2027-02-19": """
        13:30 | settle  | ZCH27       | 600                  |
        13:30 | settle  | ZCK27       | 612                  |
    """,
    "2027-02-22": "",
}


@pytest.fixture(scope="module")
def archive(broker, tmp_path_factory):
    return archive_of(broker, tmp_path_factory.mktemp("explain") / "archive", DAYS)


def archive_of(broker, folder, days, *flags):
    prefix = f"t{secrets.token_hex(4)}."
    create_topics(broker.address, prefix)
    producer, sent = Librdkafka(broker.address, prefix), count(1)
    with Worker(broker.address, prefix, *flags) as worker, Verifier(broker.address, prefix) as verifier:
        for day, table in days.items():
            rows = [*table.strip().splitlines(), f"14:00 | order | {CALL} | 1 at 1 | {day}"]
            cells = ([cell.strip() for cell in row.split("|")] for row in rows)
            records = [notation.record(notation.chicago(f"{day} {at}"), *rest) for at, *rest in cells]
            for record in records:  # one at a time, or one topic's could overtake another's
                producer.send([_to_corn(record)])
                worker.wait_for_records(next(sent))
            verifier.until(lambda day=day: verifier.messages("verdicts", "ZC", id=day), day)
    copied = strikeline("archive", folder, "--brokers", broker.address, "--prefix", prefix)
    assert copied.exit_code == 0, copied.output
    return folder


def _to_corn(record):
    return Outgoing(TOPIC_OF_TYPE[record["type"]], "ZC", json.dumps(record).encode(), HOMES["ZC"])


@pytest.fixture(autouse=True)
def _secret(monkeypatch):
    for name, value in SECRET.items():
        monkeypatch.setenv(name, value)


def explain(archive, *arguments):
    """Each statement: its heading, its words, and its records as their type and one telling value."""
    result = strikeline("explain", archive, *arguments)
    assert result.exit_code == 0, result.output
    statements = []
    for block in result.stdout.split("\n\n")[1:]:
        heading, *lines = block.splitlines()
        words = " ".join(line.strip() for line in lines if not line.startswith("    "))
        records = [json.loads(line.partition(": ")[2]) for line in lines if line.startswith("    ")]
        statements.append((heading, words, [_brief(each) for each in records]))
    return statements


def _brief(record):
    value = next(
        record[name] for name in ("id", "price", "bid", "limit", "long", "accounts") if name in record
    )
    return f"{record['type']} {value}"


def test_strike_from_a_sale_names_the_trade(archive):
    pending, listed, _ = explain(archive, f"{CHAIN} c-3")
    assert pending[::2] == ("2027-02-17 09:00:00, rule 10J01.E", ["trade -13"])
    assert "was pending for 2027-02-18, because the spread traded at -13" in pending[1]
    assert listed[0] == "2027-02-17 16:00:00, rule 10J01.E"


def test_strike_from_an_implied_price_names_both_legs(archive):
    _, words, records = explain(archive, f"{CHAIN} C-2")[0]
    assert "implied a price of -12" in words
    assert records == ["quote 603", "quote 614"]


@pytest.mark.parametrize(
    ("strike", "cause", "records"),
    [
        (-24, "commenced, around a previous settlement of -14.5", ["settlement 600", "settlement 614.5"]),
        (2, "the previous settlement of -8", ["settlement 604", "settlement 612"]),  # not the refused 9000
        (9, "dana gave a command", ["command nine"]),
    ],
)
def test_other_strikes_name_their_records(archive, strike, cause, records):
    _, words, found = explain(archive, f"{CHAIN} P{strike}")[0]
    assert cause in words
    assert found == records


def test_refused_order_comes_with_the_band_that_it_was_held_to(archive):
    *_, band, verdict = explain(archive, "too-dear")
    # The premium of 2.5, and two limits of 20.
    assert "could trade from 0 to 42.5" in band[1]
    assert band[2] == ["settlement 2.5", "limit 20"]
    assert verdict[::2] == ("2027-02-17 09:02:00, rule 10J05", ["order too-dear"])
    assert "refused as above_band" in verdict[1]


def test_order_for_a_pending_strike_is_explained_as_things_stood_then(archive):
    pending, verdict = explain(archive, "too-soon")
    assert "was pending" in pending[1]
    assert "refused as not_listed" in verdict[1]


def test_refused_notice_names_the_position_and_the_earlier_notice(archive):
    ((_, words, records),) = explain(archive, "too-many")
    assert "refused as exceeds_position" in words
    assert records == ["position 10", "instruction keep-four", "instruction too-many"]


def test_notice_for_a_closed_position_names_the_snapshot_that_closed_it(archive):
    ((_, _, records),) = explain(archive, "closed")
    assert records == ["position 3", "fill f", "snapshot {'cat': 0}", "instruction closed"]


def test_order_that_could_not_be_read_comes_with_its_dead_letter(archive):
    verdict, (_, words, records) = explain(archive, "no-series")
    assert "refused as bad_record" in verdict[1]
    assert "dead letter, as bad_symbol" in words
    assert records == ["order no-series"]


def test_exercise_lapse_and_assignment_name_positions_notices_and_settlements(archive):
    exercise, lapse = explain(archive, "ann")
    assert f"exercised 4 lots of {CALL}: 0 by notice, and 4 automatically" in exercise[1]
    assert "6 abandoned by notice" in lapse[1]
    assert exercise[2] == ["position 10", "instruction keep-four", "settlement 600", "settlement 612"]
    ((heading, words, _),) = explain(archive, "bob")
    assert heading == "2027-02-19 19:00:00, rule 10J02.B"
    assert "was assigned 4 lots" in words


def test_firms_assignment_names_the_clearing_houses_record(broker, tmp_path):
    assigned = f"09:00 | assign | {CALL} | 4 for 2027-02-19 to bob as from-the-house |"
    days = {day: DAYS[day] for day in ("2027-02-16", "2027-02-19")} | {"2027-02-22": assigned}
    pending, *later = explain(archive_of(broker, tmp_path / "archive", days, "--book", "firm"), "bob")
    assert f"had 10 lots of {CALL} in the money that waited" in pending[1]
    assert pending[2] == ["position 0", "settlement 600", "settlement 612"]
    ((_, words, records),) = (each for each in later if "was assigned 4 lots" in each[1])
    assert "as the clearing house's record says" in words
    assert records[-1] == "assignment from-the-house"


def test_ladder_and_band_are_those_of_the_time_given(archive):
    ladder, status = explain(archive, CHAIN, "--at", "2027-02-17 09:00:30")
    assert "had 21 strikes: -24, -23," in ladder[1]
    assert "-4. Pending for the next trade date: -3." in ladder[1]
    assert "was listed" in status[1]
    assert "the last trading day" in explain(archive, CALL, "--at", "2027-02-19T15:00Z")[-1][1]


@pytest.mark.parametrize("arguments", [["nobody"], ["ann", "--at", "2027-02-19 18:59"], [f"{CHAIN} C99"]])
def test_what_the_archive_does_not_have_exits_with_1(archive, arguments):
    result = strikeline("explain", archive, *arguments)
    assert (result.exit_code, "It has no" in result.stdout) == (1, True)


def test_every_cause_of_a_strike_and_every_outcome_has_words():
    assert _STRIKE_CAUSES.keys() == set(get_args(StrikeTrigger))
    assert _OUTCOMES.keys() == set(TOPICS[EXERCISES].carries) - {"unassigned"}  # which names no account


def test_later_release_answers_only_where_it_decides_the_same(archive, monkeypatch):
    expected = explain(archive, "ann")
    monkeypatch.setattr("streams.engine.outlook.chains.STRIKES_EACH_SIDE", 2)
    assert explain(archive, "ann") == expected
    monkeypatch.setattr("streams.rules.exercise.gain", lambda *_: 1)
    result = strikeline("explain", archive, "ann")
    assert (result.exit_code, "do not have the hash" in result.stderr) == (2, True)


def test_altered_archive_gives_no_answer(archive, tmp_path):
    shutil.copytree(archive, copy := tmp_path / "copy")
    path = min(copy.glob("*/*/clearing.jsonl.gz"))
    path.write_bytes(path.read_bytes()[:-1])
    result = strikeline("explain", copy, "ann")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "has been altered" in result.stderr
