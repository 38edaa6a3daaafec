"""The simulated radars. They stand at no real site."""

from dataclasses import dataclass

from pipeline.model.radar import LIGHT_SPEED_M_S, Gates, Radar

DEFAULT_START_NS = 1_717_264_800 * 10**9  # 2024-06-01 18:00 UTC


@dataclass(frozen=True)
class RadarModel:
    radar: Radar
    gates: Gates
    prt_s: float
    rate_deg_s: float
    system_phidp_deg: float = 0.0
    power_w: float | None = None
    gain_db: float | None = None


def _radar(name: str, wavelength_m: float, beam_width_deg: float, pulse_width_s: float, base_dbz_1km: float) -> Radar:
    return Radar(
        name=name,
        latitude_deg=35.0,
        longitude_deg=-97.0,
        altitude_m=350.0,
        wavelength_m=wavelength_m,
        beam_width_deg=beam_width_deg,
        pulse_width_s=pulse_width_s,
        noise_h_dbm=-78.0,
        noise_v_dbm=-78.4,
        base_dbz_1km=base_dbz_1km,
    )


_TO_150_KM = Gates(count=600, first_m=125, spacing_m=250)
PRESETS = {
    "s-band": RadarModel(_radar("SIM-S", 0.107, 0.95, 1.57e-6, -44), _TO_150_KM, 1e-3, 18, 25, 750e3, 45),
    "c-band": RadarModel(_radar("SIM-C", 0.0533, 1.0, 1e-6, -42), _TO_150_KM, 1e-3, 18, -140, 250e3, 44.5),
    "x-band": RadarModel(
        _radar("SIM-X", 0.032, 1.3, 0.5e-6, -30),
        Gates(count=1000, first_m=37.5, spacing_m=75),
        0.5e-3,
        30,
        -100,
        70e3,
        42,
    ),
    "wsr57": RadarModel(
        _radar("SIM-57", 0.1, 2.2, 1200 / LIGHT_SPEED_M_S, -37).model_copy(
            update={"polarization": "h", "noise_v_dbm": None}
        ),
        Gates(count=800, first_m=125, spacing_m=250),
        1 / 164,
        18,
        0,
        450e3,
        38,
    ),
}
