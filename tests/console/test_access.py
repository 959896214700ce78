"""The console has no login: whom it names."""

import json
import re
from pathlib import Path

from streams.console import server as server_module
from streams.console.accounts import WITHHELD
from tests.console.support import Market, get, serving

NAMES = {"account": "Hidden-account", "member": "Hidden-member", "owner": "Hidden-owner"}
SERIES = "OZWH26 C400"
PATHS = (
    "/api/state",
    "/api/market?product=ZW",
    "/api/chain?name=OZWH26",
    "/api/expiry?name=OZWH26",
    "/api/risk",
    "/api/verdict?id=n1",
    "/api/verdict?id=c1",
)


def answers(view, **settings):
    with serving(view, **settings) as server:
        return {path: json.dumps(get(server.url + path)) for path in PATHS}


def without_counts(answer):
    return re.sub(r'"(seq|open_interest|volume|seconds_to_close)": \d+', "", answer)


def test_no_route_names_anyone_unless_the_setting_allows_it():
    routes = set(re.findall(r'"(/api/\w+)"', Path(server_module.__file__).read_text()))
    assert routes == {path.partition("?")[0] for path in PATHS}
    market = Market.simulated(ticks_per_day=50)
    market.play_to("2026-02-20 13:00")
    position = {"type": "position", "symbol": SERIES, "long": 9000, "short": 0} | NAMES
    notice = {"type": "instruction", "id": "n1", "account": NAMES["account"], "series": SERIES}
    for record in (
        position,
        notice
        | {"action": "abandon", "quantity": 9001, "ground": "Hidden-ground", "approved_by": "Hidden-chief"},
        {"type": "command", "id": "c1", "operator": "Hidden-operator", "product": "ZW", "action": "resume"},
        position | {"long": "Hidden-lots"},
        position | {"type": "Hidden-type"},
        {"type": "trade", "symbol": "ZWH26", "price": 1, "trader": "Hidden-trader"},
        {"type": "trade", "symbol": "ZWH26", "price": 2},
    ):
        market.send(record)
    for when, outcome in (("2026-02-20 13:01", '"assigned_max"'), ("2026-02-20 19:30", '"mark_to_market"')):
        market.play_to(when)
        hidden, shown = answers(market.view), answers(market.view, show_accounts=True)
        assert [path for path in PATHS if "hidden-" in hidden[path].lower()] == []
        assert [path for path in PATHS if "Hidden-" not in shown[path]] == list(PATHS[1:3])
        assert [outcome in each["/api/expiry?name=OZWH26"] for each in (hidden, shown)] == [False, True]
        assert {"product": "ZW", "limit": "single_month"} in json.loads(hidden["/api/risk"])["breaches"]
        # The lots, the notice's lots, or a position that they lead to.
        assert [path for path in PATHS if re.search(r'": -?(9\d\d\d)\b', without_counts(hidden[path]))] == []
    plain, *others = json.loads(hidden["/api/state"])["dead_letters"]
    assert '"price":2' in plain["original"]
    assert "ZWH26 at 2" in plain["detail"]
    assert {(each["detail"], each["original"]) for each in others} == {(WITHHELD, "")}


def test_pending_lots_and_breaks_give_no_figure_unless_accounts_are_shown():
    market = Market.simulated_firm()
    market.play_to("2026-02-20 13:00")
    market.send({"type": "position", "symbol": SERIES, "long": 0, "short": 98_765} | NAMES)
    market.play_to("2026-02-20 19:05")
    hidden, shown = answers(market.view), answers(market.view, show_accounts=True)
    risk = json.loads(hidden["/api/risk"])
    assert risk["breaks"] == risk["pending"] == []
    assert risk["lists"]["breaks"] == risk["lists"]["pending"] == {"any": True, "hidden": True}
    assert SERIES not in hidden["/api/expiry?name=OZWH26"]

    def pending():
        rows = json.loads(answers(market.view, show_accounts=True)["/api/risk"])["pending"]
        return [(each["account"], each["quantity"]) for each in rows]

    assert json.loads(shown["/api/risk"])["breaks"]
    assert (NAMES["account"], 98_765) in pending()
    market.play_to("2026-02-23 09:00")
    assert pending() == [(NAMES["account"], 98_765)]
    state = answers(market.view)["/api/state"]
    assert ("AssignmentOverdue" in state, "98,765" in state, "98765" in state) == (True, False, False)
    for lots in (90, 60):
        market.send(
            {"type": "assignment", "id": "a", "series": SERIES, "quantity": lots, "trade_date": "2026-02-20"}
        )
    rows = json.loads(answers(market.view, show_accounts=True)["/api/expiry?name=OZWH26"])["processed"][
        "rows"
    ]
    assert (pending(), [each["quantity"] for each in rows if each["series"] == SERIES]) == ([], [60])
