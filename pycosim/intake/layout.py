"""Compare each rotor's measured torque with the layout and the inertia in the file."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from pycosim.base.arrays import Array
from pycosim.base.errors import listing
from pycosim.config.plant import Plant
from pycosim.flight.frames import INTO_OURS
from pycosim.intake.corrections import Check, Finding, Fix
from pycosim.intake.yaml_values import inline_yaml, rounded

MISPLACED = 0.1  # as a share of the arm's length
WRONG_TILT = 1.5  # the factor by which the angular acceleration may be too high or too low
WRONG_YAW = 2.5
_BEARINGS = ("front", "front right", "right", "rear right", "rear", "rear left", "left", "front left")


def _compare_bearings(measured: complex, listed: complex) -> str:
    found, stated = (_BEARINGS[round(np.angle(place) / (np.pi / 4)) % 8] for place in (measured, listed))
    return f"at the {found}, but not where the file has it" if found == stated else f"at the {found}, not the {stated}"


def _layout_line(plant: Plant, rotor: int, position: list[float], spin: str) -> Fix:
    entry = plant.node.get("rotors", "layout", rotor) or plant.node
    return Fix(entry.where, f"- {inline_yaml({'position': position, 'spin': spin})}")


def check_rotors(plant: Plant, response: Array) -> Iterator[Finding]:
    """`response` is the angular acceleration for a newton from each rotor."""
    airframe = plant.airframe
    torque, expected = airframe.inertia @ response, airframe.mixer[1:]
    if not plant.spec.command.per_rotor:
        gains = torque @ airframe.unmixer[:, 1:]
        yield _check_torque_axes(plant, gains)
        yield _check_inertia(plant, *np.abs(np.diag(gains)))
        return
    factors = np.linalg.norm(torque, axis=1) / np.linalg.norm(expected, axis=1) + 1e-12
    # A wrong inertia stretches the whole layout along an axis. `_check_inertia` reports that.
    places = (torque[1] / factors[1] - 1j * torque[0] / factors[0]).astype(complex)
    listed, spins = airframe.positions[:, :2] @ [1, 1j], np.sign(torque[2])
    misplaced = np.flatnonzero(np.abs(places - listed) > MISPLACED * airframe.arm)
    flipped = np.flatnonzero(spins != airframe.spins)

    # If the rotors are only listed in the wrong order, the file's own numbers are better than measured ones.
    distances = np.abs(places[:, None] - listed)
    _, nearest = linear_sum_assignment(distances)
    fixes = []
    for rotor, match in enumerate(nearest):
        position = INTO_OURS[plant.spec.frame.body] @ airframe.positions[match]
        if distances[rotor, match] > MISPLACED * airframe.arm:
            measured = [torque[1, rotor], -torque[0, rotor], airframe.positions[rotor, 2]]
            position = np.round(INTO_OURS[plant.spec.frame.body] @ measured, 3)
        fixes.append(_layout_line(plant, rotor, position.tolist(), "ccw" if spins[rotor] > 0 else "cw"))

    if len(misplaced):
        wrong = "; ".join(f"rotor {i + 1} is {_compare_bearings(places[i], listed[i])}" for i in misplaced)
        message = f"The layout has wrong positions, or is not in the command's order: {wrong}."
    else:
        message = f"Each of the {len(places)} rotors tilts the vehicle as its position says."
    yield Finding(Check.ROTOR_POSITIONS, len(misplaced) == 0, message, [fixes[i] for i in misplaced])
    if len(flipped):
        wrong = listing(f"rotor {i + 1} turns {'counter-clockwise' if spins[i] > 0 else 'clockwise'}" for i in flipped)
        message = f"The spin is not the file's: seen from above, {wrong}."
    else:
        message = "Each rotor yaws the vehicle as its spin says."
    yield Finding(Check.ROTOR_SPINS, len(flipped) == 0, message, [fixes[i] for i in flipped])
    if len(misplaced) == 0:
        yield _check_inertia(plant, *factors)


def _check_torque_axes(plant: Plant, gains: Array) -> Finding:
    """`gains` has the measured torque for each unit of commanded torque, with a column for each axis."""
    signs = np.sign(np.diag(gains))
    if np.any(np.abs(gains).argmax(axis=0) != [0, 1, 2]):
        return Finding(Check.TORQUE_AXES, False, "The three torques do not act about x, y and z in that order.")
    if np.all(signs > 0):
        return Finding(Check.TORQUE_AXES, True, "Each torque turns the vehicle about its own axis, the right way.")
    command = plant.node.get("command")
    assert command is not None
    line = command.plain() | {"scale": (np.resize(plant.spec.command.scale, 4) * [1, *signs]).tolist()}
    wrong = listing(axis for axis, sign in zip("xyz", signs, strict=True) if sign < 0)
    fix = Fix(command.where, f"command: {inline_yaml(line)}")
    return Finding(Check.TORQUE_AXES, False, f"The torque has the opposite sign about {wrong}.", [fix])


def _check_inertia(plant: Plant, roll: float, pitch: float, yaw: float) -> Finding:
    """Each argument is the measured angular acceleration, divided by the one that the file implies."""
    factors, limits = np.array([roll, pitch, yaw]), np.array([WRONG_TILT, WRONG_TILT, WRONG_YAW])
    found = f"{roll:.2f}, {pitch:.2f} and {yaw:.2f} times as fast in roll, pitch and yaw as the file implies"
    wrong = (factors > limits) | (factors < 1 / limits)
    if not wrong.any():
        return Finding(Check.INERTIA, True, f"It turns {found}.")
    spec, rotors = plant.spec, plant.spec.rotors
    if rotors and spec.command.per_rotor and _points_to_the_arm(np.diag(spec.inertia), factors, wrong):
        fixes = []
        for number, rotor in enumerate(rotors.layout):
            position = [rounded(x * math.sqrt(roll * pitch)) for x in rotor.position[:2]] + [rotor.position[2]]
            fixes.append(_layout_line(plant, number, position, rotor.spin))
        return Finding(Check.INERTIA, False, f"It turns {found}. Most likely the rotors' distances are about:", fixes)
    if list(wrong) == [False, False, True] and rotors and spec.command.per_rotor:
        entry = plant.node.get("rotors", "moment_coefficient")
        line = f"moment_coefficient: {inline_yaml(rounded(yaw * rotors.moment_coefficient))}"
    else:
        moments = np.diag(spec.inertia) / np.where(wrong, np.maximum(factors, 1e-6), 1)
        entry, line = plant.node.get("inertia"), f"inertia: {inline_yaml([rounded(moment) for moment in moments])}"
    message = f"It turns {found}. The inertia, the rotors' distances or the moment coefficient is wrong; one remedy is:"
    return Finding(Check.INERTIA, False, message, [Fix((entry or plant.node).where, line)])


def _points_to_the_arm(moments: Array, factors: Array, wrong: Array) -> bool:
    """The arm is the likely error if only roll and pitch are off, equally, and Jz ≈ Jx + Jy (a flat vehicle)."""
    flatness = moments[2] / moments[:2].sum()
    alike = not wrong[2] and abs(math.log(factors[0] / factors[1])) < 0.15
    return alike and abs(math.log(flatness)) < abs(math.log(flatness * factors[0] / factors[2]))
