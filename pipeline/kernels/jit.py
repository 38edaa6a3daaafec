"""The one way kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from pipeline.kernels.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# NaN marks missing data, so the fast-math flags that assume it away stay off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, cached on disk where a cache folder can be written."""
    return _compile(function, _OPTIONS)


def inline(function: F) -> F:
    """A helper that is compiled into its callers, so that their loops still vectorise."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def reduction(function: F) -> F:
    """A kernel whose running totals may be reordered, which a dot product needs in order to vectorise."""
    return _compile(function, _OPTIONS | {"fastmath": {"contract", "nsz", "reassoc"}})


def _compile(function: F, options: dict[str, Any]) -> F:
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written, or there is no source to read
        dispatcher._cache = KernelCache(function)  # as `enable_caching` does, which offers no choice of cache
    return cast(F, dispatcher)
