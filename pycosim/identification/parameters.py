"""The vehicle's parameters: their units, their place in the model, and the manoeuvre that shows each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.config.plant import Plant
from pycosim.identification.model import Model


@dataclass(frozen=True)
class Parameter:
    unit: str
    manoeuvre: str
    least_error: float  # a share of the value, for what the model's form costs however long the log is
    coefficient: str | None = None  # the model's, if the parameter is in proportion to one
    negligible: float = 0.0  # of that coefficient. An interval this narrow will do, even around 0
    plant_key: str | None = None  # in a study


def _doublets(axis: str) -> str:
    return f"sharp {axis} doublets: stick one way and back, 0.2 to 0.5 s each way, ten times"


_DASHES = "dashes {} at several speeds, up to the fastest that you fly, in calm air"
_PUNCHES = "throttle steps of several sizes, from a fall to a full climb"
_PIROUETTE = "roll and pitch doublets while it spins in yaw at 2 rad/s or more"
_STEPS = "sharp roll, pitch and throttle steps, with the motors' commands and the gyro logged at 100 Hz or more"

PARAMETERS = {
    "thrust_coefficient": Parameter(
        "N/(rad/s)²", "a hover and some climbs in calm air", 0.015, plant_key="rotors.thrust_coefficient"
    ),
    "lag": Parameter("s", _STEPS, 0.03, plant_key="rotors.lag"),
    "inertia[1]": Parameter("kg·m²", _doublets("roll"), 0.03, plant_key="body.inertia[1]"),
    "inertia[2]": Parameter("kg·m²", _doublets("pitch"), 0.03, plant_key="body.inertia[2]"),
    "inertia[3]": Parameter("kg·m²", _PIROUETTE, 0.04, plant_key="body.inertia[3]"),
    "moment_coefficient": Parameter(
        "N·m/(rad/s)²", f"yaw doublets, and {_PIROUETTE}", 0.04, plant_key="rotors.moment_coefficient"
    ),
    "yaw_response": Parameter("rad/s² per (rad/s)²", _doublets("yaw"), 0.03),
    "edgewise_drag": Parameter("kg/rad", _DASHES.format("to and fro"), 0.03, "edgewise", 0.05, "rotors.edgewise_drag"),
    "axial_drag": Parameter("kg/rad", _DASHES.format("up and down"), 0.03, "axial", 0.08, "rotors.axial_drag"),
    "translational_lift": Parameter(
        "kg/m", _DASHES.format("to and fro"), 0.03, "lift", 0.01, "rotors.translational_lift"
    ),
    "drag[1]": Parameter("kg/m", _DASHES.format("forwards and back"), 0.03, "drag_x", 0.01, "body.drag[1]"),
    "drag[2]": Parameter("kg/m", _DASHES.format("left and right"), 0.03, "drag_y", 0.01, "body.drag[2]"),
    "drag[3]": Parameter("kg/m", _DASHES.format("up and down"), 0.03, "drag_z", 0.01, "body.drag[3]"),
    "throttle_slope": Parameter("", _PUNCHES, 0.02, "slope"),
    "throttle_bend": Parameter("", _PUNCHES, 0.02, "bend", 0.1),
    "delay": Parameter("s", _STEPS, 0.0, "gyro_delay", 0.008),
}
DRAGS = tuple(name for name, parameter in PARAMETERS.items() if parameter.coefficient and parameter.plant_key)


def scale_of(name: str, model: Model) -> float:
    """The parameter, if the model's coefficient for it is 1."""
    airframe = model.airframe
    per_rotor = airframe.mass / airframe.rotor_count
    thrust = per_rotor * airframe.gravity / model.speed**2
    return {
        "thrust_coefficient": thrust,
        "yaw_response": thrust * model.yaw_arm / model.inertia,
        **dict.fromkeys(("edgewise_drag", "axial_drag"), per_rotor / model.speed),
        "translational_lift": per_rotor,
        **dict.fromkeys(("drag[1]", "drag[2]", "drag[3]"), airframe.mass),
    }.get(name, 1.0)


def cant_arm(model: Model) -> float:
    """The yaw torque that canted rotors give by their thrust, over that thrust."""
    return float(model.levers[3] @ model.reactions / (model.reactions @ model.reactions))


def yaw_sign(model: Model) -> float:
    """−1 if the rotors are so canted that their thrust outweighs their drag torque in yaw, and else 1."""
    return float(np.copysign(1, model.airframe.mixer[3] @ model.reactions))


def stated_by(plant: Plant) -> dict[str, float]:
    """What an airframe file says. Its FMUs' drag counts only if they have its mass, and so are the same vehicle."""
    airframe = plant.airframe
    values = {
        "thrust_coefficient": airframe.thrust_coefficient,
        "moment_coefficient": airframe.moment_coefficient,
        "lag": airframe.lag,
        **{f"inertia[{i + 1}]": float(airframe.inertia[i, i]) for i in range(3)},
        **dict.fromkeys((*DRAGS, "throttle_bend", "delay"), 0.0),
        "throttle_slope": 1.0,
    }
    given = _fmu_parameters(plant)
    if given.get("mass") == airframe.mass:
        if isinstance(drag := given.get("drag"), list):
            given = {f"drag[{i + 1}]": value for i, value in enumerate(drag)} | given
        values |= {name: float(given[name]) for name in DRAGS if isinstance(given.get(name), int | float)}
    return values


def inertia_scale(plant: Plant) -> float:
    """1, unless the file took its inertia from a vehicle of another mass. Then the ratio of their mass × arm²."""
    airframe, given = plant.airframe, _fmu_parameters(plant)
    mass, arms = given.get("mass"), given.get("arm")
    inherited = given.get("inertia") == np.diag(airframe.inertia).tolist() and mass != airframe.mass
    if inherited and isinstance(mass, int | float) and isinstance(arms, list):
        return float(airframe.mass * airframe.arm**2 / (mass * np.mean(arms) ** 2))
    return 1.0


def _fmu_parameters(plant: Plant) -> dict[str, Any]:
    return {key: value for slave in plant.spec.slaves.values() for key, value in slave.parameters.items()}


def coefficients_of(values: Mapping[str, float], model: Model) -> dict[str, float]:
    """The model of a vehicle with these parameters, as the shipped FMUs would fly it."""
    inertia, thrust = np.array([values[f"inertia[{i}]"] for i in (1, 2, 3)]), values["thrust_coefficient"]
    yaw_arm = values["moment_coefficient"] / thrust + cant_arm(model)
    gyroscopic = (np.roll(inertia, -1) - np.roll(inertia, -2)) / inertia
    edgewise = values["edgewise_drag"] * model.speed * np.sum(model.airframe.positions[:, :2] ** 2)
    return {
        **{p.coefficient: values[name] / scale_of(name, model) for name, p in PARAMETERS.items() if p.coefficient},
        "thrust": thrust / scale_of("thrust_coefficient", model),
        "log_lag": np.log(max(values["lag"], 1e-9)),
        "force_delay": values["delay"],
        "roll_by_roll": model.inertia / inertia[0],
        "pitch_by_pitch": model.inertia / inertia[1],
        "yaw_by_yaw": model.inertia / inertia[2] * yaw_arm / model.yaw_arm,
        **dict(zip(("gyroscopic_roll", "gyroscopic_pitch", "gyroscopic_yaw"), gyroscopic, strict=True)),
        "damping_yaw": edgewise / inertia[2],
    }
