"""The changes that an ODIM file needs before xradar 0.12 reads it rightly. Many files need none."""

import re
from collections.abc import Iterator

import h5py
import numpy as np

from producers.formats.findings import Findings, FormatError
from producers.volumes.formats import odim_rays
from producers.volumes.formats.odim_hdf5 import (
    Attributes,
    Mend,
    attributes,
    moving,
    numbered,
    removing,
    replacing,
    setting,
)
from producers.volumes.formats.odim_rays import Scan

_CODING = ("quantity", "gain", "offset", "nodata", "undetect")
_READ_BY_XRADAR = {
    "what": ("startdate", "starttime", "enddate", "endtime"),
    "where": ("elangle", "nbins", "rscale", "rstart", "a1gate"),
    "how": ("NI", "startazA", "stopazA", "startelA", "stopelA", "elangles", "startazT", "stopazT"),
}


def scan_of(dataset: h5py.Group) -> Scan | None:
    """None if it holds no data. An attribute holds for everything below it, unless it is stated again there."""
    moments = [dataset[name] for name in numbered(dataset, "data") if "data" in dataset[name]]
    if not moments:
        return None
    what, where, how = (attributes(dataset.file, kind) | attributes(dataset, kind) for kind in _READ_BY_XRADAR)
    if "rscale" not in where:
        raise FormatError(f"it holds no polar data, but an ODIM object of the kind {what.get('object', 'unknown')}")
    for moment in moments:
        stated = attributes(moment, "how")
        is_velocity = str(attributes(moment, "what").get("quantity")).startswith("VRAD")
        how = stated | how | ({"NI": stated["NI"]} if is_velocity and "NI" in stated else {})
    rows, gates = moments[0]["data"].shape
    if (where.get("nrays", rows), where.get("nbins", gates)) != (rows, gates):
        raise FormatError(f"the data of {dataset.name[1:]} do not have the stated numbers of rays and gates")
    return Scan(what, {"rstart": 0.0} | where | {"nbins": gates}, how, rows)


def root_mends(file: h5py.File) -> Iterator[Mend]:
    conventions = attributes(file, "/").get("Conventions")
    yield from _stating(file, "/", {"Conventions": conventions})
    site = attributes(file, "where")
    yield from _stating(file, "where", {key: site.get(key, np.nan) for key in ("lon", "lat", "height")})


def sweep_mends(dataset: h5py.Group, scan: Scan, findings: Findings) -> Iterator[Mend]:
    wanted = {kind: {key: getattr(scan, kind).get(key) for key in keys} for kind, keys in _READ_BY_XRADAR.items()}
    rhi_azimuth_deg = scan.rhi_azimuth_deg() if scan.is_rhi() else None
    wanted["where"] |= {"nrays": scan.rows, "az_angle": rhi_azimuth_deg, "azangle": None}
    right = {
        ("startazA", "stopazA"): odim_rays.azimuths_deg(scan),
        ("startelA", "stopelA"): odim_rays.elevations_deg(scan),
        ("startazT", "stopazT"): odim_rays.times_s(scan),
    }
    for keys, values in right.items():
        if values is not None:
            wanted["how"] |= dict.fromkeys(keys, values)
    for kind, stated in wanted.items():
        yield from _stating(dataset.file, f"{dataset.name}/{kind}", stated)
    yield from _field_mends(dataset, scan, findings)


def _field_mends(dataset: h5py.Group, scan: Scan, findings: Findings) -> Iterator[Mend]:
    """xradar lets one field hide another of the same name, and does not see a moment's own quality fields."""
    taken: set[str] = set()
    moves = []
    for path, name, coding in _fields(dataset, scan):
        group = dataset.file[path]
        if "data" not in group or group["data"].shape != (scan.rows, scan.where["nbins"]):
            findings.note(f"the field {name} does not fit its sweep, and is left out")
            moves.append(removing(path))
            continue
        while name in taken:
            name += "_again"
        taken.add(name)
        # Without `undetect`, xradar takes 0 for that code.
        yield from _stating(dataset.file, f"{path}/what", {"undetect": np.nan} | coding | {"quantity": name})
        for key, member in group.items():
            if key != "data" and isinstance(member, h5py.Dataset):  # a legend
                yield removing(f"{path}/{key}")
        if group["data"].dtype.kind == "b":
            yield replacing(f"{path}/data", group["data"][...].astype(np.uint8))
        if path.count("/") > 2:
            moves.append(moving(path, f"{dataset.name}/quality_{len(taken)}"))
    yield from reversed(moves)  # a moment's quality fields leave before it may be removed


def _fields(dataset: h5py.Group, scan: Scan) -> Iterator[tuple[str, str, Attributes]]:
    """The path, name and coding of each moment and quality field."""
    owners = {dataset.name: ""}
    for member in numbered(dataset, "data"):
        path = f"{dataset.name}/{member}"
        coding = _coding(scan.what | attributes(dataset.file, f"{path}/what"))
        name = str(coding.get("quantity") or member)
        owners[path] = f"{name}_"
        yield path, name, coding
    for owner, prefix in owners.items():
        for member in numbered(dataset.file[owner], "quality"):
            path = f"{owner}/{member}"
            what, how = (attributes(dataset.file, f"{path}/{kind}") for kind in ("what", "how"))
            name = what.get("quantity") or what.get("NAME") or what.get("name") or how.get("task") or member
            yield path, prefix + re.sub(r"\W+", "_", str(name)), _coding(what)


def _coding(what: Attributes) -> Attributes:
    return {key: what[key] for key in _CODING if key in what}


def _stating(file: h5py.File, group: str, wanted: Attributes) -> Iterator[Mend]:
    """A mend, unless the group states just these values itself, with no single value wrapped in an array."""
    plain = attributes(file, group)

    def is_stated(key: str) -> bool:
        if key not in plain or wanted[key] is None:
            return key not in plain and wanted[key] is None
        is_same_shape = np.shape(file[group].attrs[key]) == np.shape(wanted[key])
        return is_same_shape and np.array_equal(plain[key], wanted[key], equal_nan=isinstance(plain[key], float))

    if changes := {key: value for key, value in wanted.items() if not is_stated(key)}:
        yield setting(group, **changes)
