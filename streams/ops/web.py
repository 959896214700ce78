"""Runs aiohttp on a thread of its own, so that a server answers while the program's event loop is stuck."""

import asyncio
import socket
import threading
from collections.abc import Mapping
from ipaddress import ip_address
from typing import Final, Self

from aiohttp import web
from aiohttp.typedefs import Handler

from streams.ops.hosts import host_names, is_allowed

_HEADERS: Final = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_FOREIGN: Final = "This server does not answer to this name. If it is yours, add it to --allowed-hosts\n"


class Server:
    """Serves GET on `routes` while it is entered. Raises `OSError` if the address cannot be bound.

    A request with a foreign `Host` gets 403, except on the path `probe`, which must give nothing away.
    """

    def __init__(
        self, address: tuple[str, int], routes: Mapping[str, Handler], allowed_hosts: str | None, probe: str
    ) -> None:
        host, ipv6 = address[0], ":" in address[0]
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        self._socket = socket.create_server(address, family=family, dualstack_ipv6=ipv6)
        bound, port = self._socket.getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ipv6 else f"http://{host}:{port}"
        names, shared = {*host_names(host), *host_names(allowed_hosts)}, not ip_address(bound).is_loopback

        @web.middleware
        async def check_host(request: web.Request, handler: Handler) -> web.StreamResponse:
            hosts = () if request.path == probe else request.headers.getall("Host", ())
            if not all(is_allowed(each, names, shared=shared) for each in hosts):
                raise web.HTTPForbidden(text=_FOREIGN)
            return await handler(request)

        app = web.Application(middlewares=[check_host])
        app.on_response_prepare.append(_add_headers)
        app.add_routes(web.get(path, handler) for path, handler in routes.items())
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._serve, name="http", daemon=True)
        self._stop = asyncio.Event()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    def _serve(self) -> None:
        run = self._loop.run_until_complete
        run(self._runner.setup())
        run(web.SockSite(self._runner, self._socket).start())
        run(self._stop.wait())
        run(self._runner.cleanup())
        self._loop.close()


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
