"""A disk cache for kernels that is never stale and never trusted blindly.

Numba's own cache looks only at the date of a kernel's file, though constants and helpers from other files are compiled
into the machine code. Here an entry holds a digest of the kernel's module and of every module of ours that it imports,
directly or not. It also holds a checksum, because damaged machine code crashes the program that loads it.
"""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from pipeline.kernels.loading import load_kernel
from pipeline.kernels.progress import note_begun, note_done

_OUR_ROOT = Path(__file__).parents[2]
_THIS_FILE = Path(__file__)  # it shapes no machine code, and nor does what only it imports
_IMPORT = re.compile(r"^\s*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_CHECKSUM_BYTES = 32


class KernelCache:
    """What a dispatcher asks of its cache. Many kernels are never called, so the folder is sought on first use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        file = Path(function.__code__.co_filename)
        self._function = function
        self._name = f"{file.stem}.{function.__name__}"
        self._sources = sources_digest(file, file.parents[function.__module__.count(".")])

    @cached_property
    def _numbas(self) -> FunctionCache | None:
        """Numba chooses the folder and turns machine code into bytes; the files are ours."""
        try:
            numbas = FunctionCache(self._function)
        except (RuntimeError, OSError):  # no folder can be written
            return None
        numbas._cache_file = _Entries(Path(numbas.cache_path), numbas._impl.filename_base, self._sources)
        return numbas

    @property
    def cache_path(self) -> str | None:
        return self._numbas.cache_path if self._numbas else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None has Numba compile the kernel, and then call `save_overload`."""
        numbas = self._numbas
        if numbas and (data := numbas._cache_file.load(numbas._index_key(signature, context.codegen()))):
            return load_kernel(data, context)
        note_begun(self._name)
        context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._numbas:
            with suppress(OSError):
                self._numbas.save_overload(signature, compiled)
        note_done(self._name)

    def flush(self) -> None:
        if self._numbas:
            self._numbas.flush()


class _Entries:
    """A file for each signature. With no index to share, processes that compile at once cannot mix up entries."""

    def __init__(self, folder: Path, name: str, sources: bytes) -> None:
        self._folder, self._name, self._sources = folder, name, sources

    def load(self, key: object) -> bytes | None:
        """None unless there is a whole entry for these very sources."""
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return data if checksum == self._checksum(key, data) else None

    def save(self, key: object, compiled: Any) -> None:
        """A full or read-only disk only costs the next start some time."""
        data, path = dumps(compiled), self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            partial.write_bytes(self._checksum(key, data) + data)
            partial.replace(path)
        except OSError:
            with suppress(OSError):
                partial.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{hashlib.sha256(str(key).encode()).hexdigest()[:12]}.nbc"

    def _checksum(self, key: object, data: bytes) -> bytes:
        return hashlib.sha256(self._sources + str(key).encode() + data).digest()


@cache
def sources_digest(file: Path, root: Path) -> bytes:
    """Of a module, of all that it imports from under `root` or from Pulsewise, and of Numba's version."""
    seen, waiting = {file}, [file]
    while waiting:
        new = _imported_files(waiting.pop(), root) - seen
        seen |= new
        waiting += new
    digests = sorted(map(_file_digest, seen))
    return hashlib.sha256(b"".join([numba.__version__.encode(), *digests])).digest()


@cache
def _source(file: Path) -> bytes:
    """Read once, at import, so that files which change under a running program cannot pass for its code."""
    return file.read_bytes()


@cache
def _file_digest(file: Path) -> bytes:
    return hashlib.sha256(_source(file)).digest()


@cache
def _imported_files(file: Path, root: Path) -> frozenset[Path]:
    modules = set(_imported_names(_source(file).decode(errors="replace")))
    return frozenset(path for module in modules for path in _module_files(module, root)) - {_THIS_FILE}


@cache
def _module_files(module: str, root: Path) -> tuple[Path, ...]:
    places = (top.joinpath(*module.split(".")) for top in {root, _OUR_ROOT} if _is_ours(top, module.partition(".")[0]))
    candidates = (path for place in places for path in (place.with_suffix(".py"), place / "__init__.py"))
    return tuple(path for path in candidates if path.is_file())


def _is_ours(root: Path, package: str) -> bool:
    """An install shares its folder with other libraries, whose sources are not followed."""
    return root != _OUR_ROOT or package in ("pipeline", "producers", "consumers", "pulsewise")


def _imported_names(source: str) -> Iterator[str]:
    """Whatever may be a module. A pattern serves, as parsing every file would slow each start."""
    for package, members, module in _IMPORT.findall(source):
        yield package or module
        yield from (f"{package}.{member}" for member in re.findall(r"\b[a-z]\w*", members))
