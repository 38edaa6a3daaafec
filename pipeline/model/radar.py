"""What is known about a radar. None always means unknown; nothing is ever guessed."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

LIGHT_SPEED_M_S = 299_792_458.0
EARTH_KM = 6371 * 4 / 3  # the radius over which a refracted beam runs straight
MAX_GATES = 65_536  # of one pulse or ray; bounds memory and message size

# The choices that the WSR-57's digital integrator offers (Sirmans and Doviak 1973).
WSR57_BETAS = (1 / 4, 1 / 8, 1 / 16, 1 / 32)
WSR57_RANGE_GATES = (1, 2, 4, 8)

# The edges of the bands as wavelengths, and the typical two-way gas loss near the ground in each.
_S_BAND_LONGEST_M = 0.15  # 2 GHz
_C_BAND_LONGEST_M = 0.075  # 4 GHz
_X_BAND_LONGEST_M = 0.0375  # 8 GHz
_X_BAND_SHORTEST_M = 0.025  # 12 GHz
_S_BAND_GAS_DB_PER_KM = 0.016
_C_BAND_GAS_DB_PER_KM = 0.019
_X_BAND_GAS_DB_PER_KM = 0.024

Level = Annotated[float, Field(ge=-250, le=250)]
Offset = Annotated[float, Field(ge=-100, le=100)]


class Record(BaseModel):
    """Immutable and checked."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Site(Record):
    name: str | None = Field(None, max_length=256, description="Radar name, used in file names")
    odim_source: str | None = Field(
        None,
        max_length=512,
        pattern=r"^[A-Z]{3,5}:[^,]+(, ?[A-Z]{3,5}:[^,]+)*$",
        description='Identifiers for ODIM: "NOD:xxcas,WMO:01234"',
    )
    latitude_deg: float | None = Field(None, ge=-90, le=90, description="North positive")
    longitude_deg: float | None = Field(None, ge=-180, le=360, description="East positive")
    altitude_m: float | None = Field(None, ge=-500, le=30_000, description="Antenna height above sea level")
    wavelength_m: float | None = Field(None, ge=0.001, le=1, description="Needed for VRADH and WRADH")
    beam_width_deg: float | None = Field(None, ge=0.05, le=20, description="One-way 3 dB width; needed for NBF_*")
    pulse_width_s: float | None = Field(None, ge=1e-9, le=1e-3, description="After compression, if any")
    prt_scheme: Literal["uniform", "staggered", "dual"] | None = Field(
        None, description="uniform, staggered or dual (PRF); unset: as the pulses show"
    )
    prt_interval: Literal["previous", "next"] | None = Field(
        None, description="Which interval a pulse's PRT is: previous or next; unset: as the time stamps show"
    )
    platform: Literal["fixed", "vehicle", "ship"] | None = Field(
        None, description="fixed, vehicle or ship; marks the files, and corrects nothing"
    )


class Calibration(Record):
    """Powers are 10 log10(I² + Q²) of the samples as delivered."""

    noise_h_dbm: Level | None = Field(None, description="Mean noise power of the H channel")
    noise_v_dbm: Level | None = Field(None, description="Mean noise power of the V channel")
    base_dbz_1km: Level | None = Field(None, description="Reflectivity at 1 km of a signal as strong as noise_h_dbm")
    dbz_offset_db: Offset | None = Field(None, description="Added to DBZH")
    zdr_offset_db: Offset | None = Field(None, description="Added to ZDR")
    phidp_offset_deg: float | None = Field(None, ge=-360, le=360, description="Added to PHIDP")
    system_phidp_deg: float | None = Field(
        None, ge=-360, le=360, description="PHIDP at the radar; gives alternating H/V its full Nyquist interval"
    )
    saturation_dbm: Level | None = Field(None, description="A sample this strong sets the saturated flag")


class Radar(Calibration, Site):
    """A site and its calibration. Give what is known; each field that it allows is computed."""

    polarization: Literal["hv", "h", "v", "alternating"] = "hv"
    flip_velocity: bool = False  # the samples give the opposite sign to ours
    flip_phidp: bool = False

    @property
    def channels(self) -> int:
        return 2 if self.polarization == "hv" else 1

    @property
    def is_polarimetric(self) -> bool:
        return self.polarization in ("hv", "alternating")

    @property
    def pulses_per_sample(self) -> int:
        """Alternating H and V take two pulses for one sample of both."""
        return 2 if self.polarization == "alternating" else 1

    @property
    def moves(self) -> bool:
        return self.platform not in (None, "fixed")

    def overridden(self, *layers: Record) -> "Radar":
        """A copy in which whatever the layers state wins."""
        stated = {key: value for layer in layers for key, value in layer if value is not None}
        if "noise_h_dbm" in stated and self.noise_h_dbm is not None and self.base_dbz_1km is not None:
            # base_dbz_1km is tied to the noise. A new noise level must not move the reflectivity of strong echo.
            stated.setdefault("base_dbz_1km", self.base_dbz_1km + stated["noise_h_dbm"] - self.noise_h_dbm)
        return self.model_copy(update={key: value for key, value in stated.items() if key in Radar.model_fields})


class Gates(Record):
    """Evenly spaced range gates."""

    count: int = Field(ge=1, le=MAX_GATES)
    first_m: float = Field(ge=-1e5, le=1e7)
    spacing_m: float = Field(ge=0.01, le=1e5)

    @property
    def range_m(self) -> np.ndarray:
        return self.first_m + self.spacing_m * np.arange(self.count)

    def averaged(self, cell: int) -> "Gates":
        """The centres of whole cells of `cell` gates."""
        first_m = self.first_m + self.spacing_m * (cell - 1) / 2
        return Gates.model_construct(count=self.count // cell, first_m=first_m, spacing_m=self.spacing_m * cell)


def typical_gas_db_per_km(wavelength_m: float | None) -> float:
    """Two-way loss near the ground at S, C and X band. Elsewhere it depends too much on humidity to assume."""
    if wavelength_m is None or not _X_BAND_SHORTEST_M <= wavelength_m <= _S_BAND_LONGEST_M:
        return 0.0
    if wavelength_m > _C_BAND_LONGEST_M:
        return _S_BAND_GAS_DB_PER_KM
    if wavelength_m > _X_BAND_LONGEST_M:
        return _C_BAND_GAS_DB_PER_KM
    return _X_BAND_GAS_DB_PER_KM
