"""The console in headless Chromium. Run this file to redraw the docs' pictures."""

import re
import time
from datetime import date
from pathlib import Path

import pytest
from playwright.sync_api import expect

from streams.model import topics
from streams.tools.demo.story import Story
from streams.tools.simulator import simulate_timed
from streams.tools.simulator.timing import in_order
from tests.console.support import Market, chromium, new_page, serving
from tests.console.test_naming import EXCHANGE, exchange_view
from tests.support.notation import instant
from tests.support.scenario import built_in_rulebook

pytestmark = pytest.mark.slow

CHAIN = "CSO.ZWH26-ZWK26"
MARKUP = "<img src=x onerror=alert(1)>"
# What reaches past the screen or its own box, and the panels and chart labels that lie on each other.
MISFITS = """() => {
  const wide = [document.documentElement, ...document.querySelectorAll(".scroll, section")]
    .filter((each) => each.scrollWidth > each.clientWidth)
    .map((each) => each.closest("[id]")?.id ?? "the page");
  const labels = [...document.querySelectorAll(".chart text")]
    .map((each) => [each, each.getBoundingClientRect()]);
  const meet = (a, b) => a.left < b.right && b.left < a.right && a.top + 1 < b.bottom && b.top + 1 < a.bottom;
  const bad = labels.filter(([one, box]) => box.right > one.ownerSVGElement.getBoundingClientRect().right
    || labels.some(([other, its]) => other !== one && meet(box, its)));
  const panels = [...document.querySelectorAll("section")]
    .map((each) => [each.id, each.getBoundingClientRect()]);
  const under = panels.filter(([id, box]) => panels.some(([other, its]) => other !== id && meet(box, its)));
  return [...wide, ...under.map(([id]) => id), ...bad.map(([each]) => each.textContent)];
}"""


def row(page, strike):
    return page.locator("#ladder tr").filter(has=page.locator(f"td.strike:text-is('{strike}')"))


def test_the_page_follows_the_market_and_says_when_it_is_stale(page):
    market = Market(record for _, _, record in Story(built_in_rulebook()).records())
    market.play_to("2026-02-19 11:30")
    with serving(market.view) as server:
        page.goto(f"{server.url}/#ZW/{CHAIN}")
        expect(page.locator("#products")).to_contain_text("ZW ● Flowing")
        expect(page.locator("#clock")).to_contain_text("11:30:00")
        expect(page.locator("#underlying h2")).to_contain_text(CHAIN)
        expect(page.locator("#underlying")).to_contain_text("1 business day")
        expect(page.locator("#banner")).to_be_hidden()
        # It settled at -14, so -4 is the last strike of commencement; the sale at -12 added -2.
        expect(row(page, -4)).to_contain_text("commencement at -14'0")
        for text in ("pending", "sale at -12'0", "11:08", "14D01.E"):
            expect(row(page, -2)).to_contain_text(text)
        expect(page.locator("#underlying dl")).to_contain_text("Pending-3, -2listed at the next roll")
        expect(page.locator("#underlying dl")).to_contain_text(
            re.compile(r"Upper edge-11'0\d'\d above the mid")
        )
        assert page.locator("#chart path.warn").count() == 2
        assert page.locator("#chart path.bid").get_attribute("d").count("H") > 50

        page.get_by_role("link", name="CSO.ZWK26-ZWN26").click()
        expect(row(page, -2)).to_contain_text("propagated at -12'0 in ZWH26-ZWK26")
        page.get_by_role("link", name="OZWH26").click()
        expect(row(page, 610)).to_contain_text("0'0 to 41'6")  # settled at 6'6, with a limit of 35
        expect(row(page, 610)).to_contain_text(re.compile(r"%6'6610"))
        expect(page.locator("#ladder .at-the-money")).to_be_in_viewport()
        assert page.locator("#chart path.bid").get_attribute("d").count("H") > 50

        market.play_to("2026-02-20 13:05")
        expect(page.locator("#closing")).to_contain_text("ZW 00:15:00")
        expect(row(page, 610)).to_contain_text("lifted")

        market.view.apply(market.view.latest["heartbeat"]["ZW"] | {"release": "0.2.0"}, time.time() - 600)
        expect(page.locator("#banner")).to_contain_text("Stale: no word of ZW")
    expect(page.locator("#banner")).to_contain_text("server is not answering")


