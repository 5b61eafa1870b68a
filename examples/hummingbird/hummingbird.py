"""RotorPy's AscTec Hummingbird as an FMU: physics that somebody else wrote, in their conventions.

    pythonfmu build -f hummingbird.py

The FMU runs inside Python, and needs `rotorpy` there.
"""

import numpy as np
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor


class Hummingbird(Fmi2Slave):
    description = "AscTec Hummingbird with aerodynamic drag, from RotorPy"

    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.vehicle = Multirotor(quad_params)
        hover = np.sqrt(quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"])
        self.state = {name: np.zeros(3) for name in ("x", "v", "w", "wind")}
        self.state |= {"q": np.array([0.0, 0, 0, 1]), "rotor_speeds": np.full(4, hover)}
        self.command = {"cmd_motor_speeds": np.full(4, hover)}

        self.offer("motor_speed", self.command, "cmd_motor_speeds", Fmi2Causality.input, "rad/s")
        self.offer("wind", self.state, "wind", Fmi2Causality.parameter, "m/s, world frame")
        self.offer("position", self.state, "x", Fmi2Causality.output, "m, z up")
        self.offer("velocity", self.state, "v", Fmi2Causality.output, "m/s")
        self.offer("quaternion", self.state, "q", Fmi2Causality.output, "x, y, z, w")
        self.offer("gyro", self.state, "w", Fmi2Causality.output, "rad/s")

    def offer(self, name: str, values: dict, key: str, causality: Fmi2Causality, description: str) -> None:
        """Register each element of `values[key]` as `name[1]`, `name[2]`, …"""
        for i in range(len(values[key])):
            variable = Real(
                f"{name}[{i + 1}]",
                causality=causality,
                variability=Fmi2Variability.fixed if causality == Fmi2Causality.parameter else None,
                description=description,
                getter=lambda i=i: values[key][i],
                setter=lambda value, i=i: np.put(values[key], i, value),
            )
            self.register_variable(variable)

    def do_step(self, current_time: float, step_size: float) -> bool:
        self.state.update(self.vehicle.step(self.state, self.command, step_size))
        return True
