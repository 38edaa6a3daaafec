"""Files and folders whose names are not UTF-8."""

import gzip
import os
import shutil

import numpy as np
import pytest

import pulsewise
from consumers.archive.cfradial import is_own_sweep, read_sweep
from consumers.archive.stage import Archive
from pipeline.transport.security import make_keys
from tests.support.iwrf_bytes import iwrf_file
from tests.support.signals import block, configured, sweeps_of, turning

LATIN = os.fsdecode("données".encode("latin-1"))
TONE = 0.01 * np.exp(-4j * np.pi * 5e-3 * np.arange(100) / 0.1)  # moving away at 5 m/s
PULSES = block(TONE[:, None, None] * np.ones((2, 8)), azimuth=turning(0, 5))


@pytest.mark.parametrize("kind", ["cfradial", "odim"])
def test_sweeps_are_written_and_read_under_such_a_working_folder(tmp_path, monkeypatch, kind):
    paths = []
    archive = Archive(tmp_path / LATIN, configured({"archive.format": kind}).archive, paths.append)
    archive.push(sweeps_of([PULSES])[0])
    archive.flush()
    monkeypatch.chdir(tmp_path / LATIN)
    shutil.copy(paths[0], LATIN)
    (tmp_path / f"{LATIN}.gz").write_bytes(gzip.compress(paths[0].read_bytes()))
    for name in (paths[0].name, LATIN, f"../{LATIN}.gz"):
        assert np.nanmedian(pulsewise.assess(name)["sweep_0"]["VRADH"]) == pytest.approx(5, abs=0.01)
    assert is_own_sweep(paths[0]) == (kind == "cfradial")


def test_a_bad_file_is_reported_as_any_other(tmp_path):
    for read in (read_sweep, pulsewise.assess):
        with pytest.raises(pulsewise.PulsewiseError, match=LATIN):
            read(tmp_path / LATIN)


def test_commands(cli, tmp_path):
    cli.environment["PYTHONIOENCODING"] = "utf-8:strict"
    source = iwrf_file(tmp_path / f"{LATIN}.iwrf_ts", PULSES)
    assert r"donn\udce9es/cfrad." in cli("process", source, "--out", LATIN, "--workers", 1).stdout
    (path,) = (tmp_path / LATIN).glob("*.nc")
    np.testing.assert_allclose(read_sweep(path)["VRADH"], 5, atol=0.01)
    make_keys(tmp_path / LATIN / "keys")
    assert r'keys = "donn\udce9es/keys"' in cli("config", "--set", f"transport.keys={LATIN}/keys").stdout
