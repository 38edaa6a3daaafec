from functools import partial

import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.model.rays import End
from pipeline.schemes.trips.separation import leak
from tests.support.trips import DEPTH, Storm, random_phases, scanned, sz_phases
from validation.rig import process, seen_over_stated

NO_GAS = {"calibration.gas_db_per_km": 0}
BATCH = (3,) * 8 + (1,) * 48


def overlays(ratio_db):
    """The two strong storms, one in each trip, and the two weak ones that they hide."""
    return [Storm(20, 20 + ratio_db, 12), Storm(220, 20 + ratio_db, -17, 3, 2)], [
        Storm(170, 20, -8, 3, 3),
        Storm(70, 20, 6),
    ]


def last_sweep(blocks, *settings):
    return process(blocks, NO_GAS, *settings)[-1]


def after_surveillance(storms, *settings, **doppler):
    first, second = scanned(storms, (3,) * 16, seed=1), scanned(storms, sweep=1, **doppler)
    for block in second:
        block.pulses["sequence"] += len(first[0])
    surveillance, sweep = process([*first, *second, End("stream")], NO_GAS, *settings)
    assert surveillance.info.volume == sweep.info.volume
    return sweep


def at(sweep, km):
    part = (slice(2, -1), slice(km + 1, km + DEPTH - 3))
    fields = {name: sweep[name][part] for name in [*sweep.fields, "QFLAGS"]}
    return fields | {"Z": fields["DBZH"] + 40 - 20 * np.log10(sweep.info.gates.range_m[part[1]] / 1000)}


def assert_power(fields, storm):
    assert np.isfinite(fields["Z"]).mean() > 0.85
    assert 10 * np.log10(np.nanmean(10 ** (fields["Z"] / 10))) == pytest.approx(storm.snr_db, abs=1)
    assert np.nanmedian(fields["ZDR"]) == pytest.approx(storm.zdr_db, abs=0.4)


def assert_recovered(sweep, storms, *, width=True):
    for storm in storms:
        fields = at(sweep, storm.km)
        assert_power(fields, storm)
        assert ((abs(fields["VRADH"] - storm.velocity) < 4) & (fields["QFLAGS"] & Flag.OVERLAID == 0)).mean() > 0.85
        assert not width or np.nanmedian(fields["WRADH"]) == pytest.approx(storm.width, abs=1)


def assert_overlaid(sweep, storms):
    for storm in storms:
        fields = at(sweep, storm.km)
        assert (np.isnan(fields["VRADH"]) & (fields["QFLAGS"] & Flag.OVERLAID > 0)).mean() > 0.85


def assert_empty(sweep, *kms):
    for km in kms:
        assert np.isfinite(at(sweep, km)["DBZH"]).mean() < 0.05


@pytest.mark.parametrize("code", [sz_phases, random_phases])
@pytest.mark.parametrize(("snr_db", "width"), [(10, 2), (45, 2), (30, 4)])
def test_lone_echoes_show_at_their_true_range_and_leave_no_ghost(code, snr_db, width):
    storms = [Storm(20, snr_db, 12, width), Storm(220, snr_db, -19, width)]
    sweep = last_sweep(scanned(storms, code=code))
    assert_recovered(sweep, storms)
    assert_empty(sweep, 70, 170)


@pytest.mark.parametrize("code", [sz_phases, random_phases])
@pytest.mark.parametrize("width", [6, 8])
def test_turbulent_rain_in_the_first_trip_is_left_alone(code, width):
    sweep = last_sweep(scanned([Storm(20, 30, 12, width)], code=code, rays=30))
    assert (at(sweep, 20)["QFLAGS"] & ~np.uint16(Flag.NO_ELEVATION_GRADIENT) > 0).mean() < 0.02
    assert_empty(sweep, 170)


@pytest.mark.parametrize(("ratio_db", "sign", "jitter_deg"), [(0, -1, 0), (10, 1, 0), (20, -1, 1), (30, 1, 0.25)])
@pytest.mark.parametrize("guided", [False, True])
def test_sz_parts_two_trips(ratio_db, sign, jitter_deg, guided):
    storms = [s for pair in overlays(ratio_db) for s in pair]
    options = {"code": partial(sz_phases, sign=sign), "jitter_deg": jitter_deg}
    assert_recovered(
        after_surveillance(storms, **options) if guided else last_sweep(scanned(storms, **options)), storms
    )


def test_a_magnetrons_weak_trip_is_recovered_but_marked_as_rough():
    strong, weak = overlays(15)
    sweep = last_sweep(scanned(strong + weak, code=random_phases))
    assert_recovered(sweep, strong)
    assert_recovered(sweep, weak, width=False)
    assert (at(sweep, 170)["QFLAGS"] & Flag.LOW_SQI > 0).mean() > 0.9


