"""Read the configuration of `learn` and `identify`, from its own file or from a scenario."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.shipped import locate
from pycosim.config.document import Node
from pycosim.config.loading import load
from pycosim.config.overlay import read_extending
from pycosim.config.plant import Plant
from pycosim.config.schema.airframe import SignalSpec
from pycosim.config.schema.logs import LEAST_SAMPLES, MOST_SAMPLES, LogsSpec
from pycosim.config.validation import validate
from pycosim.config.variants import FlightVariant
from pycosim.cosim.units import as_rotational_speed, conversion
from pycosim.flight.airframe import Airframe
from pycosim.flight.state import ATTITUDE_SIZES
from pycosim.learning.features import Features
from pycosim.methods.oracles import FeaturesSpec, TrainingSpec

SI = {
    "time": "s",
    "position": "m",
    "velocity": "m/s",
    "attitude": "rad",
    "rate": "rad/s",
    "specific_force": "m/s2",
    "rotors": "rad/s",
    "voltage": "V",
}
STANDARD_GRAVITY = 9.80665
_IN_G = {"g": 1.0, "G": 1.0, "mg": 1e-3, "mG": 1e-3}  # which Pint would read as grams or gauss


@dataclass(frozen=True)
class Config:
    path: Path
    node: Node  # gives the file and the line for messages
    spec: LogsSpec
    airframe: Airframe
    warnings: tuple[str, ...] = ()
    curve: Array | None = None  # the airframe's: rows of a throttle from 0 to 1, and a speed

    @property
    def features(self) -> Features:
        spec = self.spec.features
        return Features(spec.state, spec.frequencies, force_axes=spec.force_axes)

    def speeds_at(self, throttles: Array) -> Array:
        """The rotors' speeds for throttles from 0 to 1."""
        if self.curve is not None:
            return np.interp(throttles, *self.curve.T)
        low, high = self.airframe.speed_range
        return low + throttles * (high - low)

    def column_names(self, name: str, signal: SignalSpec) -> list[str]:
        """A vector's name stands for its elements: `p` for `p[1]`, `p[2]` and `p[3]`."""
        size = {"time": 1, "flying": 1, "voltage": 1, "rotors": self.airframe.rotor_count}.get(name, 3)
        if form := getattr(signal, "form", None):
            size = ATTITUDE_SIZES[form]
        if len(signal.from_) == 1 < size:
            return [f"{signal.from_[0]}[{i + 1}]" for i in range(size)]
        if len(signal.from_) != size:
            why = ", one for each rotor of the airframe" if name == "rotors" else ""
            raise self.node.error(["columns", name, "from"], f"expected {size} names{why}, found {len(signal.from_)}")
        return list(signal.from_)


def read_config(name: str) -> Config:
    """`name` is a path, or the name of a shipped configuration or scenario."""
    try:
        path = locate(name, kind="configuration")
        node = read_extending(path, "configuration")
    except InputError as error:
        try:
            path = locate(name, kind="scenario")
            node = read_extending(path, "scenario")
        except InputError:
            raise error from error.__cause__  # the user most likely meant a configuration, so report that error
    if node.value.keys() & {"reference", "variants"}:
        return _from_scenario(path)
    spec = validate(LogsSpec, node)
    plant = Plant.read(spec.airframe)
    config = Config(path, node, spec, plant.airframe, curve=plant.spec.command.unit_curve())
    for key, signal in spec.columns.signals.items() if spec.columns else ():
        _check(config, key, signal)
    count = config.airframe.rotor_count
    if spec.motors.order is not None and sorted(spec.motors.order) != list(range(1, count + 1)):
        raise node.error(["motors", "order"], f"expected each number from 1 to {count} once, one for each rotor")
    return config


def into_si(unit: str, signal: str) -> float:
    """The factor from `unit` to the signal's SI unit. ValueError if the two are incompatible."""
    if signal == "specific_force" and unit in _IN_G:
        return _IN_G[unit] * STANDARD_GRAVITY
    return conversion(as_rotational_speed(unit) if SI[signal] == "rad/s" else unit, SI[signal])[0]


def has_unit(name: str, signal: SignalSpec) -> bool:
    """A flag, a quaternion and a rotation matrix have no unit."""
    return name in SI and getattr(signal, "form", "euler-zyx") == "euler-zyx"


def _check(config: Config, name: str, signal: SignalSpec) -> None:
    size = len(config.column_names(name, signal))
    for key in ("scale", "offset"):
        if len(getattr(signal, key)) not in (1, size):
            raise config.node.error(["columns", name, key], f"expected one number, or a list of {size}")
    if signal.unit:
        if not has_unit(name, signal):
            raise config.node.error(["columns", name, "unit"], "these columns have no unit")
        try:
            into_si(signal.unit, name)
        except ValueError as error:
            raise config.node.error(["columns", name, "unit"], error) from error


def _from_scenario(path: Path) -> Config:
    """The airframe, frame, features and number of samples of its first variant with a GP, or else of its first."""
    flights = [variant for variant in load(path).variants.values() if isinstance(variant, FlightVariant)]
    if not flights:
        raise InputError(f"{path}: expected a log configuration or a flight, found a scenario with no airframe")
    variant = next((flight for flight in flights if flight.spec.oracle.bounds_its_error), flights[0])
    keys, warnings = variant.spec.model_dump(mode="json", include={"airframe"}), []
    own = validate(FeaturesSpec, variant.node, "oracle", "features")
    training = validate(TrainingSpec, variant.node, "oracle", "training")
    keys["samples"] = min(max(training.samples, LEAST_SAMPLES), MOST_SAMPLES)
    if variant.node.get("frame"):
        keys["frame"] = variant.spec.frame.model_dump()
    if variant.node.get("oracle", "features"):
        keys["features"] = {"state": own.state, "frequencies": own.frequencies or (), "force_axes": own.force_axes}
    if own.parameters or own.scale_by:
        where = variant.node.origin("oracle", "features")
        warnings.append(
            f"{where}: logs do not hold the plant's parameters, so `parameters` and `scale_by` are left out"
        )
    node = Node.of(keys, str(path))
    return Config(path, node, validate(LogsSpec, node), variant.plant.airframe, tuple(warnings))
