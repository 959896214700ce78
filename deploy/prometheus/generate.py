"""Writes the alerts on products' conditions, and the runbook's table of metrics.

Run it as: python deploy/prometheus/generate.py
"""

import json
from pathlib import Path

from streams.ops.conditions import PRODUCT_CONDITIONS, RECENT_S, Condition
from streams.ops.metrics import CATALOGUE, PREFIX

ROOT = Path(__file__).resolve().parents[2]
RECENT = f"{RECENT_S // 60}m"


def expression(condition: Condition) -> list[str]:
    holds = f'{PREFIX}condition{{condition="{condition.name}"}}'
    if condition.lingers:
        holds = f"max_over_time({holds}[{condition.lingers}])"
    if condition.of_feed:
        holds += " unless on (instance) strikeline:worker_in_trouble"
    lines = [f"max by (product) ({holds}) == 1"]
    if condition.counter:
        counter = PREFIX + condition.counter
        # A labelled counter is born at its first count, which increase() cannot see: hence the `unless`.
        lines += [
            f"or sum by (product) (increase({counter}[{RECENT}])) > 0",
            f"or sum by (product) ({counter} unless {counter} offset {RECENT}) > 0",
        ]
    return lines


def alert(condition: Condition) -> str:
    expr = "\n          ".join(expression(condition))
    summary = json.dumps("{{ $labels.product }}: " + condition.meaning)
    return f"""\
      - alert: {condition.name}
        expr: |
          {expr}
        for: {condition.alert_after}
        labels: {{severity: {condition.severity}}}
        annotations:
          summary: {summary}
          runbook: docs/operating/runbook.md#{condition.name.lower()}
"""


def with_end(path: Path, after: str, end: str) -> str:
    """The file's text, with `end` in place of all that follows `after`."""
    text = path.read_text()
    return text[: text.index(after) + len(after)] + end


def files() -> dict[Path, str]:
    alerts, page = ROOT / "deploy/prometheus/alerts.yml", ROOT / "docs/operating/runbook.md"
    group = "  - name: strikeline-market\n    rules:\n" + "\n".join(map(alert, PRODUCT_CONDITIONS))
    rows = "".join(
        f"| `{PREFIX}{name}` | {each.kind} | {', '.join(each.labels)} | {each.help} |\n"
        for name, each in CATALOGUE.items()
    )
    return {
        alerts: with_end(alerts, "below this line from streams/ops/conditions.py.\n", group),
        page: with_end(page, "| Metric | Type | Labels | Meaning |\n|---|---|---|---|\n", rows),
    }


if __name__ == "__main__":
    for file, content in files().items():
        file.write_text(content)
