import subprocess
import sys
from typing import get_args

import orjson
import pytest
from jsonschema import Draft202012Validator, ValidationError

from streams.model.message_types import CommandAction
from streams.model.records import ACTIONS, RECORD_TYPES
from streams.model.topics import TOPIC_OF_TYPE
from tests.schemas import write
from tests.support.promises import check_promises
from tests.support.scenario import Scenario
from tests.support.schemas import SCHEMAS, check_message, message_schema, schema, validator

RECORDS = sorted((SCHEMAS / "records").iterdir())
MESSAGES = sorted((SCHEMAS / "messages").iterdir())


def fields(node):
    """At every depth."""
    for name, field in node.get("properties", {}).items():
        yield name, field
        yield from fields(field.get("items", field))


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name.partition(".")[0])


def test_the_generated_files_are_current():
    # From the sources, since a compiled build has lost the annotations of its ticks.
    script = "import json; from tests.schemas import write; print(json.dumps(write.files()))"
    sources = {"PYTHONPATH": str(write.ROOT)}
    wanted = orjson.loads(subprocess.check_output([sys.executable, "-c", script], env=sources))
    found = [*SCHEMAS.rglob("*.*"), write.ROOT / "docs/reference/fields.md"]
    texts = {path.relative_to(write.ROOT).as_posix(): path.read_text(encoding="utf-8") for path in found}
    stale = sorted(name for name in wanted | texts if wanted.get(name) != texts.get(name))
    assert stale == [], f"run `{write.COMMAND}`, and delete any file that it does not write"


def test_every_record_has_a_topic_and_every_action_its_fields():
    assert RECORD_TYPES.keys() == TOPIC_OF_TYPE.keys()
    assert tuple(ACTIONS) == get_args(CommandAction)


@pytest.mark.parametrize("release", sorted(write.ROOT.glob("tests/golden/v*")), ids=lambda path: path.name)
def test_the_schemas_accept_what_each_release_wrote(release):
    lines = [line for path in release.glob("messages/*.jsonl") for line in path.read_bytes().splitlines()]
    messages = [message for message in map(orjson.loads, lines) if message]
    assert messages
    for message in messages:
        validator(message_schema(message["type"])).validate(message)


@each(RECORDS + MESSAGES)
def test_schema_is_valid_and_so_are_its_examples(path):
    Draft202012Validator.check_schema(schema(path))
    assert schema(path)["examples"]
    for example in schema(path)["examples"]:
        validator(path).validate(example)
        validator(path).validate(example | {"added_later": 1})


@each(RECORDS + MESSAGES)
def test_every_field_is_described(path):
    """A shared value has its own description, and a choice or an object is explained by its parts."""
    for name, field in fields(schema(path)):
        for option in field.get("anyOf", [field])[:1]:
            assert "description" in field or option.keys() & {"$ref", "const", "enum", "properties"}, name


@each(RECORDS)
def test_engine_takes_each_example_and_needs_the_fields_that_the_schema_requires(path):
    def refused(record) -> bool:
        return any(each.topic == "dead-letters" for each in Scenario().send(orjson.dumps(record)))

    for example in schema(path)["examples"]:
        assert not refused(example)
        for name in example:
            less = {key: value for key, value in example.items() if key != name}
            assert refused(less) != validator(path).is_valid(less), name


def test_check_of_emitted_messages_is_strict():
    (band,) = schema(message_schema("band"))["examples"]
    check_message(band)
    with pytest.raises(AssertionError, match="undescribed"):
        check_message(band | {"undescribed": 1})
    with pytest.raises(ValidationError):
        check_message(band | {"low": "0"})
    order = schema(message_schema("verdict"))["examples"][0]
    with pytest.raises(AssertionError, match="undescribed"):
        check_message(order | {"band": order["band"] | {"undescribed": 1}})
    (outlook,) = schema(message_schema("outlook"))["examples"]
    with pytest.raises(AssertionError, match="side"):
        check_message(outlook | {"locked": [{"symbol": "ZWH27"}]})
    with pytest.raises(ValidationError):
        check_message(outlook | {"locked": [{"symbol": "ZWH27", "side": "left"}]})


@pytest.mark.parametrize(
    ("kind", "key", "fault"),
    [
        ("future", "ZWH27", {"change": 4}),
        ("outlook", "OZWH27", {"underlying_price": 599}),
        ("projection", "A-17/ZW", {"futures": [{"symbol": "ZWH27", "net_min": 1, "net_max": 0}]}),
        ("premiums", "OZWH27", {"chain": "OZWK27"}),
    ],
)
def test_an_example_keeps_its_promises_and_a_broken_one_is_caught(kind, key, fault):
    (message,) = schema(message_schema(kind))["examples"]
    check_promises(key, message)
    with pytest.raises(AssertionError):
        check_promises(key, message | fault)
