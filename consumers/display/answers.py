"""Rays as the page gets them: the length of a JSON header, the header, and then each ray that it lists.

A ray is the float32 values of each field that was asked for, and its uint16 flags.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from consumers.display.history import Stored
from consumers.display.screen import Shown
from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.rays import SweepInfo


def live_rays(rays: Sequence[Shown], names: Sequence[str], header: dict[str, Any]) -> bytes:
    arrays = []
    for _, ray, *_ in rays:
        missing = np.full(len(ray.flags), np.nan, np.float32)
        arrays += [*(ray[name] if name in ray.names else missing for name in names), ray.flags]
    return _joined(header | {"names": names, "rays": list(map(describe_ray, rays))}, arrays)


def stored_rays(sweep: Stored, names: Sequence[str], first: int, stop: int) -> bytes:
    fields = [sweep.rows(name, first, stop) for name in (*names, FLAGS_FIELD)]
    shared = _describe_info(sweep.info, sweep.gates, sweep.stride) | {"final": sweep.is_final}
    columns = sweep.rays[["time_ns", "azimuth_deg", "elevation_deg", "nyquist_m_s"]][first:stop].tolist()
    rays = [shared | {"row": row} | _describe_beam(*values) for row, values in enumerate(columns, first)]
    return _joined({"names": names, "rays": rays}, [field[row] for row in range(len(rays)) for field in fields])


def describe_ray(shown: Shown) -> dict[str, Any]:
    ray = shown.ray
    beam = _describe_beam(ray.time_ns, ray.azimuth_deg, ray.elevation_deg, ray.nyquist_m_s)
    return {"number": shown.number} | _describe_info(ray.sweep, len(ray.flags), shown.stride) | beam


def describe_sweep(sweep: Stored) -> dict[str, Any]:
    names = [name for name in sweep.fields if name != FLAGS_FIELD]
    more = {"final": sweep.is_final, "timeMs": sweep.info.start_ns // 10**6, "fields": names}
    return _describe_info(sweep.info, sweep.gates, sweep.stride) | more


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _describe_info(info: SweepInfo, gates: int, stride: int) -> dict[str, Any]:
    return {
        "sweep": str(info.start_ns),  # too large for a number of JavaScript
        "radar": info.radar.name,
        "site": [info.radar.longitude_deg, info.radar.latitude_deg, info.radar.altitude_m],
        "mode": info.mode,
        "fixedDeg": info.fixed_angle_deg,
        "gates": gates,
        "firstKm": info.gates.first_m / 1000,
        "spacingKm": info.gates.spacing_m * stride / 1000,
    }


def _describe_beam(time_ns: int, azimuth_deg: float, elevation_deg: float, nyquist_m_s: float) -> dict[str, Any]:
    return {
        "timeMs": time_ns // 10**6,
        "azimuthDeg": azimuth_deg,
        "elevationDeg": elevation_deg,
        "nyquist": finite(nyquist_m_s),
    }


def _joined(header: dict[str, Any], arrays: list[np.ndarray]) -> bytes:
    text = json.dumps(header).encode()
    return b"".join([len(text).to_bytes(4, "little"), text, *(array.tobytes() for array in arrays)])
