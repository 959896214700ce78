"""A real Prometheus scrapes a worker under the demo's load, and is asked what Grafana would ask."""

import math
import re
from datetime import date, time
from string import Template

from streams.rulebook.loader import load_rulebook
from streams.tools.demo import story
from tests.chaos import load
from tests.support.markets import create_topics
from tests.support.processes import Worker, wait_for
from tests.support.prometheus import alerts, dashboards, installed, panel_queries, prometheus

VARIABLES = {"product": story.PRODUCT, "spread": story.SPREAD, "__rate_interval": "2m", "__range": "1800s"}


def demo_until_five_past_one():
    rulebook = load_rulebook()
    paged = rulebook.calendar.at(date(2026, 2, 20), time(13, 5))
    records = [record for ts, _, record in story.Story(rulebook).records() if ts < paged]
    clock = {"type": "clock", "ts": "2026-02-20T13:05:00-06:00", "product": story.PRODUCT}
    return [*records, clock]


def test_every_panel_has_data_and_a_first_dead_letter_alerts(broker, prefix, tmp_path):
    installed("prometheus")
    create_topics(broker.address, prefix)
    *earlier, last = demo_until_five_past_one()
    load.produce(broker.address, prefix, earlier)
    with (
        Worker(broker.address, prefix) as worker,
        prometheus(tmp_path, worker.url.removeprefix("http://")) as api,
    ):

        def ask(expr):
            results = api("query", query=Template(expr).substitute(VARIABLES))["result"]
            return [each for each in results if math.isfinite(float(each["value"][1]))]

        def empty_panels():
            # Only a live feed has a delay, and this market is in the past.
            return [where for where, expr in panel_queries() if "feed_delay" not in expr and not ask(expr)]

        worker.wait_for_records(len(earlier), timeout=200)
        # A rate needs a commit between two scrapes.
        wait_for(lambda: ask(f"sum(strikeline_records_total) == {len(earlier)}"), "a scrape", every=0.3)
        bad = {"type": "trade", "ts": last["ts"], "symbol": "ZWH26", "price": "n/a"}
        load.produce(broker.address, prefix, [last, bad])
        wait_for(lambda: ask('ALERTS{alertname="DeadLetters", reason="bad_price"}'), "the alert", every=0.3)
        wait_for(lambda: not empty_panels(), lambda: f"data in {empty_panels()}", every=0.5)

        # The March spread options close at 13:20, a quarter of an hour on.
        closing = dict(panel_queries())["market: Chains in their last trading day"]
        left = {each["metric"]["chain"]: float(each["value"][1]) for each in ask(closing)}
        assert left[story.SPREAD_CHAIN] == 15 * 60
        assert story.OPTION_CHAIN in left
        assert "OZWK26" not in left

        products, spreads = dashboards()["market"]["templating"]["list"]
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", spreads["query"]).groups()
        assert story.SPREAD in {each["metric"][label] for each in ask(series)}

        # Grafana applies the pattern to each result as text, keeps their order, and opens on the first.
        def offered():
            results = ask(re.fullmatch(r"query_result\((.*)\)", products["query"])[1])
            texts = (f'{{product="{each["metric"]["product"]}"}} {each["value"][1]}' for each in results)
            return [re.search(products["regex"].strip("/"), text)[1] for text in texts]

        load.produce(broker.address, prefix, [last | {"product": "WEU"}])
        wait_for(lambda: len(offered()) == 2, "a product with no spreads", every=0.3)
        assert (offered(), products["sort"]) == ([story.PRODUCT, "WEU"], 0)

        def health():
            groups = api("rules", type="alert")["groups"]
            return {rule["name"]: rule["health"] for each in groups for rule in each["rules"]}

        wait_for(lambda: health() == dict.fromkeys(alerts(), "ok"), lambda: f"every rule to run: {health()}")
        # The demo has no other product, and no other fault that would page.
        paging = ask('ALERTS{severity="page", product="$product"}')
        assert not paging, paging
