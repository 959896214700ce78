import base64
from datetime import date, timedelta

import orjson
import pytest

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.engine.snapshot import SnapshotError
from streams.rulebook.loader import load_rulebook
from tests.support.notation import instant
from tests.support.scenario import Scenario, built_in_rulebook, pick

SOURCE = {"file": "day.jsonl", "line": 1}
CLOCK = orjson.dumps({"type": "clock", "ts": "2027-01-12T15:00:00Z", "product": "ZC"})


def test_heartbeats_follow_event_time_and_a_jump_sends_only_the_last():
    day = Scenario().play("""
        2027-01-12 09:00:01 | clock | ZC
                   09:00:04 | clock | ZC
                   09:00:05 | trade | ZCH27 | 600
                   09:00:09 | clock | ZC
                   13:30:07 | clock | ZC
    """)
    assert [pick(beat, "type ts session last_tick") for beat in day.messages("status", "ZC")] == [
        ("heartbeat", "2027-01-12T15:00:05Z", "open", None),
        ("heartbeat", "2027-01-12T19:30:05Z", "closed", "2027-01-12T15:00:05Z"),
    ]


def test_heartbeat_interval_is_a_setting():
    day = Scenario(heartbeat_s=60).play("""
        2027-01-12 09:00:01 | clock | ZC
                   09:00:59 | clock | ZC
                   09:01:30 | clock | ZC
    """)
    assert [beat["ts"] for beat in day.messages("status", "ZC")] == ["2027-01-12T15:01:00Z"]


def test_clock_with_no_product_moves_them_all():
    day = Scenario().play("2027-01-12 09:00 | clock")
    assert {message["product"] for message in day.messages("status")} == {"ZW", "ZC", "ZM", "WEU"}


def test_run_until_moves_only_products_that_have_begun():
    day = Scenario().play("2027-01-12 09:00 | clock | ZC")
    day.processor.run_until(instant("2027-01-13 09:00"))
    published = day.consumer.read(day.processor.outbox.take())
    assert {each.value["product"] for each in published} == {"ZC"}
    assert day.view("status")["ZC"]["trade_date"] == "2027-01-13"


def test_run_until_stops_where_the_calendar_ends(tmp_path):
    (tmp_path / "short.toml").write_text("calendar.last_year = 2026")
    day = Scenario(load_rulebook([tmp_path / "short.toml"])).play("2026-12-30 09:00 | clock | ZC")
    day.processor.run_until(instant("2099-01-01 00:00"))
    day.consumer.read(day.processor.outbox.take())
    assert day.view("status")["ZC"]["ts"] == "2027-01-01T06:00:00Z"


def test_product_that_the_processor_does_not_run_is_skipped():
    processor = Processor(built_in_rulebook(), products=["ZW"])
    processor.feed(CLOCK, SOURCE)
    assert len(processor.outbox) == 0
    assert processor.counts["other_products", "", ""] == 1


def test_product_with_no_record_has_no_state():
    processor = Processor(built_in_rulebook())
    processor.engines["ZC"].clock.run_timers(instant("2027-01-12 09:00"))
    assert processor.take_changes() == processor.snapshot() == {}


@pytest.mark.parametrize(
    ("payload", "original", "encoding"),
    [
        (b"not json", "not json", "utf-8"),
        (b"\xff\x00", base64.b64encode(b"\xff\x00").decode(), "base64"),
        # The cut at 16 KiB falls inside the 8,192nd two-byte character.
        (b"x" + "é".encode() * 40_000, "x" + "é" * 8_191, "utf-8"),
    ],
    ids=["text", "binary", "long"],
)
def test_dead_letter_carries_the_start_of_the_original(payload, original, encoding):
    (letter,) = Scenario().send(payload)
    assert pick(letter.value, "original original_encoding original_length") == (
        original,
        encoding,
        len(payload),
    )
    assert pick(letter.value, "source product ts") == ({"file": "scenario", "line": 1}, None, None)
    assert letter.key == letter.value["reason"]


def test_premiums_are_kept_for_200_chains():
    day = Scenario()
    chains = [f"OZC{month}{year}" for year in range(30, 47) for month in "FGHJKMNQUVXZ"]
    day.play("\n".join(f"2027-01-12 09:00 | settle | {chain} C600 | 1" for chain in chains[:200]))
    day.play(f"09:00 | settle | {chains[200]} C600 | 1 | dead letter too_many")
    day.play("09:00 | settle | CSO.ZCH27-ZCK27 C0 | 1")
    day.play(f"2027-01-25 09:00 | clock | ZC \n | settle | {chains[200]} C600 | 1")


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("ZC/core", b"hello", "not Strikeline's"),
        ("ZC/core", b'{"version":99,"state":{}}', "format version 99"),
        ("ZC/settlements/24326", b'{"version":3,"state":{"2027-01-11":["six",true]}}', "Expected `int`"),
        ("ZC/chain/OZCH27", b'{"version":2,"state":[]}', "'ZC/chain/OZCH27' is not Strikeline's"),
        ("ZC/now", b'{"version":3,"state":[1,0,0,0]}', "not whole"),
        ("ZC/weather", b'{"version":1,"state":{}}', "does not know"),
        ("ZS/core", b'{"version":1,"state":{}}', "not in the rulebook"),
    ],
)
def test_state_that_cannot_be_opened_says_why(key, value, says):
    with pytest.raises(SnapshotError, match=says):
        Processor(built_in_rulebook()).restore({key: value})


def refusals(processor: Processor, records: list[dict]) -> list[int]:
    """The places of the records that were refused as too many."""
    for line, record in enumerate(records):
        processor.feed(orjson.dumps({"ts": "2027-01-12T15:00:00Z"} | record), SOURCE | {"line": line})
    letters = processor.outbox.take()["dead-letters"]
    return [orjson.loads(value)["source"]["line"] for key, value in letters if key == b"too_many"]


def test_premiums_are_kept_for_twice_as_many_series_as_a_chain_has_strikes():
    processor = Processor(built_in_rulebook(), EngineSettings(max_strikes_per_chain=250))
    premium = {"type": "settlement", "price": 1, "trade_date": "2027-01-11"}
    records = [premium | {"symbol": f"CSO.ZCH27-ZCK27 C{strike}"} for strike in [*range(501), 0]]
    assert refusals(processor, records) == [500]


def test_2000_limits_may_wait_for_later_days():
    days = [date(2027, 1, 12) + timedelta(ahead) for ahead in [*range(1, 2002), 0]]
    records = [{"type": "limit", "symbol": "ZC", "limit": 30, "trade_date": day} for day in days]
    assert refusals(Processor(built_in_rulebook()), records) == [2000]
