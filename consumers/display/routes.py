"""The page's files, and the read-only requests that it polls. They serve the page alone and are no public API."""

import json
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from consumers.display.screen import Screen, Shown
from pipeline.model.fields import FIELDS, FLAG_LOOKS, FLAG_MASKS

PAGE = Path(__file__).with_name("page")
RAYS_PER_ANSWER = 200


def display_routes(screen: Screen, health: Callable[[], dict[str, Any]]) -> list[BaseRoute]:
    def rays(request: Request) -> Response:
        """The length of a JSON header, the header, then float32 values and uint16 flags of each ray that it lists."""
        name, shown = request.query_params.get("field", ""), screen.shown()
        after = _integer(request, "after") if request.query_params.get("epoch") == screen.epoch else 0
        fresh = [one for one in shown if one.number > after][:RAYS_PER_ANSWER]
        header = {
            "epoch": screen.epoch,
            "rays": list(map(_describe, fresh)),
            "fields": shown[-1].ray.names if shown else [],
        }
        text = json.dumps(header).encode()
        parts = [len(text).to_bytes(4, "little"), text]
        for _, ray, *_ in fresh:
            values = ray[name] if name in ray.names else np.full(len(ray.flags), np.nan, np.float32)
            parts += [values.tobytes(), ray.flags.tobytes()]
        return Response(b"".join(parts), media_type="application/octet-stream", headers={"cache-control": "no-store"})

    def gate(request: Request) -> Response:
        number, index = _integer(request, "ray"), _integer(request, "gate")
        ray = next((one.ray for one in screen.shown() if one.number == number), None)
        if ray is None or not 0 <= index < len(ray.flags):
            raise HTTPException(404)
        return JSONResponse(dict(zip(ray.names, map(_finite, ray.values[:, index].tolist()), strict=True)))

    return [
        Route("/", lambda _: FileResponse(PAGE / "index.html")),
        Route("/live/rays", rays),
        Route("/live/gate", gate),
        Route("/live/legend", lambda _: JSONResponse(_legend())),
        Route("/live/status", lambda _: JSONResponse(screen.status() | health())),
        Mount("/page", StaticFiles(directory=PAGE)),
    ]


def _integer(request: Request, key: str) -> int:
    try:
        return int(request.query_params.get(key, "0"))
    except ValueError:
        raise HTTPException(400, f"{key} must be a whole number") from None


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _describe(shown: Shown) -> dict[str, Any]:
    ray, info = shown.ray, shown.ray.sweep
    return {
        "number": shown.number,
        "radar": info.radar.name,
        "mode": info.mode,
        "fixedDeg": info.fixed_angle_deg,
        "timeMs": ray.time_ns // 10**6,
        "azimuthDeg": ray.azimuth_deg,
        "elevationDeg": ray.elevation_deg,
        "nyquist": _finite(ray.nyquist_m_s),
        "gates": len(ray.flags),
        "firstKm": info.gates.first_m / 1000,
        "spacingKm": info.gates.spacing_m * shown.stride / 1000,
    }


@cache
def _legend() -> dict[str, Any]:
    import cmweather  # noqa: F401  (slow to import, so only when a browser asks)
    from matplotlib import colormaps

    fields = {
        name: field._asdict()
        | {"colours": colormaps[field.colours](np.linspace(0, 1, 256), bytes=True)[:, :3].tolist()}
        for name, field in FIELDS.items()
    }
    flags = [{"name": name, "mask": FLAG_MASKS[name], "colour": c, "words": w} for name, (c, w) in FLAG_LOOKS.items()]
    return {"fields": fields, "flags": flags}
