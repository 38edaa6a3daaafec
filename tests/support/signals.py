"""Pulses made by hand, with no help from the simulator, and short ways through the stages."""

from itertools import pairwise

import numpy as np

from consumers.archive.steps import STEPS
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import Gates, Radar
from pipeline.model.rays import Ray, Sweep
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.settings.load import updated
from pipeline.settings.schema import Settings

START_NS = 1_700_000_000 * 10**9
RADAR = Radar(name="TEST", wavelength_m=0.1, beam_width_deg=1, noise_h_dbm=-80, noise_v_dbm=-80, base_dbz_1km=-40)
NOISE = 1e-8
# Nothing but the integrator between the samples and the moments.
PLAIN = {
    "clutter.filter": "off",
    "noise.source": "calibration",
    "interference.filter": "off",
    "calibration.gas_db_per_km": 0,
    "moments.estimator": "classic",
    "trips.unfold": "off",
}
RECTANGULAR = {"integrator.window": "rectangular"}


def configured(*changes):
    return updated(Settings(), {key: value for change in changes for key, value in change.items()})


def white(rng, *shape, power=1.0):
    return (rng.standard_normal((*shape, 2), np.float32) * np.float32(np.sqrt(power / 2))).view(np.complex64)[..., 0]


def block(iq=None, *, azimuth=0.0, elevation=0.5, prt_s=1e-3, radar=RADAR, first=0, **columns):
    """Without `iq`, a steady echo in four gates for as many pulses as there are angles."""
    if iq is None:
        iq = np.ones((np.broadcast(azimuth, elevation).size, radar.channels, 4), np.complex64)
    pulses = blank_pulses(len(iq))
    pulses["sequence"] = first + np.arange(len(iq))
    pulses["time_ns"] = START_NS + np.rint(pulses["sequence"] * prt_s * 1e9).astype(np.int64)
    pulses["azimuth_deg"], pulses["elevation_deg"], pulses["prt_s"] = np.mod(azimuth, 360), elevation, prt_s
    for name, values in columns.items():
        pulses[name] = values
    iq = iq if iq.dtype == np.int16 else iq.astype(np.complex64)
    return PulseBlock(radar, Gates(count=iq.shape[2], first_m=1000, spacing_m=250), pulses, iq)


def turning(start_deg, stop_deg, per_degree=20):
    count = round(abs(stop_deg - start_deg) * per_degree)
    return start_deg + (stop_deg - start_deg) * (np.arange(count) + 0.5) / count


def cut(whole, edges):
    edges = sorted({0, *edges, len(whole)})
    return [whole[a:b] for a, b in pairwise(edges) if a < len(whole)]


def rays_of(blocks, *changes):
    return [m for m in chain(blocks, IntegrateStage(configured(PLAIN, *changes))) if isinstance(m, Ray)]


def sweeps_of(blocks, *changes, base=PLAIN):
    settings = configured(base, *changes)
    results = chain(blocks, IntegrateStage(settings), QualityStage(settings, immediate=False))
    return sorted((m for m in results if isinstance(m, Sweep)), key=lambda sweep: sweep.info.start_ns)


def field(rays, name):
    return np.array([ray[name] for ray in rays])


def mean_power(rays):
    """Undo the calibration."""
    return (10 ** (field(rays, "SNRH").astype(float) / 10) + 1) * NOISE


def assert_same_sweeps(first, second, tolerance=2e-3, packed=False):
    """Sweeps from `packed` files may differ by one step, where two values lay either side of a half step."""
    assert len(first) == len(second) > 0
    for a, b in zip(first, second, strict=True):
        assert list(a.fields) == list(b.fields)
        np.testing.assert_allclose(a.rays["azimuth_deg"], b.rays["azimuth_deg"], atol=1e-4)
        for name in a.fields:
            difference = (a[name] - b[name] + 180) % 360 - 180
            # A width near zero is the root of a rounding error.
            allowed = max(tolerance * (10 if name == "WRADH" else 1), STEPS.get(name, 0) if packed else 0)
            assert np.nanmax(np.abs(difference), initial=0) <= allowed, name
            assert (np.isnan(a[name]) != np.isnan(b[name])).mean() < 1e-4, name
        assert (a.flags != b.flags).mean() < 1e-4
