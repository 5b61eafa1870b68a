"""An FMU as a slave, through FMPy: FMI 2.0 and 3.0, Co-Simulation and Model Exchange."""

from pycosim.fmi.archive import Fmu, open_fmu
from pycosim.fmi.slave import FmuSlave, Interface
from pycosim.fmi.solvers import Solver
from pycosim.fmi.variables import ParameterError

__all__ = ["Fmu", "FmuSlave", "Interface", "ParameterError", "Solver", "open_fmu"]
