"""Draft an airframe file from an FMU's names, units and start values. None of the FMU's code runs."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.cosim import units
from pycosim.fmi.archive import Fmu
from pycosim.fmi.variables import TEXT, attribute
from pycosim.intake.interface import Entry, entries
from pycosim.intake.vector_search import Vector, find_vectors, stated_unit, words
from pycosim.intake.yaml_values import inline_yaml, rounded

_HEADER = """\
# A draft. Every line marked GUESS is based on names and units only, or is a placeholder.
# Put in what you know, then run `pycosim airframe check` on this file: it tests the rest against the FMU."""

# The usual names of each parameter, without their separators, and its unit.
_PARAMETERS = {
    "mass": ("mass m totalmass vehiclemass", "kg"),
    "inertia": ("inertia j i", "kg.m2"),
    "xx": ("ixx jxx jx ix i11", "kg.m2"),
    "yy": ("iyy jyy jy iy i22", "kg.m2"),
    "zz": ("izz jzz jz iz i33", "kg.m2"),
    "thrust_coefficient": ("thrustcoefficient kf kt keta ct kthrust motorconstant b", None),
    "moment_coefficient": ("momentcoefficient torquecoefficient km kq cq cm ktorque momentconstant d", None),
    "speed_max": ("speedmax maxspeed omegamax maxomega wmax maxrpm rpmmax maxrotvelocity", "rad/s"),
    "lag": ("lag tau taum taumotor motortau motorlag timeconstant tauup timeconstantup", "s"),
    "arm": ("arm armlength larm darm l", "m"),
    "pwm_min": ("pwmmin minpwm", None),
    "pwm_max": ("pwmmax maxpwm", None),
    "gravity": ("gravity g g0", "m/s2"),
}
_SI_UNITS = {"position": "m", "velocity": "m/s", "attitude": "rad", "rate": "rad/s"}
_OF_THE_WHOLE = {"vehicle", "body", "quad", "uav", "drone"}
_PARTS = {"rotor", "rotors", "motor", "motors", "prop", "propeller"}


@dataclass(frozen=True)
class Line:
    text: str
    guess: str = ""  # the basis of the guess, if the line is one

    def __str__(self) -> str:
        return f"{self.text}  # GUESS: {' '.join(self.guess.split())}" if self.guess else self.text


def _line(key: str, value: Any, guess: str) -> Line:
    return Line(f"{key}: {inline_yaml(value)}", guess)


def _described_unit(entry: Entry, si_unit: str | None) -> str | None:
    """The unit that only the description gives, if it is another unit for the same quantity."""
    with contextlib.suppress(ValueError):
        if si_unit and not entry.unit and (own := stated_unit(entry)) and units.conversion(own, si_unit)[0] != 1:
            return own
    return None


def _signal_names(vector: Vector) -> str | list[str]:
    names = [f"plant.{name}" for name in vector.names]
    return names[0] if len(names) == 1 else names


