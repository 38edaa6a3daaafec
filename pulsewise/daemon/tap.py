"""Samples for the page's spectra. The integrate stage sets a few gates aside, and only while a browser asks."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pipeline.model.dwell import AZIMUTH, ELEVATION, Dwell
from pipeline.model.rays import Ray

LEASE_S = 5.0  # a wish that is not renewed ends after this
MOST_WISHES = 16
REACH_GATES = 48  # on each side, so that a small move of the cursor needs no new pulses
LEAST_INTERVAL_S = 0.25  # between two dwells for one wish, as a still antenna offers one all the time
NEAR_DEG = 0.25  # across the scan, and the least along it


class Wish(NamedTuple):
    """An angle of None suits every ray."""

    azimuth_deg: float | None
    elevation_deg: float | None
    range_m: float

    def suits(self, dwell: Dwell) -> bool:
        for axis, wanted_deg in ((AZIMUTH, self.azimuth_deg), (ELEVATION, self.elevation_deg)):
            reach_deg = max(NEAR_DEG, 0.55 * dwell.span_deg) if axis == dwell.axis else NEAR_DEG
            if wanted_deg is not None and abs((dwell.angles_deg[axis] - wanted_deg + 180) % 360 - 180) > reach_deg:
                return False
        return True


class Tapped(NamedTuple):
    dwell: Dwell  # with its ray's angles, and only the gates around the wish
    last_m: float  # the range of the last gate that was sampled


class Tap:
    def __init__(self, send: Callable[[Tapped], None]) -> None:
        self.wishes: dict[Wish, float] = {}  # with the time at which each ends
        self._send = send
        self._sent_s: dict[Wish, float] = {}

    def wish(self, wish: Wish) -> None:
        self.wishes.pop(wish, None)
        self.wishes = dict([*self.wishes.items(), (wish, time.monotonic() + LEASE_S)][-MOST_WISHES:])

    def offer(self, dwell: Dwell, ray: Ray) -> None:
        """Nothing is copied here: the thread that sends the views does that."""
        now_s = time.monotonic()
        self.wishes = {wish: end_s for wish, end_s in self.wishes.items() if end_s > now_s}
        self._sent_s = {wish: sent_s for wish, sent_s in self._sent_s.items() if now_s - sent_s < LEAST_INTERVAL_S}
        dwell = replace(dwell, angles_deg=(ray.azimuth_deg, ray.elevation_deg))
        for wish in self.wishes:
            if wish not in self._sent_s and wish.suits(dwell):
                self._sent_s[wish] = now_s
                self._send(_around(dwell, wish.range_m))


def _around(dwell: Dwell, range_m: float) -> Tapped:
    gates = dwell.gates
    centre = min(max(round((range_m - gates.first_m) / gates.spacing_m), 0), gates.count - 1)
    first, stop = max(0, centre - REACH_GATES), min(centre + REACH_GATES + 1, gates.count)
    few = gates.model_copy(update={"first_m": gates.first_m + first * gates.spacing_m, "count": stop - first})
    pieces = [piece[:, :, 2 * first : 2 * stop] for piece in dwell.pieces]
    return Tapped(replace(dwell, gates=few, pieces=pieces), gates.first_m + (gates.count - 1) * gates.spacing_m)
