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
_NOT_FOUND: Final = {"error": "no such route, product or chain; /api/state lists the products and chains"}


class ConsoleServer(Server):
    def __init__(
        self, address: tuple[str, int], view: View, current: Callable[[], Rulebook], settings: ConsoleSettings
    ) -> None:
        """`current` is asked for the rulebook at each request, since the prefix's terms may change."""
        self._view, self._rulebook, self._settings = view, current, settings
        routes: dict[str, Handler] = {"/api/{report}": self._answer}
        routes["/healthz"] = partial(_fixed, b"ok\n", "text/plain")
        for file in (files("streams.console") / "static").iterdir():
            if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
                routes[f"/{file.name}"] = partial(_fixed, file.read_bytes(), content_type)
        routes["/"] = routes["/index.html"]
        super().__init__(address, routes, settings.allowed_hosts, probe="/healthz")

    async def _answer(self, request: web.Request) -> web.Response:
        """Gives a report of one moment as JSON."""
        lists = Lists(request.query, self._settings.show_accounts)
        with self._view.lock:
            found = self._report(request.path, lists)
            body = orjson.dumps(found | {"lists": lists.extents} if found else _NOT_FOUND)
        return web.Response(status=200 if found else 404, body=body, content_type="application/json")

    def _report(self, path: str, lists: Lists) -> Message | None:
        view, rulebook = self._view, self._rulebook()
        code, name = (lists.query.get(key, "").upper() for key in ("product", "name"))
        status = view.latest["status"].get(name)
        match path:
            case "/api/state":
                report = overview(view, rulebook, time.time(), self._settings.stale_after_s)
                if not lists.show_accounts:
                    report["dead_letters"] = list(map(public_letter, report["dead_letters"]))
                return report | {"show_accounts": lists.show_accounts}
            case "/api/market" if code in rulebook.products or view.last_word(code):
                return market_report(view, rulebook, code, self._settings)
            case "/api/chain" if status:
                return chain_report(view, rulebook, status)
            case "/api/expiry":
                return expiry_report(view, status["product"] if status else code, name, lists)
            case "/api/risk":
                return risk_report(view, lists)
            case "/api/verdict":
                return verdict_report(view, lists.query.get("id", ""), lists)
        return None


async def _fixed(body: bytes, content_type: str, request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=content_type, charset="utf-8")
