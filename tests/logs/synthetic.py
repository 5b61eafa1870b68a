"""Flights in closed form whose drag is known, written as loggers write them. Nothing here uses pycosim."""

import struct
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

MASS, GRAVITY = 0.03, 9.81  # the Crazyflie's
DOWN = np.array([0, 0, 1.0])

MAP = """\
airframe: crazyflie
columns:
  time: t
  position: p
  velocity: v
  attitude: {from: q, form: wxyz}
  specific_force: f
"""


def drag(v_body, quadratic=0.0):
    """Along the body's x and y, in m/s²."""
    return -(np.array([0.4, 0.3]) + quadratic * np.abs(v_body[:, :2])) * v_body[:, :2]


@dataclass
class Flight:
    """In NED and FRD."""

    t: np.ndarray
    p: np.ndarray
    v: np.ndarray
    R: Rotation
    f: np.ndarray

    @property
    def rate(self):
        steps = (self.R[:-1].inv() * self.R[1:]).as_rotvec() / np.diff(self.t)[:, None]
        return np.vstack([steps[:1], (steps[1:] + steps[:-1]) / 2, steps[-1:]])

    def table(self, **changed):
        signals = {"p": self.p, "v": self.v, "q": self.R.as_quat(scalar_first=True), "f": self.f} | changed
        time = signals.pop("t", self.t)
        columns = {f"{name}[{i + 1}]": x for name, rows in signals.items() for i, x in enumerate(rows.T)}
        return pd.DataFrame({"t": time} | columns)


def fly(seed=0, t=None, quadratic=0.0, noise=0.0, bias=(0, 0, 0)):
    """A Lissajous figure with a turning heading, tilted so that thrust and drag give its acceleration."""
    random = np.random.default_rng(seed)
    t = np.arange(1201) / 100 if t is None else t
    size, rate = np.array([1.5, 1.5, 0.3]), random.uniform(0.8, 1.2, 3)
    angle = rate * t[:, None] + random.uniform(0, 6, 3)
    p, v, a = size * np.sin(angle) - 2 * DOWN, size * rate * np.cos(angle), -size * rate**2 * np.sin(angle)
    heading, thrust = np.column_stack([np.cos(0.7 * t), np.sin(0.7 * t), 0 * t]), a - GRAVITY * DOWN
    for _ in range(20):
        z = -thrust / np.linalg.norm(thrust, axis=1, keepdims=True)
        y = np.cross(z, heading)
        y /= np.linalg.norm(y, axis=1, keepdims=True)
        R = np.stack([np.cross(y, z), y, z], axis=2)
        thrust = (
            a - GRAVITY * DOWN - np.einsum("nij,nj->ni", R[:, :, :2], drag(np.einsum("nij,ni->nj", R, v), quadratic))
        )
    f = np.einsum("nij,ni->nj", R, a - GRAVITY * DOWN) + bias + noise * random.standard_normal(p.shape)
    return Flight(t, p, v, Rotation.from_matrix(R), f)


def with_ground(flight, seconds=3.0, level=0.0):
    """The flight between two rests on a slope, where the accelerometer feels a force that is no drag."""
    rest = np.arange(0, seconds, 0.01)
    t = np.concatenate([rest, seconds + flight.t, seconds + flight.t[-1] + 0.01 + rest])
    slope = Rotation.from_rotvec([0.1, 0.1, 0])

    def between(resting, flying):
        return np.vstack([np.tile(resting, (len(rest), 1)), flying, np.tile(resting, (len(rest), 1))])

    R = Rotation.from_quat(between(slope.as_quat(), flight.R.as_quat()))
    f = between(slope.inv().apply(-GRAVITY * DOWN), flight.f)
    return Flight(t, between(0 * DOWN, flight.p) - level * DOWN, between(0 * DOWN, flight.v), R, f)


