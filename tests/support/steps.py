"""The inputs of single steps of the signal path."""

from collections import Counter

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.model.dwell import Dwell
from pipeline.model.sums import ROWS, Noise, Sums, Weights
from pipeline.moments.estimator import Estimator
from pipeline.scan.scanner import Scanner
from tests.support.signals import NOISE, PLAIN, RADAR, block, configured, cut


def dwells_of(iq, *, per_ray=None, edges=(), **columns):
    """The dwells that the scan makes of (pulse, channel, gate) samples: a single one, unless `per_ray` is given.

    The samples arrive in blocks that are cut at `edges`. `columns` are as for `block`.
    """
    scanner = Scanner(configured({"rays.pulses": per_ray or len(iq)}), Counter(), quiet=True)
    events = [event for piece in cut(block(iq, **columns), edges) for event in scanner.push(piece)]
    return [event for event in events + scanner.flush("stream") if isinstance(event, Dwell)]


def sums_for(power_h, power_v, lag=0.0, cross=0.0, *, pulses=64, peak=0.0):
    """The sums of equally weighted pulses whose mean products are these, with an entry for each gate."""
    lag, cross = (pulses - 1) * np.asarray(lag), pulses * np.asarray(cross)
    powers = pulses * np.asarray(power_h), pulses * np.asarray(power_v)
    rows = np.broadcast_arrays(*powers, lag.real, lag.imag, cross.real, cross.imag, pulses, pulses - 1, peak)
    rows = np.array(rows, np.float32).reshape(ROWS, -1)
    return Sums(rows, np.zeros(rows.shape[1], np.uint16))


def summed(series):
    """A series as the rectangular window and no cleaning would leave it, by plain NumPy."""
    count, iq = len(series.pulses), series.samples().view(np.complex64).astype(complex)
    h, v = iq[:, 0], iq[:, -1]
    products = abs(h) ** 2, abs(v) ** 2, h[1:] * h[:-1].conj(), v * h.conj()
    sums = sums_for(*(product.mean(axis=0) for product in products), pulses=count)
    pulse, scale = np.ones(count, np.float32), np.ones(count + 1, np.float32)
    pair = np.append(np.float32(0), pulse[1:])
    weights = Weights(pulse, pair, scale, 0.0, 0.0, True, False, float(count), series.first_ns, *series.angles_deg)
    return Cleaned(series, weights, sums, None, Noise(NOISE, NOISE))  # only cleaning reads the survey


def moments_by(scheme, series):
    cleaned = summed(series)
    return scheme.moments(cleaned.sums, cleaned, Estimator(series.radar, series.gates, configured(PLAIN)))


def tone(velocities_m_s, times_s):
    """(pulse, gate) echoes of power 1, with a velocity for each gate. The phase of a receding one falls behind."""
    return np.exp(-4j * np.pi * np.outer(times_s, velocities_m_s) / RADAR.wavelength_m)
