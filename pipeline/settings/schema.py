"""Every setting, with its default, limits and meaning."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from pipeline.model.fields import MEASURED
from pipeline.model.radar import WSR57_BETAS, WSR57_RANGE_GATES, Calibration, Record, Site
from pipeline.settings.arrays import Arrays

_LAST_PORT = 65_535  # of TCP
_WSR57_DEFAULTS = {"receiver": "log", "range_gates": 4}  # what the preset gives unless these are set


def _check_endpoint(text: str) -> str:
    tcp = re.fullmatch(r"tcp://[^\s/]+:(?P<port>\d{1,5})", text)
    if not (tcp and 0 < int(tcp["port"]) <= _LAST_PORT) and not re.fullmatch(r"ipc://.+", text):
        raise ValueError("should be tcp://HOST:PORT or ipc://PATH")
    return text


def _check_listen(text: str) -> str:
    match = re.fullmatch(r"[^\s/]+:(?P<port>\d{1,5})", text)
    if text != "off" and not (match and int(match["port"]) <= _LAST_PORT):
        raise ValueError("should be HOST:PORT or off")
    return text


def _parse_field_names(text: str) -> dict[str, str]:
    names: dict[str, str] = {}
    for entry in filter(str.strip, text.split(",")):
        ours, _, theirs = (word.strip() for word in entry.partition(":"))
        if ours.upper() not in MEASURED or not theirs:
            raise ValueError(f"should be pairs such as DBZH:their_name, each led by one of {', '.join(MEASURED)}")
        if ours.upper() in names or theirs in names.values():
            raise ValueError(f"should name each moment and each field once, not again as in {entry.strip()}")
        names[ours.upper()] = theirs
    return names


def _check_field_names(text: str) -> str:
    _parse_field_names(text)
    return text


def _split_list(value: Any) -> Any:
    return value.strip("[] ").split(",") if isinstance(value, str) else value


def _split_words(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    words = (word.strip(" '\"") for word in _split_list(value))
    return [word for word in words if word]


Endpoint = Annotated[str, AfterValidator(_check_endpoint)]
Angles = Annotated[tuple[Annotated[float, Field(ge=-2, le=360)], ...], BeforeValidator(_split_list)]
Impairment = Literal["second_trip", "spoke", "sun", "sea", "birds", "aircraft", "turbines", "dc_offset", "clipping"]
Impairments = Annotated[tuple[Impairment, ...], BeforeValidator(_split_words)]


class Integrator(Record):
    window: Literal["exponential", "rectangular"] = Field("exponential", description="exponential or rectangular")
    beta: Literal["auto"] | Annotated[float, Field(gt=0, le=1)] = Field(
        "auto", description="Weight of the newest pulse, in (0, 1]; auto matches the beam width"
    )
    range_gates: int = Field(1, ge=1, description="Gates averaged into one, N_R")
    receiver: Literal["square", "linear", "log"] | Annotated[float, Field(ge=0.01, le=2)] = Field(
        "square", description="Law behind DBZH and ZDR: square, linear, log, or an exponent of power"
    )
    gradient_flag_db: float = Field(0.5, gt=0, description="Flag range_gradient above this bias of the law")
    preset: Literal["wsr57"] | None = Field(None, description="wsr57: that radar's fixed-point log integrator")
    wsr57_output: Literal["analog", "recorded"] = Field("analog", description="analog (12 bits) or recorded (6 bits)")
    wsr57_noise_count: float = Field(10, ge=0, le=40, description="dB from the converter's floor up to the noise")

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, values: Any) -> Any:
        is_preset = isinstance(values, dict) and values.get("preset") == "wsr57"
        return _WSR57_DEFAULTS | values if is_preset else values

    @model_validator(mode="after")
    def _check_preset(self) -> "Integrator":
        possible = self.beta in ("auto", *WSR57_BETAS) and self.range_gates in WSR57_RANGE_GATES
        if self.preset and not (possible and (self.receiver, self.window) == ("log", "exponential")):
            raise ValueError(
                "needs the log receiver, the exponential window, 1, 2, 4 or 8 range gates, and a beta of 0.25, 0.125, "
                "0.0625, 0.03125 or auto"
            )
        return self


class MomentSettings(Record):
    estimator: Literal["auto", "classic"] = Field(
        "auto", description="auto: the best for each gate; classic: lags 0 and 1 alone, and one KDP window"
    )


class Trips(Record):
    unfold: Literal["auto", "off"] = Field(
        "auto", description="auto shows echo beyond the first trip at its true range, where the pulses allow; or off"
    )


class Attenuation(Record):
    enabled: bool = Field(True, description="Give DBZH_CORR, ZDR_CORR and PIA, and flag attenuated gates")
    alpha_db_per_deg: float | None = Field(
        None, ge=0, le=5, description="Loss of DBZH per degree of PHIDP; unset: 0.02, 0.08, 0.28 at S, C, X band"
    )
    beta_db_per_deg: float | None = Field(
        None, ge=0, le=1, description="Loss of ZDR per degree of PHIDP; unset: 0.004, 0.02, 0.05 at S, C, X band"
    )
    melting_height_m: float = Field(
        4500, ge=0, le=20_000, description="Above the radar; PHIDP that is gained higher up counts for nothing"
    )
    dbzh_flag_db: float = Field(1, gt=0, description="Flag attenuated above this loss of DBZH")
    zdr_flag_db: float = Field(0.2, gt=0, description="Flag attenuated above this loss of ZDR")


class Uncertainty(Record):
    enabled: bool = Field(True, description="Give each moment's standard deviation, as DBZH_SD and so on")


class Rain(Record):
    enabled: bool = Field(False, description="Give RATE, RATE_REL_SD, D0 and N0")
    min_zdr_db: float = Field(0.5, ge=0.05, le=5, description="A smaller ZDR falls back to Z = a R^b")
    max_zdr_error: float = Field(0.25, gt=0, description="So does a larger ZDR_SD/ZDR")
    zr_a: float = Field(200, ge=1, le=1e4, description="a in Z = a R^b")
    zr_b: float = Field(1.6, ge=0.5, le=5, description="b in Z = a R^b")
    hail_cap_dbz: float = Field(53, le=100, description="Stronger echo counts as this, under Z = a R^b")


class Rays(Record):
    width_deg: float = Field(1.0, ge=0.01, le=30, description="Ray k holds the pulses in [k, k+1) × width")
    pulses: int | None = Field(
        None, ge=1, le=65_536, description="A fixed count instead; a still antenna uses 64 if this is unset"
    )
    sweep_tolerance_deg: float = Field(
        0.25, gt=0, le=90, description="Without sweep marks, this much change of the fixed angle ends a sweep"
    )


class Censor(Record):
    snr_db: float = Field(0, ge=-200, le=200, description="Weaker gates are missing")
    low_snr_db: float = Field(5, ge=-200, le=200, description="Weaker gates are flagged low_snr")


class CalibrationSettings(Calibration):
    gas_db_per_km: float | None = Field(
        None, ge=0, le=10, description="Two-way gas loss; unset: by elevation and range at S, C and X band, else 0"
    )


class Clutter(Record):
    filter: Literal["auto", "off", "always"] = Field(
        "auto", description="auto (where clutter is detected), off or always"
    )


class Noise(Record):
    source: Literal["auto", "calibration", "estimate"] = Field(
        "auto", description="calibration; estimate, from each ray; or auto: estimates that are near the calibration"
    )


class Interference(Record):
    filter: Literal["auto", "off"] = Field(
        "auto", description="auto leaves pulsed interference out of the sums; or off"
    )


class Kdp(Record):
    enabled: bool = Field(True, description="Give KDP")
    window_m: float = Field(5000, gt=0, le=1e5, description="Length of the fit along range; at least 5 gates")
    core_window_m: float = Field(2000, gt=0, le=1e5, description="The same in cores, where KDP changes fast")
    core_dbz: float = Field(40, ge=-50, le=100, description="A core is echo at least this strong")
    skip_flagged: bool = Field(True, description="Leave out gates flagged nbf_phidp")


class NonWeather(Record):
    enabled: bool = Field(True, description="Flag echo that is not weather, and keep the indexes off it")


class Quality(Record):
    method: Literal["auto", "paper"] = Field(
        "auto", description="auto: with the effective beam, on weather only; paper: Ryzhkov's formulas alone"
    )
    zdr_db: float = Field(0.2, gt=0, description="Flag nbf_zdr above this |NBF_DZDR|")
    phidp_deg: float = Field(2, gt=0, description="Flag nbf_phidp above this |NBF_DPHIDP|")
    rhohv_factor: float = Field(0.98, gt=0, le=1, description="Flag nbf_rhohv below this NBF_RHOHV")
    curvature: bool = Field(False, description="Add the curvature term to the paper's NBF_DPHIDP")
    smoothing_m: float = Field(5000, ge=0, le=1e5, description="Length of the running mean along range")
    min_snr_db: float = Field(5, ge=-200, le=200, description="Weaker gates give no gradient")
    min_coherence: float = Field(0.85, ge=0, le=1, description="Least mean length of PHIDP's phasor over 2 km")
    neighbour_beams: float = Field(2.2, gt=0, le=20, description="Farthest neighbour, in beam widths")
    max_age_s: float = Field(900, gt=0, description="Oldest sweep that may serve as a neighbour")
    timeout_s: float = Field(300, gt=0, description="Longest wait of a sweep for its neighbours")


class Transport(Record):
    pulses: Endpoint = Field("tcp://127.0.0.1:5710", description="Where pulses are published")
    rays: Endpoint = Field("tcp://127.0.0.1:5711", description="Where moments are published")
    quality: Endpoint = Field("tcp://127.0.0.1:5712", description="Where assessed rays and sweeps are published")
    queue_mb: float = Field(256, ge=1, le=65_536, description="Queue per subscriber; a live feed sheds beyond it")
    keys: str | None = Field(None, description="Folder of CURVE keys, from `pulsewise keys`, for all tcp:// sockets")
    block_s: float = Field(0.003, gt=0, le=10, description="Longest block of a paced source")


class Http(Record):
    listen: Annotated[str, AfterValidator(_check_listen)] = Field(
        "127.0.0.1:9710", description="Address of the page, /metrics, /healthz and /readyz, or off"
    )


class Display(Record):
    history_mb: float = Field(100, ge=0, le=65_536, description="Memory for the finished sweeps that the page can show")
    overlay: str | None = Field(
        None, description="GeoJSON file of lines, areas and places to draw over the page's maps"
    )


class Input(Record):
    flip_velocity: bool = Field(False, description="For a site whose velocity comes out with the wrong sign")
    flip_phidp: bool = Field(False, description="For a site whose PHIDP falls through rain")
    swap_channels: bool = Field(False, description="For a site whose first channel is V")
    polarization: Literal["auto", "hv", "h", "v", "alternating"] = Field(
        "auto", description="What IWRF or TsArchive pulses hold: auto, hv, h, v or alternating"
    )
    first_gate_offset_m: float = Field(0, ge=-1e4, le=1e5, description="Added to every range")
    packing: Literal["auto", "high_snr", "legacy"] = Field("auto", description="Of TsArchive: auto, high_snr or legacy")
    silence_s: float = Field(30, gt=0, description="Connect again to an IWRF feed that is silent for this long")
    phidp_period_deg: float | None = Field(
        None, ge=90, le=360, description="Where PHIDP folds in files of moments; unset: 180 or 360, by its values"
    )
    field_names: Annotated[str, AfterValidator(_check_field_names)] | None = Field(
        None, description='Which field of a moment file is which: "DBZH:their_name,ZDR:another"'
    )

    def given_names(self) -> dict[str, str]:
        """The files' names by ours."""
        return _parse_field_names(self.field_names or "")


