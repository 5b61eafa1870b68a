"""A flight's `reference`, as a slave in our frames."""

import functools
import math
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.files import file_hash
from pycosim.base.log import log
from pycosim.config.schema.reference import ReferenceSpec, YawSpec
from pycosim.config.variants import FlightVariant
from pycosim.cosim.series import read_series
from pycosim.flight import curves
from pycosim.flight.frames import INTO_OURS, World, heading_into_ours
from pycosim.flight.reference import Reference

LEAST_ROWS = 6  # for a quintic spline
MOST_OVERSHOOT = 0.1  # of the path's size


def reference_of(variant: FlightVariant) -> Reference:
    spec = variant.spec
    try:
        content = file_hash(spec.reference.table) if spec.reference.table else ""
        return _reference(spec.reference, spec.frame.world, spec.duration, content)
    except InputError as error:
        raise variant.node.error(["reference"], error) from error


@functools.lru_cache(maxsize=8)  # a reference has no state, and a sweep asks for the same one many times
def _reference(spec: ReferenceSpec, world: World, duration: float, _table_content: str) -> Reference:
    turn, yaw = INTO_OURS[world], spec.yaw
    amplitude, frequency, phase = spec.amplitude, spec.frequency, spec.phase
    if spec.kind == "circle":
        amplitude, frequency, phase = (spec.radius, spec.radius, 0), (math.tau / spec.period,) * 3, (math.pi / 2, 0, 0)
    wave = np.pad([turn @ amplitude, np.abs(turn) @ frequency, np.abs(turn) @ phase], ((0, 0), (0, 1)))

    parts, heading = [], 0.0
    if isinstance(yaw, YawSpec):
        heading, wave[:2, curves.YAW] = heading_into_ours(world, yaw.start), (turn[2, 2] * yaw.amplitude, yaw.frequency)
        parts.append(curves.steady_turn(turn[2, 2] * yaw.rate, duration))
    elif isinstance(yaw, float):
        heading = heading_into_ours(world, yaw)

    if spec.kind == "waypoints":
        points = np.array(spec.points) @ turn.T
        times = np.array(spec.times) if spec.times else _paced(points, spec.speed)
        parts.append(curves.minimum_snap(times, points))
        if isinstance(yaw, tuple):
            parts.append(curves.minimum_snap(times, heading_into_ours(world, np.array(yaw))[:, None], curves.YAW))
    elif spec.table:
        times, columns = _samples(spec.table, world, duration)
        if len(columns) > 3 and "yaw" in spec.model_fields_set:
            raise InputError(f"{spec.table} has a column of yaw, and the key `yaw` is given too. Drop one.")
        parts += [curves.through_samples(times, x, axis, spec.smoothing) for axis, x in enumerate(columns)]
        heading = 0.0 if len(columns) > 3 else heading

    reference = Reference(np.array([*(turn @ spec.center), heading]), wave, tuple(parts))
    if spec.table:
        _warn_if_it_strays(reference, times, np.column_stack(columns[:3]), spec.table)
    if yaw != "tangent":
        return reference
    if (tangent := curves.along_the_path(reference, duration)) is None:
        raise InputError("`yaw: tangent` needs a path that moves sideways")
    return reference.plus(curve=tangent)


def _warn_if_it_strays(reference: Reference, times: Array, points: Array, table: Path) -> None:
    """A spline swings out across a gap that is much longer than its neighbours."""
    middle, halves = (points[1:] + points[:-1]) / 2, np.abs(np.diff(points, axis=0)) / 2
    beyond = (np.abs(reference.sample((times[1:] + times[:-1]) / 2)[:, :3] - middle) - halves).max(axis=1)
    if beyond[row := beyond.argmax()] > MOST_OVERSHOOT * max(np.ptp(points, axis=0).max(), 0.5):
        log.warning(
            "%s: the curve swings %.2g m beyond the rows at %g s and %g s. Add rows between them.",
            *(table, beyond[row], times[row], times[row + 1]),
        )


def _paced(points: Array, speed: float) -> Array:
    """Times at which the mean speed along the straight lines is `speed`.

    A leg's time goes with the root of its length, as at a constant acceleration. In proportion to the length, a short
    leg beside a long one would make the spline swing far out.
    """
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    shares = np.sqrt(lengths)
    shares[[0, -1]] *= 1.5  # these two begin or end at rest
    return np.append(0, np.cumsum(shares)) / shares.sum() * lengths.sum() / speed


def _samples(path: Path, world: World, duration: float) -> tuple[Array, list[Array]]:
    series = read_series(path, duration, dict.fromkeys("xyz", "m"), {"yaw": "rad"}, steps=False)
    if len(series) < LEAST_ROWS:
        raise InputError(f"{path}: expected at least {LEAST_ROWS} rows. For a few points, use `kind: waypoints`.")
    yaws = [heading_into_ours(world, np.unwrap(yaw)) for yaw in series.T[4:]]
    return series[:, 0], [*(INTO_OURS[world] @ series.T[1:4]), *yaws]
