"""Finding, copying and checking the fields of a volume, on trees made by hand."""

import numpy as np
import pytest
import xarray as xr

import pulsewise
from producers.formats.findings import Findings
from producers.volumes.grouping import Listing, group_files
from producers.volumes.limits import guarded
from producers.volumes.moments import with_our_names
from producers.volumes.sweeps import to_sweeps
from pulsewise.volumes import assessed
from tests.support.signals import configured

SHAPE = (36, 40)
RAIN = {"DBZH": 30.0, "ZDR": 1.0, "PHIDP": 20.0, "RHOHV": 0.99}


def dataset(fields, *, standard_names=(), elevation=0.5, azimuth=None, mode="azimuth_surveillance", fixed=None):
    rays = np.arange(SHAPE[0])
    variables = {
        name: (("ray", "range"), np.full(SHAPE, values, float), {"units": "m"}) for name, values in fields.items()
    }
    for name in standard_names:
        variables[name][2]["standard_name"] = standard_names[name]
    coordinates = {
        "azimuth": ("ray", np.full(SHAPE[0], rays + 0.5 if azimuth is None else azimuth)),
        "elevation": ("ray", np.full(SHAPE[0], elevation)),
        "time": ("ray", np.datetime64("2024-05-01", "ns") + rays * 10**8),
        "range": 1000.0 + 250 * np.arange(SHAPE[1]),
    }
    fixed = np.median(elevation) if fixed is None else fixed
    return xr.Dataset(variables | {"sweep_mode": mode, "sweep_fixed_angle": fixed}, coordinates)


def tree(*sweeps):
    return xr.DataTree.from_dict({f"sweep_{k}": sweep for k, sweep in enumerate(sweeps)})


def named(fields, given="", **options):
    notes, settings = [], configured({"input.field_names": given})
    (sweep,) = to_sweeps(tree(dataset(fields, **options)), settings, Findings("")).values()
    sweep, _ = with_our_names(sweep, settings.input.given_names(), {}, notes.append)
    return {name: round(float(np.nanmean(values)), 2) for name, values in sweep.fields.items()}, notes, sweep


def test_fields_are_found_by_name_then_by_standard_name():
    standard = dict.fromkeys(("power_vv", "power"), "equivalent_reflectivity_factor") | {"a": "differential_phase_hv"}
    found, _, _ = named({"power_vv": 29, "power": 30, "zdr": 1, "a": 5, "uphidp": 20}, standard_names=standard)
    assert found == {"DBZH": 30, "ZDR": 1, "PHIDP": 20, "power_vv": 29, "a": 5}


def test_a_setting_outranks_the_names_and_loses_no_field():
    found, _, _ = named({"DBZH": 10, "Zh cal": 30}, "dbzh: zh cal")
    assert found == {"DBZH": 30, "DBZH_original": 10}


@pytest.mark.parametrize("text", ["DBZH", "DBZ:a", "DBZH:a,DBZH:b", "DBZH:a,ZDR:a"])
def test_a_malformed_list_of_names_is_refused(text):
    with pytest.raises(pulsewise.PulsewiseError, match=r"input\.field_names"):
        configured({"input.field_names": text})


def test_fields_that_are_not_found_are_listed_with_the_setting():
    volume = tree(dataset({"Zh_cal": 30, "ZDR": 1, "phase": 20, "RHOHV": 0.99}))
    with pytest.raises(pulsewise.PulsewiseError, match=r"Zh_cal, phase.*input\.field_names=DBZH:NAME,PHIDP:NAME"):
        pulsewise.assess(volume, beam_width_deg=1)
    with pytest.raises(pulsewise.PulsewiseError, match=r"PHIDP:fase.*phase"):
        pulsewise.assess(volume, beam_width_deg=1, settings={"input.field_names": "DBZH:Zh_cal,PHIDP:fase"})


def test_an_empty_version_of_a_moment_gives_way_to_one_with_values():
    with pytest.warns(RuntimeWarning):
        assert named({"PHIDP": np.nan, "UPHIDP": 20})[0]["PHIDP"] == 20


