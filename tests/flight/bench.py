import numpy as np

from pycosim.cosim import Setup, Signals
from pycosim.flight.gains import Gains

GAINS = Gains(*np.array([[4.5, 4.5, 9.43], [4, 4, 4.54], [8.12, 8.12, 2], [0.7, 0.7, 0.5]]))


def signals(ports):
    starts = [start for port in ports for start in port.starts]
    return Signals(ports, np.array(starts, dtype=float))


def evaluate(slave, time=0.0, **inputs):
    """One slave's outputs, on its own. Inputs that are not given are zero, or have their start value."""
    u, y = signals(slave.inputs), signals(slave.outputs)
    for name, value in inputs.items():
        u[name] = value
    slave.initialize(Setup("slave", 0.002, 1.0, 0), u, y)
    slave.output(time, u, y)
    return {port.name: np.copy(y[port.name]) for port in slave.outputs}
