"""What an importer has to know about OpenModelica's FMUs. All of it was seen in version 1.26.3.

Co-Simulation takes one Euler step in each `doStep`, unless the FMU was built with CVODE. Even then it handles a state
event only at the end of the step, and ignores the importer's tolerance. So pycosim prefers Model Exchange.

There, `pycosim.fmi.equations` allows for two habits. Fetching derivatives or event indicators evaluates only the
equations that the derivatives need, and leaves the others stale. And a trial point outside an equation's domain gives
an error, where the standard has a discard.
"""

import ctypes
import functools
import re
from typing import Any

from pycosim.fmi.archive import Fmu

#: It makes no output a state. The state has this before the output's name.
STATE_PREFIX = "_D_outputAlias_"

_ALLOCATE, _FREE = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t), ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def steps_by_euler(fmu: Fmu) -> bool:
    """Whether its Co-Simulation has states and no better solver for them."""
    if not (fmu.by_openmodelica and fmu.description.derivatives):
        return False
    return not any(b'"cvode"' in flags.read_bytes() for flags in fmu.folder.glob("resources/*_flags.json"))


class Leftovers:
    """What the runtime takes for one instance and never gives back. Make this before instantiating.

    It makes a key for thread-local storage. A process has 1,024 of those, and when they run out the runtime overwrites
    the data of key 0, which is not its own. It also keeps its tables of variables, some 30 kB for a small model. Those
    come from an allocator that it exports, so we can count them there.
    """

    def __init__(self, fmu: Fmu, library: Any) -> None:
        self._library, self._key = library, 0
        self._blocks: set[int] = set()
        self._slots: list[Any] = []
        # Only this version is known to free such blocks in no other way, and to have the allocator's functions here.
        if "v1.26.3" in fmu.description.generationTool and hasattr(library, "omc_alloc_interface_pooled"):
            self._hooks = _ALLOCATE(self._allocate), _FREE(self._free)
            for name in ("omc_alloc_interface", "omc_alloc_interface_pooled"):
                functions = (ctypes.c_void_p * 8).in_dll(library, name)
                self._slots.append((functions, functions[6:]))
                functions[6:] = [ctypes.cast(hook, ctypes.c_void_p).value for hook in self._hooks]

    def _allocate(self, size: int) -> int | None:
        if block := size and _c().calloc(1, size):
            self._blocks.add(block)
        return block or None

    def _free(self, block: int | None) -> None:
        self._blocks.discard(block or 0)
        _c().free(block)

    def instantiated(self) -> None:
        for functions, own in self._slots:
            functions[6] = own[0]  # what it allocates from now on, it frees
        if hasattr(self._library, "mmc_thread_data_key"):
            self._key = ctypes.c_uint.in_dll(self._library, "mmc_thread_data_key").value

    def release(self) -> None:
        """Call this after the instance is freed, and before its library is unloaded."""
        for functions, own in self._slots:
            functions[6:] = own
        while self._blocks:
            _c().free(self._blocks.pop())
        if self._key:
            _c().pthread_key_delete(ctypes.c_ulong(self._key))


@functools.cache
def _c() -> Any:
    library = ctypes.CDLL(None)
    library.calloc.argtypes, library.calloc.restype = (ctypes.c_size_t, ctypes.c_size_t), ctypes.c_void_p
    library.free.argtypes, library.free.restype = (ctypes.c_void_p,), None
    return library


def shows_its_sources(fmu: Fmu) -> bool:
    """Whether the next two functions have anything to read."""
    return fmu.by_openmodelica and any(fmu.folder.glob("sources/*_06inz.c"))


def hidden_memory(fmu: Fmu) -> str | None:
    """What the model remembers that neither its states nor its variables show."""
    if re.search(r"\bstore(DelayedExpression|SpatialDistribution)\(", _generated(fmu, "*_07dly*.c", "*_18spd*.c")):
        return "the past of a delayed signal"
    listed = {variable.name for variable in fmu.description.modelVariables}
    hidden = set(re.findall(r"/\* ([^$\s]\S*) DISCRETE \*/", _generated(fmu, "*_06inz*.c"))) - listed
    return f"the protected discrete variable {min(hidden)}" if hidden else None


def initialised_parameters(fmu: Fmu) -> set[str]:
    """The parameters that initial equations compute, such as a trim."""
    return set(re.findall(r"/\* (\S+) PARAM \*/\)? = ", _generated(fmu, "*_06inz*.c")))


def _generated(fmu: Fmu, *patterns: str) -> str:
    files = (file for pattern in patterns for file in fmu.folder.glob(f"sources/{pattern}"))
    return "".join(file.read_text(errors="replace") for file in files) if fmu.by_openmodelica else ""
