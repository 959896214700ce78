from streams.ops.metrics import CATALOGUE, product_readings
from tests.support.notation import instant
from tests.support.scenario import Scenario

CHAIN, SPREAD = "CSO.ZWH27-ZWK27", "ZWH27-ZWK27"


def gauges(day):
    readings = list(product_readings(day.processor.engines["ZW"], wall_s=0))
    for name, labels, _ in readings:
        assert (CATALOGUE[name].kind, len(CATALOGUE[name].labels)) == ("gauge", len(labels))
    found = {(name, *labels[1:]): value for name, labels, value in readings}
    assert len(found) == len(readings), "Prometheus refuses a series that is given twice"
    return found


def opened():
    """The spread settled at -14.5, so its strikes are -24 to -4 and its edges -15 and -13."""
    return Scenario().play(f"""
        2027-02-17 13:30 | settle | ZWH27       | 600
                         | settle | ZWK27       | 614.5
                         | settle | {CHAIN} C-14 | 2
        2027-02-18 09:00 | quote  | ZWH27       | 600 / 600.25
                         | quote  | ZWK27       | 614 / 614.25
    """)


def test_a_spread_and_its_ladder():
    now = gauges(opened())
    assert [now["spread_price", SPREAD, side] for side in ("bid", "ask", "settlement")] == [
        -14.25,
        -13.75,
        -14.5,
    ]
    assert [now["ladder_edge", SPREAD, edge] for edge in ("lower", "upper")] == [-15, -13]
    assert [now["ladder_edge_distance", SPREAD, edge] for edge in ("lower", "upper")] == [1, 1]
    assert [now["chain_bands", CHAIN, state] for state in ("limited", "no_reference")] == [1, 41]
    assert now["chain_on_default_limit", CHAIN] == 1
    assert now["chain_close_timestamp_seconds", CHAIN] == instant("2027-02-19 13:20") / 1e9
    assert now["chain_time_to_close_seconds", CHAIN] == (28 * 60 + 20) * 60
    later = gauges(opened().play(f"2027-02-18 09:00 | trade | {SPREAD} | -12"))
    assert [later["chain_strikes", CHAIN, state] for state in ("listed", "pending")] == [21, 2]


def test_silence_counts_only_while_the_session_is_open():
    day = opened()
    for when, seconds in [("2027-02-18 09:05", 300), ("2027-02-18 14:00", 0), ("2027-02-18 19:01", 60)]:
        assert gauges(day.play(f"{when} | clock | ZW"))["feed_silence_seconds",] == seconds


def test_a_settlement_is_missing_from_the_roll_until_it_comes():
    day = opened().play("2027-02-18 13:30 | settle | ZWH27 | 601")
    assert gauges(day)["settlements_missing",] == 0
    assert gauges(day.play("2027-02-18 16:00 | clock | ZW"))["settlements_missing",] == 1
    assert gauges(day.play("2027-02-18 16:30 | settle | ZWK27 | 615"))["settlements_missing",] == 0


def test_a_held_chain_shows_and_an_expired_one_goes_away():
    day = opened().play("2027-02-19 19:00 | clock | ZW")
    assert gauges(day)["chain_phase", CHAIN, "expiry_held"] == 1
    day.play("""
        2027-02-19 19:10 | settle | ZWH27 | 600
                         | settle | ZWK27 | 612
    """)
    assert not [key for key in gauges(day) if CHAIN in key or SPREAD in key]


def test_a_breach_is_counted_without_naming_its_owner():
    day = opened()
    position = {
        "type": "position",
        "ts": "2027-02-18T15:00:00Z",
        "account": "a name",
        "symbol": "ZWN27",
        "short": 0,
    }
    day.send(position | {"long": 5001})
    assert [gauges(day)["position_limit_breaches", limit] for limit in ("single_month", "all_months")] == [
        1,
        0,
    ]
    assert not [key for key in gauges(day) if "a name" in key]
    day.send(position | {"long": 5000})
    assert gauges(day)["position_limit_breaches", "single_month"] == 0
