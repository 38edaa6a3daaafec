"""Pulses with a phase code: SZ(8/64), alone or after a surveillance cut, and a magnetron's random phase.

The samples are cohered to the first trip and cleaned. Then each gate's echo is moved to its trip, and where two trips
overlay they are parted (`separation.py`). The code is always taken from the pulses, never from a formula.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads a subpackage when it is first used

from pipeline.averaging.lag_sums import sums_of
from pipeline.cleaning.cleaned import Cleaned
from pipeline.kernels.jit import kernel, reduction
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.moments import Moments
from pipeline.model.radar import Gates
from pipeline.model.rays import Revision
from pipeline.model.sums import Sums
from pipeline.moments.estimator import Estimator
from pipeline.schemes.magnetron import cohered
from pipeline.schemes.trips.axis import TripAxis, UnfoldedSums, trip_m
from pipeline.schemes.trips.separation import PHASE_NOISE, SZ_REPLICAS, Echoes, leak, part
from pipeline.schemes.trips.surveillance import Surveillance
from pipeline.schemes.uniform import Uniform

MOST_TRIPS = 4
MOST_GATES = 10_000  # of the long axis, so that a full turn still fits into one sweep
FEWEST_PULSES = 16  # in fewer, the notch and its window leave nothing
LEAST_CODE_VARIANCE = 0.1  # of the code's step from pulse to pulse; phases that hardly change cannot tell trips apart
SZ_LIKENESS = 0.9  # an SZ code's modulation repeats after eight pulses, to this correlation
POOLED_GATES = 5
LEAST_SNR = 0.7  # weaker gates are left in the first trip
LEAST_WEAK_SNR = 1.5  # the noise in a quarter of the spectrum seldom reaches this
LEAST_SQI = 0.3  # pooled, of a later trip; chance gives about 1/√pulses
LEAST_WEAK_SQI = 0.25  # pooled, of what the notch leaves; a true trip has 0.4 or more
SIMILAR_POWERS = 3.0  # within this factor the surveillance cut cannot say which trip is the stronger here
DISTURBING = 0.1  # a trip of this share of another's power spoils that one, unless it is taken away
HANN_VARIANCE, WEAK_VARIANCE = 1.9, 3.7  # over that of equal weights: under the Hann window, and after the notch too


class Code(NamedTuple):
    kept_share: float  # of the spectrum, for neighbouring trips
    margin: float  # a weak trip must stand this far over what leaks through the notch
    weak_flags: int


SZ = Code(kept_share=0.25, margin=10.0, weak_flags=0)
RANDOM = Code(kept_share=0.5, margin=3.0, weak_flags=int(Flag.LOW_SQI))  # half of a weak trip stays white


class _Trips(NamedTuple):
    """For each gate with echo."""

    strong: np.ndarray
    weak: np.ndarray
    may_have_weak: np.ndarray
    outweighed: np.ndarray  # the remaining trips together are stronger than the weak one


class PhaseCode:
    phidp_period_deg = 360.0
    lacks: tuple[str, ...] = ()

    def __init__(self, first: Dwell, cell: int, surveillance: Surveillance | None = None) -> None:
        self._surveillance = surveillance
        self._axis = _axis(first, surveillance)
        self._uniform = Uniform(first, cell)
        self._earlier_deg = np.zeros(0, np.float32)  # the phases of the last pulses before this dwell

    @staticmethod
    def suits(dwell: Dwell, surveillance: Surveillance | None = None) -> bool:
        if (
            not dwell.phased
            or dwell.radar.polarization == "alternating"
            or dwell.radar.prt_scheme in ("staggered", "dual")
        ):
            return False
        fits = dwell.gates.count * dwell.gates.spacing_m <= trip_m(dwell.prt_s) + dwell.gates.spacing_m / 2
        return fits and _axis(dwell, surveillance).gates.count <= MOST_GATES and _is_coded(dwell.pulses["phase_deg"])

    def range_axis(self, sampled: Gates) -> Gates:
        return self._axis.gates

    def prepare(self, dwell: Dwell) -> Dwell | None:
        return cohered(dwell)

    def unfold(self, cleaned: Cleaned) -> Cleaned:
        own, noise, series = cleaned.sums, cleaned.noise, cleaned.series
        unfolded = UnfoldedSums(self._axis, own, noise)
        is_sz, codes = self._codes(series.pulses)
        gates = np.flatnonzero(own.power_h > (1 + LEAST_SNR) * noise.h * own.weight)
        moved = gates[:0]
        if len(gates) and len(series.pulses) >= FEWEST_PULSES and _is_coded(series.pulses["phase_deg"]):
            moved = self._separate(cleaned, gates, codes, is_sz, unfolded)
        return replace(cleaned, sums=unfolded.sums, moved=moved)

    def moments(self, sums: Sums, cleaned: Cleaned, estimator: Estimator) -> Moments:
        moments = self._uniform.moments(sums, cleaned, estimator)
        return replace(moments, values=np.where(moments.flags & Flag.OVERLAID, np.float32(np.nan), moments.values))

    def revision(self) -> Revision | None:
        return None

    def _codes(self, pulses: np.ndarray) -> tuple[bool, np.ndarray]:
        """Whether the code is SZ; and (trip, pulse) exp j(ψ[n] − ψ[n−t]), which coheres the first trip anew."""
        phase_deg, trips = pulses["phase_deg"], len(self._axis.offsets)
        earlier_deg = self._earlier_deg if pulses[0]["step"] == 1 and not pulses[0]["opens"] else phase_deg[:0]
        self._earlier_deg = phase_deg[-MOST_TRIPS:].copy()
        sent = np.exp(1j * np.radians(np.concatenate([np.full(MOST_TRIPS, np.nan), earlier_deg, phase_deg])))
        number = np.concatenate([np.arange(-len(sent) + len(pulses), 0) + 1, pulses["step"].cumsum()])
        now = np.arange(len(sent) - len(pulses), len(sent))
        before = now - np.arange(trips)[:, None]
        codes = np.where(number[now] - number[before] == now - before, sent[now] * sent[before].conj(), np.nan)
        repeats = codes[1, SZ_REPLICAS:] * codes[1, :-SZ_REPLICAS].conj()
        repeats = repeats[np.isfinite(repeats)]
        is_sz = len(repeats) > 0 and abs(repeats.mean()) > SZ_LIKENESS
        if is_sz and len(pulses) >= 2 * SZ_REPLICAS:  # the first pulses of a sweep lack the phases before them
            head = codes[:, :SZ_REPLICAS]
            turn = repeats.mean() ** np.arange(trips)[:, None]
            codes[:, :SZ_REPLICAS] = np.where(np.isnan(head), codes[:, SZ_REPLICAS : 2 * SZ_REPLICAS] / turn, head)
        return is_sz, np.nan_to_num(codes, nan=1).astype(np.complex64)

    def _separate(
        self, cleaned: Cleaned, gates: np.ndarray, codes: np.ndarray, is_sz: bool, unfolded: UnfoldedSums
    ) -> np.ndarray:
        """Fills in `unfolded`. Returns the gates whose first trip is no longer what their samples show."""
        code, noise, weights = SZ if is_sz else RANDOM, cleaned.noise, cleaned.weights
        first_trip = _by_gate(cleaned.samples().view(np.complex64), gates)
        trips = self._choose(cleaned, gates, first_trip, codes)
        samples = first_trip * codes[trips.strong, None]

        apart = abs(trips.strong - trips.weak)
        kept_share = np.where(apart == 2, max(code.kept_share, 0.5), code.kept_share)  # four replicas, not eight
        used = slice(len(weights.pulse) % SZ_REPLICAS if is_sz else 0, None)
        to_weak = (codes[:, None, used] * codes[:, used].conj())[trips.weak, trips.strong]
        parted = part(samples[:, :, used], to_weak, kept_share, noise, is_sz=is_sz)
        strong_power, weak_power = np.maximum(parted.strong.power_h, 0), parted.weak.power_h
        leaked = leak(_pooled(parted.strong_lags, gates), kept_share) * strong_power
        has_weak = trips.may_have_weak & (weak_power > LEAST_WEAK_SNR * noise.h)
        is_clear = weak_power > code.margin * leaked + PHASE_NOISE * strong_power
        is_coherent = np.zeros(len(gates), bool)
        for trip in np.unique(trips.weak):  # each has a velocity of its own
            same = trips.weak == trip
            is_coherent[same] = abs(_pooled(parted.weak_lag[same], gates[same])) > LEAST_WEAK_SQI
        # The clutter filter takes part of a later trip too. That hole poses as a weak first trip, and widens lag 0.
        has_hole = (trips.strong > 0) & (cleaned.sums.flags[gates] & Flag.CLUTTER > 0)
        both = has_weak & is_clear & is_coherent & ~trips.outweighed & ~has_hole
        lost = has_weak & ~both

        unfolded.empty(0, gates[(trips.strong > 0) | both])
        later = ~both & ~has_hole & (trips.strong > 0)
        if later.any():
            series = np.ascontiguousarray(samples[later].T).view(np.float32)
            unfolded.put_rows(trips.strong[later], gates[later], sums_of(series, weights.pulse, weights.pair).rows)
        of_window = (
            len(weights.pulse) * np.sum(weights.pulse**2) / weights.pulse.sum() ** 2
        )  # which the error bars count
        for of, echoes, factor in (
            (trips.strong, parted.strong, HANN_VARIANCE),
            (trips.weak, parted.weak, WEAK_VARIANCE),
        ):
            excess = max(factor / of_window - 1, 0)
            unfolded.put(of[both], gates[both], Echoes(*(values[both] for values in echoes)), excess)
        whole = _together(parted.strong, parted.weak)
        excess = max(HANN_VARIANCE / of_window - 1, 0)
        unfolded.put(trips.strong[has_hole], gates[has_hole], Echoes(*(values[has_hole] for values in whole)), excess)

        unfolded.flag(trips.weak[both], gates[both], code.weak_flags)
        unfolded.flag(trips.weak[lost], gates[lost], int(Flag.OVERLAID))
        rivals = is_coherent & (weak_power > DISTURBING * strong_power)
        spoilt = rivals & ~has_hole & (lost | (both & (not is_sz)))
        unfolded.flag(trips.strong[spoilt], gates[spoilt], int(Flag.LOW_SQI))
        return gates[(trips.strong > 0) | both]

    def _choose(self, cleaned: Cleaned, gates: np.ndarray, samples: np.ndarray, codes: np.ndarray) -> _Trips:
        """The strong trip has the larger |R1|. A surveillance cut first narrows the choice to its two strongest."""
        sqi = _sqi_by_trip(samples, codes[:, 1:] * codes[:, :-1].conj())
        snr = self._surveillance.snr_by_trip(cleaned.series, len(codes)) if self._surveillance else None
        if snr is None:
            is_second = (sqi[1] > sqi[0]) & (_pooled(sqi[1], gates) > LEAST_SQI) & (sqi[1] > LEAST_SQI / 2)
            strong, anywhere = is_second.astype(np.int64), np.ones(len(gates), bool)
            return _Trips(strong, 1 - strong, anywhere, ~anywhere)

        snr, each = snr[:, gates], np.arange(len(gates))
        first, second = np.argsort(-snr, axis=0, kind="stable")[:2]
        most, next_most = snr[first, each], snr[second, each]
        was_filtered = cleaned.sums.flags[gates] & Flag.CLUTTER > 0  # the few long periods may have kept their clutter
        swaps = ((SIMILAR_POWERS * next_most > most) | was_filtered) & (sqi[second, each] > sqi[first, each])
        outweighed = snr.sum(axis=0) - most - next_most > next_most
        return _Trips(np.where(swaps, second, first), np.where(swaps, first, second), next_most > 0, outweighed)


@kernel
def _by_gate(samples: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """(gate, channel, pulse), with zero where a sample was left out."""
    out = np.empty((len(gates), samples.shape[1], len(samples)), np.complex64)
    for k, gate in enumerate(gates):
        for channel in range(samples.shape[1]):
            for n in range(len(samples)):
                value = samples[n, channel, gate]
                out[k, channel, n] = value if abs(value.real) + abs(value.imag) < np.inf else 0
    return out


@reduction
def _sqi_by_trip(samples: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(trip, gate): |R1| over the power of H, when cohered to each trip. `steps` are the codes' from pulse to pulse."""
    sqi = np.empty((len(steps), len(samples)), np.float32)
    products = np.empty(steps.shape[1], np.complex64)
    for g in range(len(samples)):
        h, power = samples[g, 0], np.float32(0)
        for n in range(len(products)):
            products[n] = h[n + 1] * h[n].conjugate()
            power += h[n].real * h[n].real + h[n].imag * h[n].imag
        for trip in range(len(steps)):
            total = np.complex64(0)
            for n in range(len(products)):
                total += products[n] * steps[trip, n]
            sqi[trip, g] = abs(total) / power if power else 0
    return sqi


