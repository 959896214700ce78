"""Finds the real market data, which is not ours to redistribute and so lives outside the repository."""

import os
from pathlib import Path

import pytest

_REPOSITORY = Path(__file__).resolve().parents[2]
_DAY_BEFORE_THE_CORN_DAY = "2011-01-07"


def data_dir() -> Path:
    """$STRIKELINE_TEST_DATA, or else `../shared/data`. Skips the calling test when it is absent."""
    folder = Path(os.environ.get("STRIKELINE_TEST_DATA") or _REPOSITORY.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"no real market data in {folder}; STRIKELINE_TEST_DATA names another folder")
    return folder


def corn_day_files(tmp_path: Path) -> tuple[Path, Path]:
    """The corn ticks of 2011-01-10, and a file in `tmp_path` of the corn settlements before them."""
    rows = []
    for path in sorted((data_dir() / "daily").glob("ZC*.csv")):
        header, *days = path.read_text(encoding="utf-8").splitlines()
        rows += [day for day in days if f'"{_DAY_BEFORE_THE_CORN_DAY}"' in day]
    settlements = tmp_path / f"corn-settlements-{_DAY_BEFORE_THE_CORN_DAY}.csv"
    settlements.write_text("\n".join([header.replace("close", "settle"), *rows, ""]), encoding="utf-8")
    return data_dir() / "corn-2011-01-10-datamine.csv.gz", settlements
