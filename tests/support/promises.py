"""What holds between the fields of any message on `futures`, `outlook` or `premiums`."""

from streams.model.prices import SCALE


def check_promises(key, message):
    try:
        if check := _CHECKS.get(message["type"]):
            check(key, message)
    except AssertionError as error:
        raise AssertionError(f"{error}: {key} {message}") from error


def _together(message, *names):
    assert len({message[name] is None for name in names}) == 1, f"only some of {names} are null"


def _is_difference(difference, a, b):
    return round(difference * SCALE) == round(a * SCALE) - round(b * SCALE)


def _future(key, future):
    assert key == future["symbol"], "the key"
    _together(future, "settlement", "settlement_date", "settlement_standing")
    _together(future, "settlement_estimate", "estimate_basis")
    _together(future, "limit", "limit_source")
    _together(future, "limit_down", "limit_up")
    previous = future["previous_settlement"]
    today = future["settlement"] if future["settlement_date"] == future["trade_date"] else future["last"]
    if today is None or previous is None:
        assert future["change"] is None, "a change from nothing"
    else:
        assert _is_difference(future["change"], today, previous), "the change"
    if future["limit_up"] is None:
        assert future["locked"] is None, "locked with no limit"
    else:
        assert _is_difference(future["limit"], future["limit_up"], previous), "limit up"
        assert _is_difference(future["limit"], previous, future["limit_down"]), "limit down"


def _outlook(key, outlook):
    assert key == outlook["chain"], "the key"
    _together(outlook, "underlying_price", "price_source")
    assert outlook["price_source"] == "market" or not outlook["from_previous_day"], "an earlier day's price"
    assert outlook["warning"] or not outlook["locked"], "a lock with no warning"
    assert {each["symbol"] for each in outlook["locked"]} <= set(outlook["underlying"].split("-")), (
        "the locks"
    )
    strikes = [each["strike"] for each in outlook["strikes"]]
    assert strikes == sorted(set(strikes)), "the strikes' order"
    assert outlook["pin_strike"] in (None, *strikes), "the pin"
    distances = [each["distance"] for each in outlook["strikes"]]
    assert max(sum(each < 0 for each in distances), sum(each > 0 for each in distances)) <= 5, "too many"
    for each in outlook["strikes"]:
        distance, call, put = each["distance"], each["call"], each["put"]
        assert _is_difference(distance, each["strike"], outlook["underlying_price"]), "the distance"
        assert (call["in_the_money"], put["in_the_money"]) == (distance < 0, distance > 0), "in the money"
        known = [side["open_interest"] for side in (call, put) if side["open_interest"] is not None]
        assert each["open_interest"] == (sum(known) if known else None), "the open interest"


def _projection(key, projection):
    assert key == f"{projection['account']}/{projection['product']}", "the key"
    for name, field in (("series", "series"), ("futures", "symbol")):
        assert len({each[field] for each in projection[name]}) == len(projection[name]), f"repeated {name}"
    for each in projection["series"]:
        assert each["series"].startswith(each["chain"] + " "), "the chain"
        _together(each, "price_source", "in_the_money")
        assert each["exercised"] + each["lapsed"] <= each["long"], "more lots than are long"
        if not each["expiring"]:
            assert each["lapsed"] == 0, "a lapse before expiry"
        elif each["in_the_money"] is not None:
            assert each["exercised"] + each["lapsed"] == each["long"], "lots that outlive their expiry"
        assert each["assigned_min"] <= each["assigned_max"] <= each["short"], "the range of assignment"
    assert all(each["net_min"] <= each["net_max"] for each in projection["futures"]), "the range of futures"
    assert all(abs(each["position"]) > each["threshold"] for each in projection["breaches"]), "no breach"


def _premiums(key, premiums):
    assert key == premiums["chain"], "the key"
    named = {(each["strike"], each["right"]) for each in premiums["series"]}
    assert len(named) == len(premiums["series"]), "repeated series"


_CHECKS = {"future": _future, "outlook": _outlook, "projection": _projection, "premiums": _premiums}
