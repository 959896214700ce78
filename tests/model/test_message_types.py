"""Builders and templates are held to the declarations of the messages."""

import re

import orjson
import pytest
from mypy import api

from streams.engine.processor import Processor
from streams.model import message_types as m
from streams.model.messages import Outbox
from streams.rulebook.loader import load_rulebook
from tests.support.schemas import SCHEMAS, check_message

BUILDERS = """
from streams.engine.common.publisher import Publisher
from streams.model.messages import Outbox
from streams.model import message_types as m

def build(out: Publisher, ladder: m.LadderFields) -> None:
    out.send(m.PREMIUMS, "key", 0, m.PremiumsFields(chain="OZWH27", series=[]))
    out.send(m.PREMIUMS, "key", 0, m.PremiumsFields(chain="OZWH27"))  # missing
    out.send(m.PREMIUMS, "key", 0, m.PremiumsFields(chain="OZWH27", series=[], rule="14A"))  # extra
    out.send(m.PREMIUMS, "key", 0, m.PremiumsFields(chain=None, series=[]))  # mistyped
    out.send(m.PREMIUMS, "key", 0, m.PremiumsFields(chain="OZWH27", series=[{"strike": 600}]))  # nested
    out.send(m.PREMIUMS, "key", 0, ladder)  # another message's
    out.send(m.PREMIUMS, "key", 0, dict(ladder))  # untyped
"""


@pytest.mark.slow
def test_mypy_refuses_a_builder_that_differs_from_its_declaration(tmp_path, monkeypatch):
    monkeypatch.setenv("MYPYPATH", str(SCHEMAS.parent))
    report, _, _ = api.run(["--config-file=", "--strict", f"--cache-dir={tmp_path}", "-c", BUILDERS])
    refused = {int(number) for number in re.findall(r"^<string>:(\d+): error", report, re.MULTILINE)}
    assert refused == {number for number, line in enumerate(BUILDERS.splitlines(), 1) if "#" in line}


def test_the_templates_on_spreads_write_the_declared_fields_in_order():
    processor = Processor(load_rulebook(), outbox=Outbox(epoch=7))  # so that they have every field
    settlement = {"type": "settlement", "ts": "2027-01-11T20:00:00Z", "trade_date": "2027-01-11"}
    quote = {"type": "quote", "ts": "2027-01-12T15:00:00Z"}
    for record in [
        settlement | {"symbol": "ZWH27", "price": 600},
        settlement | {"symbol": "ZWK27", "price": 614.5},
        quote | {"symbol": "ZWH27", "bid": 600, "ask": 600.25, "bid_size": 7, "ask_size": 12_000},
        quote | {"symbol": "ZWK27", "bid": 614.5, "ask": None, "bid_size": 30_000},
        quote | {"symbol": "ZWH27-ZWK27", "bid": -14.75, "ask": -14},
    ]:
        processor.feed(orjson.dumps(record), {})
    messages = [orjson.loads(value) for _, value in processor.outbox.take()["spreads"]]
    declared = {"spread": m.Spread, "implied_leg": m.ImpliedLeg}
    assert {message["type"] for message in messages} == declared.keys()
    for message in messages:
        check_message(message)
        names = declared[message["type"]].__annotations__
        assert list(message) == ["type", *(name for name in names if name != "type")]
