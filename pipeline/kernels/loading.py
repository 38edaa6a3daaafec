"""Loading a cached kernel without starting Numba's compiler.

Before it loads machine code, Numba imports all that it could compile (and SciPy with it), compiles its own runtime,
and parses the kernel's bitcode in case another kernel should be compiled against it. That takes a second, and only
compiling needs any of it. Numba still does it all as soon as something is compiled.
"""

import io
import pickle
import sys
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.environment import Environment, lookup_environment
from numba.core.runtime import _nrt_python

# The symbols that only the compiler defines: the seed of `hash`, and the stand-in for a recursive call.
_COMPILER_SYMBOLS = (b"_numba_hashsecret", b"nrt_unresolved_abort")


def load_kernel(data: bytes, context: Any) -> CompileResult:
    """From what Numba made of a kernel for its cache. `context` is the dispatcher's target context."""
    parts = _Unpickler(io.BytesIO(data)).load()
    (_name, kind, code), *_ = parts
    if kind != "object" or any(symbol in code[0] for symbol in _COMPILER_SYMBOLS):
        context.refresh()
        return CompileResult._rebuild(context, *parts)
    _offer_runtime()
    kernel = CompileResult._rebuild(_LoadingContext(context), *parts)
    return kernel._replace(target_context=context)


@cache
def _offer_runtime() -> None:
    """The C half of Numba's memory management. Each kernel has its own copy of the other half."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return _environment if (module, name) == ("numba.core.environment", "_rebuild_env") else found


def _environment(module: str, constants: list[Any], name: str) -> Environment:
    """Of a function within a kernel. Its module is not imported, as machine code never looks at the globals."""
    environment = lookup_environment(name)
    if environment is None:
        environment = Environment(vars(sys.modules[module]) if module in sys.modules else {"__name__": module})
        environment.consts[:] = constants
        environment.env_name = name
        Environment._memo[name] = environment
    return environment


class _LoadingContext:
    """As much of a target context, and of its code generator, as rebuilding a kernel asks for."""

    def __init__(self, context: Any) -> None:
        self.typing_context = context.typing_context
        self.get_executable = context.get_executable
        self._codegen = context.codegen()

    def codegen(self) -> "_LoadingContext":
        return self

    def unserialize_library(self, state: tuple[str, str, tuple[bytes, bytes]]) -> "_LoadedLibrary":
        name, _kind, (machine_code, bitcode) = state
        return _LoadedLibrary(self._codegen, name, machine_code, bitcode)


class _LoadedLibrary(JITCodeLibrary):
    """Machine code, whose bitcode is parsed only if a kernel that calls it is compiled."""

    def __init__(self, codegen: Any, name: str, machine_code: bytes, bitcode: bytes) -> None:
        super().__init__(codegen, name)
        self._machine_code = machine_code
        self._bitcode = bitcode
        self._shared_module = None
        self.enable_object_caching()
        self._set_compiled_object(machine_code)
        self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        """0 if there is none. LLVM must not be asked for such a name, or it ends the program."""
        return self._codegen._engine.get_function_address(name) if name.encode() in self._machine_code else 0

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:
            self._shared_module = llvm.parse_bitcode(self._bitcode)
        return self._shared_module
