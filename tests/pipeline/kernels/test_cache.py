import os
import subprocess
import sys

import pytest

KERNEL = """from pipeline.kernels.jit import kernel
from helper import (
    scaled,
)
@kernel
def run(x): return scaled(x)
"""
HELPER = """import constants
from pipeline.kernels.jit import inline
@inline
def scaled(x): return constants.FACTOR * x
"""


@pytest.fixture
def run(tmp_path):
    """The kernel's result, and whether it came from the cache."""
    for name, text in {"own": KERNEL, "helper": HELPER, "constants": "FACTOR = 2\n"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    program = [sys.executable, "-B", "-c", "from own import run; print(run(21), len(run.stats.cache_hits))"]
    plain = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return lambda **env: subprocess.check_output(program, cwd=tmp_path, env=plain | env, text=True).split()


@pytest.mark.slow
def test_a_constant_two_imports_away_is_followed(run, tmp_path):
    assert [run(), run()] == [["42", "0"], ["42", "1"]]
    (tmp_path / "constants.py").write_text("FACTOR = 3\n")
    assert run() == ["63", "0"]


@pytest.mark.slow
def test_a_damaged_entry_is_rebuilt(run, tmp_path):
    run()
    (entry,) = tmp_path.rglob("*.nbc")
    whole = entry.read_bytes()
    for damaged in (whole[: len(whole) // 2], whole[:1024] + bytes(512) + whole[1536:]):
        entry.write_bytes(damaged)
        assert run() == ["42", "0"]
    assert run() == ["42", "1"]


def test_kernels_run_where_no_cache_can_be_written(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # files stand where the cache folders would go, which stops root as well
    assert run(**dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "own.py"))) == ["42", "0"]


def test_a_cached_kernel_needs_no_compiler_and_others_can_be_compiled_against_it(tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np\nfrom pipeline.kernels.jit import kernel\n"
        "@kernel\ndef inner(n): return np.ones(n).sum()\n"
        "@kernel\ndef outer(n): return 2 * inner(n)\n"
    )

    def python(code):
        start = "import sys, own; from pipeline.kernels.progress import watch_compiling; watch_compiling(print); "
        return subprocess.check_output([sys.executable, "-B", "-c", start + code], cwd=tmp_path, text=True).split()

    assert python("print(own.inner(3))") == ["own.inner", "None", "3.0"]
    warm = python("print(own.inner(3), 'numba.np.arraymath' in sys.modules); print(own.outer(3))")
    assert warm == ["3.0", "False", "own.outer", "None", "6.0"]
