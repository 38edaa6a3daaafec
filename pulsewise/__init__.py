"""Pulsewise: a real-time weather-radar signal processor. The names in `__all__` are its public API."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pulsewise import own_packages  # noqa: F401  (first: it decides what `pipeline` is)

# isort: split
from pipeline import __version__
from pipeline.errors import PulsewiseError

if TYPE_CHECKING:
    from pipeline.model.fields import Flag
    from pipeline.model.pulses import PulseBlock
    from pipeline.model.radar import Radar
    from pipeline.model.rays import Ray, Sweep
    from pulsewise import theory
    from pulsewise.api.pulses import pulse_block, read_pulses
    from pulsewise.api.spectra import spectra
    from pulsewise.api.streams import Publisher, Subscriber
    from pulsewise.api.trees import assess, process

# HDF5 refuses every file where locks fail, as on NFS without its lock service. We need none: each file is written by
# one process, under a hidden name. HDF5 reads this when it is loaded, and child processes inherit it.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

if os.environ.get("_PULSEWISE_WORKER"):  # a command sets it for the local workers of its campaign
    import_module("pulsewise.compile_notice").watch_as_worker()

__all__ = [
    "Flag",
    "Publisher",
    "PulseBlock",
    "PulsewiseError",
    "Radar",
    "Ray",
    "Subscriber",
    "Sweep",
    "__version__",
    "assess",
    "process",
    "pulse_block",
    "read_pulses",
    "spectra",
    "theory",
]

_HOMES = {
    "pipeline.model.fields": ("Flag",),
    "pipeline.model.pulses": ("PulseBlock",),
    "pipeline.model.radar": ("Radar",),
    "pipeline.model.rays": ("Ray", "Sweep"),
    "pulsewise.api.pulses": ("pulse_block", "read_pulses"),
    "pulsewise.api.spectra": ("spectra",),
    "pulsewise.api.streams": ("Publisher", "Subscriber"),
    "pulsewise.api.trees": ("assess", "process"),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name == "theory":
        return import_module("pulsewise.theory")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'pulsewise' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
