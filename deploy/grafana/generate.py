"""Writes the dashboards: python deploy/grafana/generate.py"""

import json
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

FOLDER = Path(__file__).parent / "dashboards"
SOURCE = models.DataSourceRef(type_val="prometheus", uid="prometheus")
PRODUCT = 'product="$product"'
SPREAD = f'{PRODUCT}, spread="$spread"'


def query(expr: str, legend: str = "", ref: str = "A") -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).expr(expr).legend_format(legend).ref_id(ref)


def rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate(strikeline_{counter}[$__rate_interval]))"


def tiles(
    title: str,
    expr: str,
    legend: str = "",
    *,
    unit: str = "none",
    colour: str = "green",
    then: tuple[float, str] | None = None,
    empty: str = "No data",
    width: int = 6,
) -> stat.Panel:
    """Present values, in `colour` until they reach the value in `then`."""
    steps = [models.Threshold(None, colour), *([models.Threshold(*then)] if then else [])]
    return (
        stat.Panel()
        .title(title)
        .datasource(SOURCE)
        .with_target(query(expr, legend).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .text_mode(styles.BigValueTextMode.VALUE_AND_NAME if legend else styles.BigValueTextMode.VALUE)
        .graph_mode(styles.BigValueGraphMode.NONE)
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .unit(unit)
        .no_value(empty)
        .span(width)
        .height(4)
    )


def chart(title: str, lines: dict[str, str], unit: str = "none", width: int = 12) -> timeseries.Panel:
    """`lines` has a query for each legend."""
    panel = timeseries.Panel().title(title).datasource(SOURCE).unit(unit).span(width).height(8)
    for ref, (legend, expr) in zip("ABCD", lines.items(), strict=False):
        panel.with_target(query(expr, legend, ref).range())
    legend_below = common.VizLegendOptions().show_legend(True).placement(styles.LegendPlacement.BOTTOM)
    return panel.legend(legend_below.display_mode(styles.LegendDisplayMode.LIST))


def listing(title: str, expr: str, value: str | None, empty: str, unit: str = "none") -> table.Panel:
    """A row for each series. `value` heads the column of values, and None hides it."""
    columns = {"excludeByName": {"Time": True, "Value": not value}, "renameByName": {"Value": value or ""}}
    return (
        table.Panel()
        .title(title)
        .datasource(SOURCE)
        .with_target(query(expr).instant().format(PromQueryFormat.TABLE))
        .with_transformation(models.DataTransformerConfig(id_val="organize", options=columns))
        .override_by_field_type("number", [models.DynamicConfigValue("unit", unit)])
        .no_value(empty)
        .span(12)
        .height(8)
    )


def alerts() -> table.Panel:
    # Grouping keeps the labels that say where to look.
    labels = "alertname, severity, product, reason, topic, instance"
    return listing("Alerts firing", f'max by ({labels}) (ALERTS{{alertstate="firing"}})', None, "-")


def latency(title: str, histogram: str) -> timeseries.Panel:
    buckets = rate(f"{histogram}_bucket", "le")
    return chart(title, {f"p{p}": f"histogram_quantile({p / 100}, {buckets})" for p in (50, 99)}, "s")


def variable(name: str, values: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.title())
        .datasource(SOURCE)
        .query(values)
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )


def product_variable() -> dashboard.QueryVariable:
    """Grafana opens on the first value, so the product with the most spreads comes first."""

    def by_product(metric: str) -> str:
        return f"count by (product) (last_over_time(strikeline_{metric}[$__range]))"

    ranked = f"sort_desc({by_product('ladder_edge')} or 0 * {by_product('event_timestamp_seconds')})"
    return (
        variable("product", f"query_result({ranked})")
        .regex('/product="([^"]+)"/')
        .sort(models.VariableSort.DISABLED)
    )


