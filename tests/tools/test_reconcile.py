"""`strikeline reconcile` on a made-up corn market. March settles at 400 on Monday, and at 420 on Tuesday."""

import json
from datetime import date

import pytest

from streams.cli.reconcile import runs
from streams.model.prices import SCALE
from streams.rulebook.loader import load_rulebook
from streams.tools.reconcile import CannotCompare, Listings
from tests.support.files import RECEIPT, messages, replay_killed_at, strikeline, write
from tests.support.markets import create_topics
from tests.support.producers import Librdkafka, Outgoing

MONDAY, TUESDAY, WEDNESDAY = "2027-01-11", "2027-01-12", "2027-01-13"
EXCHANGE = ("--rule-set", "exchange")
SPREAD = "CSO.ZCH27-ZCK27"
# On Tuesday: by 10 within 50% of 400, and by 5 within 25%. The spread has ten each side of -10.
MARCH = {*range(200, 601, 10), *range(300, 501, 5)}
SPREADS = set(range(-20, 1))


def settlement(day, symbol, price):
    return {
        "type": "settlement",
        "ts": f"{day}T20:00:00Z",
        "trade_date": day,
        "symbol": symbol,
        "price": price,
    }


def series(chains, day=TUESDAY):
    return [settlement(day, f"{chain} C{strike}", 5) for chain in chains for strike in sorted(chains[chain])]


def command(ts, action, **fields):
    return {
        "type": "command",
        "ts": ts,
        "id": ts,
        "operator": "a",
        "product": "ZC",
        "action": action,
    } | fields


def replay(folder, *more, until=f"{WEDNESDAY}T15:00:00Z", form="jsonl"):
    prices = [
        (MONDAY, "ZCH27", 400),
        (MONDAY, "ZCK27", 410),
        (TUESDAY, "ZCH27", 420),
        (TUESDAY, "ZCK27", 433),
    ]
    path = write(folder / "in.jsonl", *(settlement(*each) for each in prices), *more)
    out = folder / "out"
    assert (
        strikeline("replay", path, "--out", out, "--until", until, "--format", form, *EXCHANGE).exit_code == 0
    )
    return out


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return replay(tmp_path_factory.mktemp("corn"))


@pytest.fixture
def run(tmp_path):
    def run(out, records, *flags):
        return strikeline("reconcile", write(tmp_path / "report.jsonl", *records), "--replay", out, *flags)

    return run


def chains_of(result):
    return {each["chain"]: each for each in json.loads(result.stdout)["chains"]}


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_the_ladders_are_those_of_the_reports_day_less_what_was_pending(tmp_path, run, form):
    sale = {"type": "trade", "ts": f"{TUESDAY}T16:00:00Z", "symbol": "ZCH27-ZCK27", "price": -7}
    out = replay(tmp_path, sale, form=form)
    assert "pending" in (out / f"strikes.{form}").read_text()
    result = run(out, series({"OZCH27": MARCH, SPREAD: SPREADS}), *EXCHANGE, "--json")
    assert result.exit_code == 0
    for name in ("OZCH27", SPREAD):
        found = chains_of(result)[name]
        assert (found["only_ours"], found["only_theirs"], found["allowance"]) == ([], [], None)


def test_a_strike_that_the_exchange_lacks_fails(out, run):
    result = run(out, series({"OZCH27": MARCH - {200, 210, 220, 305} | {700}}), *EXCHANGE)
    assert result.exit_code == 1
    assert "does not:\n  OZCH27  4  200 to 220 by 10, 305\n" in result.stdout
    assert "we did not:\n  OZCH27  1  700\n" in result.stdout


@pytest.mark.parametrize(
    ("theirs", "status", "allowance"),
    [({-15, -10, -5}, 0, "sparse"), (set(range(-21, 0)), 1, None), (set(), 0, "left_out")],
)
def test_a_spread_chain_is_allowed_for_only_where_the_report_is_not_whole(
    out, run, theirs, status, allowance
):
    records = series({"OZCH27": MARCH, SPREAD: theirs})
    result = run(out, records, *EXCHANGE, "--json")
    assert result.exit_code == status
    found = chains_of(result)[SPREAD]
    assert (found["allowance"], found["only_ours"]) == (allowance, sorted(SPREADS - theirs))
    assert SPREAD in run(out, records, *EXCHANGE).stdout


