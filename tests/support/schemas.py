"""Validation against the published schemas."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import orjson
from jsonschema import Draft202012Validator
from referencing import Registry, Resource

SCHEMAS = Path(__file__).resolve().parents[2] / "schemas"

# With no other keyword at its top, a schema holds for a message if it holds for each field alone.
# `allOf` only names the further fields of each kind of verdict.
_FIELD_BY_FIELD = {"$schema", "title", "description", "type", "properties", "required", "examples", "allOf"}
_valid_fields: set[tuple[str, str, bytes]] = set()


@cache
def schema(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


@cache
def _registry() -> Registry:
    files = SCHEMAS.rglob("*.schema.json")
    return Registry().with_resources((path.as_uri(), Resource.from_contents(schema(path))) for path in files)


@cache
def validator(path: Path, pointer: str = "") -> Draft202012Validator:
    return Draft202012Validator({"$ref": f"{path.as_uri()}#{pointer}"}, registry=_registry().crawl())


@cache
def message_schema(kind: str) -> Path:
    return SCHEMAS / "messages" / f"{kind}.schema.json"


def example(kind: str, **changes: Any) -> dict[str, Any]:
    return schema(message_schema(kind))["examples"][0] | changes


@cache
def _fields_of(kind: str, of: str | None) -> frozenset[str]:
    described = schema(message_schema(kind))
    assert described.keys() <= _FIELD_BY_FIELD, f"the {kind} schema cannot be checked field by field"
    if "allOf" not in described:
        return frozenset(described["properties"])
    # An order has two cases, with the same fields.
    case = next(each["then"] for each in described["allOf"] if of == each["if"]["properties"]["of"]["const"])
    return frozenset([*described["required"], *case["properties"]])


def check_message(message: dict[str, Any]) -> None:
    """Stricter than a consumer: every field that the schema describes must be there, and no other.

    Each distinct value of a field is validated once, which makes it cheap to check every message.
    """
    kind = message["type"]
    described = _fields_of(kind, message.get("of"))
    # Only a restored prefix has an epoch, and only a worker gives its release and terms.
    different = (message.keys() ^ described) - {"epoch", "release", "terms"}
    assert not different, f"{kind} and its schema differ in {different}"
    path = message_schema(kind)
    _check_fields(path, "", schema(path), message)


def _check_fields(path: Path, pointer: str, node: dict[str, Any], fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        _check_value(path, f"{pointer}/properties/{name}", node["properties"][name], value)


def _check_value(path: Path, pointer: str, node: dict[str, Any], value: Any) -> None:
    """Takes plain lists and objects apart, since a whole one is seldom seen twice."""
    seen = (path.name, pointer, orjson.dumps(value))
    if seen in _valid_fields:
        return
    keywords = node.keys() - {"description", "type"}
    if keywords == {"items"} and isinstance(value, list):
        for item in value:
            _check_value(path, f"{pointer}/items", node["items"], item)
    elif keywords == {"anyOf"} and "properties" in node["anyOf"][0] and isinstance(value, dict):
        _check_value(path, f"{pointer}/anyOf/0", node["anyOf"][0], value)
    elif keywords == {"properties", "required"} and node["required"] and isinstance(value, dict):
        different = value.keys() ^ node["properties"].keys()
        assert not different, f"{path.name}#{pointer} and its message differ in {different}"
        _check_fields(path, pointer, node, value)
    else:
        validator(path, pointer).validate(value)
    _valid_fields.add(seen)
