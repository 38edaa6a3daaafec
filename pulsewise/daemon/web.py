"""The daemon's read-only HTTP address."""

import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import uvicorn
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from consumers.display.routes import Sources, display_routes
from consumers.display.screen import Screen
from pipeline.errors import PulsewiseError
from pipeline.transport.security import is_loopback
from pulsewise.daemon import console
from pulsewise.daemon.supervisor import Supervisor

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 200
NICENESS = 10  # browsers wait for the stages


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

    def serve() -> None:
        os.nice(NICENESS)  # on Linux, of this thread and of those that it starts
        server.run([listener])

    thread = threading.Thread(target=serve, daemon=True)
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

    sources = Sources(*(partial(source, supervisor) for source in (console.health, console.overlay, console.spectrum)))
    routes = [
        Route("/metrics", metrics),
        Route("/healthz", probe(supervisor.unhealthy)),
        Route("/readyz", probe(supervisor.unready)),
    ]
    return Starlette(routes=routes + (display_routes(screen, sources) if screen else []))
