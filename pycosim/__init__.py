"""Modelica/FMU co-simulation for quadrotor control.

    results = pycosim.run("severe")
    results.metrics, results.traces["gp-aware"]

The names in `__all__` are public, and docs/python.md describes them. The subpackages are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pycosim.base.errors import InputError
    from pycosim.batches.results import BatchResults
    from pycosim.config.loading import Scenario, load
    from pycosim.cosim.slave import Port, Setup, Signals, Slave
    from pycosim.identification.results import Identification, identify
    from pycosim.onboard.exporting import export
    from pycosim.onboard.results import ExportResults
    from pycosim.runs.margin_results import MarginResults, margins
    from pycosim.runs.results import Results
    from pycosim.runs.scenario import run
    from pycosim.studies import batch, tune
    from pycosim.tuning.results import TuneResults

__version__ = "0.1.0"
__all__ = [
    "BatchResults",
    "ExportResults",
    "Identification",
    "InputError",
    "MarginResults",
    "Port",
    "Results",
    "Scenario",
    "Setup",
    "Signals",
    "Slave",
    "TuneResults",
    "batch",
    "export",
    "identify",
    "load",
    "margins",
    "run",
    "tune",
]

_HOMES = {
    "base.errors": ("InputError",),
    "batches.results": ("BatchResults",),
    "cosim.slave": ("Port", "Setup", "Signals", "Slave"),
    "config.loading": ("Scenario", "load"),
    "identification.results": ("Identification", "identify"),
    "onboard.exporting": ("export",),
    "onboard.results": ("ExportResults",),
    "runs.margin_results": ("MarginResults", "margins"),
    "runs.results": ("Results",),
    "runs.scenario": ("run",),
    "studies": ("batch", "tune"),
    "tuning.results": ("TuneResults",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pycosim --help` loads no numerical library."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"pycosim.{module}"), name)
    raise AttributeError(f"module 'pycosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
