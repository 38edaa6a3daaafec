"""The daemon's read-only HTTP address."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from pipeline.errors import PulsewiseError
from pulsewise.daemon.supervisor import Supervisor


@contextmanager
def serving(listen: str, supervisor: Supervisor) -> Iterator[str | None]:
    """Serve from a thread; gives the address."""
    if listen == "off":
        yield None
        return
    host, _, port = listen.rpartition(":")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise PulsewiseError(f"cannot listen at {listen}: {cause}; set http.listen") from None
    config = uvicorn.Config(
        _application(supervisor), log_config=None, access_log=False, lifespan="off", ws="none", server_header=False
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{host}:{listener.getsockname()[1]}"
    finally:
        server.should_exit = server.force_exit = True
        thread.join(1)
        listener.close()


def _application(supervisor: Supervisor) -> Starlette:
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

    return Starlette(
        routes=[
            Route("/metrics", metrics),
            Route("/healthz", probe(supervisor.unhealthy)),
            Route("/readyz", probe(supervisor.unready)),
        ]
    )
