"""Writes schemas/ and docs/reference/fields.md from the declarations: `python -m tests.schemas.write`.

The sources are the records, the messages and the table of topics in `streams/model`, and the examples in
`examples.jsonl` here. Each type becomes a JSON Schema first, and the page is made from those.
"""

import ast
import inspect
import json
from datetime import date
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, NotRequired, Union, get_args, get_origin, is_typeddict

import msgspec
import yaml

from streams.kafka.layout import topic_config
from streams.kafka.settings import Connection
from streams.model import message_types, records, ticks
from streams.model.message_types import declarations, edition_of
from streams.model.parser import SYMBOL_FORMS, symbol_forms
from streams.model.prices import MAX_UNITS
from streams.model.records import ACTIONS, MAX_LOTS, MAX_NAME_CHARS, RECORD_TYPES, fields_of
from streams.model.ticks import MAX_COUNT
from streams.model.topics import TOPIC_OF_MESSAGE, TOPIC_OF_TYPE, TOPICS

ROOT = Path(__file__).resolve().parents[2]
COMMAND = "python -m tests.schemas.write"
DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
EXAMPLES = [json.loads(line) for line in Path(__file__).with_name("examples.jsonl").read_bytes().splitlines()]
SCALARS = {str: "string", int: "integer", float: "number", bool: "boolean", NoneType: "null"}
KEPT = {"latest": "The last of each key (compacted)", "week": "A week", "all": "For good"}
OLDER = "Older messages lack it."


# Descriptions.


@cache
def comments(module):
    """The `#:` comment beside or above each field, by the name of its class and its own."""
    source = (ROOT / module.__name__.replace(".", "/")).with_suffix(".py").read_text(encoding="utf-8")
    lines, found = source.splitlines(), {}
    for each in (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)):
        own = found[each.name] = {}
        for base in each.bases:
            own |= found.get(ast.unparse(base), {})
        for field in (node for node in each.body if isinstance(node, ast.AnnAssign)):
            first = field.lineno - 1
            while lines[first - 1].lstrip().startswith("#:"):
                first -= 1
            parts = (line.partition("#: ")[2] for line in lines[first : field.end_lineno])
            own[field.target.id] = " ".join(filter(None, parts))
    return found


def summary(declared):
    return " ".join(inspect.cleandoc(declared.__doc__).split())


def described(node, *sentences):
    text = " ".join(filter(None, sentences))
    return {"description": text} | node if text else node


def reference(name):
    return {"$ref": f"../common.schema.json#/$defs/{name}"}


def either(nodes):
    if len(nodes) == 1:
        return nodes[0]
    if all(node.keys() == {"type"} for node in nodes):
        return {"type": [node["type"] for node in nodes]}
    if all(node.keys() == {"enum"} or node.keys() == {"const"} or node == {"type": "null"} for node in nodes):
        values = (value for node in nodes for value in node.get("enum", [node.get("const")]))
        return {"enum": list(dict.fromkeys(values))}
    return {"anyOf": nodes}


def document(kind, about, body, *, is_message=False):
    """A record and a message may have one name, and only a message has a version."""
    examples = [each for each in EXAMPLES if each["type"] == kind and ("v" in each) == is_message]
    return DIALECT | {"title": kind, "description": about} | body | {"examples": examples}


# Messages.


def value_schema(hint, shared):
    """A value that has a title is put into `shared`, and referred to."""
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Annotated:
        meta = next((mark for mark in inner if isinstance(mark, msgspec.Meta)), None)
        if meta is None:
            return value_schema(inner[0], shared)
        base = float if inner[0] == message_types.Number else inner[0]
        node = msgspec.json.schema(Annotated[base, meta])
        if meta.title is None:
            return node
        shared[node.pop("title")] = node
        return reference(meta.title)
    if origin is NotRequired:
        return value_schema(inner[0], shared)
    if origin in (Union, UnionType):
        return either([value_schema(one, shared) for one in inner if not (one is int and float in inner)])
    if origin is Literal:
        return {"const": inner[0]} if len(inner) == 1 else {"enum": list(inner)}
    if origin is list:
        return {"type": "array", "items": value_schema(inner[0], shared)}
    if origin is dict:
        keys, values = (value_schema(one, shared) for one in inner)
        return {"type": "object", "propertyNames": keys, "additionalProperties": values}
    return object_schema(hint, shared) if is_typeddict(hint) else {"type": SCALARS[hint]}


