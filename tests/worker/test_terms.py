"""A prefix's terms on a real broker: chosen once, known to all, and changed on purpose."""

import asyncio
import json

import pytest

from streams.kafka.prefix_terms import RELEASE, PrefixTerms
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import read_published, read_revisions, record_terms
from tests.chaos import load
from tests.support.files import strikeline
from tests.support.markets import create_topics
from tests.support.processes import SECRET, Worker, wait_for
from tests.support.verifier import Verifier

CALL = "OZWH26 C500"


@pytest.fixture
def connection(broker, prefix):
    create_topics(broker.address, prefix)
    return Connection(brokers=broker.address, prefix=prefix)


def start(connection, *flags, clock=None, **options):
    return Worker(connection.brokers, connection.prefix, *flags, clock=clock, **options)


def refusal(connection, *flags, **options):
    """The last words of a worker that exits with 2, and records nothing."""
    before = asyncio.run(read_revisions(connection))
    with start(connection, *flags, **options) as worker:
        assert worker.exit_status() == 2
    assert asyncio.run(read_revisions(connection)) == before
    assert not worker.said("assigned partitions")
    return "\n".join(line["message"] for line in worker.log if line["level"] == "error")


def send(connection, *records):
    load.produce(connection.brokers, connection.prefix, records, in_order=True)


def run(connection, *arguments):
    return strikeline(*arguments, "--brokers", connection.brokers, "--prefix", connection.prefix)


def settlement(day, price, symbol="ZWH26"):
    return {
        "type": "settlement",
        "ts": f"{day}T19:30:00Z",
        "symbol": symbol,
        "price": price,
        "trade_date": day,
    }


def position(ts, account, long, short, symbol=CALL):
    return {"type": "position", "ts": ts, "symbol": symbol, "account": account, "long": long, "short": short}


def verdict_on(connection, verifier, record):
    send(connection, record)
    return verifier.until(lambda: verifier.messages("verdicts", "ZW", id=record["id"]), "its verdict")[0]


def test_a_prefix_keeps_its_event_clock_so_a_timely_notice_counts(connection):
    morning = "2026-02-20T15:00:00Z"
    held = position(morning, "buyer", 10, 0), position(morning, "seller", 0, 10)
    send(connection, *held, settlement("2026-02-20", 600))
    with start(connection, clock="event") as worker:
        worker.wait_for_records(3)
        assert worker.stop() == 0
    assert "add --replace-terms 1" in refusal(connection, "--clock", "wall")

    notice = {"type": "instruction", "ts": "2026-02-20T20:00:00Z", "id": "six", "account": "buyer"}
    notice |= {"series": CALL, "action": "abandon", "quantity": 6}
    with start(connection) as worker, Verifier(connection.brokers, connection.prefix) as verifier:
        worker.wait_to_say("on the event clock")
        assert verdict_on(connection, verifier, notice)["accepted"]
        send(connection, {"type": "clock", "product": "ZW", "ts": "2026-02-21T02:00:00Z"})
        exercised = verifier.until(lambda: verifier.messages("exercises", "ZW", type="exercise"), "exercises")
    assert [each["quantity"] for each in exercised] == [4]


@pytest.mark.slow
def test_other_terms_are_one_recorded_change_that_an_old_worker_does_not_undo(connection, tmp_path):
    def order(name):
        unbanded = {"series": "OZWH26 C600", "quantity": 1, "premium": 10}
        return {"type": "order", "ts": "2026-02-18T16:00:00Z", "id": name, **unbanded}

    limits = tmp_path / "limits.toml"
    limits.write_text(
        "[products.ZW.position_limits]\nall_months = 50\nexemptions.mill.all_months = 7777777\n"
    )
    old, new = ["--no-refuse-without-reference"], ["--refuse-without-reference", "--rulebook", limits]
    send(connection, settlement("2026-02-17", 600), position("2026-02-18T15:00:00Z", "ann", 60, 0, "ZWK26"))
    with (
        start(connection, *old, clock="event") as first,
        Verifier(connection.brokers, connection.prefix) as verifier,
    ):
        assert verdict_on(connection, verifier, order("before"))["accepted"]
        other_secret = {"STRIKELINE_ASSIGNMENT_SECRET": "another"}
        assert "the secret is not the prefix's" in refusal(connection, *new, env=other_secret)

        with start(connection, *new) as second:
            change = second.wait_to_say("recorded revision 2 of the terms: (.*)")[1]
            assert "refuse_without_reference: False -> True" in change
            assert "products.ZW.position_limits.all_months: not given -> 50" in change
            wait_for(lambda: first.metric("strikeline_terms_disagree"), "the first worker to follow")
            # The breach shows with no further input.
            verifier.until(lambda: breached(verifier), "the breach")
            assert second.stop() == 0
        assert first.stop() == 0

        with start(connection, *old) as restarted:
            restarted.wait_to_say("does not apply them.*--replace-terms 2")
            assert verdict_on(connection, verifier, order("after"))["reason"] == "no_reference"
            assert restarted.metric("strikeline_terms_revision", release=RELEASE) == 2
            assert "[ticket: Terms disagree]" in run(connection, "status").stdout
    assert breached(verifier)
    shown = repr(asyncio.run(read_published(connection))) + "".join(first.lines + second.lines)
    whole = asyncio.run(read_revisions(connection))[-1].terms
    assert not [
        each for each in ("mill", "7777777", whole.secret, whole.salt, *SECRET.values()) if each in shown
    ]

    with start(connection, *old, "--replace-terms", 2) as deliberate:
        deliberate.wait_to_say("recorded revision 3 of the terms: refuse_without_reference: True -> False")


