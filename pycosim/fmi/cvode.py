"""SUNDIALS' CVode, which FMPy ships, set up so that compiled code can step it. Its BDF method suits stiff models."""

import ctypes
import weakref
from typing import Any

import numpy as np
from fmpy.sundials import libraries
from numba import float64, int32, int64

from pycosim.base.arrays import Array
from pycosim.base.kernels import c_function
from pycosim.base.native import address_of
from pycosim.base.pointers import doubles, pointer_from
from pycosim.fmi.equations import MODEL, Model, evaluate, is_recoverable
from pycosim.fmi.solvers import CVODE

_BDF = 2


@c_function(int32(float64, int64, int64, MODEL))
def _derivatives(time: float, states: int, derivatives: int, m: Model) -> int:
    """CVode's right-hand side. CVode tries a shorter step if this returns 1, and gives up if it returns -1."""
    if is_recoverable(m):
        m.status = 0
    found = pointer_from(m.cvode_data_of, derivatives)
    evaluate(m, time, pointer_from(m.cvode_data_of, states), found)
    if m.status:
        return 1 if is_recoverable(m) else -1
    total = 0.0
    for i in range(m.n_states):
        total += doubles(found)[i]
    return 0 if np.isfinite(total) else 1


def _function(name: str) -> int:
    """The address of a SUNDIALS function."""
    for library in ("cvode", "core", "nvecserial", "sunmatrixdense", "sunlinsoldense"):
        if function := getattr(getattr(libraries, f"sundials_{library}"), name, None):
            return address_of(function)
    raise OSError(f"FMPy's SUNDIALS has no {name}")


def _call(name: str, *arguments: Any) -> Any:
    """Call a function whose arguments are doubles, and otherwise pointers or sizes."""
    kinds = [ctypes.c_double if isinstance(x, float) else ctypes.c_void_p for x in arguments]
    return ctypes.CFUNCTYPE(ctypes.c_void_p, *kinds)(_function(name))(*arguments)


class CVode:
    """Takes over the stepping of `model`, for as long as this object lives."""

    def __init__(self, model: Model, nominals: Array) -> None:
        self._tolerances = model.tolerance * nominals
        size, context = model.n_states, ctypes.c_void_p()
        _call("SUNContext_Create", 0, ctypes.byref(context))
        _call("SUNContext_ClearErrHandlers", context)  # the default handler prints to the console
        states = _call("N_VMake_Serial", size, model.trial, context)
        tolerances = _call("N_VMake_Serial", size, self._tolerances.ctypes.data, context)
        matrix = _call("SUNDenseMatrix", size, size, context)
        solver = _call("SUNLinSol_Dense", states, matrix, context)
        memory = _call("CVodeCreate", _BDF, context)
        weakref.finalize(self, _free, context, (states, tolerances), matrix, solver, memory)
        _call("CVodeInit", memory, _derivatives.address, model.time, states)
        _call("CVodeSetUserData", memory, ctypes.addressof(model))
        _call("CVodeSVtolerances", memory, model.tolerance, tolerances)
        _call("CVodeSetLinearSolver", memory, solver, matrix)
        _call("CVodeSetMaxStep", memory, model.max_step)
        model.method, model.changed, model.cvode, model.cvode_vector = CVODE, True, memory, states
        model.cvode_restart, model.cvode_stop_at = _function("CVodeReInit"), _function("CVodeSetStopTime")
        model.cvode_step, model.cvode_interpolate = _function("CVode"), _function("CVodeGetDky")
        model.cvode_data_of = _function("N_VGetArrayPointer")


def _free(context: ctypes.c_void_p, vectors: tuple[int, int], matrix: int, solver: int, memory: int) -> None:
    _call("CVodeFree", ctypes.byref(ctypes.c_void_p(memory)))
    _call("SUNLinSolFree", solver)
    _call("SUNMatDestroy", matrix)
    for vector in vectors:
        _call("N_VDestroy", vector)
    _call("SUNContext_Free", ctypes.byref(context))
