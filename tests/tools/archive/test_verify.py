"""`strikeline verify`, on the archive of a real worker's three days, and on changed copies of it."""

import gzip
import json
import random
import re
import secrets
import shutil
from dataclasses import dataclass
from pathlib import Path

import msgspec
import pytest

from streams.tools.archive import verify
from streams.tools.archive.files import Archive, open_for_writing
from tests.chaos import load
from tests.support import processes
from tests.support.files import strikeline
from tests.support.markets import create_topics, simulated
from tests.support.verifier import Verifier

WHEAT = load.HOMES["ZW"]
EXPIRY = "2026-02-20"
RULES = "[products.ZW.position_limits]\nall_months = 1\n"


@dataclass
class Archived:
    folder: Path
    records: int
    verdicts: list
    dead_letters: list


@pytest.fixture(scope="module")
def archived(broker, tmp_path_factory):
    """Meal is forwarded. The second worker has another setting, and the first skips a record."""
    prefix, folder = f"t{secrets.token_hex(4)}.", tmp_path_factory.mktemp("verify") / "archive"
    records = simulated(3, ticks_per_day=60, orders_per_day=6, accounts=4, option_settlements=False)
    records = [each for each in records if load.product_of(each) in ("ZW", "ZM")]
    records += load.closing_clocks(records, ("ZW", "ZM"))
    records.insert(40, {"type": "quote", "symbol": "ZWH26", "ts": records[40]["ts"], "bid": "nonsense"})
    records.insert(41, {"type": "trade", "symbol": "ZWH26", "ts": "2027-01-04T15:00:00Z", "price": 600})
    create_topics(broker.address, prefix)
    half = len(records) // 2
    runs = [
        (records[:half], "--skip-record", f"{prefix}ticks:{WHEAT}:30"),
        (records[half:], "--max-leg-age-s", 80_000),
    ]
    with Verifier(broker.address, prefix) as verifier:
        for part, *flags in runs:
            with processes.Worker(broker.address, prefix, *flags) as worker:
                # A little at a time, so that each roll has a transaction and a checkpoint of its own.
                for start in range(0, len(part), 40):
                    lot = part[start : start + 40]
                    load.produce(broker.address, prefix, lot, lambda _: WHEAT, in_order=True)
                    worker.wait_for_records(start + len(lot))
                assert worker.stop() == 0
        verifier.settle()
        verdicts, dead_letters = verifier.messages("verdicts", "ZW", of="order"), verifier.dead_letters
    processes.strikeline("archive", folder, "--brokers", broker.address, "--prefix", prefix)
    return Archived(folder, len(records), verdicts, dead_letters)


@pytest.fixture(autouse=True)
def _secret(monkeypatch):
    for name, value in processes.SECRET.items():
        monkeypatch.setenv(name, value)


def rewritten(archived, folder, topic, edit, leave_out=lambda day: False):
    """A copy in which wheat's lines of one topic went through `edit`, with every file's hash made right."""
    source = Archive(archived.folder)
    with open_for_writing(folder, source.prefix, source.partitions) as writer:
        for day in source.days(WHEAT):
            if leave_out(day):
                continue
            index = msgspec.json.decode(msgspec.json.encode(day.index), type=type(day.index))
            for copy in index.topics.values():
                copy.lines = copy.size = 0
            writer.begin_day(index)
            for name, copy in day.index.topics.items():
                lines = gzip.decompress(day.path(name).read_bytes()).splitlines() if copy.lines else []
                is_edited = name == topic and str(day.index.trade_date) == "2026-02-19"
                writer.append(WHEAT, name, edit(lines) if is_edited else lines)
        writer.commit()
    return folder


def with_value(line, **fields):
    record = json.loads(line)
    return json.dumps(record | {"value": json.dumps(json.loads(record["value"]) | fields)}).encode()


def lower_bids(lines):
    values = [json.loads(json.loads(line)["value"]) for line in lines]
    return [
        with_value(line, bid=value["bid"] - 1) if value["type"] == "quote" and value.get("bid") else line
        for line, value in zip(lines, values, strict=True)
    ]


def failure(folder, *flags):
    result = strikeline("verify", folder, *flags)
    assert result.exit_code == 1, result.output
    return result.output


def test_every_message_is_derived_again(archived):
    assert {"skipped_by_operator", "too_far_ahead", "bad_price"} <= {
        e["reason"] for e in archived.dead_letters
    }
    result = strikeline("verify", archived.folder)
    assert result.exit_code == 0, result.output
    messages, records = re.search(r"Verified (\S+) messages.* from (\S+) records", result.output).groups()
    others = {"ticks", "orders", "clearing", "commands", "journal"}
    files = [path for path in archived.folder.glob("*/*/*.gz") if path.name.split(".")[0] not in others]
    assert messages == f"{sum(len(gzip.decompress(path.read_bytes()).splitlines()) for path in files):,}"
    assert records == f"{archived.records - 2:,}"  # no engine saw the skipped one, or that from the future


def test_one_day_is_verified_from_its_own_checkpoint(archived, tmp_path):
    folder = shutil.copytree(archived.folder, tmp_path / "copy")
    shutil.rmtree(folder / "2026-02-18")
    result = strikeline("verify", folder, "--date", EXPIRY)
    assert (result.exit_code, f"messages of {EXPIRY}," in result.output) == (0, True), result.output
    assert "has no transactions of 2025-01-06" in strikeline("verify", folder, "--date", "2025-01-06").output


