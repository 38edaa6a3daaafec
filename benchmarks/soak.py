"""Ten times a WSR-88D's rate for twenty minutes: python -m benchmarks.soak [MINUTES]."""

import sys
import time

from benchmarks.daemon import feed, running
from benchmarks.workload import FOURTEEN_SWEEPS_DEG, Workload

RATE = 6.0


def main(minutes: float) -> None:
    workload = Workload(gates=600, angles_deg=FOURTEEN_SWEEPS_DEG)
    per_volume = 360 * workload.pulses_per_ray * len(workload.angles_deg)
    peaks_mb: dict[int, float] = {}
    with running() as daemon:

        def sample(sent: int) -> None:
            volume = sent // per_volume + 1
            peaks_mb[volume] = max(peaks_mb.get(volume, 0), daemon.memory_mb())

        sent, rate = feed(daemon.transport, workload, RATE, 60 * minutes, sample)
        time.sleep(3)
        names = (
            "pulses_total",
            "pulses_lost_total",
            "messages_lost_total",
            "stage_restarts_total",
            "files_written_total",
        )
        taken, lost, shed, restarts, files = map(daemon.metric, names)
    growth = max(peak for volume, peak in peaks_mb.items() if volume >= 2) / peaks_mb[2] - 1
    print(f"{minutes:g} min at {rate:.2f} million gate-samples/s: {sent:,} pulses sent, {taken:,.0f} processed")
    print(f"lost {lost:.0f}, messages shed {shed:.0f}, restarts {restarts:.0f}, files {files:.0f}")
    print(f"peak memory by volume, MB: {' '.join(f'{peak:.0f}' for peak in peaks_mb.values())}")
    print(f"growth after the second volume: {growth:.1%}")
    sys.exit(bool(taken != sent or lost or shed or restarts or growth >= 0.05))


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 20)
