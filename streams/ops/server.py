"""The worker's HTTP endpoints. They have threads of their own, so they answer while the worker is stuck."""

import socket
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

from prometheus_client import disable_created_metrics
from prometheus_client.exposition import choose_encoder

from streams.ops.health import Health
from streams.ops.metrics import Metrics


class OpsServer(ThreadingHTTPServer):
    """Serves while it is entered. Raises `OSError` if the address cannot be bound."""

    def __init__(self, address: tuple[str, int], metrics: Metrics, health: Health) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        super().__init__(address, _Handler)
        self.metrics = metrics
        self.health = health
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        self.url = f"http://{host}:{self.server_address[1]}"
        disable_created_metrics()  # type: ignore[no-untyped-call]

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.2], name="http", daemon=True).start()
        return self

    def __exit__(self, *details: object) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that hangs up is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: OpsServer
    timeout = 10

    def do_GET(self) -> None:
        match self.path.partition("?")[0]:
            case "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self._send(HTTPStatus.OK, encode(self.server.metrics.registry), content_type)
            case "/healthz":
                self._send_check(self.server.health.why_unhealthy())
            case "/readyz":
                self._send_check(self.server.health.why_unready())
            case _:
                self._send(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")

    def _send_check(self, problem: str | None) -> None:
        self._send(
            HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, f"{problem or 'ok'}\n".encode()
        )

    def _send(self, status: HTTPStatus, body: bytes, content_type: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not news."""
