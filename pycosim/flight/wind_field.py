"""Wind that depends on the position: jets, and values on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel
from pycosim.cosim.compiled import count_up_to
from pycosim.flight.vectors import ZERO, Vec, dot, vec


@dataclass(frozen=True, eq=False)
class Jet:
    """It blows along a line through `center`, and fades as a Gaussian: across it by `width`, along it by `length`."""

    center: Array
    velocity: Array
    width: float
    length: float = math.inf

    @property
    def row(self) -> list[float]:
        axis = self.velocity / (np.linalg.norm(self.velocity) or 1.0)
        return [*self.center, *self.velocity, *axis, self.width, self.length]


class Field(NamedTuple):
    jets: Array  # a `Jet.row` for each
    sizes: Indices  # of the grid, along each axis
    nodes: Array  # the grid's coordinates along each axis, ascending, and padded to the longest
    values: Array  # the velocity at each point, with z changing fastest

    @classmethod
    def of(cls, jets: Sequence[Jet], points: Array, velocities: Array) -> "Field":
        """`points` has each point of a grid once, in any order."""
        axes = [np.unique(column) for column in points.T]
        sizes = np.array([len(axis) for axis in axes], np.intp)
        nodes = np.array([np.pad(axis, (0, sizes.max() - len(axis))) for axis in axes])
        rows = np.array([jet.row for jet in jets], dtype=float).reshape(-1, 11)
        return cls(rows, sizes, nodes, np.ascontiguousarray(velocities[np.lexsort(points.T[::-1])]))


@inner_kernel
def velocity_at(field: Field, p: Vec) -> Vec:
    total = _interpolated(field, p)
    for i in range(len(field.jets)):
        jet = field.jets[i]
        offset, axis, width, length = p - vec(jet, 0), vec(jet, 6), jet[9], jet[10]
        along = dot(offset, axis)
        across = 1 / width * (offset - along * axis)
        total = total + math.exp(-0.5 * (dot(across, across) + (along / length) ** 2)) * vec(jet, 3)
    return total


@inner_kernel
def _interpolated(field: Field, p: Vec) -> Vec:
    """Linear along each axis, from the eight corners of the cell."""
    xs, ys, zs, total = _cell(field, 0, p.x), _cell(field, 1, p.y), _cell(field, 2, p.z), ZERO
    for i, x_share in xs:
        for j, y_share in ys:
            for k, z_share in zs:
                corner = field.values[(i * field.sizes[1] + j) * field.sizes[2] + k]
                total = total + x_share * y_share * z_share * vec(corner, 0)
    return total


@inner_kernel
def _cell(field: Field, axis: int, x: float) -> tuple[tuple[int, float], tuple[int, float]]:
    """The nodes on either side of `x`, each with its share. Beyond the grid, both are the last one."""
    nodes = field.nodes[axis, : field.sizes[axis]]
    count = count_up_to(nodes, x)
    low, high = max(count - 1, 0), min(count, len(nodes) - 1)
    share = (x - nodes[low]) / (nodes[high] - nodes[low]) if high > low else 0.0
    return (low, 1 - share), (high, share)