class Archiving(Record):
    format: Literal["cfradial", "odim"] = Field("cfradial", description="cfradial (per sweep) or odim (per volume)")
    packing: Literal["int16", "float32"] = Field(
        "int16", description="int16: small files, in steps far below the sampling error; or float32: as computed"
    )
    max_gb: float | None = Field(None, gt=0, description="Delete the oldest sweep files to stay under this")
    max_days: float | None = Field(None, gt=0, description="Delete sweep files written longer ago than this")


class Daemon(Record):
    hung_s: float = Field(30, ge=1, description="A stage stuck this long fails /healthz; at twice this it is restarted")


class Log(Record):
    format: Literal["text", "json"] = Field("text", description="Of run, stage and record: text or json")
    level: Literal["info", "warning", "error"] = Field("info", description="info, warning or error")


class Recording(Record):
    file_mb: float = Field(500, ge=0.01, description="Largest recorded file")
    file_s: float = Field(300, gt=0, description="Longest recorded file")
    max_gb: float | None = Field(None, ge=1e-4, description="Delete the oldest recordings to stay under this")


class Simulator(Record):
    radar: Literal["s-band", "c-band", "x-band", "wsr57"] = Field(
        "c-band", description="s-band (WSR-88D-like), c-band, x-band or wsr57"
    )
    scene: Literal["squall", "uniform"] = Field("squall", description="squall or uniform")
    scan: Literal["ppi", "sector", "rhi", "still", "vcp212"] = Field(
        "ppi", description="ppi, sector, rhi, still, or vcp212 (a WSR-88D's split cuts and batch mode)"
    )
    angles_deg: Angles | None = Field(
        None, min_length=1, description="Fixed angle of each sweep: elevations, or azimuths for an RHI"
    )
    volumes: int | None = Field(None, ge=1, description="Volumes to scan; unset: without end")
    seed: int = Field(0, ge=0, description="The same seed gives the same storm and samples")
    clutter: bool = Field(False, description="Add hills near the radar")
    interference: float = Field(0, ge=0, le=0.5, description="Share of samples hit at 30 dB over the noise")
    impairments: Impairments = Field(
        (), description="Any of second_trip, spoke, sun, sea, birds, aircraft, turbines, dc_offset, clipping"
    )
    noise_drift_db: float = Field(0, ge=-20, le=20, description="How far the true noise lies from the calibration")
    scheme: Literal["uniform", "staggered", "dual", "alternating"] = Field(
        "uniform", description="uniform, staggered (PRT), dual (PRF) or alternating (H/V)"
    )
    prt_ratio: Literal["2/3", "3/4", "4/5"] = Field("2/3", description="For staggered and dual: 2/3, 3/4 or 4/5")
    magnetron: bool = Field(False, description="Transmit at a random phase")
    settling_s: float = Field(0, ge=0, le=10, description="Keep pulsing for this long on the way to each sweep")
    overlap_deg: float = Field(0, ge=0, le=90, description="A ppi turns this far beyond 360°")
    sway_deg: float = Field(0, ge=0, le=5, description="A ship rolls the elevation this far either way")
    hop_deg: float = Field(0, ge=0, le=10, description="A phased array rests, then hops this far along the sweep")
    marks: Literal["all", "numbers", "none"] = Field(
        "all", description="What tells the sweeps apart: all, (sweep) numbers or none"
    )
    fixed_angles: Literal["stated", "missing", "zero"] = Field("stated", description="stated, missing or zero")
    wrap_elevation: bool = Field(False, description="Write elevations below the horizon as 359.8° and the like")
    encoder_step_deg: float = Field(0, ge=0, le=2, description="The encoder counts in steps of this size")
    encoder_pulses: int = Field(1, ge=1, le=1000, description="The angles are read once in this many pulses")
    encoder_glitches: float = Field(0, ge=0, le=0.05, description="Share of the readings whose azimuth is wild")
    encoder_dropouts: float = Field(0, ge=0, le=0.5, description="Share of the pulses without an azimuth")
    clock_tick_s: float = Field(0, ge=0, le=2, description="Time stamps are cut down to whole ticks of this length")
    prt_jitter: float = Field(0, ge=0, le=0.015, description="The PRT wanders by up to this share either way")
    gate_jitter: int = Field(0, ge=0, le=50, description="One pulse in ten lacks up to this many of the last gates")