def test_a_changed_byte_or_a_missing_file_fails_and_is_named(archived, tmp_path):
    folder, place = shutil.copytree(archived.folder, tmp_path / "copy"), random.Random(1).randrange
    paths = [path for path in folder.rglob("*") if path.is_file()]
    assert len(paths) > 30
    for path in paths:
        changed = bytearray(whole := path.read_bytes())
        changed[place(len(whole))] ^= 1
        path.write_bytes(changed)
        assert str(path) in failure(folder)
        path.unlink()
        assert f"{path} is missing" in failure(folder)
        path.write_bytes(whole)


def test_other_input_names_the_first_message_that_differs(archived, tmp_path):
    said = failure(rewritten(archived, tmp_path, "ticks", lower_bids))
    published, derived = (json.loads(each) for each in re.findall(r"(?:published|derived): +\S+ (.*)", said))
    assert (published["seq"], published["ts"]) == (derived["seq"], derived["ts"])
    assert published != derived


@pytest.mark.parametrize(
    ("topic", "edit", "words"),
    [
        ("ticks", lambda lines: lines[:5] + lines[6:], "ticks.jsonl.gz lacks input"),
        ("verdicts", lambda lines: lines[1:], "differs from that in"),
        ("spreads", lambda lines: [with_value(lines[0], bid=1), *lines[1:]], '"bid": 1'),
        ("verdicts", lambda lines: [*lines, lines[-1]], "has a message that no step gave"),
        ("journal", lambda lines: lines[:1] + lines[2:], "the chain of hashes is broken"),
        ("journal", lambda lines: [lines[0].replace(b'"release":"', b'"release":"0'), *lines[1:]], "broken"),
        ("journal", lambda lines: lines[:-1], "does not end with the entry"),
    ],
)
def test_a_change_fails_though_the_files_hashes_were_made_right(archived, tmp_path, topic, edit, words):
    assert words in failure(rewritten(archived, tmp_path, topic, edit))


def test_a_day_that_was_taken_out_breaks_the_chain(archived, tmp_path):
    folder = rewritten(archived, tmp_path, "", None, lambda day: str(day.index.trade_date) == "2026-02-19")
    assert "entries are missing" in failure(folder)


def test_messages_that_were_compacted_away_are_proven_by_their_hash(archived, tmp_path):
    folder = rewritten(archived, tmp_path / "holes", "spreads", lambda lines: lines[7:])
    said = failure(folder)
    assert "Kafka had removed 7 of them" in said
    assert "lacks the transactions of ZC, ZM, WEU\n" in said  # the copy has only wheat's
    archived = Archived(folder, 0, [], [])
    for topic in ("spreads", "futures", "outlook", "ladders"):
        archived.folder = rewritten(archived, tmp_path / topic, topic, lambda _: [])
    assert "do not have the hash" in failure(rewritten(archived, tmp_path / "other", "ticks", lower_bids))


@pytest.mark.parametrize(
    ("secret", "words"), [("", "stored nowhere. Give it"), ("other", "not the given one")]
)
def test_a_secret_that_was_given_must_be_given_again(archived, monkeypatch, secret, words):
    monkeypatch.setenv("STRIKELINE_ASSIGNMENT_SECRET", secret)
    result = strikeline("verify", archived.folder)
    assert (result.exit_code, words in result.output) == (2, True), result.output


def test_another_setting_lists_the_decisions_that_it_would_have_changed(archived):
    # It refuses exactly the orders that were accepted for want of a reference.
    said = failure(archived.folder, "--refuse-without-reference")
    accepted = {each["id"] for each in archived.verdicts if each["reason"] == "no_reference"}
    were, would_be = (
        re.findall(rf"^{start} .* (ZW-\S+) ", said, re.M) for start in ("- accepted", r"\+ refused")
    )
    assert said.startswith("Trying refuse_without_reference: False -> True.")
    assert were == would_be
    assert set(were) == accepted != set()


def test_a_rulebook_file_is_tried_and_another_rule_set_is_refused(archived, tmp_path):
    (tmp_path / "rules.toml").write_text(RULES)
    assert re.search(
        r"^\+ exposures .* ZW ", failure(archived.folder, "--rulebook", tmp_path / "rules.toml"), re.M
    )
    result = strikeline("verify", archived.folder, "--rule-set", "exchange")
    assert (result.exit_code, "`strikeline replay`" in result.output) == (2, True)


def test_terms_that_are_the_archives_own_are_no_change(archived):
    assert strikeline("verify", archived.folder, "--rule-set", "chapters").output.startswith("Verified")


def test_a_newer_release_that_derives_other_messages_lists_its_decisions(archived, tmp_path, monkeypatch):
    # Another price in the orders stands in for another release's judgement of them.
    monkeypatch.setattr(verify, "RELEASE", "9.0")
    folder = rewritten(
        archived, tmp_path, "orders", lambda lines: [with_value(each, premium=0.01) for each in lines]
    )
    said = failure(folder)
    assert "published these messages" in said
    assert re.search(r"^\+ refused .* off_tick", said, re.M)
