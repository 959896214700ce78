"""Holds the alerts, their promtool cases and the runbook together."""

import re
import runpy
import shlex

import click
import pytest

from streams.cli.main import main
from streams.ops.conditions import CONDITIONS, PRODUCT_CONDITIONS
from tests.support.prometheus import PROMETHEUS, ROOT, alerts, assert_firing, promtool, read_yaml

RUNBOOK = (ROOT / "docs" / "operating" / "runbook.md").read_text()
ENTRIES = dict(
    re.findall(r"^### (\w+)\n(.*?)(?=^#|\Z)", RUNBOOK.partition("\n## Monitoring")[0], re.M | re.S)
)


@pytest.mark.parametrize(
    "arguments",
    [
        "check config --syntax-only prometheus.yml",
        "check rules alerts.yml",
        "test rules alerts.test.yml causes.test.yml",
    ],
)
def test_promtool_passes(arguments):
    promtool(*arguments.split())


def test_the_generated_alerts_and_the_table_of_metrics_are_current():
    for path, text in runpy.run_path(str(PROMETHEUS / "generate.py"))["files"]().items():
        assert path.read_text() == text, "rewrite it with: python deploy/prometheus/generate.py"


def test_a_products_alert_waits_as_long_as_the_runbook_says_and_ends_with_its_condition(tmp_path):
    waits = {
        name: int(
            re.search(r"alert fires (?:at once|after (\d+) minute)", " ".join(ENTRIES[name].split()))[1] or 0
        )
        for name in (each.name for each in PRODUCT_CONDITIONS)
    }
    labels = {"instance": "w1", "product": "ZW"}
    series = [("strikeline_condition", labels | {"condition": name}, "0 1x35 0x5") for name in waits]
    expected = {minute: [name for name, wait in waits.items() if minute > wait] for minute in range(37)}
    assert_firing(tmp_path, series, expected | {40: []})


def test_every_other_alert_has_a_firing_and_a_quiet_case():
    cases = {
        (case["alertname"], bool(case["exp_alerts"]))
        for test in read_yaml(PROMETHEUS / "alerts.test.yml")["tests"]
        for case in test["alert_rule_test"]
    }
    others = alerts().keys() - {each.name for each in PRODUCT_CONDITIONS}
    assert cases >= {(name, fires) for name in others for fires in (True, False)}


def test_every_alert_points_to_a_whole_runbook_entry():
    assert list(ENTRIES) == list(alerts())
    for name, condition in CONDITIONS.items():
        assert alerts()[name]["labels"]["severity"] == condition.severity
    for name, rule in alerts().items():
        assert rule["annotations"]["runbook"] == f"docs/operating/runbook.md#{name.lower()}"
        assert re.findall(r"^- \*\*(\w+):", ENTRIES[name], re.M) == ["Meaning", "Impact", "Check", "Do"]


@pytest.mark.parametrize("line", sorted(set(re.findall(r"`strikeline ([^`|]+)", RUNBOOK))))
def test_the_runbook_names_real_commands_and_flags(line):
    command, words = main, shlex.split(line)
    while isinstance(command, click.Group):
        command = command.get_command(click.Context(command), words.pop(0))
    assert command is not None
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert {word for word in words if word.startswith("--")} <= flags
