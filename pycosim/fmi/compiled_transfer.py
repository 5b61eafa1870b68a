"""Getting and setting an FMU's numbers from compiled code."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import call, elements
from pycosim.fmi.instance import WARNING
from pycosim.fmi.ports import Ports
from pycosim.fmi.transfer import Direction, dtype_of, grouped
from pycosim.fmi.variables import Variable

# The columns of a table, which has a row for each call.
_FUNCTION, _REFERENCES, _COUNT, _FIRST, _SIZE, _FORM, _BYTES = range(7)
_DIRECT, _FLOAT, _SIGNED, _UNSIGNED, _BOOLEAN = range(5)  # direct: the FMU works on the master's array itself


class Table(NamedTuple):
    calls: Indices
    references: np.ndarray[tuple[int], np.dtype[np.uint32]]
    places: Indices
    buffer: Indices


def table_of(ports: Ports, direction: Direction, only: Callable[[Variable], bool], names: dict[int, str]) -> Table:
    """The calls that get or set the chosen variables. Adds each function to `names` by its address, 0 if missing."""
    instance, version = ports.instance, ports.instance.fmu.version
    groups = grouped(instance, ports.table, ports.outputs if direction == "Get" else ports.inputs, only)
    rows, references, places = [], list[int](), list[int]()
    for kind, (own_references, own_places) in groups.items():
        address, dtype = instance.address(name := f"fmi{version}{direction}{kind}"), dtype_of(kind, version)
        form = _BOOLEAN if kind == "Boolean" else {"f": _FLOAT, "i": _SIGNED, "u": _UNSIGNED}[dtype.kind]
        if dtype == np.float64 and own_places[-1] - own_places[0] + 1 == len(own_places):
            form = _DIRECT
        rows.append([address, len(references), len(own_references), len(places), len(own_places), form, dtype.itemsize])
        names[address], references, places = name, references + own_references, places + own_places
    calls = np.array(rows, np.intp).reshape(-1, 7)
    return Table(calls, np.array(references, np.uint32), np.array(places, np.intp), np.zeros(len(places), np.intp))


@inner_kernel
def move(component: int, table: Table, array: Array, setting: bool) -> tuple[int, int]:
    """Returns the status and the function of a call that has failed, or zeros."""
    for row in range(len(table.calls)):
        entry, buffer = table.calls[row], table.buffer.ctypes.data
        first, size, form, width = entry[_FIRST], entry[_SIZE], entry[_FORM], entry[_BYTES]
        values = int(np.int64(array.ctypes.data) + 8 * table.places[first] if form == _DIRECT else np.int64(buffer))
        if setting and form != _DIRECT:
            for i in range(size):
                _write(values, i, form, width, array[table.places[first + i]])
        references = np.int64(table.references.ctypes.data) + 4 * entry[_REFERENCES]
        status = call(entry[_FUNCTION], (component, references, entry[_COUNT], values, size))
        if status > WARNING:
            return int(status), entry[_FUNCTION]
        if not setting and form != _DIRECT:
            for i in range(size):
                array[table.places[first + i]] = _read(values, i, form, width)
    return 0, 0


@inner_kernel
def _write(buffer: int, i: int, form: int, width: int, value: float) -> None:
    """Write one value to the buffer. For an integer type, it is rounded and clipped to the type's range."""
    if form == _FLOAT:
        if width == 8:
            elements(buffer, np.float64)[i] = value
        else:
            elements(buffer, np.float32)[i] = value
        return
    span = 2.0 ** (8 * width - (form == _SIGNED))
    low, high = -span if form == _SIGNED else 0.0, span * (1 - 2.0**-53)
    if form == _BOOLEAN:
        whole = 1.0 if value != 0 else 0.0
    else:
        whole = 0.0 if np.isnan(value) else min(max(np.rint(value), low), high)
    bits = np.uint64(np.int64(whole)) if whole < 0 else np.uint64(whole)
    for byte in range(width):  # the lowest first, as on every platform of the standard
        elements(buffer, np.uint8)[i * width + byte] = bits >> np.uint64(8 * byte)


@inner_kernel
def _read(buffer: int, i: int, form: int, width: int) -> float:
    if form == _FLOAT:
        return float(elements(buffer, np.float64)[i] if width == 8 else elements(buffer, np.float32)[i])
    bits, unused = np.uint64(0), 64 - 8 * width
    for byte in range(width):
        bits |= np.uint64(elements(buffer, np.uint8)[i * width + byte]) << np.uint64(8 * byte)
    if form == _SIGNED:
        return float(np.int64(bits << np.uint64(unused)) >> unused)
    return 1.0 if form == _BOOLEAN and bits else float(bits)