def test_expiry_day_by_keyboard_and_on_a_telephone(page):
    market = Market.simulated()
    market.play_to("2026-02-20 13:14")
    # Far in the money, and past the single month's limit of 5,000.
    market.send({"type": "position", "account": MARKUP, "symbol": "OZWH26 C400", "long": 9000, "short": 0})
    market.send({"type": "order", "id": "a/b #1%", "series": "OZWH26 C501", "quantity": 3, "premium": 1})
    market.send({"type": MARKUP})
    market.play_to("2026-02-20 13:15:30")
    for symbol in ("ZWZ26", "ZWH27", "ZWH26", "ZWK26"):
        settled = market.view.market(symbol)["settlement"]
        market.send({"type": "quote", "symbol": symbol, "bid": settled, "ask": settled + 0.25})
    market.play_to("2026-02-20 13:16")

    def visit(key, name, panel, *texts):
        page.keyboard.press(key)
        expect(page).to_have_url(re.compile(f"#{name}/ZW$"))
        for text in texts:
            expect(page.locator(panel)).to_contain_text(text)
        assert page.evaluate(MISFITS) == []

    with serving(market.view, show_accounts=True, interest_percent=5) as server:
        page.goto(server.url)
        expect(page.locator("[data-pair='ZWZ26-ZWH27']")).to_contain_text("%")
        expect(page.locator("[data-pair='ZWH26-ZWK26']")).not_to_contain_text("%")
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            visit("2", "chain", "#ladder", "at the money")
            visit("1", "market", "#spreads", "second hand", "--storage-rates ZW=RATE")
            visit("3", "expiry", "main", "Close00:04:00", "Settlement estimate", MARKUP, "+9,000")
            visit("4", "risk", "main", "ZWH26 single month", "not listed", MARKUP)
        expect(page.locator("#conditions")).to_contain_text("Dead letters. Records were refused")

        page.locator("#refusals .scroll").focus()
        page.keyboard.press("Shift+Tab")
        page.keyboard.type("a/b #1%\n")
        expect(page.locator("#refusals h2")).to_contain_text("Verdicts with this id")
        expect(page.get_by_label("Find by id")).to_be_focused()
        page.reload()
        expect(page.locator("#refusals tbody")).to_contain_text("order 3 OZWH26 C501")
        expect(page.get_by_label("Find by id")).to_have_value("a/b #1%")

        market.play_to("2026-02-20 19:30")
        visit("3", "expiry", "#processed", f"{MARKUP}OZWH26 C400exercised9,000", "long ZWH26 at 400'0")
        page.keyboard.press("]")
        expect(page.locator("main")).to_contain_text("No worker has listed a chain of ZC")


def test_the_page_says_what_it_cannot_read_and_what_is_not_set(page):
    market = Market.simulated(ticks_per_day=50)
    market.play_to("2026-02-20 13:05")
    for topic in (
        topics.FUTURES,
        topics.OUTLOOK,
        topics.PREMIUMS,
        topics.VERDICTS,
        topics.EXERCISES,
        topics.EXPOSURES,
    ):
        market.view.clear([topic])
        market.view.troubles[topic] = f"no {topic}"
    market.view.reading.clear()
    with serving(market.view) as server:
        for name, *texts in (
            ("market", "Futures cannot be shown: no futures", "--interest-percent"),
            ("chain", "Premiums cannot be shown: no premiums", "lifted"),
            ("expiry", "Projections cannot be shown: no outlook", "00:15:00"),
            ("risk", "no exposures", "no verdicts"),
        ):
            page.goto(f"{server.url}/#{name}/ZW")
            for text in texts:
                expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("#banner")).to_be_hidden()


def test_the_page_groups_chains_writes_oils_decimals_and_notices_another_rule_set(page):
    view = exchange_view("ZL")
    with serving(view, EXCHANGE) as server:
        page.goto(f"{server.url}/#chain")
        expect(page.locator("#chains")).to_contain_text("Weeklies (3)")
        expect(page.locator("#underlying dd").first).to_have_text(re.compile(r"^-?\d+\.\d\d$"))
        page.get_by_role("link", name="ZL1H26").click()
        expect(page.locator("#underlying h2")).to_contain_text("Soybean oil weekly options")
        expect(row(page, "50.0")).to_contain_text("no limit")
        expect(page.locator("#notice")).to_be_hidden()
    with serving(view) as server:
        page.goto(server.url)
        expect(page.locator("#notice")).to_contain_text("--rule-set")


def test_the_risk_view_has_a_firms_pending_lots_and_breaks_if_accounts_are_shown(page):
    market = Market.simulated_firm()
    market.play_to("2026-02-20 13:00")
    market.send({"type": "position", "account": MARKUP, "symbol": "OZWH26 C400", "long": 0, "short": 77})
    market.play_to("2026-02-20 19:05")
    with serving(market.view, show_accounts=True) as server:
        page.goto(f"{server.url}/#expiry/ZW/OZWH26")
        page.get_by_role("link", name="The risk view has them.").click()
        expect(page.locator("#pending")).to_contain_text(f"{MARKUP}OZWH26 C40077short ZWH26Fri 20 Feb 2026")
        expect(page.locator("#breaks tbody")).to_contain_text("account-1")
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            page.reload()
            expect(page.locator("#breaks tbody")).to_be_visible()
            assert page.evaluate(MISFITS) == []
    with serving(market.view) as server:
        page.goto(f"{server.url}/#risk")
        for panel in ("#pending", "#breaks"):
            expect(page.locator(panel)).to_contain_text("--show-accounts")
            expect(page.locator(panel)).not_to_contain_text(re.compile(r"\d"))


