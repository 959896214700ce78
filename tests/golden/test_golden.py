"""State that an earlier release stored still opens, and goes on as it would have."""

import orjson
import pytest
from click.testing import CliRunner

from streams.engine.processor import Processor
from streams.engine.snapshot import SNAPSHOT_VERSION
from tests.golden import files, write
from tests.support.scenario import built_in_rulebook, pick

VERSIONS = range(1, SNAPSHOT_VERSION + 1)
CHAIN = "CSO.ZCH27-ZCK27"


def resumed(version):
    processor = Processor(built_in_rulebook())
    processor.restore(files.snapshot(version))
    found = files.run(processor, files.records(version))
    return {topic: list(map(orjson.loads, values)) for topic, values in found.items()}


@pytest.mark.parametrize("version", VERSIONS)
def test_the_snapshot_opens_and_gives_the_golden_messages(version):
    assert {orjson.loads(value)["version"] for value in files.snapshot(version).values()} == {version}
    golden = files.messages(version)
    assert golden.keys() >= {"spreads", "strikes", "ladders", "bands", "status", "verdicts"}
    assert golden.keys() >= {"exercises", "exposures"}
    found = (
        resumed(version)
        if version == SNAPSHOT_VERSION
        else files.without_added_futures(resumed(version), golden)
    )
    assert files.without_added_fields(found, golden) == golden


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_stored_verdict_is_given_again(version):
    processor = Processor(built_in_rulebook())
    processor.restore(files.snapshot(version))
    again = write.payloads("2027-02-18 09:01 | order | CSO.ZCH27-ZCK27 C-15 | 3 at 12.125 | first")
    (verdict,) = map(orjson.loads, files.run(processor, again)["verdicts"])
    # 3 x 12.125 cents x 5,000 bushels.
    assert pick(verdict, "reason premium_due repeat") == ("ok", 1818.75, True)


def test_version_2_opens_in_the_middle_of_disputes_and_a_revision():
    """The last release of that version wrote these files, with the parts that the other snapshots lack.

    They are suspects, a ruling, contrary ticks, a revision, earned and listed copies, the settlement minute,
    yesterday's close and an incident.
    """
    golden = files.messages("2-disputes")
    assert golden.keys() == {"strikes", "verdicts", "futures", "premiums", "status"}
    found = files.without_added_futures(resumed("2-disputes"), golden)
    assert files.without_added_fields(found, golden) == golden


def test_version_1_goes_on_as_the_rules_say():
    """Each of these needs something that only the snapshot knows."""
    found = resumed(1)

    def where(topic, names, **fields):
        return [pick(each, names) for each in found[topic] if fields.items() <= each.items()]

    # The stored nearby, 600 x 10 / 600.25 x 5, against the deferred's 614.5 x 7 / 614.75 x 20.
    implied = where(
        "spreads", "implied_bid implied_bid_size implied_ask implied_ask_size last", type="spread"
    )
    assert implied[0] == (-14.75, 10, -14.25, 5, -13)
    # The band's top is the premium of 2.5 and two limits of 35.
    assert where("verdicts", "seq id reason premium_due repeat", of="order") == [
        (2, "first", "above_band", None, False),
        (3, "at-the-top", "ok", 3625, False),
        (4, "over-the-top", "above_band", None, False),
    ]
    # The sale at -13 met the edge of -24 to -4, and left -3 pending.
    assert where("strikes", "ts action strikes trigger", chain=CHAIN) == [
        ("2027-02-18T22:00:00Z", "listed", [-3], "sale")
    ]
    # A reference of 60 gives three strikes each side in tens and in fives. They move from 60 to 70.
    assert where("strikes", "strikes", chain="OZWH27") == [([85, 100],)]
    assert where("status", "ts", chain=CHAIN, phase="expired") == [("2027-02-20T01:00:00Z",)]
    # Wheat was halted.
    assert where("verdicts", "id reason", of="command") == [("go", "ok")]
    # Ten spread calls at a delta of a half, five minis, and the two May futures.
    assert where("exposures", "months", owner="mill")[0] == ({"ZCH27": 6, "ZCK27": -3},)
    # The stored notice exercises two wheat calls for 10 cents, and the spread expires 3 cents in the money.
    assert where("exercises", "type account quantity mark_to_market") == [
        ("exercise", "ann", 2, 1000),
        ("unassigned", None, 2, -1000),
        ("exercise", "ann", 6, 900),
        ("lapse", "ann", 4, 0),
        ("assignment", "bob", 6, -900),
    ]


def test_the_files_are_replaced_only_by_force(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "GOLDEN", tmp_path)
    assert CliRunner().invoke(write.main).exit_code == 0
    snapshot = tmp_path / f"v{SNAPSHOT_VERSION}" / files.SNAPSHOT
    snapshot.write_text("released")
    refused = CliRunner().invoke(write.main)
    assert (refused.exit_code, snapshot.read_text()) == (1, "released")
    assert "--force" in refused.output
    assert CliRunner().invoke(write.main, ["--force"]).exit_code == 0
    assert snapshot.read_text() != "released"