def object_schema(declared, shared):
    hints, notes = declared.__annotations__, comments(message_types)[declared.__name__]
    names = sorted(hints, key=lambda name: name != "type")
    older = {name for name in names if edition_of(hints[name]) > 1}
    properties = {
        name: described(value_schema(hints[name], shared), notes[name], name in older and OLDER)
        for name in names
    }
    required = [name for name in names if name in declared.__required_keys__ - older]
    return {"type": "object", "properties": properties, "required": required}


def message_schema(kind, shared):
    variants, topic = declarations(kind), TOPIC_OF_MESSAGE[kind]
    bodies = [object_schema(each, shared) for each in variants]
    compacted = ", compacted" if TOPICS[topic].keeps == "latest" else ""
    place = f"Topic: {topic}{compacted}. Key: `{TOPICS[topic].carries[kind]}`. Fields may be added."
    if len(variants) == 1:
        return document(kind, f"{summary(variants[0])} {place}", bodies[0], is_message=True)
    about = f"{TOPICS[topic].about} `of` says which fields it has. {place}"
    return document(kind, about, merged(bodies), is_message=True)


def merged(bodies):
    """One object with every variant's fields, and a case for each variant that names its own."""
    properties = {}
    for name in dict.fromkeys(name for body in bodies for name in body["properties"]):
        nodes = [body["properties"][name] for body in bodies if name in body["properties"]]
        nodes = [node for place, node in enumerate(nodes) if node not in nodes[:place]]
        bare = [{key: node[key] for key in node if key != "description"} for node in nodes]
        if len(nodes) == 2 and bare[1] == {"type": "null"}:  # what an unjudged order's verdict lacks
            words = {key: nodes[0][key] for key in nodes[0].keys() & {"description"}}
            nodes = [nodes[0] if bare[1] in bare[0].get("anyOf", ()) else either(bare) | words]
        options = [option for node in bare for option in node.get("anyOf", [node])]
        options = [each for place, each in enumerate(options) if each not in options[:place]]
        properties[name] = nodes[0] if len(nodes) == 1 else either(options)
    required = [name for name in properties if all(name in body["required"] for body in bodies)]
    cases = [
        {
            "if": {"properties": {name: body["properties"][name] for name in ("of", "seq")}},
            "then": {
                "properties": {
                    name: node == properties[name] or node
                    for name, node in body["properties"].items()
                    if name not in required or node != properties[name]
                },
                "required": [name for name in body["required"] if name not in required],
            },
        }
        for body in bodies
    ]
    return {"type": "object", "properties": properties, "required": required, "allOf": cases}


# Records.


def count_form(least, most):
    """`most` is a power of ten."""
    zeros = len(str(most)) - 1
    below = f"[1-9][0-9]{{0,{zeros - 1}}}" if least else f"[0-9]{{1,{zeros}}}"
    return {
        "description": f"A number of contracts from {least} to {most:,}, or its digits in a string.",
        "type": ["integer", "string"],
        "minimum": least,
        "maximum": most,
        "pattern": f"^0*({below}|{most})$",
        "maxLength": 20,
    }


