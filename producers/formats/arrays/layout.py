"""Which variable means what: the default names, or those of the Oklahoma cube, under the `arrays` settings."""

from dataclasses import dataclass

from pipeline.settings.arrays import Arrays
from producers.formats.arrays.variables import Container, Variable
from producers.formats.findings import FormatError

DEFAULT_NAMES = {
    "h": "h",
    "axes": "pulse,gate",
    "azimuth": "azimuth_deg",
    "elevation": "elevation_deg",
    "time": "time_s",
    "prt": "prt_s",
    "first_gate": "first_gate_m",
    "gate_spacing": "gate_spacing_m",
}
CUBE_NAMES = {
    "h": "X_h",
    "axes": "ray,gate,pulse",
    "azimuth": "az_set",
    "elevation": "el",
    "time": "scan_time datenum",
    "prt": "pri",
    "first_gate": "r_min",
    "gate_spacing": "delr",
}
# A key, and the pair of keys that says the same in another way.
ALTERNATIVES = {"h": ("h_i", "h_q"), "v": ("v_i", "v_q"), "range": ("first_gate", "gate_spacing")}


class LayoutError(FormatError):
    """The file is not as it was described. Its user needs to see what it holds."""

    def __init__(self, cause: str, *keys: str) -> None:
        super().__init__(cause)
        self.keys = keys  # of the settings that could mend it


@dataclass(frozen=True)
class Layout:
    container: Container
    entries: dict[str, str]  # by key of the `arrays` section
    given: frozenset[str]  # the keys that the user set
    is_cube: bool

    @property
    def axes(self) -> list[str]:
        return self.entries["axes"].split(",")

    def find(self, name: str) -> Variable | None:
        return self.container.find(name.strip().strip("/"))

    def lacking(self, key: str) -> LayoutError:
        entry = self.entries[key]
        if key in self.given:
            return LayoutError(f"arrays.{key} is '{entry}', but the file has no such variable", key)
        return LayoutError(f"arrays.{key} is not set, and the file has no variable {entry.split()[0]}", key)


def find_layout(container: Container, settings: Arrays) -> Layout:
    given = {key: value for key, value in settings if value is not None}
    cube_samples = [name for name in ("X_h", "X") if container.find(name)]
    is_cube = bool(cube_samples and container.find("az_set"))
    entries = CUBE_NAMES | {"h": cube_samples[0]} if is_cube else dict(DEFAULT_NAMES)

    optional = {"v": "X_v" if is_cube else "v", "sweep": "sweep", "phase": "phase_deg"}
    if "channel" in given.get("axes", "") or optional["v"] in (given.get(key) for key in ("h", "h_i", "h_q")):
        del optional["v"]
    entries |= {key: name for key, name in optional.items() if key not in given and container.find(name)}

    for key, pair in ALTERNATIVES.items():
        if any(other in given for other in pair):
            if key in given:
                raise FormatError(f"give either arrays.{key}, or arrays.{pair[0]} and arrays.{pair[1]}, not both")
            entries.pop(key, None)
    for i, q in (ALTERNATIVES["h"], ALTERNATIVES["v"]):
        if (i in given) != (q in given):
            raise FormatError(f"arrays.{i} and arrays.{q} go together; give both")
    return Layout(container, entries | given, frozenset(given), is_cube)
