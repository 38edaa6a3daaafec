"""Our files against ODIM_H5 and CfRadial 1.4, and as Py-ART and xradar read them."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pyart
import pytest
import xradar
from typer import Typer
from typer.testing import CliRunner

from consumers.archive.cfradial import read_sweep
from consumers.archive.odim_rows import UNSCANNED, ray_of_each_row
from consumers.archive.stage import Archive
from consumers.datatree import to_datatree
from consumers.quicklook import save_quicklook
from consumers.summary import describe_sweep, flagged_shares, one_line
from pipeline.errors import UsageError
from pipeline.model.rays import End
from pulsewise.cli import inspect, plot
from pulsewise.volumes import assess_files
from tests.support.signals import RADAR, block, configured, sweeps_of, turning, white

ROOT = Path(__file__).parents[2]
SOURCE = "NOD:xxtst,WMO:01234"
SITED = RADAR.model_copy(
    update={
        "latitude_deg": 47.0,
        "longitude_deg": 8.0,
        "altitude_m": 500.0,
        "pulse_width_s": 1e-6,
        "odim_source": SOURCE,
    }
)
LDR = {"long_name": "Depolarisation, $\\frac{$", "units": "dB", "standard_name": "log_linear_depolarization_ratio_hv"}


def processed(polarization="hv"):
    """A sector of 10 rays, with echo in the first 20 of 30 gates."""
    radar = SITED.model_copy(update={"polarization": polarization})
    iq = white(np.random.default_rng(0), 200, radar.channels, 30)
    iq[:, :, 20:] *= 1e-6
    (sweep,) = sweeps_of([block(iq, radar=radar, azimuth=turning(10, 20))])
    return replace(sweep, fields=sweep.fields | {"DBTH": sweep["DBZH"] + 1})


def with_copies(sweep, *kept):
    """Copied fields come first, and have a value at every gate. RATE is not in our units."""
    ramp = np.arange(sweep.flags.size, dtype=np.float32).reshape(sweep.flags.shape)
    copies = {"Ldr_h": -ramp, "RATE": ramp, "height": ramp - 8900, "Ldr_h_SD": ramp / 100}
    attributes = {"Ldr_h": LDR, "RATE": {"units": "in/h"}, "height": {}, "Ldr_h_SD": {}}
    return replace(sweep, fields=copies | {name: sweep[name] for name in kept or sweep.fields}, attributes=attributes)


def with_info(sweep, **changes):
    return replace(sweep, info=sweep.info.model_copy(update=changes))


def written(folder, form, *sweeps):
    """As float32, since these tests are about exact values; test_packing.py has those of int16."""
    paths = []
    archive = Archive(folder, configured({"archive.format": form, "archive.packing": "float32"}).archive, paths.append)
    for message in [*sweeps, End("volume")]:
        archive.push(message)
    return paths


def as_documented(reader, path, name):
    """Runs the lines that docs/output.md gives for an ODIM file."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "output.md").read_text(), re.DOTALL)
    (code,) = (code for code in blocks if f"import {reader}" in code)
    variables = {"path": str(path), "name": name}
    exec(code, variables)
    field = variables["field"]
    return field.values if reader == "xradar" else field.filled(np.nan)


def assert_readers_agree(folder, sweeps):
    (volume,) = written(folder, "odim", *sweeps)
    radar, tree = pyart.aux_io.read_odim_h5(str(volume), file_field_names=True), xradar.io.open_odim_datatree(volume)
    for number, sweep in enumerate(sorted(sweeps, key=lambda sweep: sweep.info.start_ns)):
        rows = ray_of_each_row(sweep)
        for name in [*sweep.fields, "QFLAGS"]:
            expected = np.where((rows == UNSCANNED)[:, None], np.nan, sweep[name][rows])
            field = tree[f"sweep_{number}"][name]
            np.testing.assert_array_equal(field.where(field != field.attrs["_Undetect"]), expected, name)
            if not re.fullmatch("NBF_.*|.*_SD|QFLAGS", name):  # Py-ART reads no quality groups
                masked = radar.get_field(number, name)[:, : sweep.info.gates.count]
                np.testing.assert_array_equal(masked.filled(np.nan), expected, name)
                np.testing.assert_array_equal(np.ma.getmaskarray(masked), np.isnan(expected), name)
    for sweep, path in zip(sweeps, written(folder, "cfradial", *sweeps), strict=True):
        radar, data = pyart.io.read_cfradial(str(path)), xradar.io.open_cfradial1_datatree(path)["sweep_0"]
        by_azimuth = np.argsort(sweep.rays["azimuth_deg"], kind="stable")
        for name, values in sweep.fields.items():
            np.testing.assert_array_equal(data[name], values[by_azimuth], name)
            np.testing.assert_array_equal(np.ma.filled(radar.fields[name]["data"], np.nan), values, name)
            np.testing.assert_array_equal(np.ma.getmaskarray(radar.fields[name]["data"]), np.isnan(values), name)


