"""Read an ArduPilot log. It is in NED and FRD and in SI units, except that the attitude is in degrees."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import InputError
from pycosim.logs import motors
from pycosim.logs.ardupilot_messages import Fields, Messages, read_messages
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Log, LogFormat, Mask, Stream, attitude_stream
from pycosim.logs.motors import Geometry, Motors, UnusableMotors
from pycosim.logs.timestamps import changes, on_one_clock

ARDUPILOT = LogFormat(
    "ardupilot",
    autopilot=True,
    no_samples_hint=" ArduPilot marks its estimate as invalid while it has no source of position.",
    slow_samples_hint=" Log it faster, with LOG_BITMASK.",
)
FILTERS = ("XKF", "NKF", "EKF")  # EKF3, EKF2 and the first EKF
_WANTED = {
    # Before version 4.1 the second core has messages of its own, numbered 6 and 9.
    **{f"{name}{n}": "C|Roll|Pitch|Yaw|[VP][NED]" for name in FILTERS for n in (1, 6)},
    **{f"{name}{n}": "C|SS|PI|OF[NE]" for name in FILTERS for n in (4, 9)},
    "ATT": "Roll|Pitch|Yaw",
    "IMU": "I|(Gyr|Acc)[XYZ]",
    "RCOU": r"(C|Ch|Chan)\d+",
    "ESC": "Instance|RPM",
    "EV": "Id",
    "BAT": "Inst(ance)?|Volt",
}
ANGLES = ("Roll", "Pitch", "Yaw")
# For each field of the estimate, the bits of the filter's status, SS, of which one must be set.
_VALID_IF = dict.fromkeys(ANGLES, 1) | {"VN": 2, "VE": 2, "VD": 4, "PN": 8 | 16, "PE": 8 | 16, "PD": 32}
ARMED, DISARMED, LANDED, NOT_LANDED, HEIGHT_RESET, YAW_RESET = 10, 11, 18, 28, 60, 62  # events
STARTING = 5.0  # s. A landing that is reported this early only states that the vehicle is on the ground
MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))  # SERVOn_FUNCTION of motors 1 to 12
# By FRAME_CLASS and FRAME_TYPE.
_FRAMES = {
    (1, 0): motors.QUAD_PLUS,
    (1, 1): motors.QUAD_X,
    (1, 2): motors.QUAD_X,
    (1, 3): "45- -135- -45+ 135+",
    (1, 6): "90- -90- 0+ 180+",
    (1, 12): "135- 45+ -135+ -45-",
    (1, 13): "45+ -45- -135+ 135-",
    (1, 14): "45+ 135- -135+ -45-",
    (1, 18): "135+ 45- -135- -45+",
    (2, 0): motors.HEXA_PLUS,
    (2, 1): motors.HEXA_X,
    (2, 13): "30+ -30- -90+ -150- 150+ 90-",
    (2, 14): "30+ 90- 150+ -150- -90+ -30-",
    (3, 0): motors.OCTA_PLUS,
    (3, 1): motors.OCTA_X,
    (3, 13): "22.5+ -22.5- -67.5+ -112.5- -157.5+ 157.5- 112.5+ 67.5-",
    (3, 14): "22.5+ 67.5- 112.5+ 157.5- -157.5+ -112.5- -67.5+ -22.5-",
    (4, 0): "0+ -90- 180+ 90- -90+ 0- 90+ 180-",
    (4, 1): "45+ -45- -135+ 135- -45+ 45- 135+ -135-",
    (4, 3): "45- -45+ -135- 135+ -45- 45+ 135- -135+",
    (4, 12): "135- 45+ -135+ -45- 135+ 45- -135- -45+",
    (4, 14): "45+ 45- 135- 135+ -135+ -135- -45- -45+",
    (4, 18): "135+ 45- -135- -45+ 135- 45+ -135+ -45-",
    (5, 10): "60- 60+ 180- 180+ -60- -60+",
}
_CLASSES = {"QUAD": 1, "HEXA": 2, "OCTA": 3, "OCTA_QUAD": 4, "Y6": 5}  # as a log from before FRAME_CLASS names them


@dataclass
class _Streams:
    """Makes streams whose time counts from `start`, and counts the rows that it drops."""

    start: float
    dropped: dict[str, Counter[str]] = field(default_factory=dict)  # by type of message

    def of(self, kind: str, fields: Fields, names: tuple[str, ...]) -> Stream:
        time, rows, self.dropped[kind] = on_one_clock(fields["time"])
        return Stream(time - self.start, np.column_stack([fields[name][rows] for name in names]))


def read_ardupilot(path: Path, config: Config, binary: bool) -> Log:
    messages = read_messages(path, binary, _WANTED)
    for text in messages.texts:
        if vehicle := re.match(r"(?:Ardu|APM:)(Plane|Rover|Sub) V", text):
            raise InputError(f"{path}: it is a log of Ardu{vehicle[1]}; expected one of a multirotor, from ArduCopter")
    estimate, resets = _estimate(path, messages)
    make = _Streams(start=float(on_one_clock(estimate["time"])[0][0]))
    angles, direct = make.of("estimate", estimate, ANGLES), messages.by_type.get("ATT", {})
    if direct.keys() >= {*ANGLES} and len(direct["time"]) > 1.5 * len(angles.time):
        angles = make.of("ATT", direct, ANGLES)
    streams = {
        "attitude": attitude_stream(angles.time, np.radians(angles.values), "euler-zyx", "NED", "FRD"),
        "position": make.of("estimate", estimate, ("PN", "PE", "PD")),
        "velocity": make.of("estimate", estimate, ("VN", "VE", "VD")),
        **_inertial(messages, make),
    }
    if "Id" in (events := messages.by_type.get("EV", {})):
        resets = np.append(resets, events["time"][np.isin(events["Id"], (HEIGHT_RESET, YAW_RESET))])
        streams |= _flying(events["time"] - make.start, events["Id"])
    warnings = [f"{path}: part of the file is damaged, and was skipped"] if messages.damaged else []
    dropped = dict(sum(make.dropped.values(), Counter[str]()))
    log = Log(path, ARDUPILOT, streams, dropped, warnings=warnings, resets=resets - make.start)
    log.voltage = _voltage(messages, make)
    return motors.with_rotors(log, _motors(messages, make, config), config)


def _estimate(path: Path, messages: Messages) -> tuple[Fields, Array]:
    """The estimate of the filter's core that was in use, with NaN where it is invalid, and the times of its resets."""
    preferred = ("NKF", *FILTERS) if messages.parameters.get("AHRS_EKF_TYPE") == 2 else FILTERS
    name = next((n for n in preferred if messages.by_type.get(f"{n}1", {}).keys() >= _VALID_IF.keys()), None)
    if name is None:
        raise InputError(
            f"{path}: expected the message XKF1, NKF1 or EKF1, for the velocity. ArduCopter writes it from version 3.2 "
            "on, if LOG_BITMASK includes the attitude."
        )
    estimate, status = _of_all_cores(messages, f"{name}1", f"{name}6"), _of_all_cores(messages, f"{name}4", f"{name}9")
    resets = [np.empty(0)]
    if "PI" in status:
        primary = _held(_where(status, status["C"] == status["C"].min()), "PI", estimate["time"])
        in_use = estimate["C"] == np.where(np.isin(primary, estimate["C"]), primary, estimate["C"].min())
    else:
        in_use = estimate["C"] == estimate["C"].min()
    estimate = _where(estimate, in_use)
    resets.append(changes(estimate["time"], estimate["C"]))
    for core in np.unique(estimate["C"]) if status else ():
        own, rows = _where(status, status["C"] == core), estimate["C"] == core
        if not len(own["time"]):
            continue
        if "SS" in own:
            bits = np.nan_to_num(_held(own, "SS", estimate["time"])).astype(np.int64)
            for key, needed in _VALID_IF.items():
                estimate[key][rows & (bits & needed == 0)] = np.nan
        if name != "EKF":  # the first EKF logs an offset that decays, and the others their last reset
            resets += [
                changes(estimate["time"][rows], _held(own, key, estimate["time"][rows]))
                for key in own.keys() & {"OFN", "OFE"}
            ]
    return estimate, np.concatenate(resets)


