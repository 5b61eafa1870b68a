"""Which of the file's numbers are wrong, given how strongly the vehicle climbs, rolls, pitches and yaws.

Four measurements cannot fix all of them. So each small set of keys is fitted in turn, and the smallest set that
explains all four with a body that can exist is blamed. Sets that do equally well are named too.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.flight.airframe import Airframe
from pycosim.flight.frames import INTO_OURS
from pycosim.intake.corrections import Check, Correction, corrected
from pycosim.intake.layout import Turning
from pycosim.intake.yaml_values import rounded

# For the thrust, roll, pitch and yaw, as logarithms of a factor.
TOLERATED = np.log([1.087, 1.25, 1.25, 1.4])
ACCURACY = np.array([0.04, 0.1, 0.1, 0.13])
COUPLED = 0.12  # the error in a product of inertia that is tolerated, as a share of the mean of its two moments
TIE = 0.3  # causes whose costs are this close are both named. A wrong key costs about 1


class _Key(NamedTuple):
    words: str
    unknowns: list[int]  # its places among the logarithms of true / stated
    cost: float  # the small differences give the order in a tie


_KEYS = {
    "inertia": _Key("the inertia", [0, 1, 2], 1.0),
    "moment_coefficient": _Key("the moment coefficient", [3], 0.98),
    "mass": _Key("the mass", [4], 1.02),
    "thrust_coefficient": _Key("the thrust coefficient", [5], 1.0),
    "speeds": _Key("the throttle's speeds", [6], 1.05),  # their square
    "arms": _Key("the rotors' distances", [7, 8], 1.05),
}
_CURVE_DISCOUNT = 0.25  # if the throttle's curve was wrong, its greatest speed is more likely to be wrong too


@dataclass(frozen=True)
class Explanation:
    changes: dict[str, list[Correction]]  # for each key that it blames
    cost: float

    @property
    def corrections(self) -> list[Correction]:
        return [correction for corrections in self.changes.values() for correction in corrections]

    def __str__(self) -> str:
        return " and ".join(_KEYS[key].words for key in self.changes)


def explanations(plant: Plant, share: float, turning: Turning, curve_is_measured: bool) -> list[Explanation]:
    """The best one first, then those that fit as well. `share` is the measured thrust over the file's."""
    fit = _Fit(plant, share, turning)
    if not fit.coupled and np.all(np.abs(fit.measured) <= TOLERATED):
        return [Explanation({}, 0)]
    command = plant.spec.command
    possible = {
        "moment_coefficient": command.per_rotor,
        "arms": command.per_rotor,
        "thrust_coefficient": command.sets_speed,
        "speeds": command.spans_speed_range,
    }
    keys = [key for key in _KEYS if possible.get(key, True)]
    found: list[Explanation] = []
    for chosen in (chosen for size in (1, 2, 3, 4) for chosen in itertools.combinations(keys, size)):
        cost = sum(_KEYS[key].cost for key in chosen) - _CURVE_DISCOUNT * (curve_is_measured and "speeds" in chosen)
        wanted = cost < min((e.cost for e in found), default=np.inf) + TIE and ("inertia" in chosen or not fit.coupled)
        if wanted and (explanation := fit.with_keys(chosen, cost)):
            found.append(explanation)
    found.sort(key=lambda explanation: explanation.cost)
    close = [e for e in found if e.cost <= found[0].cost + TIE]
    return [e for e in close if not any(other.changes.keys() < e.changes.keys() for other in close)]


def _outside(value: float, low: float, high: float) -> float:
    return float(max(np.log(value / high), np.log(low / value), 0))


def _flatness(moments: Array) -> Array:
    """Each moment over the sum of the other two. No body has more than 1, and a flat one has that in yaw."""
    return np.asarray(moments / (moments.sum() - moments))


def _unusual(airframe: Airframe) -> float:
    """The cost of a vehicle that is not nearly flat, or has an unusual drag torque, size or spread of mass."""
    drag = airframe.moment_coefficient / airframe.thrust_coefficient / airframe.arm
    size = airframe.arm / airframe.mass ** (1 / 3)
    spread = np.sqrt(airframe.inertia[2, 2] / airframe.mass) / airframe.arm
    thick = min(abs(float(np.log(_flatness(np.diag(airframe.inertia))[2] / 0.92))), 1)
    return 0.2 * thick + _outside(drag, 0.005, 1.5) + _outside(size, 0.04, 1.5) + _outside(spread, 0.15, 1.5)


def _possible(inertia: Array) -> Array:
    """With its largest principal moment just below the sum of the others, if a measurement has taken it beyond."""
    moments, axes = np.linalg.eigh(inertia)
    moments[2] = min(moments[2], 0.999 * moments[:2].sum())
    return np.asarray(axes * moments @ axes.T)


