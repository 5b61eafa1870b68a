"""A flight's own signals in the frames that the scenario asks for. An FMU's signals stay as the FMU gave them."""

from dataclasses import replace

import numpy as np

from pycosim.cosim import Trace
from pycosim.cosim.wiring import Names
from pycosim.flight.frames import INTO_OURS, Body, World, heading_into_ours

_IN_WORLD = [
    *(f"reference.{name}" for name in ("p", "v", "a", "jerk", "snap")),
    *("state.p", "state.v", "oracle.force", "labels.p", "labels.v", "labels.force"),
]
_IN_BODY = ["state.omega", "controller.torque", "oracle.moment", "labels.omega", "labels.moment"]


def reframed(trace: Trace, world: World, body: Body) -> Trace:
    if (world, body) == ("NED", "FRD") or len(trace.time) == 0:
        return trace
    from scipy.spatial.transform import Rotation

    W, B = INTO_OURS[world], INTO_OURS[body]
    both = np.block([[W, np.zeros((3, 3))], [np.zeros((3, 3)), B]])
    matrices = {**dict.fromkeys(_IN_WORLD, W), **dict.fromkeys(_IN_BODY, B)}
    matrices |= {"oracle.mean": both, "oracle.sigma": np.abs(both)}
    # Turning a quaternion's world and its body is linear in it, so the images of four give the matrix.
    units = Rotation.from_quat(np.eye(4), scalar_first=True)
    turned = (Rotation.from_matrix(W) * units * Rotation.from_matrix(B)).as_quat(scalar_first=True)
    matrices |= dict.fromkeys(("state.q", "labels.q"), turned)

    values, columns = trace.values.copy(), Names(trace.names)
    for name, matrix in matrices.items():
        if name in columns:
            values[:, columns[name]] = trace[name] @ matrix
    values[:, columns["reference.yaw"]] = heading_into_ours(world, values[:, columns["reference.yaw"]])
    values[:, columns["reference.yaw_rate"] + columns["reference.yaw_acceleration"]] *= W[2, 2]
    return replace(trace, values=values)
