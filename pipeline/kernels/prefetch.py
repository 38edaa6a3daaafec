"""Asking the processor for memory ahead of its use."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LINE_BYTES = 64  # of the processor's cache: one hint fetches this much

# The options of llvm.prefetch: read or write, how near to keep it, and data or instructions.
_FOR_READING = 0
_INTO_SECOND_LEVEL = 2
_DATA = 1


@intrinsic
def prefetch(_context: Any, _address: Any) -> Any:
    """Only a hint, so any address is safe. A loop that holds one does not vectorise."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        option = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, option, option, option])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        builder.call(
            hint, [builder.inttoptr(arguments[0], pointer), *map(option, (_FOR_READING, _INTO_SECOND_LEVEL, _DATA))]
        )

    return types.void(types.uint64), emit
