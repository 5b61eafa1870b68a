"""Compute a log's labels: the measured force and moment minus the nominal airframe's, averaged over each window."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array
from pycosim.base.cache import content_key
from pycosim.base.errors import InputError
from pycosim.base.kernels import kernel
from pycosim.flight.airframe import Airframe, lagged
from pycosim.flight.signals import STATE_SIZE, along_body
from pycosim.learning.features import Features
from pycosim.learning.labels import SETTLING, WINDOW
from pycosim.logs import screening
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Log, LogFormat, Stream, rotations_at
from pycosim.logs.ground import parked
from pycosim.logs.jumps import drop_jumps
from pycosim.logs.plausibility import (
    disagreement,
    require_samples,
    require_upright,
    wrong_rate,
    wrong_tilt,
    wrong_vertical,
)
from pycosim.logs.windows import Windows

MIN_LABELS = 20
MAX_UNEXPLAINED = 0.5  # of the weight
MAX_MISMATCH = 1.0  # m/s² between the accelerometer and the change of velocity, which is a tilt of 6°


class TooLittleFlight(InputError):
    """A log is valid, but the vehicle flies for too short a time."""


@dataclass(frozen=True, eq=False)
class Labels:
    """A row for each window of one flight."""

    path: Path
    format: LogFormat
    windows: Windows
    states: Array  # in the middle of the window
    residuals: Array  # the force and the moment along the body's axes; NaN in a column that the log cannot give
    from_accelerometer: bool
    dropped_rows: dict[str, int]
    warnings: list[str]

    @cached_property
    def fingerprint(self) -> str:
        """The same for two copies of a flight, whatever their file names and encodings."""
        return content_key(self.states.tobytes(), self.residuals.tobytes())

    @property
    def body_velocity(self) -> Array:
        return along_body(self.states, self.states[:, 3:6])

    @property
    def attitude(self) -> Rotation:
        return Rotation.from_quat(self.states[:, 6:10], scalar_first=True)

    def inputs(self, features: Features) -> Array:
        read = features.reader({})
        return np.array([read(*row).copy() for row in zip(self.windows.middle, self.states, strict=True)])


def labels_of(log: Log, config: Config) -> Labels:
    streams, warnings, airframe = _needed_streams(log, config), list(log.warnings), config.airframe
    windows = _measured_windows(log, streams, config)
    streams = {name: stream.present for name, stream in streams.items()}
    accelerometer = streams.get("specific_force")
    if len(windows):
        measured = accelerometer.at(windows.middle) if accelerometer else None
        require_upright(log, rotations_at(streams["attitude"], windows.middle), measured, airframe.gravity)
        warnings += _drop_ground(log, streams, windows, config)
    if len(windows) >= MIN_LABELS and not log.format.simulated:
        warnings += drop_jumps(log, streams, windows, config)
    if len(windows) < MIN_LABELS:
        dropped = ", ".join(f"{seconds:.3g} s ({reason})" for reason, seconds in windows.dropped.items())
        hint = log.format.ground_hint if "ground" in windows.dropped else ""
        found = f"{windows.seconds:.3g} s of flight, and needs at least {MIN_LABELS * windows.length:.3g} s"
        raise TooLittleFlight(f"{log.path}: it has {found}{dropped and '. Dropped: '}{dropped}{hint}")

    span, attitude = (windows.start, windows.end), rotations_at(streams["attitude"], windows.middle)
    states = np.zeros((len(windows), STATE_SIZE))
    states[:, 6:10] = attitude.as_quat(canonical=True, scalar_first=True)
    for name, first in (("position", 0), ("velocity", 3), ("rate", 10)):
        if name in streams:
            states[:, first : first + 3] = streams[name].at(windows.middle)
    change = streams["velocity"].slope(*span)
    warnings += wrong_tilt(log, attitude, states[:, 3:6], change, windows.length, airframe.gravity)
    specific_force = attitude.apply(change - [0, 0, airframe.gravity], inverse=True)
    if accelerometer:
        implied, specific_force = specific_force, accelerometer.mean(*span)
        what = "the accelerometer and the change of velocity"
        warnings += disagreement(log, what, specific_force, implied, MAX_MISMATCH, "m/s²")
        warnings += wrong_vertical(log, attitude.apply(specific_force)[:, 2], change[:, 2], windows.length)
    if "position" in streams:
        what = "the velocity and the change of position"
        limit = 0.1 + 0.3 * np.linalg.norm(states[:, 3:6], axis=1).mean()
        warnings += disagreement(log, what, states[:, 3:6], streams["position"].slope(*span), limit, "m/s")
    if "rate" in streams:
        before, after = (rotations_at(streams["attitude"], times) for times in span)
        warnings += wrong_rate(log, streams["rate"].mean(*span), (before.inv() * after).as_rotvec() / windows.length)

    # Thrust is along z, so the force along x and y needs no model of the rotors.
    residuals = np.full((len(windows), 6), np.nan)
    residuals[:, :2] = airframe.mass * specific_force[:, :2]
    if "rotors" in streams:
        wrench = _nominal_wrench(streams["rotors"], log.rotors_are_commands, airframe, *span)
        residuals[:, 2] = airframe.mass * specific_force[:, 2] + wrench[:, 0]
        if (unexplained := np.median(np.abs(residuals[:, 2])) / airframe.weight) > MAX_UNEXPLAINED:
            problem = f"the rotors' thrust is off by typically {unexplained:.0%} of the weight"
            warnings.append(f"{log.path}: {problem}. Check the frames, the rotors' unit and the airframe.")
            if log.format.autopilot and config.spec.motors.source == "auto" and config.features.force_axes == "body":
                warnings[-1] += " The vertical force and the moments are not learned from it."
                residuals[:, 2] = np.nan
        if "rate" in streams and np.isfinite(residuals[0, 2]):
            J, rate = airframe.inertia, streams["rate"]
            gyroscopic = Stream(rate.time, np.cross(rate.values, rate.values @ J)).mean(*span)
            residuals[:, 3:] = rate.slope(*span) @ J + gyroscopic - wrench[:, 1:]
    return Labels(log.path, log.format, windows, states, residuals, bool(accelerometer), log.dropped_rows, warnings)


def _needed_streams(log: Log, config: Config) -> dict[str, Stream]:
    """The cleaned streams that the labels need. The others are removed, so that their gaps drop no windows."""
    if log.format.autopilot and "position" in log.streams and "p" not in config.features.state:
        log = replace(log, streams=log.streams | {"position": _dead_reckoned(log.streams)})
    streams = {name: screening.without_impossible(name, s) for name, s in log.streams.items() if name != "flying"}
    if not log.format.simulated:
        streams = {name: screening.without_spikes(name, stream) for name, stream in streams.items()}
    features = config.features
    if "rotors" not in streams and "omega" not in features.state:
        streams.pop("rate", None)
    for feature, name in (("p", "position"), ("omega", "rate")):
        if feature in features.state and name not in streams:
            problem = f"{feature} needs the {name}, which {log.path} does not give"
            raise config.node.error(["features", "state"], problem)
    if features.force_axes == "world" and "rotors" not in streams:
        problem = f"a force in the world's axes needs the rotors' speeds, which {log.path} does not give. Use `body`."
        raise config.node.error(["features", "force_axes"], problem)
    for name in streams:
        require_samples(log, name)
    if "velocity" not in streams:
        position = streams["position"].present
        velocity = np.diff(position.values, axis=0) / np.diff(position.time)[:, None]
        velocity[position.gaps(config.spec.max_gap)] = np.nan
        streams["velocity"] = Stream((position.time[1:] + position.time[:-1]) / 2, velocity)
    return streams


def _dead_reckoned(streams: dict[str, Stream]) -> Stream:
    """Only the height is needed, so x and y that are not always valid give way to the distance flown."""
    position, velocity = streams["position"], streams["velocity"].present
    if len(velocity.time) < 2 or not (np.isnan(position.values[:, 0]) & np.isin(position.time, velocity.time)).any():
        return position
    flown = Stream(velocity.time, cumulative_trapezoid(velocity.values[:, :2], velocity.time, axis=0, initial=0))
    return Stream(position.time, np.column_stack([flown.at(position.time), position.values[:, 2]]))


def _measured_windows(log: Log, streams: dict[str, Stream], config: Config) -> Windows:
    source, longest = streams.get("specific_force", streams["velocity"]), config.spec.max_gap
    # Windows shorter than the samples' interval would repeat one measurement as if it were several.
    windows = Windows.over(source, WINDOW * max(1, round(min(source.present.interval, 1) / WINDOW)))
    for stream in streams.values():
        windows.keep_covered(stream, longest or stream.present.longest_step, "gap")
    for stream in streams.values():
        windows.keep_covered(stream.present, longest, "missing values")
    if "specific_force" in streams and not log.format.simulated:
        stuck_share = screening.stuck_sensor(source.present).mean(windows.start, windows.end)[:, 0]
        windows.drop(stuck_share > 1e-3, "accelerometer stuck")
    if "position" in streams and not log.format.simulated:
        stuck = screening.stuck_position(streams["position"].present, streams["velocity"].present, windows.middle)
        windows.drop(stuck, "position stuck")
    if "rotors" in streams and log.rotors_are_commands:
        windows.keep_covered(streams["rotors"].present, longest, "rotors settling", SETTLING * config.airframe.lag)
    return windows


def _drop_ground(log: Log, streams: dict[str, Stream], windows: Windows, config: Config) -> list[str]:
    """Drop the windows on the ground. Returns a warning if the log does not show which they are."""
    ground, flying = config.spec.ground, log.streams.get("flying")
    flag = flying.present if flying and len(flying.present.time) else None
    if flag:
        windows.drop(screening.flagged_as_landed(flag, windows.middle), "ground")
    if ground.level is None and (flag or log.format.simulated):
        return []
    if not len(windows):
        return []
    searched = ground.level is None and ground.clearance > 0
    found = parked(streams, windows, ground.clearance) if searched else np.zeros(len(windows), dtype=bool)
    if "position" not in streams:
        windows.drop(found, "ground")
        return [f"{log.path}: with neither `position` nor `flying`, time on the ground cannot be told for sure"]
    height, velocity = -streams["position"].at(windows.middle)[:, 2], streams["velocity"].at(windows.middle)
    windows.drop(found | screening.near_the_ground(height, velocity, windows.length, ground), "ground")
    return []


def _nominal_wrench(speeds: Stream, commanded: bool, airframe: Airframe, start: Array, end: Array) -> Array:
    """The mean thrust and torque over each span. A command is held until the next, and the rotors lag behind it."""
    if commanded:
        commands = np.ascontiguousarray(speeds.values)
        integral = _integral_of_squares(speeds.time, commands, airframe.hover_speeds, airframe.lag)
        squares = Stream(speeds.time, integral).slope(start, end)
    else:
        squares = Stream(speeds.time, speeds.values**2).mean(start, end)
    return airframe.thrust_coefficient * squares @ airframe.mixer.T


@kernel
def _integral_of_squares(time: Array, commands: Array, initial_speeds: Array, lag: float) -> Array:
    integral, speeds = np.zeros_like(commands), initial_speeds.copy()
    for i in range(len(time) - 1):
        dt = time[i + 1] - time[i]
        for rotor, command in enumerate(commands[i]):
            speeds[rotor], square = lagged(speeds[rotor], command, lag, dt)
            integral[i + 1, rotor] = integral[i, rotor] + square * dt
    return integral
