"""The monitoring files in deploy/, and a real Prometheus to try them on."""

import json
import os
import re
import shutil
import subprocess
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

from tests.support.processes import wait_for

ROOT = Path(__file__).resolve().parents[2]
PROMETHEUS = ROOT / "deploy" / "prometheus"
GRAFANA = ROOT / "deploy" / "grafana"


def installed(program):
    if path := shutil.which(program):
        return path
    missing = f"{program} is not on PATH (Debian: apt-get install prometheus)"
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"CI must test against a real Prometheus, but {missing}", pytrace=False)
    pytest.skip(f"NOT TESTED AGAINST PROMETHEUS: {missing}")


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def assert_firing(folder, series, expected):
    """Has promtool check which alerts fire. `series` are a minute apart, and `expected` is by minute."""
    test = {
        "interval": "1m",
        "input_series": [
            {"series": name + "{" + ",".join(f'{k}="{v}"' for k, v in labels.items()) + "}", "values": values}
            for name, labels, values in [*series, ("up", {"job": "strikeline"}, "1x60")]
        ],
        "promql_expr_test": [
            {
                "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time": f"{minute}m",
                "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in names],
            }
            for minute, names in expected.items()
        ],
    }
    file = folder / "test.yml"
    file.write_text(yaml.safe_dump({"rule_files": [str(PROMETHEUS / "alerts.yml")], "tests": [test]}))
    promtool("test", "rules", file)


def promtool(*arguments):
    done = subprocess.run([installed("promtool"), *arguments], cwd=PROMETHEUS, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def alerts():
    groups = read_yaml(PROMETHEUS / "alerts.yml")["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}


def dashboards():
    return {path.stem: json.loads(path.read_text()) for path in sorted(GRAFANA.glob("dashboards/*.json"))}


def panel_queries():
    return [
        (f"{name}: {panel['title']}", target["expr"])
        for name, board in dashboards().items()
        for panel in board["panels"]
        if panel["type"] != "row"
        for target in panel["targets"]
    ]


@contextmanager
def prometheus(folder, target):
    """Runs the deployed configuration on loopback, with one target and quick scrapes. Gives its API."""
    config = read_yaml(PROMETHEUS / "prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(PROMETHEUS / "alerts.yml")]
    (job,) = config["scrape_configs"]
    job["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    log = folder / "prometheus.log"
    command = [
        installed("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'tsdb'}",
        "--web.listen-address=127.0.0.1:0",
    ]
    with log.open("w") as stream, subprocess.Popen(command, stderr=stream) as process:
        try:
            wait_for(lambda: "Server is ready" in log.read_text(), log.read_text)
            listening = r'"Listening on".* address=(127\.0\.0\.1:\d+)'
            address = wait_for(lambda: re.search(listening, log.read_text()), log.read_text)[1]

            def api(path, **parameters):
                url = f"http://{address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
                with urllib.request.urlopen(url, timeout=20) as response:
                    return json.load(response)["data"]

            yield api
        finally:
            process.kill()