def test_a_trip_beyond_recovery_is_overlaid_and_has_its_power_only_from_a_surveillance_cut():
    strong, weak, third = Storm(20, 65, 12, 6), Storm(170, 15, -8), Storm(370, 25, 19)
    alone, guided = (
        last_sweep(scanned([strong, weak], code=sz_phases)),
        after_surveillance([strong, weak, third], code=sz_phases),
    )
    for sweep in (alone, guided):
        assert_overlaid(sweep, [weak])
    assert_empty(alone, 170)
    assert_power(at(guided, 170), weak)
    assert_recovered(guided, [strong, third])


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("with_first_trip", [False, True])
def test_clutter_under_the_first_trip_is_filtered_before_the_trips_are_parted(guided, with_first_trip):
    storms = [Storm(20, 35, 12)] * with_first_trip + [Storm(170, 22, -9)]
    echoes = [*storms, Storm(20, 50, 0, 0.25)]
    sweep = after_surveillance(echoes, code=sz_phases) if guided else last_sweep(scanned(echoes, code=sz_phases))
    for storm in storms:
        errors = at(sweep, storm.km)["VRADH"] - storm.velocity
        assert (abs(errors) < 4).mean() > 0.8
    assert np.nanmedian(at(sweep, 170)["WRADH"]) == pytest.approx(2, abs=1.5)


@pytest.mark.parametrize("kind", ["split cut", "batch", "batch that begins within a ray"])
def test_uncoded_velocity_goes_to_the_leading_trip(kind):
    (strong, weak), lone = overlays(20), Storm(265, 25, 19)
    storms = [*strong, *weak, lone]
    if kind == "split cut":
        sweep = after_surveillance(storms)
    else:
        (sweep,) = process(scanned(storms, BATCH, shift=0 if kind == "batch" else 20), NO_GAS)
    assert_recovered(sweep, [*strong, lone])
    assert_overlaid(sweep, weak)
    assert_empty(sweep, 115)
    for storm in weak:
        assert_power(at(sweep, storm.km), storm)
    assert not (at(sweep, 20)["QFLAGS"] & Flag.MISSING_PULSES).any()


def test_clutter_in_batch_mode_hides_neither_the_rain_over_it_nor_a_far_echo():
    storms = [Storm(20, 30, 12), Storm(220, 30, -17)]
    clutter = [Storm(20, 50, 0, 0.25), Storm(70, 50, 0, 0.25)]
    (sweep,) = process(scanned(storms + clutter, BATCH), NO_GAS)
    assert_recovered(sweep, storms[:1])
    assert (abs(at(sweep, 220)["VRADH"] + 17) < 4).mean() > 0.5
    assert not (at(sweep, 70)["Z"] > 40).any()


@pytest.mark.parametrize("kind", ["lone uncoded", "sz", "magnetron", "batch", "split cut"])
def test_without_unfolding_the_first_trips_axis_stays(kind):
    storms, off = [Storm(20, 25, 12)], {"trips.unfold": "auto" if kind == "lone uncoded" else "off"}
    options = {"sz": {"code": sz_phases}, "magnetron": {"code": random_phases}, "batch": {"ticks": BATCH}}.get(kind, {})
    sweep = after_surveillance(storms, off) if kind == "split cut" else last_sweep(scanned(storms, **options), off)
    assert sweep.info.gates.count == 148
    assert_recovered(sweep, storms)
    assert not (sweep.flags & Flag.OVERLAID).any()


def test_noise_and_error_bars_of_parted_trips():
    strong, weak = overlays(20)
    sweep = last_sweep(scanned(strong + weak, code=sz_phases, rays=40))
    assert sweep.rays["noise_h_dbm"][5:] == pytest.approx(-80, abs=0.3)
    for storm in strong + weak:
        fields = at(sweep, storm.km)
        for name in ("DBZH", "ZDR", "PHIDP", "RHOHV"):
            assert seen_over_stated(fields, name) == pytest.approx(1, abs=0.25), (storm, name)
        for name in ("VRADH", "WRADH"):  # these do better than the formulas for lags 0 and 1 say
            assert 0.4 < seen_over_stated(fields, name) < 1.15, (storm, name)


@pytest.mark.parametrize(("width_m_s", "leak_db"), [(4, -49.6), (5, -31.5), (6, -21.5)])
def test_the_leak_check_values(width_m_s, leak_db):
    correlation = np.exp(-0.5 * (np.pi * width_m_s / 25) ** 2)
    assert 10 * np.log10(leak(np.array([correlation, correlation**4]), 0.25)) == pytest.approx(leak_db, abs=0.1)
