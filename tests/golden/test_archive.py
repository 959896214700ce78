"""An archive of format 1 stays readable. A real worker made it of the four ticks below. Never rewrite it."""

import base64
import gzip
import hashlib
import json
import shutil
from pathlib import Path

import pytest

from streams.tools.archive.files import Archive, ArchiveError
from streams.worker.journal import decode_entry, hash_entry

FOLDER = Path(__file__).parent / "archive-1"
TRADE = b'{"type":"trade","ts":"2027-02-%dT15:00:00Z","symbol":"ZWH27","price":612.5}'
TICKS = [TRADE % 18, b"\xff", TRADE % 19, b"\xff"]


def check(folder):
    for day in Archive(folder).days(0):
        day.check()


def test_this_release_reads_it():
    check(FOLDER)
    days, before = Archive(FOLDER).days(0), ""
    assert [str(day.index.trade_date) for day in days] == ["None", "2027-02-18", "2027-02-19"]
    assert [record.value for record in days[0].inputs("ticks")] == TICKS
    assert [len(list(day.outputs("dead-letters"))) for day in days] == [0, 1, 1]
    for text in (text for day in days for text in day.entries()):
        assert decode_entry(text).before == before
        before = hash_entry(text)
    assert before == days[-1].index.last_hash


def test_another_tool_can_read_it_by_the_manual():
    manifest = json.loads((FOLDER / "archive.json").read_text())["manifest"]
    closed = map(json.loads, gzip.decompress((FOLDER / "days.jsonl.gz").read_bytes()).splitlines())
    values = []
    for day in (*closed, *manifest["open_days"].values()):
        if (ticks := day["topics"]["ticks"]).get("lines"):
            name = f"partition-{day['partition']}-entry-{day['first_entry']}"
            packed = (FOLDER / day["trade_date"] / name / "ticks.jsonl.gz").read_bytes()[: ticks["size"]]
            assert hashlib.sha256(packed).hexdigest() == ticks["sha256"]
            values += (json.loads(line)["value"] for line in gzip.decompress(packed).splitlines())
    assert [v.encode() if isinstance(v, str) else base64.b64decode(v["base64"]) for v in values] == TICKS


def test_any_file_with_a_changed_byte_is_named_and_so_is_a_missing_one(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "archive")
    for path in filter(Path.is_file, sorted(folder.rglob("*"))):
        whole = path.read_bytes()
        for at in {*range(0, len(whole), len(whole) // 9), 10, len(whole) - 1}:
            path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
            with pytest.raises(ArchiveError, match=path.name):
                check(folder)
        path.unlink()
        with pytest.raises(ArchiveError, match=f"{path.name} is missing"):
            check(folder)
        path.write_bytes(whole)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "archive.json").write_text('{"format": 2, "sha256": "", "manifest": {}}')
    with pytest.raises(ArchiveError, match="has format 2, and this release reads up to 1"):
        Archive(tmp_path)