INPUT_VALUES = {
    "input_time": {
        "description": "RFC 3339 with an offset; or time since the Unix epoch in seconds, milliseconds,"
        " microseconds or nanoseconds, told apart by size. It must fall in the calendar's years.",
        "anyOf": [
            {
                "type": "string",
                "pattern": r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,18})?"
                r"([Zz]|[+-][0-9]{2}(:?[0-5][0-9])?)$",
            },
            {"type": "string", "pattern": r"^[0-9]{9,20}(\.[0-9]{1,9})?$"},
            {"type": "number", "minimum": 0},
        ],
    },
    "input_price": {
        "description": "In the product's price unit. A number or a decimal string, with at most six decimals."
        " For cents also eighths: 612'4, 612-4, 612^4 and 612 1/2 are 612.5, and -0'4 is -0.5.",
        "anyOf": [
            {"type": "number", "exclusiveMinimum": -MAX_UNITS, "exclusiveMaximum": MAX_UNITS},
            {
                "type": "string",
                "maxLength": 40,
                "pattern": r"^\s*[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?"
                r"|[0-9]+['^-][0-7]|([0-9]+ +)?[1-7]/[248])\s*$",
            },
        ],
    },
    "input_symbol": {
        "description": "A name in any letter case. Its year has one, two or four digits; one digit means the"
        " year that ends in it, from the year before the record's own to eight years after.",
        "type": "string",
        "minLength": 1,
        "maxLength": 64,
    },
    "input_name": {
        "description": f"1 to {MAX_NAME_CHARS} characters, or a whole number, which counts as its digits."
        " Blank text counts as none.",
        "type": ["string", "integer"],
        "maxLength": MAX_NAME_CHARS,
    },
    "input_contracts": count_form(0, MAX_COUNT),
    "input_lots": count_form(0, MAX_LOTS),
    "input_quantity": count_form(1, MAX_LOTS),
}
FORMS = {
    "time": reference("input_time"),
    "price": reference("input_price"),
    "order price": reference("input_price"),
    "name": reference("input_name"),
    "counts by name": {
        "type": "object",
        "propertyNames": reference("input_name") | {"pattern": r"\S"},
        "additionalProperties": reference("input_contracts"),
    },
    "delta": {"type": "number", "minimum": -1, "maximum": 1},
    range(MAX_COUNT + 1): reference("input_contracts"),
    range(MAX_LOTS + 1): reference("input_lots"),
    range(1, MAX_LOTS + 1): reference("input_quantity"),
    date: reference("date"),
    bool: {"type": "boolean"},
} | dict.fromkeys(SYMBOL_FORMS, reference("input_symbol"))


def having(*names):
    return {"required": list(names), "properties": {name: {"not": {"type": "null"}} for name in names}}


# What the records' own checks ask of several fields together.
TOGETHER = {
    "quote": {"anyOf": [{"required": ["bid"]}, {"required": ["ask"]}]},
    "order": {"oneOf": [having("premium"), having("cabinet")]},
    "snapshot": {"oneOf": [having("accounts"), having("rows")]},
    "command": {
        "allOf": [
            {"if": {"properties": {"action": {"const": name}}}, "then": having(*action.needs)}
            for name, action in ACTIONS.items()
            if action.needs
        ]
    },
}


def record_schema(kind):
    declared = RECORD_TYPES[kind]
    notes = (comments(records) | comments(ticks))[declared.__name__]
    properties = {"type": {"const": kind}}
    for field in fields_of(declared):
        form = field.forms[0]
        node = {"enum": list(get_args(form))} if get_origin(form) is Literal else FORMS[form]
        if not field.required:
            node = either([node, {"type": "null"}]) | ({"default": field.default} if field.default else {})
        elif form == "name":
            node = node | {"pattern": r"\S"}
        properties[field.name] = described(
            node,
            field.only_for and f"For `{field.only_for}` only.",
            form in SYMBOL_FORMS and f"{symbol_forms(field.forms).capitalize()}.",
            notes[field.name],
        )
    required = ["type", *(field.name for field in fields_of(declared) if field.required)]
    about = f"{summary(declared)} Topic: {TOPIC_OF_TYPE[kind]}. Unknown fields are ignored."
    body = {"type": "object", "properties": properties, "required": required}
    return document(kind, about, body | TOGETHER.get(kind, {}))


# AsyncAPI.


class Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data):
        return True


