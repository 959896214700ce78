"""A wheel built with no C compiler holds all that Strikeline needs, and gives the compiled build's bytes."""

import json
import os
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from streams.ops.runtime import build_kind
from tests.support.processes import strikeline

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    # With the build backend at hand, nothing has to be downloaded.
    offline = ["--no-isolation"] if find_spec("hatchling") else []
    build = [sys.executable, "-m", "build", "--wheel", *offline, "--outdir", folder, ROOT]
    no_compiler = os.environ | {"CC": str(folder / "no-such-compiler"), "STRIKELINE_COMPILE": ""}
    built = subprocess.run(build, capture_output=True, text=True, env=no_compiler)
    assert built.returncode == 0, built.stdout + built.stderr
    with zipfile.ZipFile(next(folder.glob("*-py3-none-any.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def python(unpacked, tmp_path):
    """Runs Python in an empty folder, with the wheel's files ahead of the checkout's."""

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(unpacked), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert Path(run("-c", "import streams; print(streams.__file__)").strip()).is_relative_to(unpacked)
    return run


def test_the_wheel_has_its_data_and_its_command(unpacked):
    needed = [
        "py.typed",
        "rulebook/data/calendar.toml",
        "rulebook/data/products.toml",
        "tools/broker/jars.sha256",
        "tools/broker/log4j2.properties",
    ]
    assert [name for name in needed if not (unpacked / "streams" / name).is_file()] == []
    (metadata,) = unpacked.glob("*.dist-info")
    assert set(unpacked.iterdir()) == {unpacked / "streams", metadata}
    assert "strikeline = streams.cli.main:main" in (metadata / "entry_points.txt").read_text()


def test_the_demo_runs_from_the_wheel(python):
    assert "EXPIRED" in python("-m", "streams", "demo", "--in-process", "--speed", "1000")


def test_a_simulated_market_replays_from_the_wheel(python, tmp_path):
    python("-m", "streams", "simulate", "--products", "ZW", "--ticks-per-day", "100", "--out", "market.jsonl")
    python("-m", "streams", "replay", "market.jsonl", "--out", "results")
    statuses = map(json.loads, (tmp_path / "results" / "status.jsonl").read_text().splitlines())
    assert "OZWH26" in {status["chain"] for status in statuses if status.get("phase") == "expired"}


@pytest.mark.skipif(
    build_kind() != "compiled" and os.environ.get("CI") != "true",
    reason="`make test` compiles, given a compiler",
)
def test_both_builds_give_the_same_bytes(python, tmp_path):
    assert python("-m", "streams", "--version").endswith(", not compiled\n")
    assert strikeline("--version").stdout.endswith(", compiled\n")
    market = tmp_path / "market.jsonl"
    strikeline("simulate", "--ticks-per-day", 2000, "--out", market)
    python("-m", "streams", "replay", market, "--out", "plain")
    strikeline("replay", market, "--out", tmp_path / "compiled")
    plain, compiled = (
        {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}
        for name in ("plain", "compiled")
    )
    assert plain["spreads.jsonl"].count(b"\n") > 10_000
    assert [name for name in plain if plain[name] != compiled[name]] == []
