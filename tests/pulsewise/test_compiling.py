import logging

import pytest

from producers.files import PulseFiles
from pulsewise import compile_notice, rehearsal
from pulsewise.compile_notice import CompileNotice


def test_without_a_terminal_there_are_a_few_plain_lines(caplog, monkeypatch):
    now_s = iter(range(0, 100, 4))
    monkeypatch.setattr(compile_notice.time, "monotonic", lambda: next(now_s))
    caplog.set_level(logging.INFO, "pulsewise")
    notice = CompileNotice()
    notice.show = None
    for kernel in "abcde":
        notice(kernel)
        notice(None)
    monkeypatch.undo()
    assert caplog.messages[0].startswith("compiling kernels")
    assert caplog.messages[1:] == ["compiling kernel 4 after 12 s: d"]


def test_a_live_line_is_removed_when_the_kernel_is_done():
    shown = []
    notice = CompileNotice()
    notice.show = shown.append
    notice("a")
    notice(None)
    assert shown == ["compiling kernel 1 after 0 s: a", ""]


def test_the_rehearsed_tsarchive_file_is_sound(tmp_path):
    (tmp_path / "a.ts").write_bytes(rehearsal._tsarchive())
    assert sum(map(len, PulseFiles([tmp_path / "a.ts"]))) == 4


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_nothing_is_left_to_compile_after_compile(cli, tmp_path):
    cli.environment["NUMBA_CACHE_DIR"] = str(tmp_path / "kernels")
    assert "compiling kernels" in cli("compile").stderr
    for command in (
        (
            "simulate",
            "--scan",
            "sector",
            "--angles",
            "0.5,0.9",
            "--set",
            "simulator.clutter=true",
            "--out",
            "a.iwrf_ts",
        ),
        ("process", "a.iwrf_ts", "--out", "sweeps"),
        ("assess", "sweeps", "--out", "assessed"),
        ("run", "a.iwrf_ts", "--out", "live"),
    ):
        assert "compiling" not in cli(*command).stderr, command
