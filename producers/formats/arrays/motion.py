"""The kind of scan that the angles of a file's rays make plain."""

import numpy as np

from pipeline.model.pulses import Scan

STILL_DEG = 0.02  # an antenna that stays within this stands still; under four steps of a 16-bit encoder
FIXED_DEG = 0.5  # the most that the fixed angle of one sweep wanders
MOVED_DEG = 1.0  # more than any jitter; a shorter way counts only if it is travelled in one direction
SCAN_RATIO = 5  # how much farther the scanning angle goes than the fixed one


def scan_of(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> Scan:
    azimuth_deg, elevation_deg = np.broadcast_arrays(azimuth_deg, elevation_deg)
    known = np.isfinite(azimuth_deg) & np.isfinite(elevation_deg)
    if known.sum() < 2:
        return Scan.UNKNOWN
    azimuth_deg = np.unwrap(azimuth_deg[known], period=360)
    elevation_deg = np.unwrap(elevation_deg[known], period=360)
    if max(np.ptp(azimuth_deg), np.ptp(elevation_deg)) <= STILL_DEG:
        return Scan.STILL
    if _scans(azimuth_deg, fixed_deg=elevation_deg):
        return Scan.PPI
    return Scan.RHI if _scans(elevation_deg, fixed_deg=azimuth_deg) else Scan.UNKNOWN


def _scans(angle_deg: np.ndarray, *, fixed_deg: np.ndarray) -> bool:
    steps_deg = np.diff(angle_deg)
    moves = np.ptp(angle_deg) > MOVED_DEG or (steps_deg > 0).all() or (steps_deg < 0).all()
    return bool(moves and np.ptp(fixed_deg) <= min(FIXED_DEG, np.ptp(angle_deg) / SCAN_RATIO))