def _of_all_cores(messages: Messages, first: str, second: str) -> Fields:
    """One type of message, with the number of the core in `C`."""
    fields, other = messages.by_type.get(first, {}), messages.by_type.get(second, {})
    if not fields or "C" in fields:
        return fields
    parts = [fields, other] if other.keys() == fields.keys() else [fields]
    joined = {key: np.concatenate([part[key] for part in parts]) for key in fields}
    joined["C"] = np.repeat(np.arange(len(parts), dtype=float), [len(part["time"]) for part in parts])
    return _where(joined, np.argsort(joined["time"], kind="stable")) if len(parts) > 1 else joined


def _where(fields: Fields, rows: Mask | Indices) -> Fields:
    return {name: values[rows] for name, values in fields.items()}


def _held(fields: Fields, name: str, times: Array) -> Array:
    """A field's last value at each time. A status is written just after its estimate, so that much later counts."""
    time, rows, _ = on_one_clock(fields["time"])
    return fields[name][rows][np.maximum(time.searchsorted(times + 1e-3, side="right") - 1, 0)]


def _inertial(messages: Messages, make: _Streams) -> dict[str, Stream]:
    """The first IMU. It is logged along the autopilot's axes, which the trim turns into the vehicle's."""
    imu = messages.by_type.get("IMU", {})
    if "I" in imu:
        imu = _where(imu, imu["I"] == imu["I"].min())
    trim = Rotation.from_euler("xy", [messages.parameters.get(f"AHRS_TRIM_{axis}", 0) for axis in "XY"]).as_matrix()
    streams = {}
    for name, prefix in (("rate", "Gyr"), ("specific_force", "Acc")):
        if imu.keys() >= {*(names := tuple(prefix + axis for axis in "XYZ"))}:
            stream = make.of("IMU", imu, names)
            streams[name] = Stream(stream.time, stream.values @ trim.T)
    return streams