def test_the_address_keeps_the_chain_in_any_case_and_says_what_it_does_not_know(page):
    market = Market.simulated(ticks_per_day=50)
    market.play_to("2026-02-20 13:05")
    with serving(market.view) as server:
        page.goto(f"{server.url}/#Chain/zw/ozwk26")
        expect(page.locator("#underlying h2")).to_contain_text("OZWK26")
        for key in ("Tab", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#ladder .scroll")).to_be_focused()
        for key, address in (
            ("1", "market/ZW/OZWK26"),
            ("4", "risk/ZW?chain=OZWK26"),
            ("3", "expiry/ZW/OZWK26"),
        ):
            page.keyboard.press(key)
            expect(page).to_have_url(f"{server.url}/#{address}")
        expect(page.locator("#countdown h2")).to_contain_text(re.compile("^OZWK26"))
        expect(page.locator("#notice")).to_be_hidden()
        for address, text in (("expiry/ZW/OZWK99", "ZW has no chain OZWK99"), ("market/XX", "no product XX")):
            page.goto(f"{server.url}/#{address}")
            expect(page.locator("#notice")).to_contain_text(text)
        page.set_viewport_size({"width": 390, "height": 700})
        page.goto(f"{server.url}/#expiry/ZW")
        expect(page.locator("#approach")).to_be_visible()
    page.locator("#approach").scroll_into_view_if_needed()
    expect(page.locator("#products")).not_to_be_in_viewport()
    expect(page.locator("#banner")).to_be_in_viewport()


def test_many_accounts_are_paged_and_filtered_and_a_refused_notice_is_beside_its_projection(page):
    market = Market.simulated(ticks_per_day=50)
    market.play_to("2026-02-20 13:05")
    for number in range(320):
        market.send(
            {"type": "position", "account": f"z{number:03}", "symbol": "OZWH26 C400", "long": 2, "short": 0}
        )
    notice = {"id": "n1", "account": "z319", "series": "OZWH26 C400", "action": "abandon", "quantity": 3}
    market.send({"type": "instruction"} | notice)
    market.play_to("2026-02-20 13:06")
    with serving(market.view, show_accounts=True) as server:
        page.goto(f"{server.url}/#expiry/ZW")
        panel = page.locator("#projected")
        expect(panel).to_contain_text("Rows 1 to 300 of")
        expect(panel).not_to_contain_text("z319")
        panel.get_by_role("button", name="Next").click()
        expect(panel).to_contain_text("z319")
        page.get_by_label("Filter by account").fill("Z319")
        page.keyboard.press("Enter")
        expect(panel.locator("tbody tr")).to_have_count(1)
        expect(panel.locator("tbody tr")).to_contain_text("notice n1 to abandon 3")
        price = page.locator("#countdown dd.bid").inner_text()
        expect(panel.locator("tbody tr")).to_contain_text(f"{price}market")


def test_seven_products_fit_and_leave_the_room_to_projections(page):
    market = Market.simulated(None, 5, EXCHANGE)
    market.play_to("2026-02-20 13:05")
    with serving(market.view, EXCHANGE, show_accounts=True, interest_percent=5) as server:
        for view, panel in (
            ("market", "#spreads"),
            ("chain", "#ladder"),
            ("risk", "#coming"),
            ("expiry", "#coming"),
        ):
            page.goto(f"{server.url}/#{view}/ZC")
            expect(page.locator(f"main[data-view={view}] {panel}")).to_be_in_viewport(ratio=1)
            assert page.evaluate(MISFITS) == []
        assert len({each.bounding_box()["y"] for each in page.locator("#products a").all()}) == 1
        room = page.locator("#accounts").bounding_box()
        assert room["width"] * room["height"] > 1280 * 800 / 3


if __name__ == "__main__":
    busy, days = ["ZW", "ZC"], {"start": date(2026, 2, 19), "days": 2, "accounts": 6, "firm": "accounts"}
    feeds = (
        simulate_timed(EXCHANGE, products=[code], ticks_per_day=30_000 if code in busy else 1000, **days)
        for code in EXCHANGE.products
    )
    # Only the last two hours' ticks are charted.
    market = Market(
        (
            record
            for number, (ts, _, record) in enumerate(in_order(*feeds))
            if record["type"] not in ("quote", "trade")
            or ts > instant("2026-02-20 11:00")
            or number % 50 == 0
        ),
        rulebook=EXCHANGE,
    )
    firm = Market.simulated_firm()
    market.play_to("2026-02-20 13:14:40")
    firm.play_to("2026-02-20 19:05")
    with chromium() as launched:
        for name, view, rulebook, address in (
            ("", market.view, EXCHANGE, "expiry/ZW"),
            ("-market", market.view, EXCHANGE, "market/ZC"),
            ("-chain", market.view, EXCHANGE, "chain/ZW/OZWK26"),
            ("-risk", firm.view, None, "risk/ZW"),
        ):
            with serving(view, rulebook, show_accounts=True, interest_percent=5) as server:
                picture = new_page(launched)
                picture.goto(f"{server.url}/#{address}")
                picture.wait_for_selector("main tbody")
                picture.screenshot(path=Path(__file__).parents[2] / f"docs/images/console{name}.png")
