"""The frames that other tools use, as rotations into ours."""

from typing import Any, Literal

import numpy as np

from pycosim.base.arrays import Array

World = Literal["NED", "ENU", "NWU"]
Body = Literal["FRD", "FLU"]

#: Each takes coordinates in the named frame to north-east-down or to forward-right-down, and is its own inverse.
INTO_OURS: dict[str, Array] = {
    "NED": np.eye(3),
    "ENU": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),
    "NWU": np.diag([1.0, -1, -1]),
    "FRD": np.eye(3),
    "FLU": np.diag([1.0, -1, -1]),
}


def heading_into_ours(world: World, yaw: Any) -> Any:
    """Convert a yaw to ours. A yaw is about its frame's z axis, from its x axis. The conversion is its own inverse."""
    return {"NED": yaw, "ENU": np.pi / 2 - yaw, "NWU": -yaw}[world]