def parked_then_flying(parked=20.0, drift=0.0, quiet=0.01, seed=1):
    """Parked on a slope of 4°, then 20 s of flight at 6 m with a drag of 0.3 /s. The height's estimate may drift."""
    t = np.arange(0, parked + 20, 0.02)
    s, flying = np.maximum(t - parked, 0), t >= parked
    p = np.column_stack([3 * np.sin(0.7 * s), 3 * np.sin(0.5 * s), -6 + 0 * s]) * (1 - np.exp(-((s[:, None] / 2) ** 3)))
    v = np.gradient(p, t, axis=0)
    force = np.gradient(v, t, axis=0) - GRAVITY * DOWN
    z = -(force + 0.3 * v) / np.linalg.norm(force + 0.3 * v, axis=1, keepdims=True)
    pitch = np.where(flying, np.arctan2(z[:, 0], z[:, 2]), 0.07)
    R = Rotation.from_euler("xyz", np.column_stack([-np.arcsin(z[:, 1]), pitch, 0 * t]))
    noise = np.random.default_rng(seed).standard_normal(p.shape) * np.where(flying, 0.1, quiet)[:, None]
    p[:, 2] += drift * np.sin(0.3 * t)
    v[:, 2] += drift * 0.3 * np.cos(0.3 * t)
    return Flight(t, p, v, R, R.inv().apply(force) + noise)


def assert_drag(labels, seconds=12.0, within=1e-3):
    assert labels.residuals[:, :2] / MASS == pytest.approx(drag(labels.body_velocity), abs=within)
    assert len(labels.windows) * labels.windows.length == pytest.approx(seconds, abs=0.11)
    assert labels.warnings == []


def without(*keys):
    return "".join(line for line in MAP.splitlines(True) if line.split(":")[0].strip() not in keys)


def px4_topics(flight):
    """At PX4's usual mix of rates."""

    def vector(name, rows):
        return {f"{name}[{i}]": x for i, x in enumerate(rows.T)}

    local = dict(zip(("x", "y", "z", "vx", "vy", "vz"), np.hstack([flight.p, flight.v])[::10].T, strict=True))
    return {
        "sensor_combined": (flight.t, vector("accelerometer_m_s2", flight.f)),
        "vehicle_attitude": (flight.t[::5], vector("q", flight.R.as_quat(scalar_first=True)[::5])),
        "vehicle_local_position": (flight.t[::10], local | {"v_xy_valid": np.ones(len(flight.t[::10]), bool)}),
        "vehicle_land_detected": (flight.t[::100], {"landed": ~flight.v[::100].any(axis=1)}),
    }


def ulog(topics, parameters=None):
    """The bytes of a file in the format of docs.px4.io/main/en/dev_log/ulog_file_format."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    formats, data = [], []
    for number, (key, (times, fields)) in enumerate(topics.items()):
        topic, _, instance = key.partition("/")
        declared = {}
        for name, values in fields.items():
            if "." in name:  # an array of another type, which has floats
                stem, _, index = name.partition("]")[0].partition("[")
                declared[stem] = f"{stem}_report[{int(index) + 1}]"
                inner = "".join(f"float {x.partition('.')[2]};" for x in fields if x.startswith(f"{stem}[0]."))
                formats.append(message("F", f"{stem}_report:{inner}".encode()))
                continue
            stem, bracket, index = name.rstrip("]").partition("[")
            declared[stem] = ("bool" if values.dtype == bool else "float") + (f"[{int(index) + 1}]" if bracket else "")
        text = f"{topic}:uint64_t timestamp;" + "".join(f"{kind} {name};" for name, kind in declared.items())
        formats.append(message("F", text.encode()))
        data.append(message("A", struct.pack("<BH", int(instance or 0), number) + topic.encode()))
        layout = "<HQ" + "".join("?" if values.dtype == bool else "f" for values in fields.values())
        for time, *row in zip(times, *fields.values(), strict=True):
            data.append(message("D", struct.pack(layout, number, round(1e6 * (100 + time)), *row)))
    for name, value in (parameters or {}).items():
        key, code = (f"int32_t {name}", "<i") if isinstance(value, int) else (f"float {name}", "<f")
        formats.append(message("P", bytes([len(key)]) + key.encode() + struct.pack(code, value)))
    return b"ULog\x01\x12\x35\x01" + bytes(8) + message("B", bytes(40)) + b"".join(formats + data)
