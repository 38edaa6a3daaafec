"""Asking the processor for memory ahead of its use."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LINE_BYTES = 64
_FOR_READING, _INTO_SECOND_LEVEL, _DATA = 0, 2, 1


@intrinsic
def prefetch(_context: Any, _address: Any) -> Any:
    """Only a hint, so any address is safe. A loop that holds one does not vectorise."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, option = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, option, option, option])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        builder.call(
            hint, [builder.inttoptr(arguments[0], pointer), *map(option, (_FOR_READING, _INTO_SECOND_LEVEL, _DATA))]
        )

    return types.void(types.uint64), emit
