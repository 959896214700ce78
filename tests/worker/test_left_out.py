"""`--products` on a real broker: what is left out is skipped, and its state is kept."""

from tests.support.markets import create_topics
from tests.support.processes import Worker
from tests.support.producers import Librdkafka, at_home
from tests.support.verifier import Verifier

SETTLED = {"type": "settlement", "ts": "2025-01-13T20:00:00Z", "trade_date": "2025-01-13"}


def position(lots, hour):
    ts = f"2025-01-14T{hour}:00:00Z"
    return {"type": "position", "ts": ts, "account": "ann", "symbol": "OZCH25 C450", "long": lots, "short": 0}


def test_a_product_is_left_out_only_without_options_and_goes_on_from_its_state(broker, prefix):
    def command(action, product, hour):
        ts, name = f"2025-01-14T{hour}:00:00Z", f"{action}-{product}-{hour}"
        return {
            "type": "command",
            "ts": ts,
            "id": name,
            "operator": "ann",
            "action": action,
            "product": product,
        }

    def send(*records):
        producer.send(map(at_home, records))

    create_topics(broker.address, prefix)
    producer = Librdkafka(broker.address, prefix)
    send(SETTLED | {"symbol": "ZCH25", "price": 450}, position(5, 15), command("halt", "ZC", 16))
    with Worker(broker.address, prefix) as worker:
        worker.wait_for_records(3)
        assert worker.stop() == 0

    with Worker(broker.address, prefix, "--products", "ZW") as worker:
        assert worker.exit_status() == 2
        assert worker.said("leaves out ZC, but accounts hold its options in OZCH25")

    send(position(0, 17))
    with Worker(broker.address, prefix) as worker:
        worker.wait_for_records(1)
        assert worker.stop() == 0

    send(command("resume", "ZC", 18), command("halt", "ZW", 18))
    with Worker(broker.address, prefix, "--products", "zw") as worker:
        worker.wait_for_records(2)
        assert worker.said('running the products ZW"')
        assert worker.said("leaves out ZC, ZM, WEU")
        assert worker.said("ZC is left out, and its stored state is kept as it was at 2025-01-14T17:00:00Z")
        assert worker.metric("strikeline_skipped_records_total") == 1
        assert {each.labels.get("product") for each in worker.samples()} - {None, ""} == {"ZW"}
        assert worker.stop() == 0

    # Corn is still halted, as its `resume` was skipped. A fault in its digest or its seqs would be logged.
    send(command("halt", "ZC", 19))
    every_product = "--products", "", "--replace-terms", 2
    with (
        Worker(broker.address, prefix, *every_product) as worker,
        Verifier(broker.address, prefix) as verifier,
    ):
        verifier.until(lambda: verifier.messages("verdicts", "ZC", id="halt-ZC-19"), "corn's verdict")
        assert {line["level"] for line in worker.log} == {"info"}
    verdicts = verifier.messages("verdicts", "ZC")
    assert [(each["seq"], each["id"]) for each in verdicts] == [(1, "halt-ZC-16"), (2, "halt-ZC-19")]
    assert verdicts[-1]["reason"] == "already_halted"
    assert verifier.dead_letters == []