def board(name: str, rows: dict[str, list[Any]]) -> dashboard.Dashboard:
    built = (
        dashboard.Dashboard(f"Strikeline {name}")
        .uid(f"strikeline-{name}")
        .tags(["strikeline"])
        .timezone("America/Chicago")
        .time("now-30m", "now")
        .refresh("5s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .readonly()
    )
    for row, (title, panels) in enumerate(rows.items(), 1):
        built.with_row(dashboard.Row(title).id(100 * row))
        for number, panel in enumerate(panels, 100 * row + 1):
            built.with_panel(panel.id(number))
    return built


def fed(expr: str) -> str:
    """Without the products that have never had a record, such as one that no longer trades."""
    return f"{expr} unless on (product) strikeline_product_has_had_record == 0"


def market() -> dashboard.Dashboard:
    flowing = [
        tiles(
            "Spread messages a second",
            'sum(rate(strikeline_messages_total{topic="spreads"}[$__rate_interval]))',
            colour="orange",
            then=(0.001, "green"),
        ).decimals(1),
        tiles(
            "Feed silent for (0 unless open)",
            fed(
                "max by (product, session) (strikeline_feed_silence_seconds"
                " * on (instance, product) group_left (session) strikeline_session)"
            ),
            "{{product}} {{session}}",
            unit="s",
            then=(120, "red"),
            width=18,
        ),
        tiles(
            "Spreads with fresh legs",
            fed("1 - avg by (product) (strikeline_spread_stale)"),
            "{{product}}",
            unit="percentunit",
            colour="orange",
            then=(0.5, "green"),
            width=12,
        ).decimals(0),
        tiles(
            "Next close",
            fed("min by (product) (strikeline_chain_time_to_close_seconds > 0)"),
            "{{product}}",
            unit="dtdurations",
            colour="orange",
            then=(3600, "text"),
            width=12,
        ),
        listing(
            "Chains in their last trading day",
            "sort(max by (chain, phase) (strikeline_chain_time_to_close_seconds"
            " * on (instance, chain) group_left (phase)"
            ' strikeline_chain_phase{phase!~"listed|awaiting_settlement"}))',
            "to the close",
            "None today",
            "dthms",
        ),
        alerts(),
        chart(
            "Feed's delay behind the wall clock (negative if ahead)",
            {"{{product}}": "max by (product) (strikeline_feed_delay_seconds)"},
            "s",
        ).no_value("No live feed in an open session"),
        listing(
            "Conditions that hold, whether or not their alerts fire yet",
            "max by (product, condition) (strikeline_condition) == 1",
            None,
            "-",
        ),
    ]
    dashed = models.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})
    spread = [
        chart(
            "Price against the edges that add strikes",
            {
                "{{side}}": f"max by (side) (strikeline_spread_price{{{SPREAD}}})",
                "{{edge}} edge": f"max by (edge) (strikeline_ladder_edge{{{SPREAD}}})",
            },
        )
        .line_interpolation(styles.LineInterpolation.STEP_AFTER)
        .override_by_regexp(".* edge", [dashed]),
        chart(
            "Distance to each edge",
            {"{{edge}}": f"max by (edge) (strikeline_ladder_edge_distance{{{SPREAD}}})"},
            width=6,
        ),
        chart(
            "Strikes of its chain",
            {"{{state}}": 'max by (state) (strikeline_chain_strikes{chain="CSO.$spread"})'},
            width=6,
        ),
    ]

    # Totals and not rates, which would miss the first of a rare event.
    def total(metric: str, by: str, match: str = "") -> str:
        return f"sum by ({by}) (strikeline_{metric}{{{PRODUCT}{match}}})"

    product = [
        chart(
            "Strikes added since the worker took the product",
            {
                "pending: {{trigger}}": total("strikes_triggered_total", "trigger"),
                "listed: {{trigger}}": total("strikes_listed_total", "trigger", ', trigger!="commencement"'),
            },
        ),
        chart(
            "Order verdicts since the worker took the product",
            {"{{reason}}": total("order_verdicts_total", "reason")},
        ),
        chart("Series by state of band", {"{{state}}": total("chain_bands", "state")}),
        listing(
            "Series with no reference",
            "sort_desc(" + total("chain_bands", "chain", ', state="no_reference"') + ")",
            "series",
            "No live chain",
        ),
        tiles("Settlements missing", total("settlements_missing", "product"), then=(1, "red"), width=4),
        tiles("Suspect settlements", total("suspect_settlements", "product"), then=(1, "red"), width=4),
        tiles(
            "Chains on a default limit",
            total("chain_on_default_limit", "product"),
            then=(1, "orange"),
            width=4,
        ),
        tiles("Owners past a limit", total("position_limit_breaches", "limit"), "{{limit}}", then=(1, "red")),
        tiles("Lots", total("lots_total", "outcome"), "{{outcome}}", colour="text"),
    ]
    rows = {
        "All products: are spreads flowing, and which chains are closing?": flowing,
        "Spread $spread": spread,
        "Product $product": product,
    }
    return (
        board("market", rows)
        .with_variable(product_variable())
        .with_variable(variable("spread", f"label_values(strikeline_ladder_edge{{{PRODUCT}}}, spread)"))
    )


def service() -> dashboard.Dashboard:
    def check(title: str, expr: str, legend: str = "{{instance}}") -> stat.Panel:
        words = {"0": models.ValueMappingResult("no"), "1": models.ValueMappingResult("yes")}
        return tiles(title, expr, legend, colour="red", then=(1, "green")).mappings([models.ValueMap(words)])

    def by_worker(title: str, expr: str, unit: str = "none") -> timeseries.Panel:
        return chart(title, {"{{instance}}": expr}, unit, width=6)

    workers = [
        check("Up", 'up{job="strikeline"}'),
        check("Healthy", "strikeline_healthy"),
        check("Ready", "strikeline_ready"),
        check(
            "Running",
            "max by (product) (strikeline_product_running or 0 * strikeline_product_configured)",
            "{{product}}",
        ),
        alerts(),
        listing("Who has each product", "max by (product, instance) (strikeline_product_running)", None, "-"),
    ]
    pipeline = [
        chart("Records in, a second", {"{{topic}}": rate("records_total", "topic")}),
        chart("Messages out, a second", {"{{topic}}": rate("messages_total", "topic")}),
        chart("Lag, in offsets", {"{{topic}}": "sum by (topic) (strikeline_input_lag_records)"}),
        chart(
            "Dead letters since the workers started",
            {"{{reason}}": "sum by (reason) (strikeline_dead_letters_total)"},
        ),
        latency("Tick to commit", "tick_to_commit_seconds"),
        latency("Time to commit", "commit_seconds"),
    ]
    processes = [
        by_worker("Commits a second", rate("commit_seconds_count", "instance")),
        by_worker("Restores since the start", "strikeline_restore_seconds_count"),
        by_worker(
            "CPU", 'rate(process_cpu_seconds_total{job="strikeline"}[$__rate_interval])', "percentunit"
        ),
        by_worker("Resident memory", 'process_resident_memory_bytes{job="strikeline"}', "bytes"),
        chart(
            "Wall clock's lead over the trusted time (0 unless in doubt)",
            {"{{instance}}": "strikeline_wall_clock_lead_seconds"},
            "s",
            width=24,
        ),
    ]
    return board("service", {"Workers": workers, "Pipeline": pipeline, "Processes": processes})


def files() -> dict[str, str]:
    return {
        f"{make.__name__}.json": json.dumps(make().build(), cls=JSONEncoder, indent=2, sort_keys=True) + "\n"
        for make in (market, service)
    }


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text)
