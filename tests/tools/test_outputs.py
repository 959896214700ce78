"""The commands that write files replace only their own, and only with a whole run."""

import hashlib
import os
import resource
import signal
import stat
import subprocess
from contextlib import contextmanager

import pytest

from streams.model.topics import OUTPUT_TOPICS
from tests.support.files import RECEIPT, replay_killed_at, strikeline, trade, write
from tests.support.processes import STRIKELINE, wait_for

SIMULATE = ("simulate", "--days", "1", "--ticks-per-day", "5", "--products", "WEU", "--no-option-settlements")


def contents(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def ticks(tmp_path):
    return write(tmp_path / "ticks", trade("2027-01-05T16:00:00Z"))


@pytest.fixture(params=["replay", "csv", "simulate", "rehearsal"])
def writer(request, ticks, out):
    """A command's arguments, and one of the files that it writes."""
    return {
        "replay": (("replay", ticks, "--out", out), out / "futures.jsonl"),
        "csv": (("replay", ticks, "--out", out, "--format", "csv"), out / "spreads.csv"),
        "simulate": ((*SIMULATE, "--out", out / "m.jsonl"), out / "m.jsonl"),
        "rehearsal": (("simulate", "--write-rehearsal", out), out / "rulebook.toml"),
    }[request.param]


def refused(arguments, folder, says):
    before = contents(folder)
    result = strikeline(*arguments)
    assert (result.exit_code, says in result.stderr) == (2, True), result.output
    assert contents(folder) == before


def test_a_users_own_file_is_kept_and_nothing_is_written(writer, out):
    arguments, path = writer
    path.write_text("my,own\n")
    refused(arguments, out, f"{path} is not on an earlier run's receipt")


def test_a_run_replaces_the_last_until_that_is_edited(writer, out):
    arguments, path = writer
    path.touch()  # as `mktemp` leaves it
    assert strikeline(*arguments).exit_code == 0
    path.chmod(0o600)
    assert strikeline(*arguments).exit_code == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    path.write_bytes(path.read_bytes()[:-2] + b"!\n")
    refused(arguments, out, f"{path} has changed since it was written")
    path.unlink()
    assert strikeline(*arguments).exit_code == 0


def test_a_link_to_a_users_file_is_kept(writer, tmp_path, out):
    arguments, path = writer
    path.symlink_to(write(tmp_path / "own", "mine"))
    refused(arguments, out, "so it is kept")
    assert path.is_symlink()


def test_a_full_disk_leaves_the_last_run_whole(writer, out):
    arguments, _ = writer
    strikeline(*arguments)
    before = contents(out)
    result = subprocess.run(
        [*STRIKELINE, *arguments],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (2, f"Error: cannot write in {out}: File too large\n")
    assert contents(out) == before


def test_the_receipt_is_as_sha256sum_writes_it(ticks, out):
    strikeline("replay", ticks, "--out", out)
    assert set((out / RECEIPT).read_text().splitlines()) == {
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}" for path in out.glob("*.jsonl")
    }


def test_a_run_removes_the_other_formats_files_but_for_those_that_were_edited(ticks, out):
    strikeline("replay", ticks, "--out", out, "--format", "csv")
    write(out / "spreads.csv", "my,own")
    assert strikeline("replay", ticks, "--out", out).exit_code == 0
    assert set(contents(out)) == {RECEIPT, "spreads.csv", *(f"{topic}.jsonl" for topic in OUTPUT_TOPICS)}


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_an_earlier_runs_file_is_kept_while_it_is_an_input(tmp_path, ticks, out, form):
    strikeline("replay", ticks, "--out", out)
    (tmp_path / "link").symlink_to(out / "status.jsonl")
    refused(("replay", tmp_path / "link", "--out", out, "--format", form), out, "status.jsonl is an input")


@contextmanager
def slow_replay(ticks, out):
    """A replay that has begun to write, and waits for a reader of the pipe that is one of its files."""
    (out / "verdicts.jsonl").unlink()
    os.mkfifo(out / "verdicts.jsonl")
    command = [*STRIKELINE, "replay", ticks, "--out", out, "--until", "2027-01-06T00:00:00Z"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: list(out.glob(".*/status.jsonl")), "the replay to begin")
            yield process
        finally:
            process.kill()
    (out / "verdicts.jsonl").unlink()
    (out / "verdicts.jsonl").touch()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_second_run_is_refused_and_a_signal_leaves_the_last_run_whole(ticks, out, number, status):
    strikeline("replay", ticks, "--out", out)
    before = contents(out)
    with slow_replay(ticks, out) as process:
        refused(("replay", ticks, "--out", out), out, "another run is writing")
        process.send_signal(number)
        assert process.wait() == status
    assert before.items() <= contents(out).items()
    assert strikeline("replay", ticks, "--out", out).exit_code == 0
    assert contents(out) == before


def test_a_file_that_is_edited_during_the_run_is_kept(ticks, out):
    strikeline("replay", ticks, "--out", out)
    with slow_replay(ticks, out) as process:
        write(out / "status.jsonl", "mine")
        (out / "verdicts.jsonl").read_bytes()
        assert "status.jsonl has changed" in process.communicate()[1]
    assert (out / "status.jsonl").read_text() == "mine\n"


def test_a_run_that_is_killed_among_its_renames_does_not_bar_the_next(tmp_path, ticks, out):
    strikeline("replay", ticks, "--out", out)
    before = contents(out)
    replay_killed_at("futures.jsonl", write(tmp_path / "other", trade("2027-01-06T16:00:00Z")), "--out", out)
    assert contents(out)["status.jsonl"] != before["status.jsonl"]
    assert strikeline("replay", ticks, "--out", out).exit_code == 0
    assert contents(out) == before


def test_a_link_is_followed_and_stays_a_link(tmp_path, out):
    link = tmp_path / "latest"
    link.symlink_to(out / "m.jsonl")
    assert [strikeline(*SIMULATE, "--out", link, "--seed", seed).exit_code for seed in (2, 1)] == [0, 0]
    assert (link.is_symlink(), link.read_bytes()) == (True, strikeline(*SIMULATE).stdout_bytes)


def test_dev_stdout_is_written_as_the_shell_opened_it(out):
    command, market = [*STRIKELINE, *SIMULATE, "--out", "/dev/stdout"], strikeline(*SIMULATE).stdout_bytes
    assert subprocess.check_output(command) == market
    with write(out / "log", "mine").open("ab") as log:
        subprocess.run(command, stdout=log, check=True)
    assert contents(out) == {"log": b"mine\n" + market}