class Settings(Record):
    model_config = ConfigDict(extra="forbid")

    radar: Site = Site()
    calibration: CalibrationSettings = CalibrationSettings()
    integrator: Integrator = Integrator()
    rays: Rays = Rays()
    censor: Censor = Censor()
    clutter: Clutter = Clutter()
    noise: Noise = Noise()
    interference: Interference = Interference()
    trips: Trips = Trips()
    moments: MomentSettings = MomentSettings()
    uncertainty: Uncertainty = Uncertainty()
    non_weather: NonWeather = NonWeather()
    quality: Quality = Quality()
    kdp: Kdp = Kdp()
    attenuation: Attenuation = Attenuation()
    rain: Rain = Rain()
    transport: Transport = Transport()
    input: Input = Input()
    arrays: Arrays = Arrays()
    archive: Archiving = Archiving()
    record: Recording = Recording()
    http: Http = Http()
    display: Display = Display()
    daemon: Daemon = Daemon()
    log: Log = Log()
    simulator: Simulator = Simulator()

    def flat(self, *sections: str) -> dict[str, Any]:
        """The values that are set, by `section.key`, of the named sections or of all."""
        return {
            f"{name}.{key}": value
            for name, section in self
            if name in sections or not sections
            for key, value in section
            if value is not None
        }
