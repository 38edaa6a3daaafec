"""Coverage-guided fuzzing: python -m tests.fuzz TARGET [SECONDS]. `make fuzz` runs every target."""

import logging
import sys
import tempfile
from pathlib import Path

import atheris

# Kernels cannot be instrumented, so only the code that looks at bytes guides the search.
GUIDING = ["producers.formats", "pipeline.transport.wire"]
import pipeline.integrate.stage  # noqa: E402
import pipeline.quality.stage  # noqa: E402, F401

with atheris.instrument_imports(include=GUIDING):
    from tests.fuzz.targets import TARGETS

name, seconds = [*sys.argv[1:], "600"][:2]
target, seeds = TARGETS[name]
logging.disable()
corpus = Path(tempfile.mkdtemp(prefix=f"fuzz-{name}-"))
for number, seed in enumerate(seeds):
    target(seed)  # compiles the kernels before the time limit applies
    (corpus / f"seed{number}").write_bytes(seed)
limits = [f"-max_total_time={seconds}", "-timeout=60", "-rss_limit_mb=1500", "-max_len=20000"]
atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}/", *limits], target)
atheris.Fuzz()
