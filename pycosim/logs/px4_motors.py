"""Find the motors' commands, speeds and places in a PX4 log."""

from collections.abc import Mapping
from itertools import count, takewhile
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.logs import motors
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Stream
from pycosim.logs.motors import Geometry, Motors, UnusableMotors
from pycosim.logs.timestamps import on_one_clock

Topic = dict[str, Any]  # its fields by name
Parameters = Mapping[str, float]

TOPICS = ("actuator_motors", "actuator_outputs", "esc_status")
MOTOR_1 = 101  # the output function
# By SYS_AUTOSTART, for the versions with mixer files.
_FRAMES = {
    4001: motors.QUAD_X,
    5001: motors.QUAD_PLUS,
    6001: motors.HEXA_X,
    7001: motors.HEXA_PLUS,
    8001: motors.OCTA_X,
    9001: motors.OCTA_PLUS,
}


def motors_in(topics: Mapping[str, list[Topic]], parameters: Parameters, start: float, config: Config) -> Motors:
    """`topics` has each topic's instances, and `start` is the time that becomes 0."""
    geometry = _geometry(parameters)
    size = len(geometry.spins) if geometry else None

    def stream(topic: Topic, fields: list[str]) -> Stream:
        time, rows, _ = on_one_clock(topic["timestamp"] * 1e-6)  # a command acts when it is published
        with np.errstate(invalid="ignore"):
            return Stream(time - start, np.column_stack([topic[name][rows] for name in fields]).astype(float))

    def arrays(name: str, field: str) -> list[Stream]:
        found = [(topic, _elements(topic, field)) for topic in topics.get(name, ())]
        return [stream(topic, fields) for topic, fields in found if fields]

    def throttles() -> Stream | None:
        if controls := arrays("actuator_motors", "control[{}]"):
            return _from_controls(controls[0], size, parameters.get("THR_MDL_FAC", 0))
        if outputs := arrays("actuator_outputs", "output[{}]"):
            return _from_outputs(outputs, size or config.airframe.rotor_count, parameters, config.spec.motors.range)
        return None

    speeds = None
    for topic in topics.get("esc_status", [])[:1]:
        if places := _esc_places(topic, size, parameters):
            speeds = motors.speeds_of([stream(topic, [f"esc[{i}].esc_rpm"]) for i in places])
    return Motors(throttles, speeds, geometry)


def _elements(topic: Topic, pattern: str) -> list[str]:
    return list(takewhile(topic.__contains__, map(pattern.format, count())))


def _geometry(parameters: Parameters) -> Geometry | None:
    if parameters.get("SYS_CTRL_ALLOC", 1) and (size := int(parameters.get("CA_ROTOR_COUNT", 0))) > 0:
        rotors = np.array(
            [[parameters.get(f"CA_ROTOR{i}_{key}", 0) for key in ("PX", "PY", "KM")] for i in range(size)]
        )
        if rotors[:, :2].any() and rotors[:, 2].all():
            return Geometry(rotors[:, :2], np.sign(rotors[:, 2]))
    arms = _FRAMES.get(int(parameters.get("SYS_AUTOSTART", 0)))
    return Geometry.of(arms) if arms else None


def _in_use(values: Array) -> int:
    """The number of columns up to the last that is ever above 0."""
    return int(np.flatnonzero((values > 0).any(axis=0)).max(initial=-1)) + 1


def _from_controls(controls: Stream, size: int | None, factor: float) -> Stream | None:
    """A control is a share of the full thrust, which PX4 takes as factor · throttle² + (1 − factor) · throttle."""
    if not _in_use(controls.values):
        return None
    thrust = np.clip(np.nan_to_num(controls.values[:, : size or _in_use(controls.values)]), 0, 1)  # NaN stops a motor
    if 0 < factor <= 1:
        thrust = (np.sqrt((1 - factor) ** 2 + 4 * factor * thrust) - (1 - factor)) / (2 * factor)
    return Stream(controls.time, thrust)


def _channels(parameters: Parameters) -> tuple[str, list[int]] | None:
    """The bank of outputs that drives the motors, and each motor's channel in it, from 0."""
    for bank in ("PWM_MAIN", "PWM_AUX"):
        functions = {parameters.get(f"{bank}_FUNC{channel + 1}"): channel for channel in range(16)}
        if channels := [functions[function] for function in takewhile(functions.__contains__, count(MOTOR_1))]:
            return bank, channels
    return None


def _from_outputs(
    instances: list[Stream], size: int, parameters: Parameters, given: tuple[float, float] | None
) -> Stream | None:
    """An instance does not say which bank it is, so take the first in which every motor's channel varies."""
    bank, channels = _channels(parameters) or ("PWM_MAIN", list(range(size)))
    found = [Stream(x.time, x.values[:, channels]) for x in instances if x.values.shape[1] > max(channels)]
    outputs = next((stream for stream in found if motors.varies(stream.values).all()), None)
    if outputs is None:
        if any(motors.varies(x.values).any() for x in instances):
            raise UnusableMotors(f"no instance of actuator_outputs drives {len(channels)} motors")
        return None
    if given:
        return motors.throttles_of(outputs, *given)
    if parameters.get("DSHOT_CONFIG", 0) or any(parameters.get(f"{bank}_TIM{i}", 0) < -1 for i in range(8)):
        raise UnusableMotors("they may be DShot values. Give `motors.range`")

    def limits(end: str, default: float) -> Array:
        names = [(f"{bank}_{end}{channel + 1}", f"{bank}_{end}", f"PWM_{end}") for channel in channels]
        return np.array([next((parameters[n] for n in own if parameters.get(n, 0) > 0), default) for own in names])

    return motors.throttles_of(outputs, limits("MIN", 1000), limits("MAX", 2000))


def _esc_places(topic: Topic, size: int | None, parameters: Parameters) -> list[int]:
    """For each motor, its place in the list of ESCs. Empty if a motor has none."""
    speeds = _elements(topic, "esc[{}].esc_rpm")
    if not speeds:
        return []
    functions = [int(np.median(topic[name])) for name in _elements(topic, "esc[{}].actuator_function")]
    if places := [functions.index(function) for function in takewhile(functions.__contains__, count(MOTOR_1))]:
        return places[:size] if len(places) >= (size or 0) else []
    if (found := _channels(parameters)) and found[1] != sorted(found[1]):
        return []  # the motors were given to the outputs in another order, and the reports do not say which is which
    turning = _in_use(np.abs(np.column_stack([topic[name] for name in speeds])))
    return list(range(size or turning)) if turning >= (size or 0) else []
