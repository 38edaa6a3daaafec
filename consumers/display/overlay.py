"""A user's GeoJSON file, as the lines and places that the page draws."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline.errors import UsageError

MOST_MB = 20  # a browser could not draw more
_NESTING = {"Point": 0, "MultiPoint": 1, "LineString": 1, "MultiLineString": 2, "Polygon": 2, "MultiPolygon": 3}


def read_overlay(name: str | None) -> dict[str, list[Any]]:
    """`lines` are lists of (longitude, latitude), and `places` are (longitude, latitude, name)."""
    overlay: dict[str, list[Any]] = {"lines": [], "places": []}
    if name is None:
        return overlay
    try:
        if Path(name).stat().st_size > MOST_MB * 1e6:
            raise ValueError(f"it is over the limit of {MOST_MB} MB; simplify it, or cut it to the radar's range")
        for kind, coordinates, label in _geometries(json.loads(Path(name).read_bytes()), ""):
            if kind.endswith("Point"):
                overlay["places"] += [(*_position(one), label) for one in _items(coordinates, _NESTING[kind])]
            else:
                overlay["lines"] += [list(map(_position, line)) for line in _items(coordinates, _NESTING[kind] - 1)]
    except OSError as error:
        raise UsageError(f"display.overlay: cannot read {name}: {error.strerror}") from None
    except (TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        raise UsageError(f"display.overlay: {name} is not GeoJSON") from None
    except ValueError as error:
        raise UsageError(f"display.overlay: cannot use {name}: {error}") from None
    return overlay


def _geometries(item: dict[str, Any], label: str) -> Iterator[tuple[str, Any, str]]:
    kind = item["type"]
    if kind == "Feature":
        named = (value for key, value in (item.get("properties") or {}).items() if key.lower() == "name" and value)
        if item["geometry"]:
            yield from _geometries(item["geometry"], str(next(named, "")))
    elif kind in ("FeatureCollection", "GeometryCollection"):
        for member in item["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _geometries(member, label)
    elif kind not in _NESTING:
        raise ValueError(f"{kind} is no type of GeoJSON")
    elif item["coordinates"]:
        yield kind, item["coordinates"], label


def _items(nested: Any, depth: int) -> list[Any]:
    return [nested] if depth == 0 else [item for part in nested for item in _items(part, depth - 1)]


def _position(position: list[float]) -> tuple[float, float]:
    longitude_deg, latitude_deg = map(float, position[:2])
    if not (math.fabs(longitude_deg) <= 360 and math.fabs(latitude_deg) <= 90):
        raise ValueError(f"{position[:2]} is not a longitude and a latitude in degrees; convert the file to WGS 84")
    return longitude_deg, latitude_deg
