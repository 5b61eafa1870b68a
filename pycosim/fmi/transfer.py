"""Moving values between an FMU and an array of floats, through buffers that are made once."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.cosim import text
from pycosim.fmi.instance import Instance
from pycosim.fmi.variables import TEXT, Variable, Variables

Transfer = Callable[[], object]
Direction = Literal["Get", "Set"]

_FMI2_TYPES = {"Real": "float64", "Integer": "int32", "Boolean": "int32"}
_ENUMERATIONS = {2: "Integer", 3: "Int64"}


def transfer(
    direction: Direction,
    instance: Instance,
    table: Variables,
    variables: list[Variable],
    array: Array,
    only: Callable[[Variable], bool] = lambda variable: True,
) -> Transfer:
    """A call that gets or sets `variables`, or `only` some of them. Their scalars lie in `array`, in this order."""
    calls = [
        (_texts if kind in TEXT else _numbers)(direction, instance, kind, references, array, np.array(places, np.intp))
        for kind, (references, places) in grouped(instance, table, variables, only).items()
    ]
    return calls[0] if len(calls) == 1 else lambda: [call() for call in calls]


def grouped(
    instance: Instance, table: Variables, variables: list[Variable], only: Callable[[Variable], bool]
) -> dict[str, tuple[list[int], list[int]]]:
    """For each of the standard's types, the value references and the places of the scalars."""
    groups: dict[str, tuple[list[int], list[int]]] = {}
    first = 0
    for variable in variables:
        if only(variable) and table.size(variable):
            kind = _ENUMERATIONS[instance.fmu.version] if variable.type == "Enumeration" else variable.type
            references, places = groups.setdefault(kind, ([], []))
            references.append(variable.valueReference)
            places += range(first, first + table.size(variable))
        first += table.size(variable)
    return groups


def dtype_of(kind: str, version: int) -> np.dtype[Any]:
    return np.dtype(_FMI2_TYPES[kind] if version == 2 else kind.lower().replace("boolean", "bool"))


def _numbers(
    direction: Direction, instance: Instance, kind: str, references: list[int], array: Array, places: Indices
) -> Transfer:
    version = instance.fmu.version
    dtype = dtype_of(kind, version)
    shared = dtype == array.dtype and len(places) == len(array)  # then the FMU works on the master's array itself
    buffer = array if shared else np.zeros(len(places), dtype)
    call = instance.bind(
        f"fmi{version}{direction}{kind}",
        (ctypes.c_uint * len(references))(*references),
        ctypes.c_size_t(len(references)),
        np.ctypeslib.as_ctypes(buffer),
        *([ctypes.c_size_t(len(buffer))] if version == 3 else []),
    )
    if shared:
        return call

    def get() -> None:
        call()
        array[places] = buffer != 0 if kind == "Boolean" else buffer

    def put() -> None:
        values: Any = array[places]
        if kind == "Boolean":
            values = values != 0
        elif dtype.kind in "iu":
            limits = np.iinfo(dtype)
            values = np.clip(np.rint(np.nan_to_num(values)), limits.min, np.nextafter(limits.max + 1.0, 0))
        buffer[:] = values
        call()

    return get if direction == "Get" else put


def _texts(
    direction: Direction, instance: Instance, kind: str, references: list[int], array: Array, places: Indices
) -> Transfer:
    call = partial(getattr(instance.api, f"{direction.lower()}{kind}"), references)

    def get() -> None:
        for place, value in zip(places, call(len(places)) if instance.fmu.version == 3 else call(), strict=True):
            if not isinstance(value, str):
                value = (value or b"").hex() if kind == "Binary" else (value or b"").decode(errors="replace")
            array[place] = text.encode(value)

    def put() -> None:
        strings = [text.decode(code) for code in array[places]]
        call([bytes.fromhex(string) for string in strings] if kind == "Binary" else strings)

    return get if direction == "Get" else put
