"""`pulsewise.spectra`, and `plot` of spectra."""

import tracemalloc
from dataclasses import replace

import matplotlib.image
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import pulsewise
from consumers.spectra_picture import chosen_gate, save_spectra
from pulsewise.cli.plot import plot as plot_command
from tests.support.iwrf_bytes import iwrf_file
from tests.support.signals import RADAR, START_NS, block, cut, turning, white

TIMES_S = np.arange(256) * 1e-3
AZIMUTH = turning(0, 4, 64)


def tone(velocity_m_s, times_s=TIMES_S, channels=2, gates=4):
    return np.exp(-4j * np.pi * velocity_m_s * times_s / 0.1)[:, None, None] * np.ones((channels, gates))


def rain(rng, gates, power, velocity_m_s, width_m_s):
    offset = (-50 * np.fft.fftfreq(256) - velocity_m_s + 25) % 50 - 25
    shape = np.exp(-0.5 * (offset / width_m_s) ** 2)
    return np.fft.ifft(white(rng, gates, 256) * np.sqrt(power * shape / shape.sum()), norm="forward").T[:, None]


def spectra(source, azimuth_deg=2.5, elevation_deg=0.5, **options):
    if isinstance(source, np.ndarray):
        source = block(source, azimuth=AZIMUTH)
    return pulsewise.spectra(source, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, **options)


def assert_tone(found, velocity_m_s, power=1.0, name="SPECTRUM_H", gate=0):
    spectrum, velocity = found[name].values[gate], found["velocity"].values
    near = abs(velocity - velocity_m_s) < 2.5 * (velocity[1] - velocity[0])
    assert spectrum.sum() == pytest.approx(power, rel=0.03)
    assert spectrum[near].sum() > 0.99 * spectrum.sum()
    assert np.average(velocity[near], weights=spectrum[near]) == pytest.approx(velocity_m_s, abs=0.1)


def with_periods(prts_s, scheme):
    times_s = np.cumsum(prts_s)
    radar = RADAR.model_copy(update={"prt_scheme": scheme})
    pulses = block(
        tone(7, times_s, gates=12), azimuth=AZIMUTH, radar=radar, time_ns=START_NS + (times_s * 1e9).astype(int)
    )
    pulses.pulses["prt_s"] = prts_s
    return pulses


def test_point_targets_peak_at_their_velocity_and_sum_to_their_power(tmp_path):
    iq = white(np.random.default_rng(1), 256, 2, 20)
    iq[:, :, 5:6] += 100 * tone(10, gates=1) * [[1], [0.5]]
    iq[:, :, 12:13] += 50 * tone(-17, gates=1)
    found = spectra(iwrf_file(tmp_path / "in", block(iq, azimuth=AZIMUTH)))
    assert dict(found["SPECTRUM_V"].sizes) == {"range": 20, "velocity": 64}
    assert found["range"][5] == 2250
    assert_tone(found, 10, 1e4, gate=5)
    assert_tone(found, 10, 2500, "SPECTRUM_V", gate=5)
    assert_tone(found, -17, 2500, gate=12)
    found.to_netcdf(tmp_path / "spectra.nc")


def test_rain_gives_its_moments_and_noise_its_power():
    rng = np.random.default_rng(2)
    iq = white(rng, 256, 2, 400)
    iq[:, :, :200] += rain(rng, 200, 100, -6, 3) * [[1], [10**-0.1]]
    found = spectra(iq)
    velocity, h, v = (found[name].values for name in ("velocity", "SPECTRUM_H", "SPECTRUM_V"))
    signal = h[:200].mean(0) - 1 / 64
    assert signal.sum() == pytest.approx(100, rel=0.1)
    assert np.average(velocity, weights=signal) == pytest.approx(-6, abs=0.3)
    assert np.average((velocity + 6) ** 2, weights=signal) ** 0.5 == pytest.approx(3, abs=0.3)
    assert 10 * np.log10(signal.sum() / (v[:200].sum(1).mean() - 1)) == pytest.approx(2, abs=0.1)
    assert h[200:].sum(1).mean() == pytest.approx(1, abs=0.05)


def test_a_weak_peak_keeps_its_power_beside_a_strong_one():
    rng = np.random.default_rng(3)
    found = spectra(white(rng, 256, 2, 100) + rain(rng, 100, 1e6, 10, 1) + rain(rng, 100, 10**2.5, -12, 1))
    weak = found["SPECTRUM_H"].sel(velocity=slice(-16, -8)).sum("velocity").mean()
    assert 10 * np.log10(float(weak)) == pytest.approx(25, abs=1)


