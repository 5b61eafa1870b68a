"""A flight log in our frames and in SI units, whatever file it came from."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array
from pycosim.flight.frames import INTO_OURS, Body, World
from pycosim.flight.state import AttitudeForm

Mask = NDArray[np.bool_]

MIN_GAP = 0.05  # s
GAP_IN_INTERVALS = 3.5
ROUNDING = 1e-6  # s. A double resolves Unix time to a quarter of this
ROTATION_TOLERANCE = 0.1  # on a quaternion's norm or a matrix's determinant. An estimator gives zeros until it starts


@dataclass(frozen=True, eq=False)
class Stream:
    """One signal with its own sample times, which rise strictly. It is interpolated linearly between samples."""

    time: Array
    values: Array  # samples × elements; NaN where one is missing

    @cached_property
    def present(self) -> "Stream":
        """This stream without the samples that have a missing value."""
        whole = np.isfinite(self.values).all(axis=1)
        return self if whole.all() else Stream(self.time[whole], self.values[whole])

    @cached_property
    def interval(self) -> float:
        """The usual time between samples. The upper quartile, since some loggers write in bursts."""
        return float(np.quantile(np.diff(self.time), 0.75)) if len(self.time) > 1 else np.inf

    @property
    def longest_step(self) -> float:
        """The default for `max_gap`: the longest time between two samples that is not a gap."""
        return max(MIN_GAP, GAP_IN_INTERVALS * self.interval)

    def gaps(self, longest: float | None) -> Mask:
        """For each two neighbouring samples, whether they are too far apart to interpolate."""
        return np.diff(self.time) > (longest or self.longest_step)

    def covers(self, start: Array, end: Array, longest_gap: float | None) -> Mask:
        """Whether each span lies between the first sample and the last, and touches no gap."""
        before = self.time.searchsorted(start + ROUNDING, side="right") - 1
        after = self.time.searchsorted(end - ROUNDING)
        gaps_so_far = np.concatenate([[0], np.cumsum(self.gaps(longest_gap))])
        unbroken = gaps_so_far.take(before, mode="clip") == gaps_so_far.take(after, mode="clip")
        return (before >= 0) & (after < len(self.time)) & unbroken

    def at(self, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.time, column) for column in self.values.T])

    def slope(self, start: Array, end: Array) -> Array:
        return (self.at(end) - self.at(start)) / (end - start)[:, None]

    def mean(self, start: Array, end: Array) -> Array:
        """The mean over each span. It uses every sample, so vibration averages out and is not aliased."""
        time = np.union1d(self.time, np.concatenate([start, end]))
        return Stream(time, cumulative_trapezoid(self.at(time), time, axis=0, initial=0)).slope(start, end)


@dataclass(frozen=True)
class LogFormat:
    """What depends on the type of a log's file. Each hint is added to the error message for its problem."""

    name: str
    simulated: bool = False  # it starts in the air, and has no sensor faults
    no_samples_hint: str = ""
    slow_samples_hint: str = ""
    ground_hint: str = ""
    autopilot: bool = False  # its frames are known, and it marks the estimates that are invalid


@dataclass(frozen=True)
class Convention:
    """How a file's attitude was read."""

    form: AttitudeForm
    world: World
    body: Body


@dataclass
class Log:
    """`streams` has the signals of a column map that the file gives, with time counted from the log's start.

    The position and the velocity are in NED, and the rate and the specific force in FRD. The attitude is a unit
    quaternion, w first, whose sign never jumps.
    """

    path: Path
    format: LogFormat
    streams: dict[str, Stream]
    dropped_rows: dict[str, int]  # by reason
    rotors_are_commands: bool = True
    warnings: list[str] = field(default_factory=list)
    rotors_from_throttle: bool = False  # the speeds are a throttle, mapped by `Config.speeds_at`
    resets: Array = field(default_factory=lambda: np.empty(0))  # the times at which the estimator reports one
    convention: Convention | None = None  # if the user stated it, so that it may be wrong
    unused_motors: str = ""  # why an autopilot's motor outputs are not among the streams
    # Only `identify` reads these two. They are not among the streams, so their gaps cost no time.
    commands: Stream | None = None  # the throttles, if `rotors` are measured speeds
    voltage: Stream | None = None  # the battery's


def attitude_stream(time: Array, values: Array, form: AttitudeForm, world: World, body: Body) -> Stream:
    """Convert to quaternions from FRD to NED. A sample that is not a rotation counts as missing."""
    valid, quaternions = np.asarray(np.isfinite(values).all(axis=1)), np.full((len(time), 4), np.nan)
    if form == "matrix":
        valid[valid] = np.abs(np.linalg.det(values[valid].reshape(-1, 3, 3)) - 1) < ROTATION_TOLERANCE
    elif form != "euler-zyx":
        valid &= np.abs(np.linalg.norm(values, axis=1) - 1) < ROTATION_TOLERANCE
    if valid.any():
        into_world, into_body = (Rotation.from_matrix(INTO_OURS[frame]) for frame in (world, body))
        q = (into_world * _rotations(values[valid], form) * into_body).as_quat(scalar_first=True)
        # q and −q are the same attitude, but interpolating between them passes through zero. Remove the sign flips.
        q[1:] *= np.cumprod(np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
        quaternions[valid] = q
    return Stream(time, quaternions)


def rotations_at(attitude: Stream, times: Array) -> Rotation:
    return Rotation.from_quat(attitude.present.at(times), scalar_first=True)


def _rotations(values: Array, form: AttitudeForm) -> Rotation:
    if form == "matrix":
        return Rotation.from_matrix(values.reshape(-1, 3, 3))
    if form == "euler-zyx":
        return Rotation.from_euler("ZYX", values[:, ::-1].copy())
    return Rotation.from_quat(values, scalar_first=form == "wxyz")
