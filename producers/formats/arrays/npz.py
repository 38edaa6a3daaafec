"""NumPy's zip of `.npy` files. A variable is loaded whole, when it is first read; objects are never unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from producers.formats.arrays.containers import NPZ
from producers.formats.arrays.library import entering
from producers.formats.arrays.variables import Variable, kind_of
from producers.formats.findings import FormatError


class Npz:
    def __init__(self, path: Path) -> None:
        try:
            self._zip = zipfile.ZipFile(path)
        except zipfile.BadZipFile:
            raise FormatError(f"the {NPZ} file is truncated or damaged: its table of contents is lost") from None
        members = [member for member in self._zip.namelist() if member.endswith(".npy")]
        self._members = {member.removesuffix(".npy"): member for member in members}

    def close(self) -> None:
        self._zip.close()

    def holds_moments(self) -> bool:
        return False

    def find(self, name: str) -> Variable | None:
        if name not in self._members:
            return None

        @cache
        def load() -> np.ndarray:
            with entering(NPZ), self._zip.open(self._members[name]) as member:
                values = npy.read_array(member, allow_pickle=False)
                if member.read(1):  # the checksum is tested only at the end
                    raise ValueError(f"{name} is longer than its shape")
                return values

        with entering(NPZ), self._zip.open(self._members[name]) as member:
            read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(member)
        return Variable(name, shape, kind_of(dtype), lambda index: np.asarray(load()[index]))

    def variables(self) -> Iterator[Variable]:
        for name in self._members:
            variable = None
            with suppress(FormatError):
                variable = self.find(name)
            yield variable or Variable(name, (), "unreadable")
