"""python -m benchmarks [NAME…] runs the named benchmarks, or all."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import files, live, moments

ALL = (moments.stages, moments.scaling, files.readers, files.job, files.offline, files.campaign)
BY_NAME = {
    benchmark.__name__: benchmark for benchmark in (*ALL, live.throughput, live.latency, live.watched, live.footprint)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BY_NAME):
        sys.exit(f"no benchmark {unknown.pop()}; there are {', '.join(BY_NAME)}")
    for name in sys.argv[1:] or BY_NAME:
        print(f"{name}: {BY_NAME[name].__doc__}", flush=True)
        BY_NAME[name]()
