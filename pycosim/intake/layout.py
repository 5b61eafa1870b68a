"""Comparing what each rotor does to the vehicle with where the file puts it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from pycosim.base.arrays import Array
from pycosim.base.errors import listing
from pycosim.config.plant import Plant
from pycosim.flight.frames import INTO_OURS
from pycosim.intake.findings import Finding, Fix
from pycosim.intake.flow import flow, rounded

MISPLACED = 0.1  # of the arm
WRONG_TILT = 1.5  # factors on the angular acceleration, either way
WRONG_YAW = 2.5
_BEARINGS = ("front", "front right", "right", "rear right", "rear", "rear left", "left", "front left")


def _bearing(place: complex) -> str:
    return _BEARINGS[round(np.angle(place) / (np.pi / 4)) % 8]


def _layout_line(plant: Plant, rotor: int, position: list[float], spin: str) -> Fix:
    entry = plant.node.get("rotors", "layout", rotor) or plant.node
    return Fix(entry.where, f"- {flow({'position': position, 'spin': spin})}")


def check_rotors(plant: Plant, response: Array) -> Iterator[Finding]:
    """`response` is the angular acceleration for a newton from each rotor."""
    airframe = plant.airframe
    torque, believed = airframe.inertia @ response, airframe.mixer[1:]
    if not plant.spec.command.per_rotor:
        gains = torque @ airframe.unmixer[:, 1:]
        yield _torque_axes(plant, gains)
        yield _strength(plant, *np.abs(np.diag(gains)))
        return
    factors = np.linalg.norm(torque, axis=1) / np.linalg.norm(believed, axis=1) + 1e-12
    # A wrong inertia stretches the whole layout along an axis. That is for `_strength` to report.
    places = (torque[1] / factors[1] - 1j * torque[0] / factors[0]).astype(complex)
    listed, spins = airframe.positions[:, :2] @ [1, 1j], np.sign(torque[2])
    misplaced = np.flatnonzero(np.abs(places - listed) > MISPLACED * airframe.arm)
    reversed_ = np.flatnonzero(spins != airframe.spins)

    # Where the rotors are only listed in the wrong order, the file's own numbers are better than measured ones.
    distances = np.abs(places[:, None] - listed)
    _, nearest = linear_sum_assignment(distances)
    entries = []
    for rotor, match in enumerate(nearest):
        position = INTO_OURS[plant.spec.frame.body] @ airframe.positions[match]
        if distances[rotor, match] > MISPLACED * airframe.arm:
            measured = [torque[1, rotor], -torque[0, rotor], airframe.positions[rotor, 2]]
            position = np.round(INTO_OURS[plant.spec.frame.body] @ measured, 3)
        entries.append(_layout_line(plant, rotor, position.tolist(), "ccw" if spins[rotor] > 0 else "cw"))

    told = [
        f"rotor {i + 1} is at the {_bearing(places[i])}, "
        + (
            "but not where the file has it"
            if _bearing(places[i]) == _bearing(listed[i])
            else f"not the {_bearing(listed[i])}"
        )
        for i in misplaced
    ]
    message = f"The layout has wrong positions, or is not in the command's order: {'; '.join(told)}."
    yield Finding(
        "rotor-positions",
        not told,
        message if told else f"Each of the {len(places)} rotors tilts the vehicle as its position says.",
        [entries[i] for i in misplaced],
    )
    told = [f"rotor {i + 1} turns {'counter-clockwise' if spins[i] > 0 else 'clockwise'}" for i in reversed_]
    yield Finding(
        "rotor-spins",
        not told,
        f"The spin is not the file's: seen from above, {listing(told)}."
        if told
        else "Each rotor yaws the vehicle as its spin says.",
        [entries[i] for i in reversed_],
    )
    if len(misplaced) == 0:
        yield _strength(plant, *factors)


def _torque_axes(plant: Plant, gains: Array) -> Finding:
    """`gains` has the torque that was found, for a unit of each that was commanded."""
    signs = np.sign(np.diag(gains))
    if np.any(np.abs(gains).argmax(axis=0) != [0, 1, 2]):
        return Finding("torque-axes", False, "The three torques do not act about x, y and z in that order.")
    if np.all(signs > 0):
        return Finding("torque-axes", True, "Each torque turns the vehicle about its own axis, the right way.")
    command = plant.node.get("command")
    assert command is not None
    line = command.plain() | {"scale": (np.resize(plant.spec.command.scale, 4) * [1, *signs]).tolist()}
    wrong = listing(axis for axis, sign in zip("xyz", signs, strict=True) if sign < 0)
    return Finding(
        "torque-axes",
        False,
        f"The torque has the opposite sign about {wrong}.",
        [Fix(command.where, f"command: {flow(line)}")],
    )


def _strength(plant: Plant, roll: float, pitch: float, yaw: float) -> Finding:
    """Each argument is the angular acceleration that was found, over the one that the file implies."""
    factors, limits = np.array([roll, pitch, yaw]), np.array([WRONG_TILT, WRONG_TILT, WRONG_YAW])
    found = f"{roll:.2f}, {pitch:.2f} and {yaw:.2f} times as fast in roll, pitch and yaw as the file implies"
    wrong = (factors > limits) | (factors < 1 / limits)
    if not wrong.any():
        return Finding("inertia", True, f"It turns {found}.")
    spec, rotors = plant.spec, plant.spec.rotors
    if rotors and spec.command.per_rotor and _points_to_the_arm(np.diag(spec.inertia), factors, wrong):
        fixes = []
        for number, rotor in enumerate(rotors.layout):
            position = [rounded(x * math.sqrt(roll * pitch)) for x in rotor.position[:2]] + [rotor.position[2]]
            fixes.append(_layout_line(plant, number, position, rotor.spin))
        return Finding("inertia", False, f"It turns {found}. Most likely the rotors' distances are about:", fixes)
    if list(wrong) == [False, False, True] and rotors and spec.command.per_rotor:
        where, line = (
            plant.node.get("rotors", "moment_coefficient"),
            f"moment_coefficient: {flow(rounded(yaw * rotors.moment_coefficient))}",
        )
    else:
        moments = np.diag(spec.inertia) / np.where(wrong, np.maximum(factors, 1e-6), 1)
        where, line = plant.node.get("inertia"), f"inertia: {flow([rounded(moment) for moment in moments])}"
    message = f"It turns {found}. The inertia, the rotors' distances or the moment coefficient is wrong; one remedy is:"
    return Finding("inertia", False, message, [Fix((where or plant.node).where, line)])


def _points_to_the_arm(moments: Array, factors: Array, wrong: Array) -> bool:
    """Roll and pitch are off alike and yaw is not, while the moments suit a flat vehicle, whose Jz is Jx + Jy."""
    flatness = moments[2] / moments[:2].sum()
    alike = not wrong[2] and abs(math.log(factors[0] / factors[1])) < 0.15
    return alike and abs(math.log(flatness)) < abs(math.log(flatness * factors[0] / factors[2]))
