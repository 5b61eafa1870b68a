"""Compare the pattern of the rotors' measured effects with the layout. Their strength is left to `causes.py`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import listing
from pycosim.config.plant import Plant
from pycosim.flight.airframe import Airframe
from pycosim.flight.frames import INTO_OURS
from pycosim.intake.corrections import Check, Correction
from pycosim.intake.findings import Unexplained
from pycosim.intake.pulses import Response
from pycosim.intake.rotor_axes import MeasuredAxes

MISPLACED = 0.1  # as a share of the arm's length
_BEARINGS = ("front", "front right", "right", "rear right", "rear", "rear left", "left", "front left")


@dataclass(frozen=True)
class Turning:
    """What the pulses show, once the layout is corrected."""

    corrections: list[Correction]
    inertia: Array  # the file's moments, with the products that were measured
    factors: Array  # the angular acceleration in roll, pitch and yaw, over the one that this inertia implies
    thrusts: Array | None = None  # each rotor's over the mean, if only their differences explain the pulses


def _factors(torque: Array, airframe: Airframe) -> Array:
    expected = airframe.mixer[1:]
    return np.maximum(np.sum(torque * expected, axis=1) / (np.sum(expected**2, axis=1) + 1e-300), 1e-12)


def _places(torque: Array) -> Array:
    """Where upright rotors with these torques would be, as x + iy."""
    return np.asarray(torque[1] - 1j * torque[0])


def _compare_bearings(measured: complex, listed: complex) -> str:
    found, stated = (_BEARINGS[round(np.angle(place) / (np.pi / 4)) % 8] for place in (measured, listed))
    return f"at the {found}, but not where the file has it" if found == stated else f"at the {found}, not the {stated}"


def of_rotors(plant: Plant, response: Response, axes: MeasuredAxes) -> Turning:
    stated = plant.airframe
    listed = _in_order(stated, response.angular)
    canted = axes.differing_from(listed.directions)
    listed = listed if canted is None else replace(listed, axes=canted)

    def fit(angular: Array) -> tuple[Airframe, Array]:
        return _positions(*_spins(listed, stated.spins, angular), angular)

    def moved(airframe: Airframe) -> int:
        return int(np.any(airframe.positions != listed.positions, axis=1).sum())

    # A weak rotor turns the vehicle as one on a short arm does, but it also lifts less.
    angular, thrusts = response.angular, None
    found, inertia = fit(angular)
    if moved(found) and np.all((lifts := response.linear[2] / listed.directions[:, 2]) > 0):
        shares = lifts / lifts.mean()
        if moved((equalised := fit(angular / shares))[0]) < moved(found):
            (found, inertia), angular, thrusts = equalised, angular / shares, shares
    changes = _layout_corrections(plant, found, axes.remark if canted is not None else None)
    return Turning(changes, inertia, _factors(inertia @ angular, found), thrusts)


def _in_order(stated: Airframe, response: Array) -> Airframe:
    """The file's rotors, in the order that fits best. If only the order is wrong, they beat measured ones."""
    torque = stated.inertia @ response
    torque *= (np.linalg.norm(stated.mixer[1:], axis=1) / (np.linalg.norm(torque, axis=1) + 1e-300))[:, None]
    distances = np.abs(_places(torque)[:, None] - _places(stated.mixer[1:])) / stated.arm
    _, order = linear_sum_assignment(distances**2 - 0.01 * np.eye(stated.rotor_count))
    return replace(stated, positions=stated.positions[order], axes=stated.directions[order], spins=stated.spins[order])


def _yaw_fit(yaw: Array, response: Array) -> tuple[float, Array]:
    """How badly `yaw` fits as the rotors' yaw torques, and with which Jxz/Jzz and Jyz/Jzz it fits best."""
    basis = np.column_stack([*-response[:2], yaw / (np.linalg.norm(yaw) + 1e-300)])
    fit = np.linalg.lstsq(basis, response[2])[0]
    if fit[2] <= 1e-4 * np.linalg.norm(response[:2]) or np.hypot(*fit[:2]) > 1:
        return np.inf, fit[:2]
    return float(np.linalg.norm(basis @ fit - response[2]) / fit[2] + 0.1 * np.hypot(*fit[:2])), fit[:2]