def breached(verifier):
    return any(each["breaches"] for each in verifier.messages("exposures", "ZW", owner="ann")[-1:])


def test_a_new_wall_clock_prefix_is_given_its_rule_set_once_and_the_commands_know_it(connection, tmp_path):
    exchange, chapters = refusal(connection).splitlines()
    assert ("--rule-set exchange" in exchange, "--rule-set chapters" in chapters) == (True, True)

    with (
        start(connection, "--rule-set", "exchange", "--products", "ZC,ZS", "--heartbeat-s", 1) as worker,
        Verifier(connection.brokers, connection.prefix) as verifier,
    ):
        beat = verifier.until(lambda: verifier.messages("status", "ZS", type="heartbeat"), "a heartbeat")[0]
        assert (
            worker.metric("strikeline_terms_revision", release=beat["release"], fingerprint=beat["terms"])
            == 1
        )
        # Only `exchange` has soybeans.
        assert run(connection, "ctl", "halt", "--product", "ZS").exit_code == 0
    report = json.loads(run(connection, "status", "--json").stdout)
    assert [each["product"] for each in report["products"]] == ["ZC", "ZS"]
    assert (report["terms"]["rule_set"], report["terms"]["fingerprint"]) == ("exchange", beat["terms"])
    assert '"halt"' in run(connection, "tail", "verdicts", "--product", "ZS", "--exit").stdout
    table = tmp_path / "settlements.csv"
    table.write_text("date,symbol,settle\n2026-02-17,ZSH26,1100\n")
    assert "Published 1 record" in run(connection, "publish", table, "--products", "ZS").stdout

    ours = tmp_path / "ours.toml"
    ours.write_text("products.ZC.tick = 0.5\n")
    for command in (
        "console",
        "status",
        "tail status",
        "expiry --live",
        "ctl halt",
        f"publish {table}",
        f"reconcile {table}",
    ):
        result = run(connection, *command.split(), "--rule-set", "chapters")
        assert (result.exit_code, "rule_set: exchange -> chapters" in result.stderr) == (2, True), command
    assert "products.ZC.tick: not given -> 0.5" in run(connection, "status", "--rulebook", ours).stderr
    assert "products: ZC,ZS -> ZW" in run(connection, "status", "--products", "ZW").stderr
    assert "STRIKELINE_ASSIGNMENT_SECRET" in refusal(connection, env={"STRIKELINE_ASSIGNMENT_SECRET": ""})


@pytest.mark.slow
def test_a_change_is_applied_whole_or_refused_before_anything_is_written(connection, tmp_path):
    def rulebook(text):
        (tmp_path / "desk.toml").write_text(text)
        return "--rulebook", tmp_path / "desk.toml"

    def last(topic, **fields):
        return (verifier.messages(topic, "ZW", **fields) or [{}])[-1]

    order = {"type": "order", "ts": "2026-02-18T16:00:00Z", "series": "OZWK26 C600", "quantity": 1}
    premium = settlement("2026-02-17", 40, "OZWK26 C600")
    send(connection, settlement("2026-02-17", 600), settlement("2026-02-17", 600, "ZWK26"), premium)
    with Verifier(connection.brokers, connection.prefix) as verifier:
        with start(connection, clock="event") as worker:
            assert verdict_on(connection, verifier, order | {"id": "wide", "premium": 60})["accepted"]
            assert worker.stop() == 0

        today_is_closed = rulebook('calendar.overrides.2026-02-18 = "closed"\n')
        assert "cannot be applied to ZW" in refusal(connection, *today_is_closed)
        assert "desk.toml: products.ZW.tikc: unknown key" in refusal(
            connection, *rulebook("products.ZW.tikc = 1")
        )

        change = rulebook(
            'calendar.overrides.2026-02-20 = "closed"\n'
            "products.ZW.daily_limits.2026-02-02 = 10\n"
            "products.ZW.options.premium_tick = 0.25\n"
        )
        with start(connection, *change) as worker:
            worker.wait_to_say("OZWK26 is open, and keeps its own premium_tick")
            verifier.until(lambda: last("bands", series="OZWK26 C600").get("high") == 50, "the new band")
            assert not verdict_on(connection, verifier, order | {"id": "narrow", "premium": 60})["accepted"]
    assert last("status", chain="OZWH26")["last_trading_day"] == "2026-02-19"


async def test_of_changes_that_are_made_at_once_all_agree_on_one(broker, prefix):
    await asyncio.to_thread(create_topics, broker.address, prefix)
    connection = Connection(brokers=broker.address, prefix=prefix)
    claims = [PrefixTerms().changed({"pace_s": pace_s}) for pace_s in (2, 3, 4)]
    won = await asyncio.gather(*(record_terms(connection, 1, each) for each in claims))
    assert sorted(won) == [False, False, True]
    assert [each.terms for each in await read_revisions(connection)] == [claims[won.index(True)]]
    assert (await read_published(connection)).terms == claims[won.index(True)]
