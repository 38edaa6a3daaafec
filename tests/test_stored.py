"""Files as released versions wrote them: echo in 3 rays of 8 gates, receding at 5 m/s, V half of H, ΦDP offset 9°."""

from pathlib import Path

import numpy as np
import pytest

import pulsewise
from consumers.archive.cfradial import read_sweep
from pipeline.model.pulses import Marker
from pipeline.settings.load import load_settings

STORED = Path(__file__).parent / "stored"
OPENERS = {
    "recording-1.iwrf_ts": lambda path: pulsewise.process(path)["sweep_0"],
    "recording-2.iwrf_ts": lambda path: pulsewise.process(path)["sweep_0"],
    "cfradial-1.nc": read_sweep,
    "cfradial-2.nc": read_sweep,
    "cfradial-3.nc": read_sweep,
    "odim-1.h5": lambda path: pulsewise.assess(path)["sweep_0"],
    "odim-2.h5": lambda path: pulsewise.assess(path)["sweep_0"],
    "odim-3.h5": lambda path: pulsewise.assess(path)["sweep_0"],
}


@pytest.mark.parametrize("name", OPENERS)
def test_stored_data_still_open(name):
    sweep = OPENERS[name](STORED / name)
    for field, expected in {"VRADH": 5, "ZDR": 20 * np.log10(2), "PHIDP": 9}.items():
        values = np.asarray(sweep[field])
        np.testing.assert_allclose(values[np.isfinite(values)], np.full(24, expected), atol=0.01)


def test_a_recording_of_version_2_keeps_its_rays_and_platform():
    blocks = list(pulsewise.read_pulses(STORED / "recording-2.iwrf_ts"))
    markers = np.concatenate([block.pulses["markers"] for block in blocks])
    assert np.flatnonzero(markers & int(Marker.RAY_START)).tolist() == [0, 20, 40]
    assert np.flatnonzero(markers & int(Marker.RAY_END)).tolist() == [19, 39, 59]
    assert blocks[0].radar.platform == "ship"


@pytest.mark.parametrize("version", [2, 3])
def test_a_cfradial_file_keeps_its_identifiers_and_copied_field(version):
    sweep = read_sweep(STORED / f"cfradial-{version}.nc")
    assert sweep.info.radar.odim_source == "NOD:xxtst,WMO:01234"
    assert sweep.attributes == {"Ldr_h": {"long_name": "Linear depolarisation ratio", "units": "dB"}}


def test_stored_settings_still_load():
    assert load_settings(STORED / "settings-1.toml").transport.pulses == "tcp://127.0.0.1:5710"