def _with_yaw_products(inertia: Array, ratios: Array) -> Array:
    inertia = inertia.copy()
    inertia[2, :2] = inertia[:2, 2] = ratios * inertia[2, 2]
    return inertia


def _spins(airframe: Airframe, stated: Array, response: Array) -> tuple[Airframe, Array]:
    """A product of inertia turns roll and pitch into yaw, often more than a rotor's drag does. So fit both together."""
    own = response[2] - response[:2].T @ np.linalg.lstsq(response[:2].T, response[2])[0]
    known = [stated, airframe.spins, -stated, -airframe.spins]
    choices = [*known, *(np.where(yaw > 0, 1.0, -1.0) for yaw in (own, response[2]))]
    choices += [spins * flip for spins in known for flip in 1 - 2 * np.eye(len(stated))]
    fits = [_yaw_fit(replace(airframe, spins=spins).mixer[3], response) for spins in choices]
    if (best := min(error for error, _ in fits)) > 0.5:
        raise Unexplained(Check.ROTOR_SPINS, "The rotors do not yaw the vehicle, or not as any set of spins would.")
    close = [
        (replace(airframe, spins=spins), _with_yaw_products(airframe.inertia, ratios))
        for spins, (error, ratios) in zip(choices, fits, strict=True)
        if error <= 1.5 * best + 0.03
    ]
    # If a cant gives most of the yaw, reversed spins keep its pattern, and change only its strength.
    for found, inertia in close:
        roll, pitch, yaw = _factors(inertia @ response, found)
        if abs(np.log(yaw / np.sqrt(roll * pitch))) < 0.15:
            return found, inertia
    return close[0]


def _positions(airframe: Airframe, inertia: Array, response: Array) -> tuple[Airframe, Array]:
    """A wrong inertia stretches the layout that is measured, and Jxy shears it. What is left is a wrong position."""
    expected, torque, limit = airframe.mixer[1:3], (inertia @ response)[:2], MISPLACED * airframe.arm
    overall = np.linalg.norm(torque, axis=1) / (np.linalg.norm(expected, axis=1) + 1e-300) + 1e-300
    # The median is not moved by one misplaced rotor.
    levers = np.abs(expected) > 0.3 * np.abs(expected).max(axis=1, keepdims=True)
    stretch = np.array(
        [np.median(t[on] / e[on]) if on.any() else 0 for t, e, on in zip(torque, expected, levers, strict=True)]
    )
    errors = _places(torque / np.where(stretch > 0.5 * overall, stretch, overall)[:, None] - expected)
    if np.sum(np.abs(errors) > limit / 2) > 1:
        if (sheared := _with_shear(airframe, inertia, response, np.sqrt(overall.prod()))) is not None:
            return airframe, sheared
        errors = _places(torque / overall[:, None] - expected)
    if np.abs(errors).max() <= limit:
        return airframe, inertia
    errors = np.where(np.abs(errors) > limit / 2, errors / airframe.mixer[0], 0)
    moved = airframe.positions + np.column_stack([errors.real, errors.imag, 0 * errors.real])
    digits = 2 - int(np.floor(np.log10(airframe.arm)))
    return replace(airframe, positions=np.where(errors[:, None] != 0, moved.round(digits), airframe.positions)), inertia


