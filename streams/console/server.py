"""Serves the page and its JSON API. Nothing here can change anything."""

import time
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any, Final

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler

from streams.console.chain import chain_report
from streams.console.expiry import expiry_report
from streams.console.market import market_report
from streams.console.overview import overview
from streams.console.risk import public_letter, risk_report, verdict_report
from streams.console.settings import DEFAULT_STALE_AFTER_S, ConsoleSettings
from streams.console.view import View
from streams.ops.web import Server
from streams.rulebook.book import Rulebook

_CONTENT_TYPES: Final = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_DEFAULTS: Final = ConsoleSettings()

Query = Mapping[str, str]


class ConsoleServer(Server):
    def __init__(
        self,
        address: tuple[str, int],
        view: View,
        rulebook: Rulebook,
        stale_after_s: float = DEFAULT_STALE_AFTER_S,
        settings: ConsoleSettings = _DEFAULTS,
    ) -> None:
        self.rulebook = rulebook  # replaced when the prefix's terms change
        show = settings.show_accounts

        def api(report: Callable[[Query], dict[str, Any] | None], asked_for: str = "chain") -> Handler:
            """A route that gives a report of one moment as JSON, or 404 if the report is None."""

            async def answer(request: web.Request) -> web.Response:
                with view.lock:
                    found = report(request.query)
                    body = orjson.dumps(found or {"error": f"no such {asked_for}; /api/state lists them"})
                return web.Response(status=200 if found else 404, body=body, content_type="application/json")

            return answer

        def state(query: Query) -> dict[str, Any]:
            report = overview(view, self.rulebook, time.time(), stale_after_s)
            if not show:
                report["dead_letters"] = [public_letter(each) for each in report["dead_letters"]]
            return report | {"show_accounts": show}

        def market(query: Query) -> dict[str, Any] | None:
            code = query.get("product", "")
            known = code in self.rulebook.products or code in view.heard
            return market_report(view, self.rulebook, code, settings) if known else None

        routes = {
            "/api/state": api(state),
            "/api/market": api(market, "product"),
            "/api/chain": api(lambda query: chain_report(view, self.rulebook, query.get("name", ""))),
            "/api/expiry": api(lambda query: expiry_report(view, query.get("name", ""), show_accounts=show)),
            "/api/risk": api(lambda query: risk_report(view, show_accounts=show)),
            "/api/verdict": api(lambda query: verdict_report(view, query.get("id", ""), show_accounts=show)),
            "/healthz": _fixed(b"ok\n", "text/plain"),
        }
        for file in (files("streams.console") / "static").iterdir():
            if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
                routes[f"/{file.name}"] = _fixed(file.read_bytes(), content_type)
        routes["/"] = routes["/index.html"]
        super().__init__(address, routes, settings.allowed_hosts, probe="/healthz")


def _fixed(body: bytes, content_type: str) -> Handler:
    async def answer(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return answer
