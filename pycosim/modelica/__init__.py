"""A Modelica class to an FMI 2.0 FMU, by OpenModelica or by the embedded compiler.

The embedded compiler is a pipeline: `frontend` (text to a flat model, by rumoca), `evaluate` (its expressions to
CasADi's), `translate` and `causalize` (equations to assignments), `emit` (assignments to C and XML).
"""

from pycosim.modelica.build import Compiler, build_fmu, cached_fmu, shipped_class, shipped_models

__all__ = ["Compiler", "build_fmu", "cached_fmu", "shipped_class", "shipped_models"]
