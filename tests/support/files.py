"""Small input files, and what the readers and `replay` make of them."""

import json
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from click.testing import CliRunner, Result

from streams.cli.main import main
from streams.feeds.entries import Fault
from streams.feeds.feed import open_feed
from streams.feeds.formats import read_content
from streams.feeds.lines import decompressed
from streams.rulebook.loader import load_rulebook

RULEBOOK = load_rulebook()
RECEIPT = ".strikeline-replay.sha256"


class Read(NamedTuple):
    ts: int
    rank: int
    file: int
    line: int
    topic: str
    product: str | None
    payload: bytes
    fault: Fault | None

    @property
    def record(self) -> dict[str, Any]:
        return json.loads(self.payload)


def write(path: Path, *lines: str | dict[str, Any]) -> Path:
    text = "".join((line if isinstance(line, str) else json.dumps(line)) + "\n" for line in lines)
    path.write_text(text, encoding="utf-8")
    return path


def read(*paths: Path, snapshots: bool = False, **options: Any) -> list[Read]:
    """The entries of the files' own rows, and if asked for the snapshots that follow tables of positions."""
    with open_feed(paths, RULEBOOK, **options) as feed:
        return [Read(*each) for each in feed.entries if snapshots or b'"type":"snapshot"' not in each[6]]


def read_stream(file, chunks):
    """The entries of a live stream that comes in these chunks."""
    file.is_live = True
    return iter(read_content(file, decompressed(file, chunks)))


def trade(ts: object, symbol: str = "ZWH27", price: object = 600) -> dict[str, Any]:
    return {"type": "trade", "ts": ts, "symbol": symbol, "price": price}


def order(ts: object, name: str = "a") -> dict[str, Any]:
    return {"type": "order", "ts": ts, "id": name, "series": "OZWH27 C600", "quantity": 1, "premium": 10}


def strikeline(*arguments: object) -> Result:
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def replay_killed_at(name: str, *arguments: object) -> None:
    """Runs `replay` in a process that is killed as it is about to rename the file `name`."""
    program = f"""
import os, signal, sys
from streams.cli.main import main

def kill(event, details):
    if event == "os.rename" and str(details[1]).endswith({name!r}):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill)
main()
"""
    command = [sys.executable, "-c", program, "replay", *map(str, arguments)]
    assert subprocess.run(command).returncode == -signal.SIGKILL


def messages(folder: Path, topic: str) -> list[dict[str, Any]]:
    with (folder / f"{topic}.jsonl").open("rb") as file:
        return [json.loads(line) for line in file]
