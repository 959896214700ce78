"""`strikeline simulate`."""

import gzip
import json
from collections import Counter

import pytest
from click.testing import CliRunner

from streams.cli.main import main

SMALL = ["simulate", "--days", "2", "--ticks-per-day", "30", "--orders-per-day", "4", "--products", "zc, WEU"]


def test_standard_output_is_json_lines_and_nothing_else():
    result = CliRunner().invoke(main, SMALL)
    kinds = Counter(json.loads(line)["type"] for line in result.stdout.splitlines())
    assert (result.exit_code, result.stderr) == (0, "")
    assert (kinds["quote"] + kinds["trade"], kinds["order"]) == (2 * 2 * 30, 2 * 2 * 4)


@pytest.mark.parametrize(("name", "unpack"), [("market.jsonl", bytes), ("market.jsonl.gz", gzip.decompress)])
def test_a_file_gets_the_same_records(tmp_path, name, unpack):
    printed = CliRunner().invoke(main, SMALL).stdout_bytes
    result = CliRunner().invoke(main, [*SMALL, "--out", str(tmp_path / name)])
    assert unpack((tmp_path / name).read_bytes()) == printed
    assert f"Wrote {len(printed.splitlines()):,} simulated records" in result.stderr


def test_a_mistake_leaves_an_existing_file_alone(tmp_path):
    path = tmp_path / "market.jsonl"
    path.write_text("mine")
    result = CliRunner().invoke(main, ["simulate", "--products", "ZS", "--out", str(path)])
    assert (result.exit_code, path.read_text()) == (2, "mine")
    assert "ZS is not a product; the rulebook has ZW, ZC, ZM, WEU" in result.stderr


@pytest.mark.parametrize(
    "flags", [("--days", "-1"), ("--accounts", "-1"), ("--accounts", "100001"), ("--speed", "inf")]
)
def test_an_impossible_number_is_refused(flags):
    result = CliRunner().invoke(main, ["simulate", *flags])
    assert (result.exit_code, result.stdout, flags[0] in result.stderr) == (2, "", True)


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    path = tmp_path / "missing" / "market.jsonl"
    result = CliRunner().invoke(main, [*SMALL, "--out", str(path)])
    assert (result.exit_code, result.stderr) == (2, f"Error: {path}: No such file or directory\n")
