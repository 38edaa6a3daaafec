import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.processes import Commands

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

for variable in [name for name in os.environ if name.startswith("PULSEWISE_")]:
    del os.environ[variable]
os.environ["PYART_QUIET"] = "1"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Some tests log file names that are not UTF-8, and xdist cannot send such text back from a worker."""
    report = yield
    report.sections = [(title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections]
    return report


@pytest.fixture(scope="session")
def shared():
    """Files written by other software, kept outside the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the reference data are not in ../shared/data")
    return folder


@pytest.fixture
def sockets():
    """Settings for three ipc addresses. Their folder is short, as such paths must be."""
    folder = tempfile.mkdtemp(prefix="pw")
    yield {f"transport.{topic}": f"ipc://{folder}/{topic}" for topic in ("pulses", "rays", "quality")}
    shutil.rmtree(folder)


@pytest.fixture
def cli(tmp_path):
    commands = Commands(tmp_path)
    yield commands
    commands.kill_all()


@pytest.fixture(scope="session")
def program():
    """Finds a system program, or skips."""

    def find(name):
        if path := shutil.which(name):
            return path
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")

    return find
