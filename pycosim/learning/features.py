"""What the disturbance is allowed to depend on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import kernel
from pycosim.cosim import Port
from pycosim.flight.signals import STATE, STATE_SIZE, unpack_state
from pycosim.flight.state import Axes
from pycosim.flight.vectors import transpose

# A feature's typical change is at least this, even if the feature hardly changed in training. Otherwise
# standardising would blow up a constant, such as the quaternion's w. These are kinematic, so they suit any mass.
_LEAST_SPREAD = {"p": 0.1, "v": 0.1, "q": 0.05, "omega": 0.3, "v_body": 0.1}
_ELEMENTS = [(port.name, element) for port in (*STATE, Port("v_body", 3)) for element in port.elements]


@dataclass(frozen=True)
class Features:
    """Parts of the state, the sine and cosine of frequency × time, and parameters of the plant, in that order."""

    state: tuple[str, ...]  # of p, v, q, omega, and v_body, which is v along the body's axes
    frequencies: tuple[float, ...] = ()
    parameters: tuple[str, ...] = ()
    scale_by: str | None = None  # a parameter that the disturbance is known to be proportional to
    force_axes: Axes = "world"  # of the force that is learned. Drag is simplest along the body's

    @property
    def names(self) -> list[str]:
        waves = [f"{wave}({frequency:g} t)" for frequency in self.frequencies for wave in ("sin", "cos")]
        return [element for port, element in _ELEMENTS if port in self.state] + waves + list(self.parameters)

    @property
    def known_parameters(self) -> set[str]:
        return {*self.parameters, *([self.scale_by] if self.scale_by else [])}

    def scale(self, parameters: Mapping[str, float]) -> float:
        return parameters[self.scale_by] if self.scale_by else 1.0

    def spread(self, samples: Array) -> Array:
        """The typical change of each feature, over `samples` of them."""
        least = [_LEAST_SPREAD[port] for port, _ in _ELEMENTS if port in self.state] + [0.5] * 2 * len(self.frequencies)
        least += [np.abs(column).max() or 1.0 for column in samples.T[len(least) :]]
        return np.maximum(samples.std(axis=0), least)

    def reader(self, parameters: Mapping[str, float]) -> "Reader":
        places = np.array([i for i, (port, _) in enumerate(_ELEMENTS) if port in self.state], dtype=np.intp)
        z = np.empty(len(self.names))
        z[len(z) - len(self.parameters) :] = [parameters[name] for name in self.parameters]
        return Reader(z, places, np.array(self.frequencies, dtype=float), np.zeros(len(self.frequencies)))


class Reader(NamedTuple):
    """A function from a time and a state to the features. It returns the same array each time."""

    z: Array
    places: Indices
    frequencies: Array
    phases: Array  # at time 0

    def __call__(self, time: float, state: Array) -> Array:
        read_features(self, float(time), state)
        return self.z


@kernel
def read_features(reader: Reader, time: float, state: Array) -> None:
    z, places = reader.z, reader.places
    for i, place in enumerate(places):
        if place < STATE_SIZE:
            z[i] = state[place]
        else:
            _, v, R, _ = unpack_state(state)
            z[i] = (transpose(R) @ v)[place - STATE_SIZE]
    for i, frequency in enumerate(reader.frequencies):
        z[len(places) + 2 * i] = math.sin(frequency * time + reader.phases[i])
        z[len(places) + 2 * i + 1] = math.cos(frequency * time + reader.phases[i])
