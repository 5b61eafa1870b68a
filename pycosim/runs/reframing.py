"""A flight's own signals in the frames that the scenario asks for. An FMU's signals stay as the FMU gave them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pycosim.cosim import Trace
from pycosim.cosim.names import Names
from pycosim.flight.frames import INTO_OURS, Body, World, heading_into_ours

_STATES = ("state", "measured", "estimator", "labels")
_IN_WORLD = [
    *(f"reference.{name}" for name in ("p", "v", "a", "jerk", "snap")),
    *(f"{slave}.{name}" for slave in _STATES for name in ("p", "v")),
    *("oracle.force", "labels.force", "controller.integral", "wind.velocity", "fix.p", "estimator.v_correction"),
]
_IN_BODY = [
    *(f"{slave}.omega" for slave in _STATES),
    *("controller.torque", "oracle.moment", "labels.moment", "imu.specific_force", "imu.rate"),
    *("estimator.accelerometer_bias", "estimator.gyro_bias"),
]


def reframed(trace: Trace, world: World, body: Body, theirs: Collection[str] = ()) -> Trace:
    """`theirs` are the slaves that the files declare, which may have the names of some of ours."""
    if (world, body) == ("NED", "FRD") or len(trace.time) == 0:
        return trace
    from scipy.spatial.transform import Rotation

    W, B = INTO_OURS[world], INTO_OURS[body]
    both = np.block([[W, np.zeros((3, 3))], [np.zeros((3, 3)), B]])
    matrices = {**dict.fromkeys(_IN_WORLD, W), **dict.fromkeys(_IN_BODY, B)}
    matrices |= {"oracle.mean": both, "oracle.sigma": np.abs(both)}
    # A change of frames is linear in the quaternion, so its matrix follows from the four basis quaternions.
    units = Rotation.from_quat(np.eye(4), scalar_first=True)
    turned = (Rotation.from_matrix(W) * units * Rotation.from_matrix(B)).as_quat(scalar_first=True)
    matrices |= dict.fromkeys((f"{slave}.q" for slave in _STATES), turned)

    values, columns = trace.values.copy(), Names(trace.names)
    for name, matrix in matrices.items():
        if name in columns and name.partition(".")[0] not in theirs:
            values[:, columns[name]] = trace[name] @ matrix
    for name in ("reference.yaw", "fix.heading"):
        if name in columns and name.partition(".")[0] not in theirs:
            values[:, columns[name]] = heading_into_ours(world, values[:, columns[name]])
    for name in ("reference.yaw_rate", "reference.yaw_acceleration"):
        if name in columns:
            values[:, columns[name]] *= W[2, 2]
    return replace(trace, values=values)
