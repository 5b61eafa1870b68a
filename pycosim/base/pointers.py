"""Calling C functions and reading memory from compiled code, by address.

Nothing here is checked: a wrong address or a wrong argument crashes the process. The benefit is that an address is
plain data, so Numba can cache a kernel that calls any FMU, or any other kernel.

An `Entry` is two addresses: a compiled function's, and that of its memory. The memory is a tuple of arrays, numbers
and structs, which `_pack` lays out as Numba would hold it, so that the function gets it back with one load.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pycosim.base.cache import content_key
from pycosim.base.kernels import c_function, inner_kernel

Struct = ctypes.Structure
_Struct = TypeVar("_Struct", bound=type[Struct])
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_double, ctypes.c_double)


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
    """`integers(address)[i]` reads or writes an array of 32-bit integers."""
    return types.CPointer(types.int32)(types.int64), _cast_to_pointer


@intrinsic
def words(_: Any, address: Any) -> Any:
    """`words(address)[i]` reads or writes an array of 64-bit integers or addresses."""
    return types.CPointer(types.int64)(types.int64), _cast_to_pointer


@intrinsic
def elements(_: Any, address: Any, kind: Any) -> Any:
    """`elements(address, np.float32)[i]` reads or writes an array of any type of number."""
    return types.CPointer(kind.dtype)(types.int64, kind), _cast_to_pointer


def struct(cls: _Struct) -> _Struct:
    """Give a `Struct` a field for each annotation. Python and compiled code can then both read and set them."""
    kinds: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_int64}
    cls._fields_ = [(name, kinds[kind]) for name, kind in cls.__annotations__.items()]
    return cls


class Entry:
    """`function(memory, method, time, dt) -> int`, an inner kernel, bound to one memory.

    Python calls this object, and compiled code passes the address of its `words` to `call_entry`.
    """

    def __init__(self, function: Any) -> None:
        self._function, self.words = function, np.zeros(2, np.int64)

    def bind(self, memory: tuple[Any, ...]) -> None:
        """The function sees later changes within the memory's arrays and structs."""
        packed: list[int] = []
        self._kept: list[Any] = []
        compiled = _compiled(self._function, _pack(memory, packed, self._kept))
        self._packed = np.array(packed, np.int64)
        self.words[:] = compiled.address, self._packed.ctypes.data
        self.call: Callable[[int, float, float], int] = functools.partial(_ENTRY(compiled.address), int(self.words[1]))


@inner_kernel
def call_entry(address: int, method: int, time: float, dt: float, if_unbound: int) -> int:
    if address == 0 or words(address)[0] == 0:
        return if_unbound
    return int(call(words(address)[0], (words(address)[1], method, time, dt)))


def _pack(value: Any, packed: list[int], kept: list[Any]) -> Any:
    """Append a value's words, and keep alive what they point to. Returns a description for `_numba_type`."""
    if isinstance(value, np.ndarray):
        kept.append(array := np.ascontiguousarray(value))
        packed += (0, 0, array.size, array.itemsize, array.ctypes.data, *array.shape, *array.strides)  # 0: no owner
        return array.dtype, array.ndim
    if isinstance(value, tuple):
        return type(value), tuple([_pack(item, packed, kept) for item in value])
    if isinstance(value, Struct):
        kept.append(value)
        packed.append(ctypes.addressof(value))
        return type(value), None
    is_float = isinstance(value, float)
    packed.append(ctypes.c_int64.from_buffer(ctypes.c_double(value)).value if is_float else int(value))
    return float if is_float else int, None


def _numba_type(description: Any) -> Any:
    kind, parts = description
    if isinstance(kind, np.dtype):
        return types.Array(numba.from_dtype(kind), parts, "C")
    if issubclass(kind, tuple):
        return types.BaseTuple.from_types([_numba_type(part) for part in parts], kind)
    return numba.from_dtype(np.dtype(kind))


@intrinsic
def _unpack(_: Any, address: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], context.get_value_type(signature.return_type).as_pointer()))

    return kind.instance_type(types.int64, kind), generate


@functools.cache
def _compiled(function: Any, description: Any) -> Any:
    kind, source = _numba_type(description), getattr(function, "source", function.py_func)

    def entry(address: int, method: int, time: float, dt: float) -> int:
        return int(function(_unpack(address, kind), method, time, dt))

    entry.__name__ = entry.__qualname__ = f"entry_{content_key(source.__module__, source.__qualname__, str(kind))[:12]}"
    return c_function(types.int32(types.int64, types.int64, types.float64, types.float64), source)(entry)