def test_other_fields_are_copied_under_names_that_a_file_can_hold():
    found, _, sweep = named({"DBZH": 30, "3 dB (class)": 4, "prt_map": 2})
    assert found == {"DBZH": 30, "field_3_dB_class": 4, "original_prt_map": 2}
    assert sweep.attributes["field_3_dB_class"] == {"units": "m"}


def test_a_mask_too_long_for_float32_is_named_and_not_rounded():
    found, notes, _ = named({"DBZH": 30, "mask": 2**30 + 1})
    assert (list(found), "mask" in notes[0]) == (["DBZH"], True)


@pytest.mark.parametrize(("name", "low", "high"), [("SNRH", 0, 13_000), ("RHOHV", 50, 100), ("DBZH", 0, 255)])
def test_an_impossible_field_is_named_and_left_out(name, low, high):
    found, notes, _ = named({"ZDR": 1, name: np.linspace(low, high, SHAPE[1])})
    assert found == {"ZDR": 1}
    assert f"{name} has values that are not possible" in notes[0]


@pytest.mark.parametrize("code", [9.969209968386869e36, -9999, -np.inf])
def test_an_undeclared_code_for_no_data_is_not_data(code):
    values, words = guarded(np.array([code, code, code, 30]), "DBZH")
    np.testing.assert_equal(values, [np.nan, np.nan, np.nan, 30])
    assert "left out" in words


def test_a_tree_comes_back_without_its_impossible_field():
    result = pulsewise.assess(tree(dataset(RAIN | {"SNR": np.arange(40) * 500, "other": 3})), beam_width_deg=1)
    assert {"SNR", "SNRH", "other"} & set(result["sweep_0"].data_vars) == {"other"}


def test_an_empty_doppler_cut_is_nobodys_neighbour():
    empty = dict.fromkeys(RAIN, np.nan) | {"DBZH": 30}
    volume = tree(dataset(empty), dataset(RAIN), dataset(RAIN | {"PHIDP": 60}, elevation=1.5))
    upper = pulsewise.assess(volume, beam_width_deg=1, settings={"quality.method": "paper"})["sweep_2"]
    np.testing.assert_allclose(upper["NBF_RHOHV"], np.exp(-1.37e-5 * 40**2), atol=1e-4)


def test_the_halves_of_an_rhi_over_the_top_are_not_neighbours():
    elevation = 72.5 + np.arange(SHAPE[0])
    behind = elevation > 90
    fields = RAIN | {"PHIDP": 10 * np.arange(SHAPE[0])[:, None]}
    rhi = dataset(fields, mode="rhi", fixed=40, azimuth=40 + 180 * behind, elevation=90 - abs(90 - elevation))
    settings = configured({"radar.beam_width_deg": 1, "quality.method": "paper"})
    (sweep,) = assessed(list(to_sweeps(tree(rhi), settings, Findings("")).values()), settings)
    np.testing.assert_allclose(sweep["NBF_RHOHV"], np.exp(-1.37e-5 * 10**2), atol=1e-5)


def test_files_of_one_moment_each_are_one_volume_though_they_share_a_quality_field():
    listings = [
        Listing("radar", start_s * 10**9, (f"{start_s}{name}",), frozenset({(0.5, name), (0.5, "quality")}))
        for start_s in (0, 300)
        for name in ("PHIDP", "UPHIDP")
    ]
    assert group_files(listings, 900) == [["0PHIDP", "0UPHIDP"], ["300PHIDP", "300UPHIDP"]]


def test_a_tree_gets_links_under_its_own_names_and_a_recomputed_field_our_units():
    volume = tree(dataset({"reflectivity": 30, "zdr": 1, "PHIDP": 20, "RHOHV": 0.99, "RATE": 5}))
    result = pulsewise.assess(volume, beam_width_deg=1, settings={"rain.enabled": True})["sweep_0"]
    assert result["NBF_DZDR"].attrs["qualified_variables"] == "zdr"
    assert "QFLAGS" in result["reflectivity"].attrs["ancillary_variables"]
    assert (result["RATE"].attrs["units"], result["zdr"].attrs["units"]) == ("mm/h", "m")
