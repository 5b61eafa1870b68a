"""The usual mistakes in an airframe file's command and signals, as corrections to try when a check fails."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pycosim.config.plant import Plant
from pycosim.cosim.units import Unit, conversion
from pycosim.intake.corrections import Check, Correction
from pycosim.intake.yaml_values import rounded

_PER_WORDS = {"": "", "s": " a second", "h": " an hour"}
_UNIT_WORDS = {"deg": "degrees", "rad": "radians", "mdeg": "millidegrees", "ft": "feet", "m": "metres"}
_USUAL_UNITS = {"velocity": ("m/s", "ft/s", "cm/s", "km/h", "mm/s"), "rate": ("deg/s", "rad/s", "mdeg/s", "rpm")}
_USUAL_RANGES = ((1000, 2000), (0, 1), (0, 100), (-1, 1), (0, 10), (0, 255), (0, 1000), (0, 4095), (0, 65535))


def _unit(signal: str, unit: str, subject: str) -> Correction:
    base, _, per = unit.partition("/")
    spoken = f"{_UNIT_WORDS.get(base, base)}{_PER_WORDS[per]}"
    message = f"{subject} in {spoken} ({unit}), which is not how the file reads it."
    return Correction(Check.UNITS, ("state", signal), {"unit": unit, "scale": None}, message)


def length_units() -> Iterator[Correction]:
    return (_unit("position", unit, "The position is") for unit in ("m", "ft", "cm", "mm"))


def commands(plant: Plant, limits: tuple[float, float] | None) -> Iterator[Correction]:
    """Those of the file's own kind come first. `limits` are the minimum and the maximum that the FMU declares."""
    if not plant.spec.command.per_rotor:
        flipped = [-1, 1, 1, 1] if plant.spec.command.scale[0] > 0 else None
        yield Correction(Check.HOVER, ("command",), {"scale": flipped}, "The thrust has the opposite sign.")
        return
    blank = dict.fromkeys(("range", "curve", "unit", "scale", "offset"))
    options: list[tuple[dict[str, Any], str]] = []
    if plant.spec.rotors and plant.spec.command.spans_speed_range:
        speeds = [rounded(speed * math.tau / 60) for speed in plant.spec.rotors.speed_range]
        message = "It does hover if speed_range is taken as rpm."
        yield Correction(Check.HOVER, ("rotors",), {"speed_range": speeds}, message)
    backwards = getattr(plant.spec.command, "range", (0, 1))[::-1]
    for low, high in dict.fromkeys([*([limits] if limits else []), *_USUAL_RANGES, backwards]):
        options.append(({"kind": "throttle", "range": [low, high]}, f"a throttle from {low:g} to {high:g}"))
    for kind, unit in (("speed", "rad/s"), ("speed", "rpm"), ("thrust", "N")):
        options.append(({"kind": kind, "unit": unit}, f"each rotor's {kind} in {unit}"))
    for changes, words in sorted(options, key=lambda option: option[0]["kind"] != plant.spec.command.kind):
        yield Correction(Check.HOVER, ("command",), blank | changes, f"It does hover if the command is {words}.")


def world_frames(plant: Plant) -> Iterator[Correction]:
    """Corrections for a z axis that points the other way. No open-loop test can tell ENU from NWU: both work."""
    own = plant.spec.state.position.frame.world
    down = (own or plant.spec.frame.world) == "NED"
    message = f"Gravity pulls along {'−z' if down else '+z'}, so the world's z axis points {'up' if down else 'down'}."
    for world in ("ENU", "NWU") if down else ("NED",):
        if not own:
            yield Correction(Check.GRAVITY, ("frame",), {"world": world}, message)
        yield Correction(Check.GRAVITY, ("state", "position"), {"frame": world}, message)
    message += " Its x and y are as the file says."
    yield Correction(Check.GRAVITY, ("state", "position"), {"scale": [1, 1, -1]}, message)


def attitudes(plant: Plant, scalars: list[str]) -> Iterator[Correction]:
    """`scalars` are the names that the attitude is read from."""
    spec, path, convention = plant.spec.state.attitude, ("state", "attitude"), plant.convention("attitude")
    assert convention is not None
    if spec.form in ("wxyz", "xyzw"):
        other = "xyzw" if spec.form == "wxyz" else "wxyz"
        yield Correction(Check.ATTITUDE, path, {"form": other}, f"The quaternion's order is {other}, not {spec.form}.")
        inverse = [1 if axis == "w" else -1 for axis in spec.form] if len(spec.scale) == 1 else None
        message = "The quaternion turns the other way: it is the inverse."
        yield Correction(Check.ATTITUDE, path, {"scale": inverse}, message)
    elif spec.form == "matrix":
        transposed = [scalars[3 * column + row] for row in range(3) for column in range(3)]
        message = "The matrix is the transpose of what the file reads."
        yield Correction(Check.ATTITUDE, path, {"from": transposed}, message)
    else:
        yield from (_unit("attitude", unit, "The Euler angles are") for unit in ("deg", "rad"))
        yield Correction(Check.ATTITUDE, path, {"from": scalars[::-1]}, "The Euler angles come in the opposite order.")
        for angle, signs in zip(("roll", "pitch", "yaw"), 1 - 2 * np.eye(3), strict=True):
            scale = (np.resize(spec.scale, 3) * signs).tolist()
            yield Correction(Check.ATTITUDE, path, {"scale": scale}, f"The {angle} has the opposite sign.")
    body = "FLU" if convention.body == "FRD" else "FRD"
    message = f"The thrust is along the body's {'+z' if body == 'FLU' else '−z'}, so the body frame is {body}."
    yield Correction(Check.ATTITUDE, ("frame",), {"body": body}, message)
    for frame in ({"world": world, "body": body} for world in ("NED", "ENU", "NWU") for body in ("FRD", "FLU")):
        message = f"The attitude is from {frame['body']} to {frame['world']}, unlike the rest of the file."
        yield Correction(Check.ATTITUDE, path, {"frame": frame}, message)


def yaw_offsets(plant: Plant, declared: str | Unit | None) -> Iterator[Correction]:
    """`declared` is the FMU's unit for its Euler angles."""
    spec, per_degree = plant.spec.state.attitude, math.radians(1)
    with contextlib.suppress(ValueError):
        per_degree = conversion("deg", spec.unit or declared or "rad")[0]
    for degrees in range(-165, 181, 15) if spec.form == "euler-zyx" else ():
        changes = {"offset": [0, 0, round(degrees * per_degree, 6)]}
        yield Correction(Check.ATTITUDE, ("state", "attitude"), changes, f"The yaw needs an offset of {degrees}°.")


def velocity_or_rate(plant: Plant, signal: str) -> Iterator[Correction]:
    convention, path = plant.convention(signal), ("state", signal)
    assert convention is not None
    check = Check.VELOCITY if signal == "velocity" else Check.KINEMATICS
    other = "body" if convention.axes == "world" else "world"
    message = f"The {signal} is along the {other}'s axes, not the {convention.axes}'s."
    yield Correction(check, path, {"axes": other, "frame": None}, message)
    yield Correction(check, path, {"scale": None}, f"The {signal} needs no `scale`.")
    for unit in _USUAL_UNITS[signal]:
        yield _unit(signal, unit, f"The {signal} is")
    yield Correction(check, path, {"scale": [1, 1, -1]}, f"The {signal}'s z has the opposite sign.")
    for frame in ("FRD", "FLU", "NED", "ENU", "NWU"):
        message = f"The {signal} is in the {frame} frame, unlike the rest of the file."
        yield Correction(check, path, {"frame": frame, "axes": None}, message)
