"""Three-vectors and rotations for compiled per-tick code.

They are tuples, which Numba keeps in registers. Small arrays would be allocated at every operation.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel


class Vec(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: "Vec") -> "Vec":  # type: ignore[override]
        return Vec(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vec") -> "Vec":
        return Vec(self.x - other.x, self.y - other.y, self.z - other.z)

    def __rmul__(self, other: float) -> "Vec":  # type: ignore[override]
        return Vec(other * self.x, other * self.y, other * self.z)


class Mat(NamedTuple):
    """A matrix, by its columns. Those of a rotation are the body's axes in the world frame."""

    x: Vec
    y: Vec
    z: Vec

    def __matmul__(self, other: Vec) -> Vec:
        return other.x * self.x + other.y * self.y + other.z * self.z


def _teach_numba(operation: Callable[..., Any], left: type | None, method: Callable[..., Any]) -> None:
    """Let compiled code use `method` for `left operation Vec`. If `left` is None, that operand is a number."""
    compiled = inner_kernel(method)

    @overload(operation, strict=False)
    def _(a: Any, b: Any) -> Callable[..., Any] | None:
        if [getattr(operand, "instance_class", None) for operand in (a, b)] != [left, Vec]:
            return None
        return (lambda a, b: compiled(a, b)) if left else (lambda a, b: compiled(b, a))


_teach_numba(operator.add, Vec, Vec.__add__)
_teach_numba(operator.sub, Vec, Vec.__sub__)
_teach_numba(operator.mul, None, Vec.__rmul__)
_teach_numba(operator.matmul, Mat, Mat.__matmul__)

ZERO = Vec(0.0, 0.0, 0.0)
DOWN = Vec(0.0, 0.0, 1.0)


@kernel
def vec(array: Array, first: int) -> Vec:
    return Vec(array[first], array[first + 1], array[first + 2])


@kernel
def mat(array: Array) -> Mat:
    return transpose(Mat(vec(array[0], 0), vec(array[1], 0), vec(array[2], 0)))


@kernel
def put(array: Array, first: int, v: Vec) -> None:
    array[first], array[first + 1], array[first + 2] = v


@kernel
def dot(a: Vec, b: Vec) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@kernel
def cross(a: Vec, b: Vec) -> Vec:
    return Vec(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@kernel
def each(gains: Vec, v: Vec) -> Vec:
    """A diagonal matrix times a vector."""
    return Vec(gains.x * v.x, gains.y * v.y, gains.z * v.z)


@kernel
def transpose(a: Mat) -> Mat:
    return Mat(Vec(a.x.x, a.y.x, a.z.x), Vec(a.x.y, a.y.y, a.z.y), Vec(a.x.z, a.y.z, a.z.z))


@kernel
def compose(a: Mat, b: Mat) -> Mat:
    return Mat(a @ b.x, a @ b.y, a @ b.z)


@kernel
def skew_part(a: Mat) -> Vec:
    """½ (A − Aᵀ)∨. For a rotation it is the axis times the sine of the angle."""
    return 0.5 * Vec(a.y.z - a.z.y, a.z.x - a.x.z, a.x.y - a.y.x)


@kernel
def rotation(w: float, v: Vec) -> Mat:
    """The rotation of the quaternion (w, v), which may have any length."""
    s = 2 / (w * w + dot(v, v))
    x, y, z = v
    return Mat(
        Vec(1 - s * (y * y + z * z), s * (x * y + w * z), s * (x * z - w * y)),
        Vec(s * (x * y - w * z), 1 - s * (x * x + z * z), s * (y * z + w * x)),
        Vec(s * (x * z + w * y), s * (y * z - w * x), 1 - s * (x * x + y * y)),
    )


@kernel
def euler_rotation(roll: float, pitch: float, yaw: float) -> Mat:
    """Yaw, then pitch, then roll."""
    about_x = rotation(math.cos(roll / 2), Vec(math.sin(roll / 2), 0.0, 0.0))
    about_y = rotation(math.cos(pitch / 2), Vec(0.0, math.sin(pitch / 2), 0.0))
    about_z = rotation(math.cos(yaw / 2), Vec(0.0, 0.0, math.sin(yaw / 2)))
    return compose(about_z, compose(about_y, about_x))


@kernel
def quaternion(r: Mat) -> tuple[float, Vec]:
    """The unit quaternion of a rotation, with w ≥ 0. Shepperd's choice of the largest element avoids cancellation."""
    d, trace = 2.0 * skew_part(r), r.x.x + r.y.y + r.z.z
    xy, xz, yz = r.x.y + r.y.x, r.x.z + r.z.x, r.y.z + r.z.y
    if trace >= max(r.x.x, r.y.y, r.z.z):
        w, v = 1 + trace, d
    elif r.x.x >= max(r.y.y, r.z.z):
        w, v = d.x, Vec(1 + 2 * r.x.x - trace, xy, xz)
    elif r.y.y >= r.z.z:
        w, v = d.y, Vec(xy, 1 + 2 * r.y.y - trace, yz)
    else:
        w, v = d.z, Vec(xz, yz, 1 + 2 * r.z.z - trace)
    scale = (-1 if w < 0 else 1) / (w * w + dot(v, v)) ** 0.5
    return scale * w, scale * v
