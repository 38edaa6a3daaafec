"""The page's files, and the read-only requests that it polls. They serve the page alone and are no public API."""

import math
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from consumers.display.answers import describe_ray, describe_sweep, finite, live_rays, stored_rays
from consumers.display.screen import Screen
from consumers.masks import MASKS
from pipeline.model.fields import FIELDS, FLAG_LOOKS, FLAG_MASKS, FLAGS_FIELD

PAGE = Path(__file__).with_name("page")
RAYS_PER_ANSWER = 200
MOST_FIELDS = 4  # in an answer of many rays: one for each panel


class Sources(NamedTuple):
    """What the page shows beside the rays. Each gives an object for JSON."""

    health: Callable[[], dict[str, Any]]
    overlay: Callable[[], dict[str, Any]]
    spectrum: Callable[[float | None, float | None, float], dict[str, Any]]  # at an azimuth, elevation and range in m


def display_routes(screen: Screen, sources: Sources) -> list[BaseRoute]:
    def now(_: Request) -> Response:
        latest = screen.latest
        ray = latest and describe_ray(latest) | {"fields": latest.ray.names}
        return JSONResponse(
            {"epoch": screen.epoch, "history": screen.history.version, "ray": ray, "open": screen.is_open}
        )

    def rays(request: Request) -> Response:
        """The latest rays after the one numbered `after`; with `sweep`, only those of that sweep."""
        query, shown = request.query_params, screen.shown()
        after = _integer(request, "after") if query.get("epoch") == screen.epoch else 0
        start_ns = _integer(request, "sweep")
        fresh = [one for one in shown if one.number > after and start_ns in (0, one.ray.sweep.start_ns)]
        header = {"epoch": screen.epoch, "fields": shown[-1].ray.names if shown else []}
        return _binary(live_rays(fresh[:RAYS_PER_ANSWER], _names(request), header))

    def sweep(request: Request) -> Response:
        """A sweep that is no longer held has no rays."""
        stored = screen.history.find(_integer(request, "sweep"))
        return _binary(stored_rays(stored, _names(request), 0, len(stored.rays)) if stored else live_rays([], [], {}))

    def ray(request: Request) -> Response:
        """Every field of one ray: by `row` of a finished `sweep`, or else by its `number` among the latest."""
        stored, row = screen.history.find(_integer(request, "sweep")), _integer(request, "row")
        if stored and "row" in request.query_params and 0 <= row < len(stored.rays):
            return _binary(stored_rays(stored, [name for name in stored.fields if name != FLAGS_FIELD], row, row + 1))
        number = _integer(request, "number")
        found = [one for one in screen.shown() if one.number == number]
        return _binary(live_rays(found, found[0].ray.names if found else [], {}))

    def gate(request: Request) -> Response:
        number, index = _integer(request, "ray"), _integer(request, "gate")
        ray = next((one.ray for one in screen.shown() if one.number == number), None)
        if ray is None or not 0 <= index < len(ray.flags):
            raise HTTPException(404)
        return JSONResponse(dict(zip(ray.names, map(finite, ray.values[:, index].tolist()), strict=True)))

    def spectrum(request: Request) -> Response:
        azimuth_deg, elevation_deg, range_km = (_number(request, key) for key in ("azimuth", "elevation", "km"))
        return JSONResponse(sources.spectrum(azimuth_deg, elevation_deg, 1000 * (range_km or 0)))

    return [
        Route("/", lambda _: FileResponse(PAGE / "index.html")),
        *(Route(f"/live/{answer.__name__}", answer) for answer in (now, rays, sweep, ray, gate, spectrum)),
        Route("/live/sweeps", lambda _: JSONResponse(list(map(describe_sweep, screen.history.sweeps())))),
        Route("/live/legend", lambda _: JSONResponse(_legend())),
        Route("/live/overlay", lambda _: JSONResponse(sources.overlay())),
        Route("/live/status", lambda _: JSONResponse(screen.status() | sources.health())),
        Mount("/page", StaticFiles(directory=PAGE)),
        Mount("/uplot", StaticFiles(directory=_uplot_folder(), check_dir=False)),
    ]


def _uplot_folder() -> Path:
    """Found without importing the package, which would load IPython."""
    package = find_spec("uplot")
    return Path(package.origin if package and package.origin else "uplot").with_name("static")


def _binary(data: bytes) -> Response:
    return Response(data, media_type="application/octet-stream", headers={"cache-control": "no-store"})


def _names(request: Request) -> list[str]:
    names = request.query_params.get("field", "").split(",")[:MOST_FIELDS]
    return ["" if name == FLAGS_FIELD else name for name in names]  # the flags always come, and are no float32


def _integer(request: Request, key: str) -> int:
    try:
        return int(request.query_params.get(key, "0"))
    except ValueError:
        raise HTTPException(400, f"{key} must be a whole number") from None


def _number(request: Request, key: str) -> float | None:
    if key not in request.query_params:
        return None
    try:
        value = float(request.query_params[key])
    except ValueError:
        value = math.nan
    if not abs(value) < 1e6:
        raise HTTPException(400, f"{key} must be a number")
    return value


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
    return {"fields": fields, "flags": flags, "masks": MASKS}
