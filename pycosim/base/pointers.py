"""Calling C functions and reading memory from compiled code, by address.

Nothing here is checked: a wrong address or a wrong argument crashes the process. The benefit is that an address is
plain data, so Numba can cache a kernel that calls any FMU.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """`call(address, (a, b, …))` calls a C function that returns an int.

    A float is passed as a double. Any other argument is passed as 64 bits, which works for a pointer, a size or a
    Boolean on every 64-bit platform.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        passed = [context.cast(builder, x, kind, _in_c(kind)) for x, kind in zip(given, arguments, strict=True)]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

    return types.int32(types.int64, arguments), generate


def _in_c(kind: Any) -> Any:
    return types.float64 if isinstance(kind, types.Float) else types.int64


@intrinsic
def pointer_from(_: Any, address: Any, argument: Any) -> Any:
    """`pointer_from(address, argument)` calls a C function that takes one pointer and returns another."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])

    return types.int64(types.int64, types.int64), generate


def _cast_to_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.inttoptr(values[0], context.get_value_type(signature.return_type))


@intrinsic
def doubles(_: Any, address: Any) -> Any:
    """`doubles(address)[i]` reads or writes the C array of doubles at that address."""
    return types.CPointer(types.float64)(types.int64), _cast_to_pointer


@intrinsic
def integers(_: Any, address: Any) -> Any:
    """`integers(address)[i]` does the same for an array of ints."""
    return types.CPointer(types.int32)(types.int64), _cast_to_pointer