class _Fit:
    def __init__(self, plant: Plant, share: float, turning: Turning) -> None:
        self._plant, self._inertia, airframe = plant, turning.inertia, plant.airframe
        self._moments = np.diag(airframe.inertia)
        self.measured = np.log([share, *turning.factors])
        products = np.abs(turning.inertia - airframe.inertia) / np.sqrt(np.outer(self._moments, self._moments))
        self.coupled = bool(products.max() > COUPLED)
        yaw, from_cant = airframe.mixer[3], replace(airframe, moment_coefficient=0).mixer[3]
        self._cant = float(from_cant @ yaw / (yaw @ yaw))  # the share of the yaw that does not come from drag

    def _misfit(self, x: Array) -> Array:
        jx, jy, jz, drag, mass, lift, speeds, forward, right = x
        yaw = self._cant * np.exp(lift + (forward + right) / 2) + (1 - self._cant) * np.exp(drag)
        implied = [lift - mass, lift + right - jx, lift + forward - jy, np.log(max(yaw, 1e-30)) - jz]
        return np.asarray(speeds + np.array(implied) - self.measured)

    def with_keys(self, keys: tuple[str, ...], cost: float) -> Explanation | None:
        free, x = [i for key in keys for i in _KEYS[key].unknowns], np.zeros(9)

        def residuals(values: Array) -> Array:
            """What the measurements leave open keeps the file's proportions."""
            x[free] = values
            impossible = np.log(np.maximum(_flatness(self._moments * np.exp(x[:3])), 1)) * ("inertia" in keys)
            shapes = [x[0] - x[1], x[2] - (x[0] + x[1]) / 2, x[7] - x[8]]
            return np.concatenate([self._misfit(x) / ACCURACY, 200 * impossible, 0.1 * np.array(shapes), 0.001 * x])

        x[free] = least_squares(residuals, np.zeros(len(free)), bounds=(-40, 40), max_nfev=60).x
        misfit = self._misfit(x)
        idle = [
            key
            for key in keys
            if np.abs(x[_KEYS[key].unknowns]).max() < 0.02 and not (key == "inertia" and self.coupled)
        ]
        if idle or np.any(np.abs(misfit) > TOLERATED):
            return None
        changes = {key: list(self._corrections(key, np.exp(x))) for key in keys}
        if (plant := corrected(self._plant, itertools.chain(*changes.values()))) is None:
            return None
        inexact = 0.9 * -np.expm1(-np.sum((misfit / ACCURACY) ** 2) / 2)  # never as much as one more key
        return Explanation(changes, float(cost + inexact + _unusual(plant.airframe) + 0.2 * abs(x[7] - x[8])))

    def _corrections(self, key: str, factors: Array) -> Iterator[Correction]:
        spec, factor = self._plant.spec, factors[_KEYS[key].unknowns[0]]
        if key == "inertia":
            yield self._new_inertia(factors[:3])
            return
        if key == "mass":
            mass = spec.mass * factor
            yield Correction(Check.HOVER, (), {key: rounded(mass)}, f"It behaves as a mass of {mass:.3g} kg would.")
            return
        assert spec.rotors is not None
        if key == "arms":
            layout = [rotor.model_dump(mode="json", exclude_none=True) for rotor in spec.rotors.layout]
            for rotor in layout:
                rotor["position"][:2] = map(rounded, rotor["position"][:2] * factors[7:])
            message = (
                f"The rotors' distances are {factors[7]:.2f} times the file's along x, and {factors[8]:.2f} along y."
            )
            yield Correction(Check.ROTOR_POSITIONS, ("rotors",), {"layout": layout}, message, tuple(range(len(layout))))
        elif key == "speeds":
            speeds = [rounded(speed * factor**0.5) for speed in spec.rotors.speed_range]
            message = f"The throttle gives {factor**0.5:.3g} times the speed that the file says."
            yield Correction(Check.HOVER, ("rotors",), {"speed_range": speeds}, message)
            if curve := getattr(spec.command, "curve", None):
                points = [[throttle, rounded(speed * factor**0.5)] for throttle, speed in curve]
                yield Correction(Check.HOVER, ("command",), {"curve": points}, "")
        else:
            check = Check.HOVER if key == "thrust_coefficient" else Check.MOMENT_COEFFICIENT
            message = f"The {key.replace('_', ' ')} is {factor:.3g} times the file's."
            if check is Check.MOMENT_COEFFICIENT and factor < 30 * spec.rotors.thrust_coefficient:
                message += " If the file has the ratio of torque to thrust, multiply it by the thrust coefficient."
            yield Correction(check, ("rotors",), {key: rounded(getattr(spec.rotors, key) * factor)}, message)

    def _new_inertia(self, factors: Array) -> Correction:
        body, factors = INTO_OURS[self._plant.spec.frame.body], np.where(np.abs(factors - 1) < 0.02, 1, factors)
        scaling = np.sqrt(np.outer(factors, factors))
        scaling[2, :2] = scaling[:2, 2] = factors[2]  # what was measured is Jxz/Jzz and Jyz/Jzz
        inertia = body @ (scaling * (self._inertia if self.coupled else self._plant.airframe.inertia)) @ body.T
        inertia = _possible(inertia)
        moments = np.diag(inertia).copy()
        inertia[np.abs(inertia) < 0.01 * np.sqrt(np.outer(moments, moments))] = 0
        rows = [[rounded(x) for x in row] for row in inertia]
        value = rows if np.count_nonzero(inertia) > 3 else [rounded(moment) for moment in moments]
        message = "Its moments of inertia are {:.2f}, {:.2f} and {:.2f} times the file's.".format(*factors)
        if self.coupled:
            message += " A torque about one axis also turns it about another, so its products of inertia differ."
        return Correction(Check.INERTIA, (), {"inertia": value}, message)
