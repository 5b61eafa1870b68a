"""Making the runtime in an OpenModelica FMU safe for a long-lived process, through symbols that it exports."""

import ctypes
from typing import Any

from pycosim.base.native import address_of, libc
from pycosim.fmi.archive import Fmu

_ALLOCATE, _FREE = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t), ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_TERMINATION = ("omc_terminate", "omc_terminate_simulation", "terminationTerminate", "TermMsg")


class Runtime:
    """The runtime of one FMU instance. Create this before instantiating the FMU. It works around three bugs:

    - `terminate()` in the model jumps to an invalid address, and crashes. We point it at a function that sets a flag.
    - Each instance makes a key for thread-local storage, and never deletes it. A process has 1,024 of those, and when
      they run out the runtime overwrites the data of key 0, which is not its own.
    - Its tables of variables are never freed, some 30 kB for a small model. We track and free them.
    """

    def __init__(self, fmu: Fmu, library: Any) -> None:
        self._library, self._key = library, 0
        self._blocks: set[int] = set()  # allocated by the runtime, and not yet freed
        self._slots: list[Any] = []  # each table of allocator functions, with its original calloc and free
        self.terminated = ctypes.c_int()  # the flag that `terminate()` sets
        if all(hasattr(library, name) for name in _TERMINATION):
            ctypes.c_void_p.in_dll(library, "omc_terminate").value = address_of(library.omc_terminate_simulation)
            self.terminated = ctypes.c_int.in_dll(library, "terminationTerminate")
            self.terminated.value = 0
        # Only this version is known to free these blocks in no other way. Its table has calloc and free at 6 and 7.
        if "v1.26.3" in fmu.description.generationTool and hasattr(library, "omc_alloc_interface_pooled"):
            self._hooks = _ALLOCATE(self._allocate), _FREE(self._free)
            for name in ("omc_alloc_interface", "omc_alloc_interface_pooled"):
                functions = (ctypes.c_void_p * 8).in_dll(library, name)
                self._slots.append((functions, functions[6:]))
                functions[6:] = [address_of(hook) for hook in self._hooks]

    @property
    def termination(self) -> str:
        """The message of `terminate()`, once the model has called that."""
        return (ctypes.c_char_p.in_dll(self._library, "TermMsg").value or b"").decode(errors="replace")

    def _allocate(self, size: int) -> int | None:
        if block := size and libc().calloc(1, size):
            self._blocks.add(block)
        return block or None

    def _free(self, block: int | None) -> None:
        self._blocks.discard(block or 0)
        libc().free(block)

    def instantiated(self) -> None:
        for functions, own in self._slots:
            functions[6] = own[0]  # the runtime itself frees what it allocates from now on
        if hasattr(self._library, "mmc_thread_data_key"):
            self._key = ctypes.c_uint.in_dll(self._library, "mmc_thread_data_key").value

    def release(self) -> None:
        """Call this after the instance is freed, and before its library is unloaded."""
        for functions, own in self._slots:
            functions[6:] = own
        while self._blocks:
            libc().free(self._blocks.pop())
        if self._key:
            libc().pthread_key_delete(ctypes.c_ulong(self._key))
