"""The client's types follow the table of topics, and its arguments are checked before it connects."""

import subprocess
import sys
import typing
from types import NoneType

import pytest

from streams.client import Connection, subscribe
from streams.model.topics import COMPACTED_TOPICS, OUTPUT_TOPICS, TOPICS


def type_of(message):
    return typing.get_args(typing.get_type_hints(message)["type"])[0]


def test_each_topic_is_typed_with_its_messages():
    typed = {}
    for overload in typing.get_overloads(subscribe)[:-1]:
        hints = typing.get_type_hints(overload)
        (topic,), (value,) = typing.get_args(hints["topic"]), typing.get_args(hints["return"])
        typed[topic] = {each is not NoneType and type_of(each) for each in typing.get_args(value) or [value]}
    assert typed == {
        topic: set(TOPICS[topic].carries) | ({False} if topic in COMPACTED_TOPICS else set())
        for topic in OUTPUT_TOPICS
    }


def test_importing_the_client_does_not_load_faust():
    subprocess.run(
        [sys.executable, "-c", "import sys, streams.client; sys.exit('faust' in sys.modules)"], check=True
    )


@pytest.mark.parametrize(
    ("topic", "options", "cause"),
    [
        ("ticks", {}, "not one of the output topics"),
        ("strikes", {"start": "middle"}, "start is 'middle'"),
        ("strikes", {"last": -1}, "last is -1"),
        ("bands", {"last": 3}, "bands is compacted"),
        ("bands", {"product": ""}, "not a product code"),
        ("bands", {"brokers": "nowhere"}, "not HOST:PORT"),
        ("bands", {"prefix": "a.", "connection": Connection()}, "either a connection"),
    ],
)
def test_a_wrong_argument_is_named(topic, options, cause):
    with pytest.raises(ValueError, match=cause):
        subscribe(topic, **options)
