"""schemas/asyncapi.yaml is valid, and says what the worker and the schemas say."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from streams.kafka.settings import Connection
from streams.kafka.topics import ALL_TOPICS, topic_config
from streams.model.topics import INPUT_TOPICS, OUTPUT_TOPICS, STATE
from tests.support.schemas import SCHEMAS, schema

PARSER_VERSION = "3.6.6"
PATH = SCHEMAS / "asyncapi.yaml"
DOCUMENT = yaml.safe_load(PATH.read_text(encoding="utf-8"))
FILES = sorted(SCHEMAS.glob("*/*.schema.json"))


def unavailable(cause):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"CI must run the AsyncAPI parser, but {cause}", pytrace=False)
    pytest.skip(f"ASYNCAPI NOT CHECKED BY ITS PARSER: {cause}")


@pytest.fixture(scope="module")
def parse():
    if not (shutil.which("node") and shutil.which("npm")):
        unavailable("Node and npm are not installed")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "strikeline" / f"asyncapi-parser-{PARSER_VERSION}"
    if not (folder / "installed").exists():
        folder.mkdir(parents=True, exist_ok=True)
        flags = ["--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"]
        done = subprocess.run(
            ["npm", "install", *flags, f"@asyncapi/parser@{PARSER_VERSION}"], capture_output=True, text=True
        )
        if done.returncode:
            unavailable(f"npm could not install it: {done.stderr[-500:]}")
        (folder / "installed").touch()

    def run(path):
        command = ["node", Path(__file__).with_name("parse_asyncapi.cjs"), path]
        environment = os.environ | {"NODE_PATH": str(folder / "node_modules")}
        return json.loads(subprocess.check_output(command, env=environment))

    return run


@pytest.mark.slow
def test_the_official_parser_accepts_it_and_reads_every_schema(parse):
    parsed = parse(PATH)
    assert parsed["faults"] == []
    assert set(parsed["payloads"]) == {schema(path)["title"] for path in FILES}


@pytest.mark.slow
def test_the_parser_does_judge_the_kafka_bindings(parse, tmp_path):
    bindings = {"kafka": {"topicConfiguration": {"cleanup.policy": ["shred"]}}}
    broken = {key: DOCUMENT[key] for key in ("asyncapi", "info")} | {
        "channels": {"a": {"bindings": bindings}}
    }
    (tmp_path / "broken.yaml").write_text(yaml.safe_dump(broken))
    assert any("cleanup.policy" in fault for fault in parse(tmp_path / "broken.yaml")["faults"])


def test_the_channels_are_the_topics_as_the_worker_creates_them():
    assert tuple(DOCUMENT["channels"]) == ALL_TOPICS
    for topic, channel in DOCUMENT["channels"].items():
        assert channel["address"] == Connection().topic(topic)
        config = channel["bindings"]["kafka"]["topicConfiguration"]
        config = config | {"cleanup.policy": ",".join(config["cleanup.policy"])}
        assert {key: str(value) for key, value in config.items()} == topic_config(topic)


def test_the_worker_receives_the_inputs_and_sends_the_outputs():
    stated = {(each["action"], each["channel"]["$ref"]) for each in DOCUMENT["operations"].values()}
    assert stated == {
        (action, f"#/channels/{topic}")
        for action, topics in (("receive", INPUT_TOPICS), ("send", OUTPUT_TOPICS))
        for topic in (*topics, STATE)
    }


def test_each_schema_is_on_its_topic_with_its_key():
    placed = set()
    for topic in (*INPUT_TOPICS, *OUTPUT_TOPICS):
        for name, link in DOCUMENT["channels"][topic]["messages"].items():
            assert link == {"$ref": f"#/components/messages/{name}"}
            message = DOCUMENT["components"]["messages"][name]
            path = SCHEMAS / message["payload"]["$ref"]
            description = schema(path)["description"]
            assert (schema(path)["title"], re.search(r"Topic: ([a-z-]+)", description)[1]) == (name, topic)
            key = "the product" if topic in INPUT_TOPICS else re.search(r"Key: (.*?)\. ", description)[1]
            assert message["bindings"]["kafka"]["key"]["description"].lower().startswith(key.lower())
            placed.add(path)
    assert placed == set(FILES)
