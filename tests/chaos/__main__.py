"""python -m tests.chaos [MINUTES [SEED]]. The logs are kept if the trial fails."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.chaos.trial import Trial

OWN_MOUNTS = [
    "unshare",
    "--user",
    "--map-root-user",
    "--mount",
]  # lets any user have a small disk that nobody else sees
INSIDE = "CHAOS_HAS_OWN_MOUNTS"


def main(minutes=20.0, seed=1):
    own_disk = INSIDE in os.environ
    if not own_disk and shutil.which("unshare") and subprocess.run([*OWN_MOUNTS, "true"]).returncode == 0:
        command = [*OWN_MOUNTS, sys.executable, "-m", "tests.chaos", *sys.argv[1:]]
        os.execvpe("unshare", command, os.environ | {INSIDE: "1"})
    folder = Path(tempfile.mkdtemp(prefix="pulsewise-chaos-"))
    out = folder / "out"
    out.mkdir()
    if own_disk:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1g", "chaos", out], check=True)
    print(
        f"{minutes:g} min, seed {seed:g}; a full disk is {'real' if own_disk else 'a limit on file size'}", flush=True
    )
    trial = Trial(folder, out, int(seed), own_disk)
    trial.run(60 * minutes)
    trial.judge_memory()
    for counts in (trial.faults, trial.totals):
        print(", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in counts.items()))
    print("peak memory by quarter, MB:", *(f"{peak:.0f}" for peak in trial.peaks_mb))
    if trial.failures:
        sys.exit("\n".join([*trial.failures, f"the logs are in {folder}"]))
    shutil.rmtree(folder, ignore_errors=True)
    print("the promise held")


main(*map(float, sys.argv[1:]))
