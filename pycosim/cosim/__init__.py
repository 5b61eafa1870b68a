"""The co-simulation master. It handles slaves and signals, and has no code for FMUs or for vehicles.

A `System` names slaves and connects them. `wiring` resolves the names to places in one array, `schedule` orders
the work of a tick, `program` writes it as instructions, `machine` runs those in compiled code, and
`recorder` keeps the `Trace`.
"""

from pycosim.cosim.master import Simulation, simulate
from pycosim.cosim.slave import Port, Setup, Signals, Slave
from pycosim.cosim.system import Algorithm, Connection, System
from pycosim.cosim.trace import Failure, Trace

__all__ = [
    "Algorithm",
    "Connection",
    "Failure",
    "Port",
    "Setup",
    "Signals",
    "Simulation",
    "Slave",
    "System",
    "Trace",
    "simulate",
]