def test_an_adopted_strike_proves_nothing_and_is_wrong_if_the_report_lacks_it(tmp_path, run):
    out = replay(tmp_path, *series({"OZCH27": {700, 710}}))
    result = run(out, series({"OZCH27": MARCH | {700}}), *EXCHANGE, "--json")
    found = chains_of(result)["OZCH27"]
    assert (found["adopted"], found["only_theirs"], found["only_ours"]) == ([700], [700], [710])
    assert result.exit_code == 1


@pytest.mark.parametrize(
    ("records", "status"),
    [
        ([each | {"open_interest": 7} for each in series({"OZCH27": {390, 400, 450}})], 2),
        ([*series({"OZCH27": {400, 450}}), settlement(TUESDAY, "OZCH27 P390", 5)], 2),
        ([each | {"open_interest": n} for n, each in enumerate(series({"OZCH27": {390, 400, 450}}))], 1),
    ],
)
def test_a_report_of_active_strikes_alone_shows_none_to_be_wrong(out, run, records, status):
    result = run(out, records, *EXCHANGE)
    assert result.exit_code == status
    assert ("only ZC's active strikes" in result.stdout) == ("WRONG" not in result.stdout) == (status == 2)


def test_definitions_that_came_first_leave_our_own_rules_to_be_measured(tmp_path, run):
    named = [f"OZCH27 C{strike}" for strike in (400, 412)] + ["OZCH27.20270119 C400"]
    out = replay(tmp_path, *({"type": "definition", "ts": f"{MONDAY}T15:00:00Z", "symbol": s} for s in named))
    result = run(out, series({"OZCH27": MARCH | {412}, "OZCH27.20270119": {400}}), *EXCHANGE, "--json")
    unforeseen = {name: (each["only_theirs"], each["adopted"]) for name, each in chains_of(result).items()}
    assert (unforeseen["OZCH27"], unforeseen["OZCH27.20270119"]) == (([412], [412]), ([400], [400]))
    assert result.exit_code == 0


def test_a_replay_of_the_report_alone_is_no_pass(tmp_path, run):
    records = [settlement(TUESDAY, "ZCH27", 420), *series({"OZCH27": MARCH})]
    until = ("--until", f"{WEDNESDAY}T15:00:00Z")
    strikeline("replay", write(tmp_path / "in.jsonl", *records), "--out", tmp_path / "out", *until, *EXCHANGE)
    result = run(tmp_path / "out", records, *EXCHANGE)
    assert (result.exit_code, "we had no chain of ZC that day" in result.stderr) == (2, True)


def test_an_old_report_needs_its_date_and_expired_chains_are_gone(tmp_path, run):
    out = replay(tmp_path, until="2027-01-19T15:00:00Z")
    old = series({"OZCH27": MARCH})
    result = run(out, old, *EXCHANGE)
    assert (result.exit_code, "the report is old" in result.stderr) == (2, True)
    result = run(out, old, *EXCHANGE, "--date", TUESDAY, "--json")
    assert (result.exit_code, "ZC3F27" in chains_of(result)) == (0, True)
    assert "ZC3F27" not in chains_of(run(out, series({"OZCH27": MARCH}, "2027-01-19"), *EXCHANGE, "--json"))


@pytest.mark.parametrize(
    ("records", "flags", "says"),
    [
        (series({"OZCH27": MARCH}, "2027-01-14"), EXCHANGE, "ZC has not reached 2027-01-14"),
        (series({"OZCH27": MARCH}), (*EXCHANGE, "--date", WEDNESDAY), "has no option of 2027-01-13"),
        (series({"OZCH27": {400}}) + series({"OZCH27": {400}}, MONDAY), EXCHANGE, "choose one with --date"),
        (series({"OLEG27": {200}}), EXCHANGE, "settles no option of"),
        (series({"OZWH27": {600}}), EXCHANGE, "the report has no option of ZC"),
        (series({"OZCH31": {400}}), EXCHANGE, "shows none of our chains"),
        ([*series({"OZCH27": MARCH}), "{"], EXCHANGE, "1 row of the report cannot be read"),
        (series({SPREAD: SPREADS}), (), "give the --rule-set"),
    ],
)
def test_what_cannot_be_compared_is_no_pass(out, run, records, flags, says):
    result = run(out, records, *flags)
    assert (result.exit_code, says in result.output) == (2, True), result.output


def test_a_folder_that_is_not_a_whole_replay_is_refused(tmp_path, run):
    records = series({"OZCH27": MARCH})
    assert "not the folder of one replay" in run(tmp_path, records, *EXCHANGE).stderr
    out = replay(tmp_path)
    (out / RECEIPT).unlink()
    write(out / "strikes.jsonl", '{"type":"strikes","pro')
    result = run(out, records, *EXCHANGE)
    assert (result.exit_code, "strikes.jsonl:1 is not JSON" in result.stderr) == (2, True)


