import os

import pytest

from consumers.archive.stage import Archive
from pipeline.model.rays import End
from tests.support.signals import block, configured, sweeps_of, turning


def archive(folder, count, changes):
    paths = []
    stage = Archive(folder, configured(changes).archive, paths.append)
    for number in range(count):
        stage.push(sweeps_of([block(azimuth=turning(0, 3), first=1000 * number)])[0])
        stage.push(End("volume"))
    return paths


@pytest.mark.parametrize("kind", ["cfradial", "odim"])
def test_limits_delete_only_our_oldest_files(tmp_path, kind):
    others = [tmp_path / "cfrad.by_another_program.nc", tmp_path / "notes.txt"]
    for path in others:
        path.write_bytes(bytes(10**6))
        os.utime(path, (0, 0))
    (first,) = archive(tmp_path, 1, {"archive.format": kind})
    paths = archive(tmp_path, 5, {"archive.format": kind, "archive.max_gb": 3.5 * first.stat().st_size / 1e9})
    assert set(tmp_path.iterdir()) == {*others, *paths[2:]}
    os.utime(paths[3], (0, 0))
    archive(tmp_path, 1, {"archive.format": kind, "archive.max_days": 1})
    assert set(tmp_path.iterdir()) == {*others, first, paths[2], paths[4]}
