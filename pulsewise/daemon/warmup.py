"""Compiling a stage's kernels before the first real pulse has to wait for them."""

from collections.abc import Iterable, Iterator

import numpy as np

from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import Gates, Radar
from pipeline.model.rays import Message, Ray, SweepInfo
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.settings.schema import Settings
from pipeline.transport.wire import Decoder, Encoder
from pulsewise.daemon.calibrating import CalibratingStage

_RADAR = Radar(wavelength_m=0.1, beam_width_deg=1, pulse_width_s=1e-6, noise_h_dbm=0, noise_v_dbm=0, base_dbz_1km=0)


def warm_stage(name: str, settings: Settings) -> CalibratingStage | QualityStage:
    """A fresh stage whose kernels a throwaway one has run."""
    kind, messages = (IntegrateStage, _blocks()) if name == "integrate" else (QualityStage, _rays())
    uncoloured = {"radar": Settings().radar, "calibration": Settings().calibration, "rays": Settings().rays}
    for _ in over_the_wire(chain(over_the_wire(messages), kind(settings.model_copy(update=uncoloured)))):
        pass
    return CalibratingStage(settings) if name == "integrate" else QualityStage(settings, deferred=True)


def over_the_wire(messages: Iterable[Message]) -> Iterator[Message]:
    """As a subscriber gets them. The checks of each kind of header are built on first use, which takes milliseconds."""
    encode, decode = Encoder("warmup"), Decoder()
    for message in messages:
        frames = encode(message, lossless=True, published_ns=0, number=0)
        yield decode([bytearray(frame) for frame in frames]).message


def _blocks() -> Iterator[PulseBlock]:
    """Both encodings, a moving and a still antenna, and something for each cleaning step."""
    rng = np.random.default_rng(0)
    for stream, turn_deg in enumerate((3, 0)):
        pulses = blank_pulses(192)
        pulses["sequence"], pulses["prt_s"] = np.arange(192), 1e-3
        pulses["time_ns"], pulses["azimuth_deg"] = pulses["sequence"] * 10**6, np.linspace(0, turn_deg, 192)
        iq: np.ndarray = rng.normal(0, 30, (192, 2, 128, 2)).astype(np.int16 if turn_deg else np.float32)
        iq[:, :, :2] += 9000  # clutter
        iq[70, :, 3] = 9000  # interference
        iq[100:180:7, :, 30:100] *= 30  # the packets of a radio
        iq[:, :, 10:16] = rng.normal(0, 30_000, (192, 2, 6, 2)).clip(-30_000, 30_000)  # a receiver at its limit
        pulses["scale"] = 1 / 42
        iq = iq if turn_deg else iq / 42
        if not turn_deg:
            iq[5, 0, 1] = np.nan
            iq = iq.view(np.complex64)[..., 0]
        block = PulseBlock(_RADAR, Gates(count=128, first_m=100, spacing_m=100), pulses, iq, stream)
        yield from (block[:100], block[100:])  # so that one dwell lies in two blocks


def _rays() -> Iterator[Ray]:
    """Two sweeps with different gates."""
    names = ("DBZH", "ZDR", "PHIDP", "RHOHV", "SNRH")
    for number in range(2):
        gates = Gates(count=16 + number, first_m=100, spacing_m=100)
        info = SweepInfo(
            radar=_RADAR, gates=gates, mode="ppi", fixed_angle_deg=number, start_ns=0, volume_start_ns=0, number=number,
            volume=0,
        )  # fmt: skip
        for azimuth_deg in range(3):
            values, flags = np.full((len(names), gates.count), 20, np.float32), np.zeros(gates.count, np.uint16)
            yield Ray(info, names, values, flags, 0, float(azimuth_deg), float(number), 64, 1e-3, 25.0, 0.1, 0.0, 0.0)
