import h5py
import numpy as np
import pyart
import xradar

from consumers.archive.stage import Archive
from pipeline.model.rays import End
from pulsewise.volumes import assess_files
from tests.support.signals import RADAR, block, configured, sweeps_of, turning, white

SITED = RADAR.model_copy(update={"latitude_deg": 47.0, "longitude_deg": 8.0, "altitude_m": 500.0})


def archived(folder, sweeps):
    """As float32, since these tests are about exact values; test_packing.py has those of int16."""
    paths = []
    archive = Archive(
        folder, configured({"archive.format": "odim", "archive.packing": "float32"}).archive, paths.append
    )
    for message in [*sweeps, End("volume")]:
        archive.push(message)
    return paths


def volume():
    iq = white(np.random.default_rng(0), 400, 2, 30) + 2
    iq[:, :, 25:] = 0
    second = np.arange(400) >= 200
    return sweeps_of(
        [block(iq, radar=SITED, azimuth=np.tile(turning(355, 365), 2), elevation=0.5 + second, sweep=second)]
    )


def test_a_volume_opens_in_xradar_and_pyart_with_indexes_as_quality_fields(tmp_path):
    sweeps = volume()
    (path,) = archived(tmp_path, sweeps[::-1])
    tree = xradar.io.open_odim_datatree(path)
    assert tree["sweep_fixed_angle"].values.tolist() == [0.5, 1.5]
    rays = tree["sweep_0"].ds.sel(azimuth=sweeps[0].rays["azimuth_deg"], method="nearest", tolerance=1e-3)
    np.testing.assert_array_equal(rays["ZDR"].where(rays["ZDR"] != -8888), sweeps[0]["ZDR"])
    np.testing.assert_array_equal(rays["range"], sweeps[0].info.gates.range_m)
    assert (tree["sweep_0"]["DBZH"] > -8888).sum() == 250
    radar = pyart.aux_io.read_odim_h5(str(path), file_field_names=True)
    assert np.isfinite(radar.get_field(1, "DBZH").filled(np.nan))[[0, 180, 359], 0].tolist() == [True, False, True]
    with h5py.File(path) as file:
        quality = {g["how"].attrs["task"]: g["data"][:] for name, g in file["dataset1"].items() if "quality" in name}
    rows = [*range(355, 360), *range(5)]
    np.testing.assert_array_equal(
        quality[b"pulsewise.NBF_RHOHV"][rows], np.nan_to_num(sweeps[0]["NBF_RHOHV"], nan=-8888)
    )
    np.testing.assert_array_equal(quality[b"pulsewise.QFLAGS"][rows], sweeps[0].flags)
    assert assess_files([path], configured(), [])[0].info.radar.beam_width_deg == 1


def test_the_same_volume_twice_is_one_file_and_an_rhi_goes_to_cfradial(tmp_path):
    assert archived(tmp_path, volume()) == archived(tmp_path, volume()) == list(tmp_path.iterdir())
    assert archived(tmp_path, sweeps_of([block(elevation=turning(0, 5))]))[0].name.startswith("cfrad.")
