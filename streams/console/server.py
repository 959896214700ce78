"""The page and its JSON API. Nothing here can change anything."""

import time
from http import HTTPStatus
from importlib.resources import files
from typing import Final

import orjson

from streams.console.reports import DEFAULT_STALE_AFTER_S, chain_detail, overview
from streams.console.view import View
from streams.ops.http import Request, Response, Server
from streams.rulebook.book import Rulebook

_SCRIPT: Final = "text/javascript"
_FILES: Final = {
    "/": ("index.html", "text/html"),
    "/console.css": ("console.css", "text/css"),
    "/console.js": ("console.js", _SCRIPT),
    "/chart.js": ("chart.js", _SCRIPT),
    "/format.js": ("format.js", _SCRIPT),
}


class ConsoleServer(Server):
    def __init__(
        self,
        address: tuple[str, int],
        view: View,
        rulebook: Rulebook,
        stale_after_s: float = DEFAULT_STALE_AFTER_S,
    ) -> None:
        super().__init__(address)
        self._view = view
        self._rulebook = rulebook
        self._stale_after_s = stale_after_s

    def respond(self, request: Request) -> Response:
        if request.path in _FILES:
            name, kind = _FILES[request.path]
            content = (files("streams.console") / "static" / name).read_bytes()
            return Response(HTTPStatus.OK, content, f"{kind}; charset=utf-8")
        if request.path == "/api/state":
            return _json(
                HTTPStatus.OK, overview(self._view, self._rulebook, time.time(), self._stale_after_s)
            )
        if request.path == "/api/chain":
            if detail := chain_detail(self._view, request.query.get("name", "")):
                return _json(HTTPStatus.OK, detail)
            return _json(HTTPStatus.NOT_FOUND, {"error": "no such chain; /api/state lists them"})
        if request.path == "/healthz":
            return Response(HTTPStatus.OK, b"ok\n")
        return Response(HTTPStatus.NOT_FOUND, b"try /, /api/state or /api/chain?name=CHAIN\n")


def _json(status: HTTPStatus, value: object) -> Response:
    return Response(status, orjson.dumps(value), "application/json")
