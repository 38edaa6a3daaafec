"""Sweeps painted from formulas, for the quality stage."""

import numpy as np

from pipeline.model.radar import Gates
from pipeline.model.rays import RAY, RAY_COLUMNS, End, Ray, Sweep, SweepInfo
from tests.support.signals import RADAR, START_NS

NAMES = ("DBZH", "ZDR", "PHIDP", "RHOHV", "SNRH")


def painted(fixed_deg, scanned_deg, paint, *, mode="ppi", beam_deg=1.0, at_s=0, volume_s=0, gates=(60, 250), **info):
    """Rays and the end mark of a sweep. `paint(azimuth, elevation, range_km)` gives Z, ZDR and PHIDP."""
    sweep = SweepInfo(
        radar=RADAR.model_copy(update={"beam_width_deg": beam_deg}),
        gates=Gates(count=gates[0], first_m=1000, spacing_m=gates[1]),
        mode=mode,
        fixed_angle_deg=fixed_deg,
        start_ns=START_NS + at_s * 10**9,
        volume_start_ns=START_NS + volume_s * 10**9,
        number=0,
        volume=0,
        **info,
    )
    rays, period = [], sweep.phidp_period_deg
    for angle_deg in map(float, scanned_deg):
        azimuth_deg, elevation_deg = (fixed_deg, angle_deg) if mode == "rhi" else (angle_deg, fixed_deg)
        z, zdr, phidp = paint(azimuth_deg, elevation_deg, sweep.gates.range_m / 1000)
        values = np.empty((5, gates[0]), np.float32)
        for row, value in zip(values, (z, zdr, (phidp + period / 2) % period - period / 2, 0.99, 30), strict=True):
            row[:] = value
        angles = (float(azimuth_deg % 360), float(elevation_deg))
        flags = np.zeros(gates[0], np.uint16)
        rays.append(Ray(sweep, NAMES, values, flags, sweep.start_ns, *angles, 64, 1e-3, 25.0, 0.1, -80.0, -80.0))
    return [*rays, End("sweep")]


def sweep_info(**radar):
    """Of 60 gates, 250 m apart."""
    info = painted(0, [0], plane())[0].sweep
    return info.model_copy(update={"radar": info.radar.model_copy(update=radar)})


def painted_sweep(*arguments, **options):
    """As `painted`, but whole and read-only."""
    *rays, _ = painted(*arguments, **options)
    records = np.array([tuple(getattr(ray, column) for column in RAY_COLUMNS) for ray in rays], RAY)
    fields = {name: np.array([ray[name] for ray in rays]) for name in NAMES}
    flags = np.array([ray.flags for ray in rays])
    for array in (*fields.values(), flags):
        array.flags.writeable = False
    return Sweep(rays[0].sweep, records, fields, flags)


def plane(per_azimuth=(0, 0, 0), per_elevation=(0, 0, 0), phidp_deg=175):
    return lambda azimuth, elevation, _: (
        np.array([30, 1, phidp_deg]) + np.multiply(per_azimuth, azimuth) + np.multiply(per_elevation, elevation)
    )