def without_its_last_line(data):
    return b"".join(data.splitlines(keepends=True)[:-1])


@pytest.mark.parametrize("form", ["jsonl", "csv"])
@pytest.mark.parametrize("topic", ["status", "ladders", "strikes"])
def test_a_file_that_is_not_the_runs_own_is_no_pass(tmp_path, run, form, topic):
    path = replay(tmp_path, form=form) / f"{topic}.{form}"
    path.write_bytes(without_its_last_line(path.read_bytes()))
    result = run(path.parent, series({"OZCH27": MARCH}), *EXCHANGE)
    assert (result.exit_code, f"{path} has been cut short" in result.stderr) == (2, True)


def test_a_run_that_died_among_its_renames_is_no_pass_until_it_is_run_again(tmp_path, run):
    out, records = replay(tmp_path), series({"OZCH27": MARCH})
    replay_killed_at("status.jsonl", tmp_path / "in.jsonl", "--out", out, *EXCHANGE)
    result = run(out, records, *EXCHANGE)
    assert (result.exit_code, "has not put all its files in place" in result.stderr) == (2, True)
    assert run(replay(tmp_path), records, *EXCHANGE).exit_code == 0


@pytest.mark.parametrize("form", ["jsonl", "csv"])
@pytest.mark.parametrize(
    ("topic", "cut", "status", "says"),
    [
        ("strikes", bytes, 0, "has no receipt"),
        ("strikes", without_its_last_line, 2, "disagree on the strikes"),
        ("ladders", without_its_last_line, 2, "disagree on the strikes"),
        ("futures", lambda data: data[:-9], 2, "cut short"),
    ],
)
def test_a_folder_with_no_receipt_is_read_unless_it_is_a_stump(tmp_path, run, form, topic, cut, status, says):
    out = replay(
        tmp_path, command(f"{WEDNESDAY}T14:59:00Z", "list_strike", chain=SPREAD, strike=30), form=form
    )
    (out / RECEIPT).unlink()
    path = out / f"{topic}.{form}"
    path.write_bytes(cut(path.read_bytes()))
    result = run(out, series({"OZCH27": MARCH}), *EXCHANGE)
    assert (result.exit_code, says in result.stderr) == (status, True), result.output


def test_a_log_that_has_lost_its_start_serves_while_it_reaches_the_day(tmp_path):
    out = replay(
        tmp_path,
        command(f"{TUESDAY}T15:00:00Z", "list_strike", chain=SPREAD, strike=30),
        command(f"{WEDNESDAY}T15:00:00Z", "delist_strike", chain=SPREAD, strike=30),
    )
    log = messages(out, "strikes")
    assert log[-1]["action"] == "delisted"

    def on_tuesday(since):
        listings = Listings(load_rulebook(rule_set="exchange"))
        for message in [*messages(out, "ladders"), *(each for each in log if each["ts"] >= since)]:
            listings.take(message)
        ladders = listings.on("ZC", date.fromisoformat(TUESDAY))
        return {chain.name: {strike // SCALE for strike in ladders[chain].strikes} for chain in ladders}

    found = on_tuesday(TUESDAY)
    assert (found["OZCH27"], found[SPREAD]) == (MARCH, SPREADS | {30})
    with pytest.raises(CannotCompare, match="no longer goes back"):
        on_tuesday(WEDNESDAY)


def test_kafka_gives_what_the_folder_does(out, run, tmp_path, broker, prefix):
    create_topics(broker.address, prefix)
    Librdkafka(broker.address, prefix).send(
        [
            Outgoing(topic, each.get("chain", "ZC"), json.dumps(each).encode(), 0)
            for topic in ("status", "ladders", "strikes")
            for each in messages(out, topic)
        ]
    )
    expected = run(out, series({"OZCH27": MARCH - {200}}), *EXCHANGE)
    kafka = ("--brokers", broker.address, "--prefix", prefix)
    result = strikeline("reconcile", tmp_path / "report.jsonl", *kafka, *EXCHANGE)
    assert (result.exit_code, result.stdout) == (1, expected.stdout)


@pytest.mark.parametrize(
    ("strikes", "text"),
    [([], ""), ([1, 2], "1, 2"), ([-3, 0, 0.5, 1, 5], "-3, 0 to 1 by 0.5, 5"), ([5, 10, 15], "5 to 15 by 5")],
)
def test_runs(strikes, text):
    assert runs(int(strike * SCALE) for strike in strikes) == text
