"""Serves the page and its JSON API. Nothing here can change anything."""

import time
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Final

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler

from streams.console.accounts import Lists, public_letter
from streams.console.chain import chain_report
from streams.console.expiry import expiry_report
from streams.console.market import market_report
from streams.console.overview import overview
from streams.console.risk import risk_report, verdict_report
from streams.console.settings import ConsoleSettings
from streams.console.view import Message, View
from streams.ops.web import Server
from streams.rulebook.book import Rulebook

_CONTENT_TYPES: Final = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


class ConsoleServer(Server):
    def __init__(
        self,
        address: tuple[str, int],
        view: View,
        rulebook: Callable[[], Rulebook],
        settings: ConsoleSettings,
    ) -> None:
        """`rulebook` is asked at each request, since the prefix's terms may change."""
        self._view, self._rulebook, self._settings = view, rulebook, settings
        reports: dict[str, Callable[[Lists], Message | None]] = {
            "/api/state": self._state,
            "/api/market": self._market,
            "/api/chain": self._chain,
            "/api/expiry": self._expiry,
            "/api/risk": partial(risk_report, view),
            "/api/verdict": lambda lists: verdict_report(view, lists.query.get("id", ""), lists),
        }
        routes: dict[str, Handler] = {path: partial(self._answer, each) for path, each in reports.items()}
        routes["/healthz"] = partial(_fixed, b"ok\n", "text/plain")
        for file in (files("streams.console") / "static").iterdir():
            if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
                routes[f"/{file.name}"] = partial(_fixed, file.read_bytes(), content_type)
        routes["/"] = routes["/index.html"]
        super().__init__(address, routes, settings.allowed_hosts, probe="/healthz")

    async def _answer(self, report: Callable[[Lists], Message | None], request: web.Request) -> web.Response:
        """Gives a report of one moment as JSON, or 404 if the report is None."""
        lists = Lists(request.query, self._settings.show_accounts)
        with self._view.lock:
            found = report(lists)
            missing = {"error": "no such product or chain; /api/state lists them"}
            body = orjson.dumps(found | {"lists": lists.extents} if found else missing)
        return web.Response(status=200 if found else 404, body=body, content_type="application/json")

    def _state(self, lists: Lists) -> Message:
        report = overview(self._view, self._rulebook(), time.time(), self._settings.stale_after_s)
        if not lists.show_accounts:
            report["dead_letters"] = list(map(public_letter, report["dead_letters"]))
        return report | {"show_accounts": lists.show_accounts}

    def _market(self, lists: Lists) -> Message | None:
        code, rulebook = lists.query.get("product", "").upper(), self._rulebook()
        is_known = code in rulebook.products or self._view.last_word(code)
        return market_report(self._view, rulebook, code, self._settings) if is_known else None

    def _chain(self, lists: Lists) -> Message | None:
        status = self._view.latest["status"].get(lists.query.get("name", "").upper())
        return status and chain_report(self._view, self._rulebook(), status)

    def _expiry(self, lists: Lists) -> Message | None:
        name, code = (lists.query.get(key, "").upper() for key in ("name", "product"))
        status = self._view.latest["status"].get(name)
        return expiry_report(self._view, status["product"] if status else code, name, lists)


async def _fixed(body: bytes, content_type: str, request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=content_type, charset="utf-8")