def test_the_nearest_ray_is_taken_across_north_and_sweeps(caplog):
    n = np.arange(512)
    iq = tone(-10.5 + 3 * (n // 64), n * 1e-3)
    pulses = block(iq, azimuth=np.tile(AZIMUTH - 2, 2), elevation=0.5 + 2 * (n // 256), sweep=n // 256)
    assert_tone(spectra(pulses, 359.6, 0.5), -7.5)
    assert_tone(spectra(pulses, 0.4, 0.9), -4.5)
    assert_tone(spectra(pulses, -1.5, 2.1), 1.5)
    assert "nearest ray" not in caplog.text
    assert_tone(spectra(pulses, 9, 2.5), 10.5)
    assert "the nearest ray is 7.5° away" in caplog.text
    assert_tone(spectra(pulses, 0.4, 0.5, sweep=1), 7.5)
    with pytest.raises(pulsewise.PulsewiseError, match="no sweep 2"):
        spectra(pulses, sweep=2)


def test_the_rays_of_a_birdbath_scan_are_told_apart():
    assert spectra(block(tone(5), azimuth=AZIMUTH, elevation=90), 2.5, 90)["azimuth"] == pytest.approx(2.5, abs=0.05)


def test_phased_integer_pulses_are_scaled_and_cohered_however_they_are_cut():
    rng = np.random.default_rng(4)
    phase_deg, scale = rng.uniform(-180, 180, 256), rng.uniform(1e-4, 1e-3, 256)
    iq = tone(10) * (np.exp(1j * np.radians(phase_deg)) / scale)[:, None, None]
    packed = np.stack([iq.real, iq.imag], -1).round().astype(np.int16)
    assert_tone(spectra(cut(block(packed, azimuth=AZIMUTH, phase_deg=phase_deg, scale=scale), [130, 131, 170])), 10)


def test_flip_velocity_mirrors_the_spectrum(tmp_path):
    path = iwrf_file(tmp_path / "in", block(tone(10), azimuth=AZIMUTH))
    assert_tone(spectra(path, settings={"input.flip_velocity": True}), -10)


@pytest.mark.parametrize("channel", "HV")
def test_one_channel(channel, tmp_path):
    radar = RADAR.model_copy(update={"polarization": channel.lower()})
    found = spectra(block(tone(10, channels=1), azimuth=AZIMUTH, radar=radar))
    assert list(found) == [f"SPECTRUM_{channel}"]
    save_spectra(found, tmp_path / "p.png")


def test_alternating_pulses_have_half_the_nyquist_velocity():
    sent = 2 - np.arange(256) % 2
    radar = RADAR.model_copy(update={"polarization": "alternating"})
    found = spectra(block(tone(5, channels=1) / sent[:, None, None], azimuth=AZIMUTH, radar=radar, sent=sent))
    assert found.attrs["nyquist_m_s"] == pytest.approx(12.5)
    assert_tone(found, 5)
    assert_tone(found, 5, 0.25, "SPECTRUM_V")


@pytest.mark.parametrize(("long_s", "taken_s"), [(1.5e-3, 1.5e-3), (3e-3, 1e-3)])
def test_two_periods_give_the_longest_run_or_the_short_period_of_a_batch(long_s, taken_s):
    pulses = with_periods(np.where(np.arange(256) % 64 < 40, long_s, 1e-3), "dual")
    blocks = cut(pulses, [64 * ray + at for ray in range(4) for at in (0, 40)])
    short = pulses.gates.model_copy(update={"count": 4})
    blocks[1::2] = [replace(each, gates=short, iq=each.iq[:, :, :4].copy()) for each in blocks[1::2]]
    found = spectra(blocks)
    assert found.attrs["prt_s"] == pytest.approx(taken_s)
    assert found.sizes["range"] == (4 if taken_s == 1e-3 else 12)
    assert_tone(found, 7, gate=-1)


@pytest.mark.parametrize("stated", ["staggered", None])
def test_staggered_prt_is_refused(stated):
    with pytest.raises(pulsewise.PulsewiseError, match="staggered PRT"):
        spectra(with_periods(np.tile([1e-3, 1.5e-3], 128), stated))


def test_lost_pulses_leave_the_longest_run():
    pulses = block(tone(10), azimuth=AZIMUTH)
    found = spectra([pulses[:148], pulses[150:]])
    assert found.sizes["velocity"] == 42
    assert_tone(found, 10)


def test_a_bad_sample_spoils_its_gate_and_an_empty_pulse_is_lost(tmp_path):
    iq = tone(10)
    iq[140], iq[160, 0, 1], iq[161, 1, 2] = np.nan, np.nan, np.inf
    found = spectra(iq)
    assert np.isnan(found["SPECTRUM_H"]).all("velocity").values.tolist() == [False, True, False, False]
    assert np.isnan(found["SPECTRUM_V"]).all("velocity").values.tolist() == [False, False, True, False]
    assert_tone(found, 10)
    save_spectra(found, tmp_path / "p.png", 1.25)


def test_errors_say_what_is_wrong():
    unknown = block(tone(10), azimuth=AZIMUTH, radar=pulsewise.Radar())
    with pytest.raises(pulsewise.PulsewiseError, match=r"radar\.wavelength_m"):
        spectra(unknown)
    assert_tone(spectra(unknown, settings={"radar.wavelength_m": 0.1}), 10)
    with pytest.raises(pulsewise.PulsewiseError, match="azimuth must be a finite"):
        spectra(unknown, np.nan)
    with pytest.raises(pulsewise.PulsewiseError, match="no ray"):
        spectra(unknown[:1])
    with pytest.raises(pulsewise.PulsewiseError, match="no 4 evenly spaced"):
        spectra(tone(10) * np.nan)


def test_memory_does_not_grow_with_the_source():
    iq = tone(10, TIMES_S[:64], gates=500)  # half a megabyte as a block
    spectra(tone(10))
    tracemalloc.start()
    spectra((block(iq, azimuth=turning(ray, ray + 1, 64), first=64 * ray) for ray in range(300)), 200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


def test_the_gate_drawn_is_the_one_asked_for_or_has_most_moving_echo():
    found = spectra(tone(0) * [100, 0, 0, 0] + tone(10) * [0, 1, 2, 0])
    assert (chosen_gate(found, None), chosen_gate(found, 1.3)) == (2, 1)


def test_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    iwrf_file(tmp_path / "in.iwrf_ts", block(tone(10), azimuth=AZIMUTH))
    app = typer.Typer()
    app.command()(plot_command)

    def plot(*options):
        return CliRunner().invoke(app, ["in.iwrf_ts", *options])

    assert plot("--azimuth", "2.5").stdout == "in-spectra.png\n"
    assert matplotlib.image.imread("in-spectra.png").std() > 0.1
    assert "from 1 to 1.75 km" in str(plot("--range-km", "50").exception)
    assert "for a sweep" in str(plot("--elevation", "1", "--field", "DBZH").exception)