class Draft:
    def __init__(self, fmu: Fmu) -> None:
        numeric = [entry for entry in entries(fmu) if entry.variable.type not in TEXT]
        self._inputs = [entry for entry in numeric if entry.variable.causality == "input"]
        self._constants = [entry for entry in numeric if entry.variable.variability in ("fixed", "tunable", "constant")]
        varying = [e for e in numeric if e.variable.causality in ("output", "local") and e not in self._constants]
        self._sources = list(find_vectors(varying))
        self._chosen: list[Vector] = []

    def lines(self, fmu_path: str) -> Iterator[Line]:
        """`fmu_path` is how the file refers to the FMU."""
        state = list(self._state())
        command, count = self._command()
        yield from map(Line, (_HEADER, "slaves:", f"  plant: {inline_yaml({'fmu': fmu_path})}", ""))
        yield self._frame()
        yield from self._nominal(count)
        yield from (Line(""), command, Line("state:"), *state)

    def _parameter(self, key: str) -> tuple[list[float], str] | None:
        """The start values of the FMU's matching parameter, in SI units, and where they come from."""
        spellings, unit = _PARAMETERS[key]
        for spelling in spellings.split():
            for entry in self._constants:
                parts = words(entry.name.rpartition(".")[2])
                short = [part for part in parts if part not in _PARTS | _OF_THE_WHOLE]
                # A rotor's mass or inertia is not the vehicle's.
                of_a_part = unit in ("kg", "kg.m2") and not _PARTS.isdisjoint(words(entry.name))
                if spelling in ("".join(parts), "".join(short)) and entry.starts and not of_a_part:
                    own_unit = entry.unit or _described_unit(entry, unit) or ("rpm" if "rpm" in spelling else None)
                    try:
                        scale = units.conversion(own_unit, unit)[0] if own_unit and unit else 1.0
                    except ValueError:
                        continue
                    return [scale * float(start) for start in entry.starts], f"the parameter {entry.name}"
        return None

    def _number(self, key: str, fallback: float, low: float = 1e-12, high: float = 1e12) -> tuple[float, str]:
        """The FMU's parameter, if it is between `low` and `high`."""
        if (found := self._parameter(key)) is None:
            return rounded(fallback), "a placeholder; the FMU shows no such parameter"
        if not low <= found[0][0] <= high:
            return rounded(fallback), f"a placeholder; {found[1]} is {found[0][0]:g}, which cannot be this"
        return found[0][0], found[1]

    def _inertia(self, usual: float) -> Line:
        values, why = self._parameter("inertia") or ([], "")
        if len(values) in (3, 9) and np.isfinite(values).all():
            matrix = np.diag(values) if len(values) == 3 else np.reshape(values, (3, 3))
            matrix = (matrix + matrix.T) / 2  # a CAD tool may round its two halves differently
            if np.linalg.eigvalsh(matrix)[0] > 0:
                rows = [[float(f"{x:.10g}") for x in row] for row in matrix]
                return _line("inertia", values if len(values) == 3 else rows, why)
        moments = [self._number(axis, usual * k) for axis, k in (("xx", 0.3), ("yy", 0.3), ("zz", 0.6))]
        return _line("inertia", [value for value, _ in moments], moments[0][1])

    def _moment_coefficient(self, thrust: float, arm: float) -> tuple[float, str]:
        ratio, source = self._number("moment_coefficient", 0, max(1e-3, 10 * thrust), 0.5)
        if ratio:
            return float(f"{ratio * thrust:.10g}"), f"{source}, taken as torque over thrust"
        return self._number("moment_coefficient", thrust * arm / 8, high=10 * thrust)

    def _nominal(self, count: int) -> Iterator[Line]:
        mass, why = self._number("mass", 1.0)
        yield _line("mass", mass, why)
        arm, arm_source = self._number("arm", 0.25 * mass ** (1 / 3), 0.005, 10)
        yield self._inertia(mass * arm**2)
        if (gravity := self._number("gravity", 9.81, 1, 30))[0] != 9.81:
            yield _line("gravity", *gravity)
        if count == 0:
            return
        each = gravity[0] * mass / count
        top, top_source = self._number("speed_max", 1000.0, low=1)
        # A coefficient that would hover below 20 rad/s is the dimensionless one of a propeller.
        thrust = self._number("thrust_coefficient", 3 * each / top**2, 1e-15, each / 20**2)
        if top_source.startswith("a placeholder") and thrust[0] * top**2 < 1.5 * each:
            top = rounded(math.sqrt(3 * each / thrust[0]))
        yield Line("rotors:")
        yield _line("  thrust_coefficient", *thrust)
        yield _line("  moment_coefficient", *self._moment_coefficient(thrust[0], arm))
        yield _line("  speed_range", [0, top], top_source)
        yield _line("  lag", *self._number("lag", 0.02, 0, 1))
        distance = " ".join(arm_source.split())
        yield Line(f"  layout:  # in the order of the command's elements. Their distance is {distance}")
        for i in range(count):
            bearing = (i + 0.5) * math.tau / count
            position = [round(arm * f(bearing), 4) for f in (math.cos, math.sin)]
            rotor = {"position": [*position, 0], "spin": ("ccw", "cw")[i % 2]}
            yield Line(f"    - {inline_yaml(rotor)}", "evenly spaced")

    def _frame(self) -> Line:
        all_words = set().union(*(vector.all_words for vector in self._chosen))
        world = next(
            (name for name in ("ned", "enu", "nwu") if name in all_words), "enu" if "up" in all_words else None
        )
        body = next((name for name in ("frd", "flu") if name in all_words), "frd" if world in (None, "ned") else "flu")
        why = "from the outputs' names and descriptions" if world else "the FMU does not say"
        return _line("frame", {"world": (world or "ned").upper(), "body": body.upper()}, why)

    def _command(self) -> tuple[Line, int]:
        """The line, and the number of rotors, which is 0 for a wrench."""
        groups = list(find_vectors(self._inputs))
        names = "pwm throttle motor motors rotor rotors speed speeds omega rpm cmd command thrust thrusts u esc"
        names += " force forces vel"
        rotors = max((g for g in groups if 4 <= g.size <= 64), key=lambda g: g.score(names, None), default=None)
        torque = max(
            (g for g in groups if g.size == 3), key=lambda g: g.score("torque moment tau", "N.m"), default=None
        )
        scalars = [entry for entry in self._inputs if len(entry.elements) == 1]
        thrust = next((entry for entry in scalars if {"thrust", "t", "force", "fz"} & set(words(entry.name))), None)
        if rotors is None and torque and thrust:
            to = [f"plant.{name}" for name in (thrust.name, *torque.names)]
            return _line("command", {"kind": "wrench", "to": to}, "a thrust and three torques"), 0
        rotors = rotors or _named_rotors(scalars)
        if rotors is None:
            why = "no group of four or more inputs was found"
            return _line("command", {"kind": "speed", "to": "plant.UNKNOWN"}, why), 4
        if "wrench" in rotors.words:
            return _line("command", {"kind": "wrench", "to": _signal_names(rotors)}, "by its name"), 0
        spec: dict[str, Any] = {"kind": "throttle", "to": _signal_names(rotors)}
        low, high = (attribute(rotors.entry.variable, limit) for limit in ("min", "max"))
        throttle = {"pwm", "servo", "throttle", "duty", "esc"} & rotors.words
        if not throttle and rotors.score("speed speeds omega rpm w vel", "rad/s") >= 2:
            spec["kind"] = "speed"
            if "rpm" in rotors.all_words and not rotors.entry.unit:
                spec["unit"] = "rpm"
        elif not throttle and rotors.score("thrust thrusts force forces f", "N") >= 2:
            spec["kind"] = "thrust"
        elif low and high and 0 < float(high) - float(low) < 1e9:
            spec["range"] = [float(low), float(high)]
        elif {"pwm", "servo"} & rotors.all_words:
            ends = [self._number("pwm_min", 1000, low=0)[0], self._number("pwm_max", 2000)[0]]
            spec["range"] = ends if ends[0] < ends[1] else [1000, 2000]
        else:
            spec["range"] = [0, 100] if rotors.entry.unit == "%" else [0, 1]
        return _line("command", spec, "by its name, its unit and its limits"), rotors.size

    def _choose(self, score: Callable[[Vector], float]) -> Vector | None:
        best = max((v for v in self._sources if v not in self._chosen), key=score, default=None)
        if best is None or score(best) <= 0:
            return None
        self._chosen.append(best)
        return best

    def _state(self) -> Iterator[Line]:
        rates, others = "rate rates gyro omega pqr angular", " ".join([*_PARTS, "wind air leg gps"])
        angles = {
            4: ("q quat quaternion attitude att orientation", "1", f"{others} speed"),
            3: ("euler rpy angle angles attitude att orientation eul", "rad", f"{others} {rates}"),
            9: ("r dcm rotation rot attitude matrix", "1", others),
        }

        def three(names: str, unit: str, against: str = "") -> Vector | None:
            return self._choose(lambda v: (v.size == 3) * v.score(names, unit, f"{others} {against}"))

        def as_attitude(vector: Vector) -> float:
            score = vector.score(*angles[vector.size]) if vector.size in angles else 0
            return score * (1.05 if vector.size == 4 else 1)  # Euler angles have a singularity

        found = {
            "attitude": self._choose(as_attitude),
            "rate": three(f"{rates} w", "rad/s", "euler"),
            "velocity": three("v vel velocity uvw vb", "m/s"),
            "position": three("p pos position xyz r location", "m"),
        }
        for name in ("position", "velocity", "attitude", "rate"):
            if vector := found[name]:
                why = "by its name and its unit" if vector.entry.unit else "by its name"
                yield _line(f"  {name}", _signal(name, vector), why)
            elif name in ("velocity", "rate"):
                yield Line("", f"the FMU gives no {name}, so it is derived")
            else:
                spec = {"from": "plant.UNKNOWN"} | ({"form": "wxyz"} if name == "attitude" else {})
                yield _line(f"  {name}", spec, "nothing looks like it; `pycosim inspect` lists the variables")


