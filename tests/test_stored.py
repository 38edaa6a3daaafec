"""Files as released versions wrote them: 3 rays of 8 gates moving away at 5 m/s, V half of H, ΦDP offset 9°."""

from pathlib import Path

import numpy as np
import pytest

import pulsewise
from consumers.archive.cfradial import read_sweep
from pipeline.settings.load import load_settings

STORED = Path(__file__).parent / "stored"
OPENERS = {
    "recording-1.iwrf_ts": lambda path: pulsewise.process(path)["sweep_0"],
    "cfradial-1.nc": read_sweep,
    "odim-1.h5": lambda path: pulsewise.assess(path)["sweep_0"],
}


@pytest.mark.parametrize("name", OPENERS)
def test_stored_data_still_open(name):
    sweep = OPENERS[name](STORED / name)
    for field, expected in {"VRADH": 5, "ZDR": 20 * np.log10(2), "PHIDP": 9}.items():
        values = np.asarray(sweep[field])
        np.testing.assert_allclose(values[np.isfinite(values)], np.full(24, expected), atol=0.01)


def test_stored_settings_still_load():
    assert load_settings(STORED / "settings-1.toml").transport.pulses == "tcp://127.0.0.1:5710"
