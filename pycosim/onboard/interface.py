"""The inputs and outputs of the exported code, and what its header says of them and of the vehicle."""

import re
from dataclasses import dataclass

from pycosim.config.plant import Plant
from pycosim.flight.accelerometer import ACCELEROMETER
from pycosim.flight.signals import REFERENCE, STATE, renamed

INPUTS = (*STATE, ACCELEROMETER, *renamed(REFERENCE, "{}_d"))

_MEANINGS = {
    "p": "position, NED",
    "v": "velocity, NED",
    "q": "attitude (w, x, y, z), which turns FRD into NED",
    "omega": "body rates from the gyro, less its bias, FRD",
    "accelerometer": "specific force less its bias, FRD; (0, 0, -g) at a level hover",
    "p_d": "the reference's position, NED",
    "v_d": "the reference's velocity, NED",
    "a_d": "the reference's acceleration, NED",
    "jerk_d": "the reference's jerk, NED",
    "snap_d": "the reference's snap, NED",
    "yaw_d": "the reference's heading, from north towards east",
    "yaw_rate_d": "the first derivative of yaw_d",
    "yaw_acceleration_d": "the second derivative of yaw_d",
    "speed": "each rotor's commanded speed, in the order above",
    "saturated": "1 if a rotor is at a limit, else 0",
    "thrust": "the wanted thrust, upwards",
    "torque": "the wanted torque, FRD",
    "integral": "the integral term, NED",
    "force": "the disturbance force that is cancelled, NED",
    "moment": "the disturbance moment that is cancelled, FRD",
    "mean": "the GP's force (N, NED) and moment (N.m, FRD)",
    "sigma": "the standard deviations of mean",
    "rho": "the norm of sigma",
    "gate": "the share of the mean that is applied",
}


@dataclass(frozen=True)
class Notes:
    """ASCII text that is safe within a C comment."""

    title: str
    vehicle: list[str]  # lines
    meanings: dict[str, str]  # by port

    @classmethod
    def of(cls, title: str, plant: Plant, known: dict[str, float]) -> "Notes":
        """`known` are the plant's parameters that the oracle is told."""
        airframe = plant.airframe
        low, high = airframe.speed_range
        lines = [
            f"It is made for {airframe.mass:g} kg, and for these rotors, which turn at {low:g} to {high:g} rad/s.",
            "Positions are in FRD from the centre of mass, and spins are seen from above.",
        ]
        for i, (position, spin) in enumerate(zip(airframe.positions, airframe.spins, strict=True)):
            place = ", ".join(f"{round(x, 4) + 0.0:7.4f}" for x in position)
            lines.append(f"  [{i}] at ({place}) m, {'counter-clockwise' if spin > 0 else 'clockwise'}")
        lines += [f"Its GP takes {_safe(name)} to be {value:g}." for name, value in sorted(known.items())]
        command = plant.spec.command.meaning(airframe, plant.spec.frame.body)
        return cls(_safe(title), lines, _MEANINGS | {"command": command})


def _safe(text: str) -> str:
    return re.sub(r"[^\w .,+=()\[\]-]", "_", text, flags=re.ASCII)
