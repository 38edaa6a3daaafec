"""What the outputs say of a sweep's fields, be they ours or copied from another processor's file."""

import numpy as np

from pipeline.model.fields import FIELDS, FLAGS_FIELD, MEASURED
from pipeline.model.rays import Sweep

DESCRIBING = ("long_name", "units", "standard_name")
_MOMENT_OF_INDEX = {"NBF_DZDR": "ZDR", "NBF_DPHIDP": "PHIDP", "NBF_RHOHV": "RHOHV"}
_ERROR_BAR_ENDINGS = ("_REL_SD", "_SD")


def is_copied(sweep: Sweep, name: str) -> bool:
    """An index that came without a description is still ours: nobody else uses those names."""
    if name in _MOMENT_OF_INDEX:
        return bool(sweep.attributes.get(name))
    return name in sweep.attributes


def own_description(name: str) -> dict[str, str]:
    stated = FIELDS[name]._asdict() if name in FIELDS else {}
    return {key: stated[key] for key in DESCRIBING if stated.get(key)}


def description(sweep: Sweep, name: str) -> dict[str, str]:
    """The long name, units and standard name, where known. A copied field never takes those of our namesake."""
    if not is_copied(sweep, name):
        return own_description(name)
    return {key: sweep.attributes[name][key] for key in DESCRIBING if sweep.attributes[name].get(key)}


def qualified_fields(sweep: Sweep) -> dict[str, list[str]]:
    """For each error bar, each index and the flags, the fields of this sweep whose quality it tells."""
    qualified = {}
    for name in sweep.fields:
        subjects = [name.removesuffix(ending) for ending in _ERROR_BAR_ENDINGS if name.endswith(ending)]
        if name in _MOMENT_OF_INDEX:
            subjects = [_MOMENT_OF_INDEX[name]]
        if subjects:
            qualified[name] = [subject for subject in subjects if subject in sweep.fields][:1]
    qualified[FLAGS_FIELD] = [name for name in sweep.fields if name not in qualified]
    return qualified


def has_echo(sweep: Sweep) -> np.ndarray:
    """The (ray, gate) mask of DBZH, or of the next moment that has values.

    Other fields count only in a sweep without moments, as they may have a value at every gate.
    """
    moments = [name for name in MEASURED if name in sweep.fields]
    for name in moments or sweep.fields:
        present = np.isfinite(sweep[name])
        if present.any():
            return present
    return np.zeros(sweep.flags.shape, bool)
