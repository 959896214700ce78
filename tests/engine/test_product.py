"""One product's engine, as its callers see it."""

import ast
from pathlib import Path

import pytest

import streams.engine
from streams.engine.processor import Processor
from streams.model.records import Clock
from streams.model.times import NEVER, SECOND
from tests.support.notation import instant
from tests.support.scenario import built_in_rulebook


@pytest.fixture
def corn():
    return Processor(built_in_rulebook(), products=["ZC"]).engines["ZC"]


def test_engine_tells_what_its_clock_has_next(corn):
    assert (corn.started, corn.clock.scheduled, corn.clock.next_final) == (False, NEVER, NEVER)
    now = instant("2027-01-12 09:00")
    corn.apply(Clock(now, "ZC"))
    assert corn.started
    assert corn.clock.heartbeat == 5 * SECOND
    assert corn.clock.next_due == now + 5 * SECOND
    assert corn.clock.scheduled == corn.context.sessions.close(corn.context.trade_date)
    assert corn.context.calendar.trade_date(corn.clock.next_final - 1).isoformat() == "2027-01-12"
    assert corn.context.calendar.trade_date(corn.clock.next_final).isoformat() == "2027-01-13"


def test_only_the_clock_assigns_to_the_context():
    assigning = {
        path.name
        for path in Path(streams.engine.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value).endswith("context")
    }
    assert assigning == {"clock.py"}