@pytest.mark.parametrize("polarization", ["hv", "h"])
def test_pyart_and_xradar_agree_on_processed_sweeps(tmp_path, polarization):
    assert_readers_agree(tmp_path, [processed(polarization)])


def test_pyart_and_xradar_agree_on_assessed_sweeps(tmp_path):
    paths = written(tmp_path / "in", "cfradial", with_copies(processed(), "DBZH", "ZDR", "PHIDP", "RHOHV"))
    assert_readers_agree(tmp_path, assess_files(paths, configured(), []))


@pytest.mark.slow
def test_pyart_and_xradar_agree_on_a_real_assessed_volume(tmp_path, shared):
    assert_readers_agree(tmp_path, assess_files([shared / "volumes" / "bioRad_volume.h5"], configured(), []))


def test_pyart_and_xradar_agree_where_sweeps_differ_in_their_fields(tmp_path):
    sweep = processed()
    first = replace(sweep, fields={name: sweep[name] for name in ("DBZH", "ZDR")})
    second = replace(sweep, fields={name: sweep[name] for name in ("VRADH", "DBTH", "DBZH")})
    assert_readers_agree(tmp_path, [with_info(second, start_ns=sweep.info.start_ns + 1, number=1), first])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_documented_lines_read_every_version(version):
    path = ROOT / "tests" / "stored" / f"odim-{version}.h5"
    by_xradar, by_pyart = (as_documented(reader, path, "VRADH") for reader in ("xradar", "pyart"))
    np.testing.assert_array_equal(by_xradar, by_pyart)
    np.testing.assert_allclose(by_xradar[np.isfinite(by_xradar)], np.full(24, 5), atol=0.01)


def test_odim_has_three_states_in_finite_numbers(tmp_path):
    (path,) = written(tmp_path, "odim", with_copies(processed()))
    with h5py.File(path) as file:
        groups = {g["what"].attrs["quantity"].decode(): g for g in file["dataset1"].values() if "data" in g}
        for group in groups.values():
            codes = [group["what"].attrs[key] for key in ("undetect", "nodata")]
            assert np.isfinite(codes).all() and codes[0] != codes[1] and np.isfinite(group["data"]).all()
        raw = groups["DBZH"]["data"][:]
        assert (raw[10:20, 20:] == -8888).mean() > 0.9 and (raw[:10] == -9999).all() and (raw[10:20, :20] > 0).all()
        assert groups["TH"]["data"] == groups["DBTH"]["data"]  # one array
        assert {key: text.decode() for key, text in groups["Ldr_h"]["how"].attrs.items()} == LDR
        assert file["how"].attrs["pulsewise_format"] == 3


@pytest.mark.parametrize(("offset_db", "quantities"), [(0, "DBTH TH"), (3, "DBTH TH TH_original")])
def test_a_copied_th_gives_way(tmp_path, offset_db, quantities):
    sweep = processed()
    sweep = replace(sweep, fields={"DBTH": sweep["DBTH"], "TH": sweep["DBTH"] + offset_db}, attributes={"TH": {}})
    with h5py.File(written(tmp_path, "odim", sweep)[0]) as file:
        found = [g["what"].attrs["quantity"].decode() for key, g in file["dataset1"].items() if "data" in key]
    assert sorted(found) == quantities.split()


@pytest.mark.parametrize(
    ("scheme", "periods_s", "prfs_hz"),
    [(None, None, [1000, 1000]), ("staggered", (1e-3, 1.25e-3), [1000, 800]), ("dual", None, [np.nan, np.nan])],
)
def test_odim_states_the_prfs_that_are_known(tmp_path, scheme, periods_s, prfs_hz):
    sweep = with_info(processed(), radar=SITED.model_copy(update={"prt_scheme": scheme}), two_prts_s=periods_s)
    with h5py.File(written(tmp_path, "odim", sweep)[0]) as file:
        how = file["dataset1/how"].attrs
        np.testing.assert_allclose([how.get(key, np.nan) for key in ("highprf", "lowprf")], prfs_hz, rtol=1e-5)
        assert (how["NI"], file["how"].attrs["wavelength"]) == pytest.approx((25, 10))


