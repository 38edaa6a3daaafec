"""Runs the `sh` and `python` blocks of a Markdown page, as a reader who copies them would."""

import contextlib
import io
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tests.support.processes import Commands, wait_until

ROOT = Path(__file__).parents[2]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
OTHER_HOST = re.compile(r"\b(?:iwrf|tcp|https?)://(?!127\.0\.0\.1\b)\S+")


class Block(NamedTuple):
    language: str
    code: str
    output: str = ""  # of a shell, standard output and error together


def blocks_of(path: Path) -> list[Block]:
    """All fenced blocks of the page, in order."""
    return [Block(*found) for found in FENCED.findall(path.read_text())]


def run_page(
    path: Path,
    folder: Path,
    *,
    only: Callable[[str], bool] = lambda code: True,
    stand_ins: Mapping[str, str] | None = None,
    stop_when: Mapping[str, Callable[[str], bool]] | None = None,
) -> list[Block]:
    """Runs the blocks in order in `folder`, and returns them with what each printed. Any failure fails the test.

    The Python blocks share their names. `only` chooses blocks by their code. `stand_ins` replaces text, such as a
    radar's address by that of a loopback server. A block that holds a key of `stop_when` ends with a daemon, which gets
    Ctrl-C once the key's function is true of the output so far.
    """
    names: dict[str, Any] = {"__name__": "__main__"}
    done = []
    for language, code, _ in blocks_of(path):
        if language not in ("sh", "python") or not only(code):
            continue
        for printed, stand_in in (stand_ins or {}).items():
            code = code.replace(printed, stand_in)
        assert not OTHER_HOST.search(code), f"this needs a stand-in on loopback:\n{code}"
        if language == "python":
            output = _run_python(code, folder, names)
        else:
            enough = next((enough for text, enough in (stop_when or {}).items() if text in code), None)
            output = _run_shell(code, folder, enough)
        done.append(Block(language, code, output))
    assert done, f"{path.name} has nothing to run"
    return done


def _run_python(code: str, folder: Path, names: dict[str, Any]) -> str:
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def _run_shell(code: str, folder: Path, enough: Callable[[str], bool] | None) -> str:
    """`pulsewise` and `python` are this interpreter on this checkout, with free ports in place of the default ones."""
    python = shlex.quote(sys.executable)
    script = f'python() {{ {python} "$@"; }}\npulsewise() {{ {python} -m pulsewise "$@"; }}\n{code}'
    environment = Commands(folder).environment | {"PYTHONPATH": str(ROOT)}
    with tempfile.NamedTemporaryFile() as log:
        output = Path(log.name).read_text
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            if enough:
                wait_until(lambda: shell.poll() is not None or enough(output()))
                assert shell.poll() is None, f"this ended by itself:\n{code}\n{output()}"
                os.killpg(shell.pid, signal.SIGINT)
            shell.wait(timeout=140)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            shell.wait()
        assert shell.returncode == 0, f"{code}\n{output()}"
        assert "Traceback" not in output(), f"{code}\n{output()}"
        return output()
