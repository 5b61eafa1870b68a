"""A flight's `reference`, `wind` and `sensors`, as slaves in our frames.

`stream` is 0, or the number of a training flight, so that no flight meets the gusts and the noise of its training.
"""

import copy
import functools
from dataclasses import replace
from pathlib import Path

import numpy as np

from pycosim.assembly.wind_grid import read_grid
from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.files import file_hash
from pycosim.base.keys import files_in
from pycosim.config.schema.conditions import FieldSpec, WindSpec
from pycosim.config.schema.flight import FlightSpec
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Slave
from pycosim.cosim.series import read_series
from pycosim.flight.estimator import Estimator
from pycosim.flight.frames import INTO_OURS, World
from pycosim.flight.reference import Reference
from pycosim.flight.sensors import Fix, Imu, Quality
from pycosim.flight.wind import Dryden, Gust, Wind
from pycosim.flight.wind_field import Field, Jet
from pycosim.methods.references import ReferenceMethod

LEAST_AIRSPEED = 1.0  # m/s; in still air, frozen turbulence would never change


def reference_of(variant: FlightVariant) -> Reference:
    spec = variant.spec
    try:
        contents = tuple(map(file_hash, files_in(spec.reference)))
        return copy.copy(_reference(spec.reference, spec.frame.world, spec.duration, contents))
    except InputError as error:
        raise variant.node.error(["reference"], error) from error


@functools.lru_cache(maxsize=8)  # a sweep asks for the same one many times
def _reference(kind: ReferenceMethod, world: World, duration: float, _file_hashes: tuple[str, ...]) -> Reference:
    return kind.slave(world, duration)


def wind_of(variant: FlightVariant, spec: WindSpec, stream: int) -> Wind:
    turn, dryden, table = INTO_OURS[variant.spec.frame.world], None, None
    if given := spec.turbulence:
        speed = float(np.linalg.norm(spec.mean_velocity))
        dryden = Dryden.at_low_altitude(speed, given.altitude, given.airspeed or max(speed, LEAST_AIRSPEED))
        dryden = replace(dryden, sigma=np.array(given.sigma or dryden.sigma))
        dryden = replace(dryden, length=np.array(given.length or dryden.length))
    if spec.table:
        try:
            table = read_series(spec.table, variant.spec.duration, dict.fromkeys("xyz", "m/s"), {}, steps=True)
        except InputError as error:
            raise variant.node.error(["wind", "table"], error) from error
        table[:, 1:] = table[:, 1:] @ turn.T
    gusts = [Gust(gust.at, gust.duration, turn @ gust.velocity) for gust in spec.gusts]
    field = _field_of(variant, spec.field) if spec.field else None
    return Wind(turn @ spec.mean_velocity, gusts, dryden, table, stream, field)


def _field_of(variant: FlightVariant, spec: FieldSpec) -> Field:
    turn, points, velocities = INTO_OURS[variant.spec.frame.world], np.zeros((1, 3)), np.zeros((1, 3))
    if spec.table:
        try:
            points, velocities = _grid(spec.table, file_hash(spec.table))
        except InputError as error:
            raise variant.node.error(["wind", "field", "table"], error) from error
    jets = [Jet(turn @ j.center, spec.scale * turn @ j.velocity, j.width, j.length or np.inf) for j in spec.jets]
    return Field.of(jets, points @ turn.T, spec.scale * velocities @ turn.T)


@functools.lru_cache(maxsize=4)  # a batch flies one grid many times
def _grid(path: Path, _content_hash: str) -> tuple[Array, Array]:
    return read_grid(path)


def imu_delay(spec: FlightSpec) -> int:
    """The IMU's delay, in ticks."""
    return round(spec.sensors.imu.delay * spec.rate) if spec.sensors else 0


def sensors_of(variant: FlightVariant, stream: int, exact: bool = False) -> dict[str, Slave]:
    """`exact` sensors keep their timing, but have no errors. The estimator is still tuned for those errors."""
    spec, gravity = variant.spec, variant.plant.airframe.gravity
    assert spec.sensors is not None
    world, body, imu, fix = INTO_OURS[spec.frame.world], INTO_OURS[spec.frame.body], spec.sensors.imu, spec.sensors.fix
    both = (imu.accelerometer, imu.gyro)
    inertial = Quality(
        imu.rate or spec.rate,
        imu_delay(spec),
        noise=np.concatenate([part.noise for part in both]),
        offset=np.concatenate([body @ part.offset for part in both]),
        bias=np.concatenate([part.bias for part in both]),
        drift=np.concatenate([part.drift for part in both]),
    )
    position = Quality(
        min(fix.rate, spec.rate),
        round(fix.delay * spec.rate),
        noise=np.append(np.abs(world) @ fix.noise, fix.heading_noise),
        offset=np.append(world @ fix.offset, 0),
        bias=np.append(np.abs(world) @ fix.bias, 0),
        drift=np.append(np.abs(world) @ fix.drift, 0),
    )
    return {
        "imu": Imu(_exact(inertial) if exact else inertial, gravity, stream),
        "fix": Fix(_exact(position) if exact else position, stream),
        "estimator": Estimator(inertial, position, gravity),
    }


def _exact(quality: Quality) -> Quality:
    none = np.zeros_like(quality.noise)
    return replace(quality, noise=none, offset=none, bias=none, drift=none)