def _named_rotors(scalars: list[Entry]) -> Vector | None:
    """Inputs that share a word for a rotor or its command, such as `motor_fl` and `motor_rr`."""
    for word in ("pwm", "throttle", "motor", "rotor", "omega", "rpm"):
        if 4 <= len(found := [entry for entry in scalars if word in words(entry.name)]) <= 64:
            shared = frozenset.intersection(*(frozenset(words(entry.name)) for entry in found))
            return Vector([entry.name for entry in found], len(found), shared, found[0])
    return None


def _signal(name: str, vector: Vector) -> dict[str, Any]:
    spec: dict[str, Any] = {"from": _signal_names(vector)}
    own_words = vector.all_words - set(words(vector.entry.name.rpartition(".")[0]))  # not those of `body.` in `body.v`
    if name == "velocity" and {"body", "b", "vb", "uvw"} & own_words and not {"world", "inertial"} & own_words:
        spec["axes"] = "body"
    if name == "attitude":
        scalar_last = "xyzw" in "".join(words(f"{vector.names[0]} {vector.entry.variable.description or ''}"))
        spec["form"] = {3: "euler-zyx", 9: "matrix"}.get(vector.size, "xyzw" if scalar_last else "wxyz")
    if unit := _described_unit(vector.entry, _SI_UNITS[name]):
        spec["unit"] = unit
    elif not vector.entry.unit and (name == "rate" or spec.get("form") == "euler-zyx"):
        per_second = "/s" if name == "rate" else ""
        if {"mdeg", "mdps", "millidegrees"} & vector.all_words:
            spec["unit"] = f"mdeg{per_second}"
        elif {"deg", "dps", "degrees"} & vector.all_words:
            spec["unit"] = f"deg{per_second}"
    return spec
