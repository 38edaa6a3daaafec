"""Batch mode: each ray has a few long periods, and many short ones."""

from dataclasses import replace

import numpy as np

from pipeline.model.dwell import GAP, NO_PAIR, Dwell
from pipeline.model.radar import Radar
from pipeline.schemes.trips.surveillance import WIDEST_RATIO

FEWEST_PULSES = 2  # of one period, for a ray of its own
DISTINCT = 0.9  # a period under this share of another is not the same one wandering


def shows_two_periods(dwells: list[Dwell]) -> bool:
    shortest_s, longest_s = _extremes(dwells)
    return shortest_s < DISTINCT * longest_s


def is_batch(dwells: list[Dwell]) -> bool:
    """Headers call batch mode a dual PRF, so the periods must tell."""
    shortest_s, longest_s = _extremes(dwells)
    radar = dwells[0].radar
    return radar.prt_scheme == "dual" and radar.polarization != "alternating" and shortest_s < WIDEST_RATIO * longest_s


class Batches:
    """For one sweep, from its first dwells."""

    def __init__(self, dwells: list[Dwell]) -> None:
        self._between_s = float(np.sqrt(np.prod(_extremes(dwells))))
        self._radars: tuple[Radar, Radar] | None = None  # as stated, and as if it had one period

    def parts(self, dwell: Dwell) -> tuple[Dwell | None, Dwell | None]:
        """The long periods and the short ones, or None where there are too few.

        A pulse between two unlike periods is left out. The first long one still holds far echo of the short ones before
        it, and the first short one lacks the far trips.
        """
        long_before = dwell.pulses["prt_s"] > self._between_s
        counts = np.concatenate([np.full(len(piece), piece.shape[2] // 2) for piece in dwell.pieces])
        long_after = np.append(long_before[1:], long_before[-1])
        is_usable = long_before == long_after
        same = counts[:-1][is_usable[:-1] & (long_before[:-1] == long_before[-1])]
        # The period after the last pulse shows only in its gate count, and only if that follows the period.
        is_usable[-1] = counts.min() < counts.max() and len(same) > 0 and counts[-1] == same[-1]
        return self._part(dwell, is_usable & long_before, counts), self._part(dwell, is_usable & ~long_before, counts)

    def _part(self, dwell: Dwell, chosen: np.ndarray, counts: np.ndarray) -> Dwell | None:
        places = np.flatnonzero(chosen)
        if len(places) < FEWEST_PULSES:
            return None
        if self._radars is None or self._radars[0] is not dwell.radar:
            self._radars = dwell.radar, dwell.radar.model_copy(update={"prt_scheme": None})
        count = int(np.median(counts[places]))
        starts = np.cumsum([0, *map(len, dwell.pieces)])
        pieces = [piece[chosen[at : at + len(piece)]] for at, piece in zip(starts, dwell.pieces, strict=False)]

        pulses = dwell.pulses[places]
        prt_s = float(pulses["prt_s"].mean())
        elapsed_s = (dwell.pulses["prt_s"] * dwell.pulses["step"]).cumsum()[places]
        pulses["step"] = np.append(1, np.maximum(np.rint(np.diff(elapsed_s) / prt_s), 1))
        pulses["opens"] = np.where(pulses["step"] > 1, NO_PAIR, pulses["opens"])
        pulses["opens"][0] = GAP
        part = replace(
            dwell,
            radar=self._radars[1],
            pulses=pulses,
            pieces=[piece for piece in pieces if len(piece)],
            prt_s=prt_s,
            opens=GAP,
            first_ns=pulses["time_ns"].item(0),
        )
        return part.fitted(dwell.gates.model_copy(update={"count": count}))


def _extremes(dwells: list[Dwell]) -> tuple[float, float]:
    periods_s = np.concatenate([dwell.pulses["prt_s"] for dwell in dwells])
    periods_s = periods_s[1:] if len(periods_s) > 1 else periods_s  # the first may be that of the sweep before
    return float(periods_s.min()), float(periods_s.max())