def asyncapi():
    channels, operations, messages = {}, {}, {}
    for name, topic in TOPICS.items():
        folder = "records" if topic.role == "input" else "messages"
        # A record that has a message's name needs another among the components.
        clashes = TOPIC_OF_MESSAGE if topic.role == "input" else ()
        ids = {kind: kind + "_record" * (kind in clashes) for kind in topic.carries}
        for kind, key in topic.carries.items():
            forwarded = " A record with any other key, or none, is forwarded." * (topic.role == "input")
            messages[ids[kind]] = {
                "payload": {"$ref": f"./{folder}/{kind}.schema.json"},
                "bindings": {"kafka": {"key": {"type": "string", "description": f"`{key}`.{forwarded}"}}},
            }
        config = {
            key: value.split(",") if key == "cleanup.policy" else json.loads(value)
            for key, value in topic_config(name).items()
        }
        channels[name] = {
            "address": Connection.model_fields["prefix"].default + name,
            "description": topic.about,
            "messages": {each: {"$ref": f"#/components/messages/{each}"} for each in ids.values()},
            "bindings": {"kafka": {"bindingVersion": "0.5.0", "topicConfiguration": config}},
        }
        for action in {"input": ["receive"], "output": ["send"], "state": ["receive", "send"]}[topic.role]:
            operations[f"{action}-{name}"] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
    about = (
        "The topics of a Strikeline worker. Operations are the worker's: it receives records and sends"
        " messages. Read with `isolation.level=read_committed`. Keys are UTF-8 text. On a compacted topic a"
        " null value deletes its key. All topics have one partition count, and a product's messages are in"
        " one partition, so in order. The prefix of the topics' names is a setting."
    )
    local = {"host": "127.0.0.1:9092", "protocol": "kafka", "description": "What `strikeline broker` runs."}
    whole = {
        "asyncapi": "3.0.0",
        "info": {"title": "Strikeline", "version": "1", "description": about},
        "defaultContentType": "application/json",
        "servers": {"local": local},
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages},
    }
    text = yaml.dump(whole, Dumper=Dumper, sort_keys=False, width=110)
    return f"# Written by `{COMMAND}`. Do not edit.\n{text}"


# The page.


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def code(*values):
    return ", ".join(f"`{value}`" for value in values)


def words(node):
    """A schema in a few words."""
    if "$ref" in node:
        return node["$ref"].rpartition("/")[2].replace("_", " ")
    if "anyOf" in node:
        return " or ".join(map(words, node["anyOf"]))
    if "const" in node or "enum" in node:
        values = node.get("enum", [node.get("const")])
        return code(*(value for value in values if value is not None)) + " or null" * (None in values)
    if "items" in node:
        return f"list of {words(node['items'])}"
    if "additionalProperties" in node:
        return f"map of {words(node['propertyNames'])} to {words(node['additionalProperties'])}"
    if "maximum" in node:
        return f"{node['type']} from {node['minimum']} to {node['maximum']}"
    return node["type"] if isinstance(node["type"], str) else " or ".join(node["type"])


def field_rows(node, leave_out=(), path=""):
    for name, field in node.get("properties", {}).items():
        if name not in leave_out:
            yield [code(path + name), words(field), field.get("description", "")]
            for inner in field.get("anyOf", [field.get("items", field)]):
                yield from field_rows(inner, path=f"{path}{name}{'[]' * ('items' in field)}.")


def record_section(kind, schema):
    yield f"### `{kind}`"
    link = f"[Schema](../../schemas/records/{kind}.schema.json)."
    yield f"{summary(RECORD_TYPES[kind])} Topic: `{TOPIC_OF_TYPE[kind]}`. {link}"
    rows = []
    for name, field in list(schema["properties"].items())[1:]:
        default = f" The default is `{json.dumps(field['default'])}`." if "default" in field else ""
        about = (field.get("description", "") + default).strip()
        needed = "yes" if name in schema["required"] else "no"
        rows.append([code(name), words(field).removesuffix(" or null"), needed, about])
    yield table(["Field", "Value", "Required", "Meaning"], rows)
    if kind == "command":
        yield "Each [action](rules/strikes.md#what-an-operator-can-change) has fields of its own:"
        yield table(
            ["Action", "Does", "Needs", "May have"],
            (
                [code(name), each.help.splitlines()[0], code(*each.needs), code(*each.may_have)]
                for name, each in ACTIONS.items()
            ),
        )
    yield f"```json\n{json.dumps(schema['examples'][0], ensure_ascii=False)}\n```"


