"""A magnetron starts each pulse at a random phase, which the burst sample shows."""

from dataclasses import replace

import numpy as np

from pipeline.model.dwell import Dwell


def cohered(dwell: Dwell) -> Dwell:
    """The dwell with each pulse's transmit phase removed."""
    samples = dwell.samples()
    samples.view(np.complex64)[:] *= np.exp(-1j * np.radians(dwell.pulses["phase_deg"])).astype(np.complex64)[
        :, None, None
    ]
    samples.flags.writeable = False
    pulses = dwell.pulses.copy()
    pulses["scale"] = 1
    return replace(dwell, pulses=pulses, pieces=[samples])
