"""Importing this compiles the kernels that a first run needs last. A second process does so while the run begins.

A kernel's machine code depends on the types of its arguments, and not on their values or sizes. So any vehicle will do.
"""

import numpy as np

import pycosim.fmi.stepping  # noqa: F401 (it compiles as it loads)
from pycosim.cosim.alterations import Change
from pycosim.cosim.clock import Clock
from pycosim.cosim.system import Alteration
from pycosim.flight.aggressiveness import hover_sensitivity
from pycosim.flight.airframe import Airframe
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Gains
from pycosim.flight.signals import STATE_SIZE
from pycosim.learning.conditioning import Conditioning, Gate
from pycosim.learning.features import Features
from pycosim.learning.model import Model
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import Posterior

_POSITIONS, _SPINS = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]), np.array([1.0, -1, 1, -1])
_AIRFRAME = Airframe(1.0, np.eye(3), 1.0, _POSITIONS, _SPINS, 1.0, 1.0, speed_range=(0.0, 1.0), lag=1.0)
_SHAPES = [(1, 3), (1, 6), (6,), (6,), (6,), (6, 3), (6, 3), (3,)]  # one point, three features, six outputs
_GP = Model(*(np.ones(shape) for shape in _SHAPES))

hover_sensitivity(Controller(_AIRFRAME, Gains(*np.ones((4, 3))), False, False), 1.0, 1.0)
_ORACLE = Oracle(Posterior(_GP), Features(("v",)), {}, _AIRFRAME, Conditioning(Gate(1.0, 1.0), 1.0, 1.0))
_ORACLE.assess(np.zeros(1), np.ones((1, STATE_SIZE)))
_KICK = Alteration("bias", "u", 0.0, None, [1.0])  # as in the check for an oscillation
Change(_KICK, "slave", [0], 0, np.ones((1, 3)), Clock(1.0, 1.0, {}, 0.0)).bind(np.zeros(1))
