"""A mistyped year in `replay`."""

import pytest

from tests.support.files import messages, strikeline, trade, write

FAR = "2057-01-12T16:00:00Z"


@pytest.mark.parametrize("record", [trade(FAR, "ZWH57"), {"type": "clock", "ts": FAR}])
def test_one_record_dated_2057_is_refused_and_moves_nothing(tmp_path, record):
    settlement = trade("2027-01-11T20:00:00Z") | {"type": "settlement", "trade_date": "2027-01-11"}
    path = write(tmp_path / "in.jsonl", settlement, record, trade("2027-01-12T16:00:00Z"))
    assert strikeline("replay", path, "--out", tmp_path / "out").exit_code == 1
    (letter,) = messages(tmp_path / "out", "dead-letters")
    assert (letter["reason"], letter["source"]["line"]) == ("too_far_ahead", 2)
    assert "over five years after ZW's last record, at 2027-01-12T16:00:00Z" in letter["detail"]
    assert max(each["ts"] for each in messages(tmp_path / "out", "status")) < "2027-01-13"


def test_products_may_be_years_apart(tmp_path):
    path = write(tmp_path / "in.jsonl", trade("2011-01-10T16:00:00Z", "ZCH11"), trade("2027-01-12T16:00:00Z"))
    assert strikeline("replay", path, "--out", tmp_path / "out").exit_code == 0