def message_section(kind):
    variants, topic = declarations(kind), TOPIC_OF_MESSAGE[kind]
    shown = (
        ["type", *message_types.Head.__annotations__] if "seq" in variants[0].__annotations__ else ["type"]
    )
    link = f"[Schema](../../schemas/messages/{kind}.schema.json)."
    place = f"Topic: `{topic}`. Key: `{TOPICS[topic].carries[kind]}`. {link}"
    bodies, head = [object_schema(each, {}) for each in variants], ["Field", "Value", "Meaning"]
    yield f"### `{kind}`"
    if len(variants) == 1:
        yield f"{summary(variants[0])} {place}"
    else:
        yield f"{TOPICS[topic].about} {place}"
        common = object_schema(message_types.VerdictFields, {})
        yield table(head, field_rows(common))
        shown += common["properties"]
    for variant, body in zip(variants, bodies, strict=True):
        if len(variants) > 1:
            yield f"{summary(variant).removesuffix('.')} also has:"
        yield table(head, field_rows(body, shown))


def page(record_schemas, shared):
    def links(topic):
        """A message with a record's name is the second heading of that name."""
        second = TOPIC_OF_TYPE if topic.role == "output" else ()
        return ", ".join(f"[`{kind}`](#{kind}{'-1' * (kind in second)})" for kind in topic.carries)

    topic_rows = (
        [
            code(name),
            topic.role,
            topic.about,
            links(topic),
            code(*dict.fromkeys(topic.carries.values())),
            KEPT[topic.keeps],
            "yes" if topic.names_accounts else "no",
        ]
        for name, topic in TOPICS.items()
    )
    head = object_schema(message_types.Head, {})
    parts = [
        "# Fields",
        f"<!-- Written by `{COMMAND}` from streams/model. Do not edit. -->",
        "This page lists every topic, and the fields of every record and message. The files in"
        " [schemas/](../../schemas) say the same as JSON Schema and AsyncAPI. [Topics](topics.md) explains"
        " the reasons that verdicts and dead letters give, and the limits on input.",
        "## Topics",
        "Each name carries the prefix `strikeline.`, which is a setting.",
        table(["Topic", "Role", "Holds", "Types", "Key", "Keeps", "Names accounts"], topic_rows),
        "## Values",
        "The tables below use these names for values. Those that begin with `input` are what a record may"
        " give, which is looser than what a message writes.",
        table(["Value", "Is"], ([name.replace("_", " "), shared[name]["description"]] for name in shared)),
        "## Records",
        "A record is a JSON object whose `type` is one of the names below. Its keys may come in any order,"
        " and unknown fields are ignored. A field that is not required may be left out or null.",
        *(part for kind, schema in record_schemas.items() for part in record_section(kind, schema)),
        "## Messages",
        "A message is a JSON object whose `type` is one of the names below. A field that applies is never"
        " left out: it is `null` or `[]`. New fields may appear, and a message that was written before a"
        " field existed lacks it. In a *paced* type, a change waits for the next multiple of `pace_s` in"
        " event time. Every message but a dead letter also has these fields:",
        table(["Field", "Value", "Meaning"], field_rows(head)),
        *(part for kind in TOPIC_OF_MESSAGE for part in message_section(kind)),
    ]
    return "\n\n".join(parts) + "\n"


def files():
    """The text of each file, by its path in the project."""
    shared = {}
    messages = {kind: message_schema(kind, shared) for kind in TOPIC_OF_MESSAGE}
    inputs = {kind: record_schema(kind) for kind in TOPIC_OF_TYPE}
    shared = dict(sorted(shared.items())) | INPUT_VALUES
    about = "The values that records and messages have in common."
    schemas = {
        "common": DIALECT | {"title": "Shared definitions", "description": about, "$defs": shared},
        **{f"records/{kind}": schema for kind, schema in inputs.items()},
        **{f"messages/{kind}": schema for kind, schema in messages.items()},
    }
    return {
        **{
            f"schemas/{name}.schema.json": json.dumps(each, indent=2) + "\n" for name, each in schemas.items()
        },
        "schemas/asyncapi.yaml": asyncapi(),
        "docs/reference/fields.md": page(inputs, shared),
    }


if __name__ == "__main__":
    for name, text in files().items():
        (ROOT / name).write_text(text, encoding="utf-8")
