"""schemas/asyncapi.yaml is valid, as the official parser judges it."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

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
