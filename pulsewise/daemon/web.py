"""The daemon's read-only HTTP address."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from consumers.display.routes import display_routes
from consumers.display.screen import Screen
from pipeline.errors import PulsewiseError
from pipeline.transport.security import is_loopback
from pulsewise.daemon.supervisor import Supervisor
from pulsewise.daemon.totals import by_stage

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 200


@contextmanager
def serving(listen: str, supervisor: Supervisor, screen: Screen | None) -> Iterator[str]:
    """Serve from a thread; gives the address. Without a screen there is no page."""
    host, _, port = listen.rpartition(":")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise PulsewiseError(f"cannot listen at {listen}: {cause}; set http.listen") from None
    if not is_loopback(listen):
        log.warning("anyone who can reach %s can read what it serves; it has no password", listen)
    config = uvicorn.Config(
        _application(supervisor, screen),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        headers=[
            ("content-security-policy", "default-src 'self'; img-src 'self' data:"),
            ("x-content-type-options", "nosniff"),
        ],
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{host}:{listener.getsockname()[1]}"
    finally:
        logging.getLogger("uvicorn.error").disabled = True  # requests that are cut short by the exit are no news
        server.should_exit = server.force_exit = True
        thread.join(0.5)
        listener.close()


def _application(supervisor: Supervisor, screen: Screen | None) -> Starlette:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(supervisor)

    def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), headers={"content-type": content_type})

    def probe(faults: Callable[[], list[str]]) -> Callable[[Request], Response]:
        def answer(_: Request) -> Response:
            found = faults()
            return PlainTextResponse("\n".join(found or ["ok"]) + "\n", 503 if found else 200)

        return answer

    def health() -> dict[str, Any]:
        families = supervisor.collect()
        totals = {
            name: by_stage(families, f"{name}_total").get("") for name in ("pulses", "pulses_lost", "write_errors")
        }
        return totals | {"busy_s": by_stage(families, "busy_seconds_total"), "faults": supervisor.unready()}

    routes = [
        Route("/metrics", metrics),
        Route("/healthz", probe(supervisor.unhealthy)),
        Route("/readyz", probe(supervisor.unready)),
    ]
    return Starlette(routes=routes + (display_routes(screen, health) if screen else []))
