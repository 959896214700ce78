"""Keeps the dashboards and the alerts in step with the catalogue."""

import re
import runpy
from itertools import product

from streams.ops.metrics import CATALOGUE, PREFIX
from tests.support.prometheus import GRAFANA, ROOT, alerts, dashboards, panel_queries, read_yaml


def test_the_committed_dashboards_are_current():
    committed = {path.name: path.read_text() for path in GRAFANA.glob("dashboards/*")}
    generated = runpy.run_path(str(GRAFANA / "generate.py"))["files"]()
    assert committed == generated, "rewrite them with: python deploy/grafana/generate.py"


def test_queries_name_only_the_catalogues_metrics_and_labels():
    labels = {
        PREFIX + name + suffix: set(each.labels)
        for name, each in CATALOGUE.items()
        for suffix in (("_bucket", "_count", "_sum") if each.kind == "histogram" else ("",))
    }
    groups = read_yaml(ROOT / "deploy" / "prometheus" / "alerts.yml")["groups"]
    recorded = {rule["record"]: rule for group in groups for rule in group["rules"] if "record" in rule}
    rules = alerts() | recorded
    for where, expr in [*panel_queries(), *((name, rule["expr"]) for name, rule in rules.items())]:
        uses = set(re.findall(r"strikeline:[\w:]+", expr))
        assert uses <= recorded.keys(), where
        assert "vector(" not in expr, f"{where} would hide a wrong name"
        selectors = re.findall(rf"({PREFIX}\w+)(\{{.*?\}})?", expr)
        assert selectors or uses or re.search(r"\b(up|ALERTS|process_\w+)\{", expr), where
        for name, matchers in selectors:
            assert name in labels, where
            assert set(re.findall(r"(\w+)[=!]", matchers)) <= labels[name], where
        known = {"instance", "le"}.union(*(labels[name] for name, _ in selectors))
        for group in re.findall(r"\b(?:by|on|group_left) \((.*?)\)", expr) if selectors else ():
            assert set(re.findall(r"\w+", group)) <= known, where


def test_panels_use_the_provisioned_source_and_do_not_overlap():
    (source,) = read_yaml(GRAFANA / "provisioning" / "datasources" / "prometheus.yml")["datasources"]
    for board in dashboards().values():
        cells = []
        for panel in board["panels"]:
            x, y, width, height = (panel["gridPos"][key] for key in "xywh")
            assert x + width <= 24
            cells += product(range(x, x + width), range(y, y + height))
            assert panel["type"] == "row" or panel["datasource"]["uid"] == source["uid"]
        assert len(cells) == len(set(cells))


def test_compose_opens_on_the_provisioned_market_dashboard():
    grafana = read_yaml(ROOT / "docker-compose.yml")["services"]["grafana"]
    (provider,) = read_yaml(GRAFANA / "provisioning" / "dashboards" / "strikeline.yml")["providers"]
    folder, _, name = grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"].rpartition("/")
    assert folder == provider["options"]["path"]
    assert f"./deploy/grafana/dashboards:{folder}:ro" in grafana["volumes"]
    assert name == "market.json"
    assert (GRAFANA / "dashboards" / name).is_file()
