import orjson
import pytest
from jsonschema import Draft202012Validator, ValidationError

from streams.model.topics import TOPIC_OF_TYPE
from tests.support.promises import check_promises
from tests.support.scenario import Scenario
from tests.support.schemas import SCHEMAS, check_message, message_schema, record_schema, schema, validator

RECORDS = sorted((SCHEMAS / "records").iterdir())
MESSAGES = sorted((SCHEMAS / "messages").iterdir())


def fields(node):
    """At every depth."""
    for name, field in node.get("properties", {}).items():
        yield name, field
        yield from fields(field.get("items", field))


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name.partition(".")[0])


def test_every_type_of_record_has_a_schema():
    assert set(RECORDS) == set(map(record_schema, TOPIC_OF_TYPE))


@each(RECORDS + MESSAGES)
def test_schema_is_valid_and_so_are_its_examples(path):
    Draft202012Validator.check_schema(schema(path))
    assert schema(path)["examples"]
    for example in schema(path)["examples"]:
        validator(path).validate(example)
        validator(path).validate(example | {"added_later": 1})


@each(RECORDS + MESSAGES)
def test_every_field_is_described(path):
    shared = schema(SCHEMAS / "common.schema.json")["$defs"]
    for name, field in fields(schema(path)):
        assert field.get("description") or shared[field["$ref"].rpartition("/")[2]]["description"], name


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
