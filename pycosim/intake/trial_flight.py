"""The last check: a short flight in closed loop, with the default gains."""

import numpy as np
from scipy.spatial.transform import Rotation

from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Array
from pycosim.config.document import Node
from pycosim.config.plant import Plant
from pycosim.config.schema.flight import FlightSpec
from pycosim.config.validation import validate
from pycosim.config.variants import FlightVariant
from pycosim.cosim import simulate
from pycosim.intake.rig import RATE

DURATION = 10.0  # s
UNKNOWN_FORCE = 0.15  # of the weight: the thrust's tolerance, and some drag. The controller yields to it like a spring
MOST_SATURATED = 0.2  # of the time after the climb
STILL = 0.1  # rad/s
HEADING_ERROR = np.radians(20)


def _heading(q: Array) -> float:
    nose = Rotation.from_quat(q, scalar_first=True).apply([1, 0, 0])
    return float(np.arctan2(nose[1], nose[0]))


def trial_flight(plant: Plant, position: Array, attitude: Array) -> tuple[bool, str]:
    """Climb 2 m from this start, move 1 m twice in a quarter turn, and stop. Returns whether it flew, and how."""
    if defect := plant.airframe.defect():
        return False, f"By the file's numbers {defect}."
    spare = plant.airframe.lift_range[1] / plant.airframe.weight - 1
    pace = round(float(np.clip(np.sqrt(0.6 / spare), 1, 4)), 1)  # a vehicle with little thrust to spare gets more time
    yaws = _heading(attitude) + np.pi / 4 * np.array([0, 0, 1, 2])
    points = position + np.array([[0, 0, 0], [0, 0, -2], [1, 0, -2], [1, 1, -2]])
    reference = {"kind": "waypoints", "points": points, "times": pace * np.array([0, 2.5, 4.5, 7]), "yaw": yaws}
    # The scenario's `airframe` is never read, since the variant is given its plant.
    scenario = {"airframe": "benchmark", "duration": round(pace * DURATION), "rate": RATE, "reference": reference}
    node = Node.of(
        scenario | {"record": ["state.p", "state.q", "state.omega", "reference.p", "allocator.saturated"]},
        plant.node.where,
    )
    flight = build_flight(FlightVariant(node, validate(FlightSpec, node), plant))
    trace = simulate(flight.system)
    if trace.failure:
        return False, f"In closed loop it {trace.failure}."
    aloft, last = trace.time >= 2.5 * pace, trace.time >= trace.time[-1] - 1
    error = np.linalg.norm(trace["state.p"] - trace["reference.p"], axis=1)[aloft].max()
    allowed = min(0.1 + UNKNOWN_FORCE * plant.airframe.weight / flight.controller.gains.position.min(), 1.5)
    saturated, swing = (
        trace["allocator.saturated"][aloft].mean(),
        np.linalg.norm(trace["state.omega"][last], axis=1).max(),
    )
    heading = abs(np.angle(np.exp(1j * (_heading(trace["state.q"][-1]) - yaws[-1]))))
    faults = {
        f"it strays {error:.2g} m from its path": error > allowed,
        f"its rotors are at their limits for {saturated:.0%} of the time": saturated > MOST_SATURATED,
        f"it still swings at {swing:.2g} rad/s at the end": swing > STILL,
        f"its heading ends {np.degrees(heading):.0f}° off": heading > HEADING_ERROR,
    }
    if found := [fault for fault, present in faults.items() if present]:
        return False, f"In closed loop {', and '.join(found)}."
    return True, f"In closed loop it climbs, moves and turns within {error:.2g} m of its path."