def _voltage(messages: Messages, make: _Streams) -> Stream | None:
    """Of the first battery."""
    battery = messages.by_type.get("BAT", {})
    for number in battery.keys() & {"Inst", "Instance"}:
        battery = _where(battery, battery[number] == battery[number].min())
    return make.of("BAT", battery, ("Volt",)) if "Volt" in battery else None


def _flying(time: Array, events: Array) -> dict[str, Stream]:
    """From the land detector's events, if there are any."""
    known = np.isin(events, (ARMED, DISARMED, LANDED, NOT_LANDED))
    time, events = time[known], events[known]
    began_in_flight = len(events) > 0 and events[0] == LANDED and time[0] > STARTING
    if NOT_LANDED not in events and not began_in_flight:
        return {}
    time, last = np.unique(time[::-1], return_index=True)
    flying = np.append(began_in_flight, events[::-1][last] == NOT_LANDED)
    return {"flying": Stream(np.append(min(time[0], 0) - 1, time), flying[:, None].astype(float))}


def _motors(messages: Messages, make: _Streams, config: Config) -> Motors:
    parameters, geometry = messages.parameters, _geometry(messages)
    outputs = {re.sub(r"^C\D*", "C", name): values for name, values in messages.by_type.get("RCOU", {}).items()}
    functions = {parameters.get(f"SERVO{channel}_FUNCTION"): channel for channel in range(32, 0, -1)}
    channels = [functions[function] for function in MOTOR_FUNCTIONS if function in functions]
    channels = channels or list(range(1, 1 + (len(geometry.spins) if geometry else config.airframe.rotor_count)))

    def throttles() -> Stream | None:
        if not outputs:
            return None
        if missing := [channel for channel in channels if f"C{channel}" not in outputs]:
            raise UnusableMotors(f"RCOU does not have output {missing[0]}")
        limits = [(parameters.get(f"{name}_MIN", 0), parameters.get(f"{name}_MAX", 0)) for name in ("MOT_PWM", "RC3")]
        low, high = config.spec.motors.range or next((pair for pair in limits if all(pair)), (1000, 2000))
        return motors.throttles_of(make.of("RCOU", outputs, tuple(f"C{channel}" for channel in channels)), low, high)

    speeds, esc = None, messages.by_type.get("ESC", {})
    if esc.keys() >= {"Instance", "RPM"}:
        # An ESC has the number of its output, from 0. Some drivers number their ESCs from 0 whatever the outputs are.
        numbers, found = np.array(channels) - 1, np.unique(esc["Instance"])
        if not np.isin(numbers, found).all() and len(found) == len(numbers):
            numbers = found[np.argsort(np.argsort(numbers))]
        speeds = motors.speeds_of([make.of("ESC", _where(esc, esc["Instance"] == n), ("RPM",)) for n in numbers])
    return Motors(throttles, speeds, geometry)


def _geometry(messages: Messages) -> Geometry | None:
    parameters = messages.parameters
    named = next((_CLASSES.get(text[7:].strip()) for text in messages.texts if text.startswith("Frame: ")), None)
    frame = parameters.get("FRAME_CLASS", named), parameters.get("FRAME_TYPE", parameters.get("FRAME"))
    return next((Geometry.of(arms) for key, arms in _FRAMES.items() if key == frame), None)
