"""/livez, /healthz, /readyz and /metrics of real workers."""

from tests.chaos import load
from tests.chaos.workers import FaultyWorker
from tests.support.markets import create_topics, simulated
from tests.support.processes import Worker, wait_for


def wait_for_answer(worker, path, status, text):
    def answered():
        code, body = worker.get(path)
        return code == status and text in body

    wait_for(answered, lambda: f"{path} to give {status} {text!r}, not {worker.get(path)}")


def test_not_ready_until_restored_and_not_healthy_while_stuck_with_input(broker, prefix, tmp_path):
    create_topics(broker.address, prefix)
    with FaultyWorker(tmp_path, broker.address, prefix, "--health-timeout-s", 2, hang="restore") as worker:
        wait_for_answer(worker, "/readyz", 503, "restoring partitions [0, 1, 2, 3, 4, 5]")
        wait_for_answer(worker, "/healthz", 200, "ok")
        worker.set(hang=None)
        wait_for_answer(worker, "/readyz", 200, "ok")

        worker.set(hang="fetch")
        trade = {"type": "trade", "ts": "2026-02-18T15:00:00Z", "symbol": "ZWH26", "price": 600}

        def lagging():
            # One may slip into the last fetch before the hang.
            load.produce(broker.address, prefix, [trade])
            return worker.metric("strikeline_input_lag_records", topic="ticks") > 2

        wait_for(lagging, "the lag to show", every=0.3)
        wait_for_answer(
            worker, "/healthz", 503, f"partition {load.HOMES['ZW']} has input, and makes no progress"
        )
        assert worker.get("/livez")[0] == 200
        worker.set(hang=None)
        wait_for_answer(worker, "/healthz", 200, "ok")

        worker.set(hang="loop")
        for path in ("/livez", "/healthz"):
            wait_for_answer(worker, path, 503, "the event loop has been blocked")
        assert [sample.value for sample in worker.samples() if sample.name == "strikeline_healthy"] == [0]


def test_a_product_that_moves_takes_its_series_with_it(broker, prefix):
    def products(worker):
        shared = "strikeline_product_configured"
        return {
            each.labels["product"]
            for each in worker.samples()
            if "product" in each.labels and each.name != shared
        }

    records = simulated(days=1, ticks_per_day=100, option_settlements=False)
    create_topics(broker.address, prefix)
    load.produce(broker.address, prefix, records)
    with Worker(broker.address, prefix) as first:
        first.wait_for_records(len(records))
        assert products(first) == set(load.HOMES)
        assert first.metric("strikeline_order_verdicts_total") == sum(
            each["type"] == "order" for each in records
        )
        with Worker(broker.address, prefix) as second:
            for worker in (first, second):
                wait_for(
                    lambda worker=worker: worker.metric("strikeline_partitions_owned") == 3,
                    "three partitions",
                )
                assert products(worker) == {
                    code for code, home in load.HOMES.items() if home in worker.partitions
                }
