"""The worker's HTTP endpoints."""

from http import HTTPStatus

from prometheus_client import disable_created_metrics
from prometheus_client.exposition import choose_encoder

from streams.ops.health import Health
from streams.ops.http import Request, Response, Server
from streams.ops.metrics import Metrics


class OpsServer(Server):
    def __init__(self, address: tuple[str, int], metrics: Metrics, health: Health) -> None:
        super().__init__(address)
        self._metrics = metrics
        self._checks = {"/healthz": health.why_unhealthy, "/readyz": health.why_unready}
        disable_created_metrics()  # type: ignore[no-untyped-call]

    def respond(self, request: Request) -> Response:
        if request.path == "/metrics":
            encode, content_type = choose_encoder(request.accept)
            return Response(HTTPStatus.OK, encode(self._metrics.registry), content_type)
        if request.path not in self._checks:
            return Response(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")
        if problem := self._checks[request.path]():
            return Response(HTTPStatus.SERVICE_UNAVAILABLE, f"{problem}\n".encode())
        return Response(HTTPStatus.OK, b"ok\n")
