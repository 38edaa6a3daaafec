"""What the stored codes of IRIS moments mean (IRIS Programming Guide, "Data types"). 0 is always "no data"."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Scales(NamedTuple):
    """What the one-byte velocity, width and KDP are stored relative to."""

    wavelength_m: float
    nyquist_m_s: float
    single_prf_nyquist_m_s: float


class Coding(NamedTuple):
    bytes: int
    value: Callable[[np.ndarray, Scales], np.ndarray]
    top_is_data: bool = False  # otherwise the highest code means "not scanned"


def _kdp_deg_km(code: np.ndarray, scales: Scales) -> np.ndarray:
    """Logarithmic on either side of 128, which is zero."""
    return np.sign(code - 128) * 0.25 * 600 ** ((np.abs(code - 128) - 1) / 126) / (100 * scales.wavelength_m)


_BY_TYPES = {
    "DBT DBZ DBZC DBTV8 DBZV8 DBTE8 DBZE8 SNR8 LOG8 CSP8": Coding(1, lambda code, _: (code - 64) / 2),
    "VEL": Coding(1, lambda code, scales: (code - 128) / 127 * scales.nyquist_m_s, top_is_data=True),
    "VELC": Coding(1, lambda code, _: (code - 128) / 127 * 75),
    "WIDTH": Coding(1, lambda code, scales: code / 256 * scales.single_prf_nyquist_m_s, top_is_data=True),
    "ZDR ZDRC": Coding(1, lambda code, _: (code - 128) / 16, top_is_data=True),
    "KDP": Coding(1, _kdp_deg_km),
    "PHIDP PHIH PHIV": Coding(1, lambda code, _: 180 * (code - 1) / 254),
    "RHOHV RHOH RHOV SQI PMI8": Coding(1, lambda code, _: np.sqrt(np.abs(code - 1) / 253)),
    "LDRH LDRV": Coding(1, lambda code, _: (code - 1) / 5 - 45),
    "HCLASS": Coding(1, lambda code, _: code),
    "DBT2 DBZ2 DBZC2 DBTV16 DBZV16 DBTE16 DBZE16 SNR16 LOG16 CSP16 VEL2 VELC2 ZDR2 ZDRC2 KDP2 LDRH2 LDRV2": Coding(
        2, lambda code, _: (code - 32768) / 100
    ),
    "WIDTH2": Coding(2, lambda code, _: code / 100),
    "PHIDP2 PHIH2 PHIV2": Coding(2, lambda code, _: 360 * (code - 1) / 65534),
    "RHOHV2 RHOH2 RHOV2 SQI2 PMI16": Coding(2, lambda code, _: (code - 1) / 65533),
    "HCLASS2": Coding(2, lambda code, _: code),
}
CODINGS = {f"DB_{name}": coding for names, coding in _BY_TYPES.items() for name in names.split()}


def values_of(data_type: str, words: np.ndarray, gates: np.ndarray, scales: Scales) -> np.ndarray:
    """`words` are the (ray, gate) 16-bit words as stored, of which each ray fills only its number of `gates`."""
    coding = CODINGS[data_type]
    table = np.array(coding.value(np.arange(256.0**coding.bytes), scales))
    table[[0] if coding.top_is_data else [0, -1]] = np.nan
    codes = np.ascontiguousarray(words).view(f"<u{coding.bytes}")[:, : words.shape[1]]
    return np.where(np.arange(words.shape[1]) < gates[:, None], table[codes], np.nan)
