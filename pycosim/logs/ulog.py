"""Read a PX4 ULog file. PX4 logs in NED and FRD and in SI units, with time in µs."""

import io
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.logs import px4_motors
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Log, LogFormat, Stream, attitude_stream
from pycosim.logs.motors import with_rotors
from pycosim.logs.px4_motors import Parameters, Topic
from pycosim.logs.timestamps import changes, on_one_clock

ULOG = LogFormat(
    "ulog", autopilot=True, no_samples_hint=" PX4 marks its estimate as invalid while it has no source of position."
)
MAX_BYTES = 2**30
MUCH_FASTER = 1.5


def _vector(name: str, size: int = 3) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(size))


# Each signal's topics and fields, in order of preference. A later one is taken if it is logged much faster.
_SOURCES: dict[str, dict[str, tuple[str, ...]]] = {
    "position": {"vehicle_local_position": ("x", "y", "z")},
    "velocity": {"vehicle_local_position": ("vx", "vy", "vz")},
    "attitude": {"vehicle_attitude": _vector("q", 4)},
    "rate": {"vehicle_angular_velocity": _vector("xyz"), "sensor_combined": _vector("gyro_rad")},
    "specific_force": {"sensor_combined": _vector("accelerometer_m_s2"), "vehicle_acceleration": _vector("xyz")},
    "flying": {"vehicle_land_detected": ("landed",)},
    "voltage": {"battery_status": ("voltage_v",)},
}
# The flag of each element.
_VALID_IF = {"position": ("xy_valid", "xy_valid", "z_valid"), "velocity": ("v_xy_valid", "v_xy_valid", "v_z_valid")}
_RESET_COUNTERS = {
    "vehicle_local_position": [f"{name}_reset_counter" for name in ("xy", "z", "vxy", "vz", "heading")],
    "vehicle_attitude": ["quat_reset_counter"],
}


def read_ulog(path: Path, config: Config) -> Log:
    instances, parameters, damaged = _topics(path)
    topics = {name: found[0] for name, found in instances.items()}
    streams, dropped = {}, dict[str, Counter[str]]()
    for name, sources in _SOURCES.items():
        if topic := _best_topic(sources, topics):
            streams[name], dropped[topic] = _stream(name, topics[topic], sources[topic])
        elif name in ("velocity", "attitude"):
            ((topic, fields),) = sources.items()
            raise InputError(f"{path}: expected the topic {topic}, with {', '.join(fields)}, for the {name}")
    start = min(streams["attitude"].time, default=0.0)
    streams = {name: Stream(stream.time - start, stream.values) for name, stream in streams.items()}
    streams["attitude"] = attitude_stream(streams["attitude"].time, streams["attitude"].values, "wxyz", "NED", "FRD")
    warnings = [f"{path}: part of the file is damaged, and was skipped"] if damaged else []
    resets = [
        changes(_stamps(topics[topic]), topics[topic][counter]) - start
        for topic, counters in _RESET_COUNTERS.items()
        for counter in topics[topic].keys() & counters
    ]
    rows = dict(sum(dropped.values(), Counter[str]()))
    voltage, times = streams.pop("voltage", None), np.unique(np.concatenate([[], *resets]))
    log = Log(path, ULOG, streams, rows, warnings=warnings, resets=times, voltage=voltage)
    return with_rotors(log, px4_motors.motors_in(instances, parameters, start, config), config)


def _topics(path: Path) -> tuple[dict[str, list[Topic]], Parameters, bool]:
    """Each topic's instances, the parameters, and whether the file is damaged."""
    try:
        from pyulog import ULog
    except ImportError as error:
        raise InputError(f"{path}: reading a ULog file needs pyulog. Install it with: pip install pyulog") from error
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 2**20:g} MiB")
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # pyulog prints its warnings
            log = ULog(
                file, sorted({topic for sources in _SOURCES.values() for topic in sources} | {*px4_motors.TOPICS})
            )
    except Exception as error:  # its parser raises errors of many types
        raise InputError(f"{path}: not a readable ULog file: {error}") from error
    instances = dict[str, list[Topic]]()
    for topic in sorted(log.data_list, key=lambda topic: topic.multi_id):
        if "timestamp" in topic.data:
            instances.setdefault(topic.name, []).append(topic.data)
    return instances, log.initial_parameters, log.file_corruption


def _best_topic(sources: dict[str, tuple[str, ...]], topics: dict[str, Topic]) -> str | None:
    counts = {
        topic: len(topics[topic]["timestamp"])
        for topic, fields in sources.items()
        if topics.get(topic, {}).keys() >= {*fields}
    }
    return next((topic for topic, count in counts.items() if MUCH_FASTER * count >= max(counts.values())), None)


def _stamps(topic: Topic) -> Array:
    """In s. The time of the measurement is preferred to the time of publication."""
    return topic["timestamp_sample" if np.all(topic.get("timestamp_sample", 0)) else "timestamp"] * 1e-6


def _stream(name: str, topic: Topic, fields: tuple[str, ...]) -> tuple[Stream, Counter[str]]:
    with np.errstate(invalid="ignore"):  # a damaged float may be a signalling NaN
        values: Array = np.column_stack([topic[field] for field in fields]).astype(float)
    values[np.isinf(values)] = np.nan
    for element, flag in enumerate(_VALID_IF.get(name, ())):
        if flag in topic:
            values[topic[flag] == 0, element] = np.nan
    if name == "flying":
        values = 1 - np.maximum(values, np.reshape(topic.get("ground_contact", 0), (-1, 1)))
    time, rows, dropped = on_one_clock(_stamps(topic), sparse=name == "flying")
    return Stream(time, values[rows]), dropped