def _with_shear(airframe: Airframe, inertia: Array, response: Array, stretch: float) -> Array | None:
    """The inertia with the Jxy that explains every rotor's roll and pitch, if one does."""
    torque = airframe.mixer[1:3] - np.outer(inertia[:2, 2] / stretch, response[2])
    block = np.linalg.lstsq(response[:2].T, torque.T)[0]  # the inertia in roll and pitch
    block = (block + block.T) / 2
    misplaced = np.abs(_places(block @ response[:2] - torque)).max()
    if np.linalg.eigvalsh(block)[0] <= 0 or misplaced >= 0.6 * MISPLACED * airframe.arm:
        return None
    sheared = inertia.copy()
    sheared[0, 1] = sheared[1, 0] = block[0, 1] * np.sqrt(inertia[0, 0] * inertia[1, 1] / np.diag(block).prod())
    return sheared


def _layout_corrections(plant: Plant, found: Airframe, cant_remark: str | None) -> list[Correction]:
    """`cant_remark` is None if the rotors have the file's axes, although perhaps in another order."""
    stated, body = plant.airframe, INTO_OURS[plant.spec.frame.body]
    layout: list[dict[str, Any]] = []
    for position, spin, axis in zip(found.positions, found.spins, found.directions, strict=True):
        layout.append({"position": (body @ position).tolist(), "spin": "ccw" if spin > 0 else "cw"})
        layout[-1] |= {"axis": (body @ axis).round(4).tolist()} if axis[:2].any() else {}
    places, listed = (airframe.positions[:, :2] @ [1, 1j] for airframe in (found, stated))
    changes = []

    def add(check: Check, rotors: Indices, message: str) -> None:
        if len(rotors):
            changes.append(Correction(check, ("rotors",), {"layout": layout}, message, tuple(rotors.tolist())))

    moved, flipped = np.flatnonzero(places != listed), np.flatnonzero(found.spins != stated.spins)
    wrong = "; ".join(f"rotor {i + 1} is {_compare_bearings(places[i], listed[i])}" for i in moved)
    add(Check.ROTOR_POSITIONS, moved, f"The layout has wrong positions, or is not in the command's order: {wrong}.")
    wrong = listing(
        f"rotor {i + 1} turns {'counter-clockwise' if found.spins[i] > 0 else 'clockwise'}" for i in flipped
    )
    add(Check.ROTOR_SPINS, flipped, f"The spin is not the file's: seen from above, {wrong}.")
    if cant_remark is not None:
        most = np.degrees(np.arccos(min(-found.directions[:, 2].max(), 1)))
        message = f"The rotors do not push as the file says. They are canted by up to {most:.0f}°. {cant_remark}"
        add(Check.ROTOR_AXES, np.flatnonzero(np.any(found.directions != stated.directions, axis=1)), message.strip())
    return changes


def of_wrench(plant: Plant, response: Array) -> Turning:
    airframe = plant.airframe
    response = response @ airframe.unmixer[:, 1:]  # for a unit of torque about each axis: J⁻¹, but for its signs
    signs, sizes = np.sign(np.diag(response)), np.sqrt(np.abs(np.diag(response)))
    inverse = response * signs
    if not signs.all() or np.abs(inverse / np.outer(sizes, sizes) - np.eye(3)).max() > 0.8:
        raise Unexplained(Check.TORQUE_AXES, "The three torques do not act about x, y and z in that order.")
    measured = np.linalg.inv((inverse + inverse.T) / 2)
    factors = np.abs(np.diag(airframe.inertia) / np.diag(measured))
    inertia = measured * np.sqrt(np.outer(factors, factors))
    inertia = _with_yaw_products(inertia, measured[2, :2] / measured[2, 2])
    if np.all(signs > 0):
        return Turning([], inertia, factors)
    scale = (np.resize(plant.spec.command.scale, 4) * [1, *signs]).tolist()
    wrong = listing(axis for axis, sign in zip("xyz", signs, strict=True) if sign < 0)
    flip = Correction(
        Check.TORQUE_AXES, ("command",), {"scale": scale}, f"The torque has the opposite sign about {wrong}."
    )
    return Turning([flip], inertia, factors)
