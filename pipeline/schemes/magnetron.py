"""A magnetron starts each pulse at a random phase, which the burst sample shows.

This serves where the trips cannot be unfolded, or are not to be; `trips/phase_code.py` does elsewhere.
"""

from dataclasses import replace

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.model.dwell import TRACKED, Dwell
from pipeline.model.fields import Flag
from pipeline.model.moments import Moments
from pipeline.model.radar import Gates
from pipeline.model.rays import Revision
from pipeline.model.sums import Sums
from pipeline.moments.estimator import Estimator
from pipeline.schemes.scheme import Transmission
from pipeline.schemes.second_trip import SecondTrip


class Magnetron:
    """Coheres the samples, flags second trips, and leaves the rest to the scheme in which they were sent."""

    def __init__(self, inner: Transmission, cell: int = 1) -> None:
        self._second_trip = SecondTrip(cell)
        self._sent = np.empty(0, TRACKED)  # all pulses of the last dwell; its series may hold only some
        self.inner = inner
        self.phidp_period_deg = inner.phidp_period_deg
        self.lacks = inner.lacks

    def range_axis(self, sampled: Gates) -> Gates:
        return sampled

    def unfold(self, cleaned: Cleaned) -> Cleaned:
        return cleaned

    def prepare(self, dwell: Dwell) -> Dwell | None:
        self._sent = dwell.pulses
        return self.inner.prepare(cohered(dwell))

    def moments(self, sums: Sums, cleaned: Cleaned, estimator: Estimator) -> Moments:
        moments = self.inner.moments(sums, cleaned, estimator)
        spoilt = self._second_trip.spoilt(sums, cleaned, self._sent)
        return replace(moments, flags=np.where(spoilt, moments.flags | np.uint16(Flag.LOW_SQI), moments.flags))

    def revision(self) -> Revision | None:
        return self.inner.revision()


def cohered(dwell: Dwell) -> Dwell:
    """Each pulse times exp(−jψ), for its transmit phase ψ."""
    samples = dwell.samples()
    phasors = np.exp(-1j * np.radians(dwell.pulses["phase_deg"])).astype(np.complex64)
    samples.view(np.complex64)[:] *= phasors[:, None, None]
    samples.flags.writeable = False
    pulses = dwell.pulses.copy()
    pulses["scale"] = 1
    return replace(dwell, pulses=pulses, pieces=[samples])