@pytest.mark.parametrize(("source", "stated"), [(SOURCE, SOURCE), (None, "PLC:TEST")])
def test_identifiers_reach_every_output(tmp_path, source, stated):
    sweep = with_info(processed(), radar=SITED.model_copy(update={"odim_source": source}))
    with h5py.File(written(tmp_path, "odim", sweep)[0]) as file:
        assert file["what"].attrs["source"].decode() == stated
    for tree in (to_datatree([sweep]), xradar.io.open_cfradial1_datatree(written(tmp_path, "cfradial", sweep)[0])):
        assert tree["frequency"].item() == pytest.approx(2.99792458e9)
        assert [tree[name].item() for name in ("latitude", "longitude", "altitude")] == [47, 8, 500]
        for name, value in {"pulse_width": 1e-6, "prt": 1e-3, "nyquist_velocity": 25}.items():
            np.testing.assert_allclose(tree["sweep_0"][name], value, rtol=1e-5)
    with netCDF4.Dataset(written(tmp_path, "cfradial", sweep)[0]) as file:
        assert getattr(file, "odim_source", None) == to_datatree([sweep]).attrs.get("odim_source") == source


@pytest.mark.parametrize(("step", "increase"), [(1, "true"), (-1, "false")])
def test_cfradial_describes_its_coordinates(tmp_path, step, increase):
    sweep = processed()
    with netCDF4.Dataset(written(tmp_path, "cfradial", replace(sweep, rays=sweep.rays[::step]))[0]) as file:
        assert file.ray_times_increase == increase
        for name in ("range", "azimuth", "elevation"):
            assert file[name].axis == f"radial_{name}_coordinate"
        assert file["azimuth"].standard_name == "ray_azimuth_angle"


def test_moments_and_quality_fields_name_each_other_and_nothing_else(tmp_path):
    sweep = with_copies(processed(), "ZDR", "ZDR_SD", "PHIDP_SD", "NBF_DZDR", "NBF_RHOHV")
    sweep.fields["RATE_REL_SD"] = sweep["ZDR_SD"]
    right = {
        "Ldr_h": "Ldr_h_SD QFLAGS",
        "RATE": "RATE_REL_SD QFLAGS",
        "ZDR": "ZDR_SD NBF_DZDR QFLAGS",
        "height": "QFLAGS",
    }
    pairs = {(moment, quality) for moment, words in right.items() for quality in words.split()}
    (path,) = written(tmp_path, "cfradial", sweep)
    for tree in (to_datatree([sweep]), xradar.io.open_cfradial1_datatree(path)):
        stated = {name: tree["sweep_0"][name].attrs for name in [*sweep.fields, "QFLAGS"]}
        assert {(m, q) for m in stated for q in stated[m].get("ancillary_variables", "").split()} == pairs
        assert {(m, q) for q in stated for m in stated[q].get("qualified_variables", "").split()} == pairs
        assert {name for name in stated if stated[name].get("is_quality_field") != "true"} == set(right)


def test_copied_fields_keep_their_own_description(tmp_path):
    sweep = with_copies(processed())
    copy = read_sweep(written(tmp_path, "cfradial", sweep)[0])
    assert copy.attributes == sweep.attributes
    np.testing.assert_equal(copy.fields, sweep.fields)
    rate = to_datatree([sweep])["sweep_0"]["RATE"].attrs
    assert rate["units"] == "in/h" and "standard_name" not in rate
    assert dict(describe_sweep(copy))["RATE"].endswith("in/h")


@pytest.mark.parametrize("moment", ["DBZH", "VRADH"])
def test_shares_are_of_the_echo_whichever_field_comes_first(moment):
    sweep = with_copies(processed(), moment, "NBF_RHOHV")
    assert flagged_shares(sweep) == flagged_shares(processed())
    assert "10 rays" in one_line(sweep)


def test_info_and_plot_take_copied_fields(tmp_path):
    (path,) = written(tmp_path, "cfradial", with_copies(processed(), "VRADH"))
    app = Typer()
    app.command()(inspect.info)
    app.command()(plot.plot)
    assert re.search(r"Ldr_h +100% of gates, .* dB\n", CliRunner().invoke(app, ["info", str(path)]).output)
    done = CliRunner().invoke(app, ["plot", str(path), "--field", "ldr_H,qflags", "--out", str(tmp_path / "p.png")])
    assert (done.exception, (tmp_path / "p.png").exists()) == (None, True)


def test_a_sweep_of_one_empty_copied_field_is_drawn(tmp_path):
    sweep = processed()
    sweep = replace(sweep, fields={"Ldr": np.full_like(sweep["DBZH"], np.nan)}, attributes={"Ldr": {}})
    save_quicklook(sweep, tmp_path / "p.png")
    with pytest.raises(UsageError, match="it has Ldr, QFLAGS"):
        save_quicklook(sweep, tmp_path / "p.png", ["DBZH"])