def _together(strong: Echoes, weak: Echoes) -> Echoes:
    """The strong trip, with all of the power."""
    return strong._replace(
        power_h=strong.power_h + weak.power_h, power_v=strong.power_v + weak.power_v, cross=strong.cross + weak.cross
    )


def _axis(first: Dwell, surveillance: Surveillance | None) -> TripAxis:
    """Two trips can be told apart without help."""
    reached = int(np.ceil(surveillance.gates.range_m[-1] / trip_m(first.prt_s))) if surveillance else 2
    return TripAxis(first.gates, first.prt_s, min(max(reached, 2), MOST_TRIPS))


def _is_coded(phase_deg: np.ndarray) -> bool:
    return len(phase_deg) > 3 and bool(np.exp(1j * np.radians(np.diff(phase_deg, 2))).var() > LEAST_CODE_VARIANCE)


def _pooled(values: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """The mean over those of the `gates` that lie near each. `values` has them on its last axis."""
    spread, present = np.zeros((*values.shape[:-1], gates[-1] + 1), values.dtype), np.zeros(gates[-1] + 1, np.float32)
    spread[..., gates], present[gates] = values, 1
    total, count = (
        scipy.ndimage.convolve1d(rows, np.ones(POOLED_GATES), mode="constant")[..., gates] for rows in (spread, present)
    )
    return np.asarray(total / count)
