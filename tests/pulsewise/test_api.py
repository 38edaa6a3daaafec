import re
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import xradar

import pulsewise
from pipeline.model.pulses import Marker
from pipeline.transport.subscriber import Subscriber
from tests.support.processes import wait_until
from tests.support.signals import RADAR, block, configured, turning

EXAMPLES = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/python.md").read_text(), re.DOTALL)


def run_example(cli, number):
    code = EXAMPLES[number].replace("tcp://127.0.0.1:5710", cli.addresses["transport.pulses"])
    return cli(
        "-c", code.replace("tcp://127.0.0.1:5712", cli.addresses["transport.quality"]), program=[sys.executable]
    ).stdout


def test_the_examples_on_files(cli, shared, tmp_path):
    (tmp_path / "pulses.iwrf_ts").symlink_to(shared / "pulses/corozal_wedge.iwrf_ts")
    (tmp_path / "volume.h5").symlink_to(shared / "volumes/bioRad_volume.h5")
    assert re.search(r"median ZDR 1\.\d dB", run_example(cli, 0))
    assert re.fullmatch(r"[1-9]\d{3,} gates are not weather\n", run_example(cli, 1))


def test_the_example_with_a_daemon(cli):
    cli.daemon()
    assert re.fullmatch(r"(\d\.\d°: 5\.0 m/s\n){10}", run_example(cli, 2))
    wait_until(lambda: cli.metric("pulses_total") == 500)


def test_every_public_name_exists_and_is_documented():
    assert [
        name for name in pulsewise.__all__[:] if name != "__version__" and not getattr(pulsewise, name).__doc__
    ] == []


def test_a_processed_tree_works_with_xradar_and_can_be_assessed_again():
    sited = RADAR.model_copy(update={"latitude_deg": 47.0, "longitude_deg": 8.0, "altitude_m": 500.0})
    azimuth, second = np.tile(turning(0, 10), 2), np.arange(400) >= 200
    iq = np.ones((400, 2, 30)) * np.exp(1j * np.arange(400))[:, None, None]  # moving, or it would be clutter
    iq[second, 1] *= 1j
    pulses = block(iq, radar=sited, azimuth=azimuth, elevation=0.5 + second, sweep=second)
    paper = {"quality.method": "paper"}
    tree = pulsewise.process(pulses, settings=paper)
    assert tree.xradar.georeference()["sweep_0"]["z"].shape == (10, 30)
    np.testing.assert_allclose(tree["sweep_0"]["NBF_RHOHV"], np.exp(-1.37e-5 * 90**2), atol=1e-4)
    again = pulsewise.assess(tree, settings=paper)
    xr.testing.assert_equal(again["sweep_0"]["NBF_RHOHV"], tree["sweep_0"]["NBF_RHOHV"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "opener"),
    [
        ("cor-main131125105503.RAW2049", xradar.io.open_iris_datatree),
        ("KFWS20190609_222523.bin", xradar.io.open_nexradlevel2_datatree),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_tree_that_the_user_opened_gets_the_same_repairs_once(shared, name, opener):
    tree = opener(str(shared / "volumes" / name), sweep=[0, 1, 2])
    once = pulsewise.assess(tree, beam_width_deg=0.95)
    from_file = pulsewise.assess(shared / "volumes" / name, beam_width_deg=0.95)
    for result in (once, pulsewise.assess(once, beam_width_deg=0.95)):
        for field in ("ZDR", "NBF_RHOHV"):
            np.testing.assert_array_equal(result["sweep_0"][field], from_file["sweep_0"][field])
    assert "NBF_RHOHV" not in tree["sweep_0"]


def test_mistakes_raise_clear_errors(cli, tmp_path):
    with pytest.raises(pulsewise.PulsewiseError, match="No such file"):
        pulsewise.process(tmp_path / "absent")
    with pytest.raises(pulsewise.PulsewiseError, match="did you mean"):
        pulsewise.process(block(), settings={"integrator": {"betta": 1}})
    shape = {"time_s": 0, "azimuth_deg": [1, 2], "elevation_deg": 0, "prt_s": 1, "first_gate_m": 0, "gate_spacing_m": 1}
    with pytest.raises(pulsewise.PulsewiseError, match="each of the 3 pulses"):
        pulsewise.pulse_block(np.ones((3, 4), complex), radar=RADAR, **shape)
    with (
        pytest.raises(TimeoutError),
        pulsewise.Publisher(cli.addresses["transport.pulses"], lossless=True, timeout_s=0.1) as p,
    ):
        p.send(block())


def tone_block(n, *, channels=1, radar=RADAR, **more):
    """Pulses `n` of an echo that moves away at 5 m/s. V is half of H, and 40° ahead of it."""
    h = np.exp(-4j * np.pi * 5 * n * 1e-3 / 0.1)[:, None] * np.ones(4)
    v = h / 2 * np.exp(1j * np.radians(40))
    samples = (h, v) if channels == 2 else (np.where(n[:, None] % 2, h, v),)
    geometry = {"elevation_deg": 0.5, "prt_s": 1e-3, "first_gate_m": 500, "gate_spacing_m": 250}
    return pulsewise.pulse_block(
        *samples, radar=radar, time_s=1.7e9 + n[0] * 1e-3, azimuth_deg=(n + 0.5) / 40, **geometry, **more
    )


def test_blocks_without_numbers_follow_one_another():
    tree = pulsewise.process(tone_block(n, channels=2) for n in np.split(np.arange(200), 50))
    assert tree["sweep_0"]["n_samples"].values.tolist() == [40] * 5
    np.testing.assert_allclose(tree["sweep_0"]["VRADH"], 5, atol=0.01)
    assert not tone_block(np.arange(4), first_sequence=0).pulses["markers"].any()


def test_a_publisher_numbers_them_on(sockets):
    unnumbered, numbered = tone_block(np.arange(3)), tone_block(np.arange(2), first_sequence=50)
    with pulsewise.Publisher(settings=sockets, lossless=True, timeout_s=20) as publisher:
        with Subscriber("pulses", configured(sockets).transport, name="test") as subscriber:
            received = []
            for sent in (unnumbered, unnumbered, numbered, unnumbered):
                publisher.send(sent)
                received.append(wait_until(lambda: subscriber.receive(0.1)).message.pulses)
        publisher._lossless = False  # nobody is left to confirm the end
    pulses = np.concatenate(received)
    assert pulses["sequence"].tolist() == [0, 1, 2, 3, 4, 5, 50, 51, 52, 53, 54]
    assert not pulses["markers"].any()
    assert (unnumbered.pulses["markers"] == Marker.UNNUMBERED).all()


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("sent", [["V", "H"] * 100, np.array(["v", "h"] * 100), np.tile([2, 1], 100), "VH" * 100])
def test_alternating_pulses_from_arrays(sent, channels):
    radar = RADAR.model_copy(update={"system_phidp_deg": 30})
    sweep = pulsewise.process(tone_block(np.arange(200), channels=channels, radar=radar, sent=sent))["sweep_0"]
    for name, value in {"VRADH": 5, "ZDR": 6.02, "PHIDP": 40}.items():
        np.testing.assert_allclose(sweep[name], value, atol=0.05)


@pytest.mark.parametrize(
    "sent", [[1, 0, 1, 0], np.array([True, False] * 2), "H", ["H", "V"], ["H", "V", "H", "X"], [1] * 4, [None] * 4]
)
def test_an_ambiguous_polarisation_is_refused(sent):
    with pytest.raises(pulsewise.PulsewiseError, match="sent"):
        tone_block(np.arange(4), sent=sent)
