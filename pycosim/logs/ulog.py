"""Read a PX4 ULog file. PX4 logs in NED and FRD and in SI units, with time in µs."""

import io
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.logs.flight_log import Log, LogFormat, Stream, attitude_stream
from pycosim.logs.timestamps import strays

ULOG = LogFormat("ulog", no_samples_hint=" PX4 marks its estimate as invalid while it has no source of position.")
MAGIC = b"ULog\x01\x12\x35"
MAX_BYTES = 2**30
STRAY = 10.0  # s. A stamp that is further than this from its neighbours is damaged


def _vector(name: str, size: int = 3) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(size))


# Each signal's topics and fields, in order of preference. sensor_combined is logged at the highest rate.
_SOURCES: dict[str, dict[str, tuple[str, ...]]] = {
    "position": {"vehicle_local_position": ("x", "y", "z")},
    "velocity": {"vehicle_local_position": ("vx", "vy", "vz")},
    "attitude": {"vehicle_attitude": _vector("q", 4)},
    "rate": {"vehicle_angular_velocity": _vector("xyz"), "sensor_combined": _vector("gyro_rad")},
    "specific_force": {"sensor_combined": _vector("accelerometer_m_s2"), "vehicle_acceleration": _vector("xyz")},
    "flying": {"vehicle_land_detected": ("landed",)},
}
_VALID_IF = {"position": ("z_valid",), "velocity": ("v_xy_valid", "v_z_valid")}


def read_ulog(path: Path) -> Log:
    topics, damaged = _topics(path)
    streams, dropped = {}, dict[str, Counter[str]]()
    for name, sources in _SOURCES.items():
        topic = next((topic for topic, fields in sources.items() if topics.get(topic, {}).keys() >= {*fields}), None)
        if topic:
            streams[name], dropped[topic] = _stream(name, topics[topic], sources[topic])
        elif name in ("velocity", "attitude"):
            ((topic, fields),) = sources.items()
            raise InputError(f"{path}: expected the topic {topic}, with {', '.join(fields)}, for the {name}")
    start = min(streams["attitude"].time, default=0.0)
    streams = {name: Stream(stream.time - start, stream.values) for name, stream in streams.items()}
    streams["attitude"] = attitude_stream(streams["attitude"].time, streams["attitude"].values, "wxyz", "NED", "FRD")
    warnings = [f"{path}: part of the file is damaged, and was skipped"] if damaged else []
    return Log(path, ULOG, streams, dict(sum(dropped.values(), Counter[str]())), warnings=warnings)


def _topics(path: Path) -> tuple[dict[str, dict[str, Any]], bool]:
    """The fields of each topic's first instance, and whether the file is damaged."""
    try:
        from pyulog import ULog
    except ImportError as error:
        raise InputError(f"{path}: reading a ULog file needs pyulog. Install it with: pip install pyulog") from error
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 2**20:g} MiB")
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # pyulog prints its warnings
            log = ULog(file, sorted({topic for sources in _SOURCES.values() for topic in sources}))
    except Exception as error:  # its parser raises errors of many types
        raise InputError(f"{path}: not a readable ULog file: {error}") from error
    by_instance = sorted(log.data_list, key=lambda topic: -topic.multi_id)
    return {topic.name: topic.data for topic in by_instance if "timestamp" in topic.data}, log.file_corruption


def _stream(name: str, topic: dict[str, Any], fields: tuple[str, ...]) -> tuple[Stream, Counter[str]]:
    with np.errstate(invalid="ignore"):  # a damaged float may be a signalling NaN
        values: Array = np.column_stack([topic[field] for field in fields]).astype(float)
    values[np.isinf(values)] = np.nan
    for flag in topic.keys() & _VALID_IF.get(name, ()):
        values[topic[flag] == 0] = np.nan
    if name == "flying":
        values = 1 - np.maximum(values, np.reshape(topic.get("ground_contact", 0), (-1, 1)))
    # Prefer the time of the measurement to the time of publication.
    stamps = topic["timestamp_sample" if np.all(topic.get("timestamp_sample", 0)) else "timestamp"] * 1e-6
    # All topics share one clock, which never restarts, so a stamp that its neighbours disagree with is damaged.
    rows = np.arange(len(stamps))
    if name != "flying":  # this flag is logged rarely, so its stamps are far apart
        rows = rows[~strays(stamps, STRAY)]
    time, first = np.unique(stamps[rows], return_index=True)
    dropped = Counter({"stray time": len(stamps) - len(rows), "repeated time": len(rows) - len(time)})
    return Stream(time, values[rows[first]]), dropped
