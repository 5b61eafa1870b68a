"""Modelica's operators and built-in functions, on arrays of CasADi scalars.

Every value is a NumPy array of `casadi.SX` scalars; a scalar has no dimensions. CasADi folds constants, so sizes and
subscripts come out as numbers. Booleans are 0 and 1.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Value = NDArray[np.object_]


def scalar(x: Any) -> Value:
    return from_elements([x], ())


def from_elements(elements: list[Any], shape: tuple[int, ...]) -> Value:
    # One by one, because NumPy would otherwise try to read an SX as a sequence.
    value = np.empty(len(elements), dtype=object)
    for i, element in enumerate(elements):
        value[i] = ca.SX(element)
    return value.reshape(shape)


def from_numbers(numbers: Any) -> Value:
    array = np.asarray(numbers, dtype=float)
    return from_elements(array.ravel().tolist(), array.shape)


def elementwise(function: Callable[..., Any]) -> Callable[..., Value]:
    """Apply a scalar function to arrays of one size. Scalar arguments are broadcast."""

    def apply(*values: Value) -> Value:
        _same_size(*(value for value in values if value.ndim))
        arrays = np.broadcast_arrays(*values)
        return from_elements([function(*xs) for xs in zip(*(a.flat for a in arrays), strict=True)], arrays[0].shape)

    return apply


def _same_size(*values: Value) -> None:
    if len({value.shape for value in values}) > 1:
        raise ValueError(f"sizes do not match: {' and '.join(str(list(value.shape)) for value in values)}")


def _strict(function: Callable[..., Any]) -> Callable[..., Value]:
    """Like `elementwise`, but a scalar is not broadcast."""

    def apply(a: Value, b: Value) -> Value:
        _same_size(a, b)
        return elementwise(function)(a, b)

    return apply


def _reduce(function: Callable[..., Any], empty: float) -> Callable[[Value], Value]:
    return lambda a: scalar(functools.reduce(function, a.flat) if a.size else empty)


def _extreme(function: Callable[..., Any], empty: float) -> Callable[..., Value]:
    return lambda *args: (_reduce(function, empty) if len(args) == 1 else elementwise(function))(*args)


def multiply(a: Value, b: Value) -> Value:
    """`*`: scaling, the scalar product or the matrix product, by the operands' dimensions."""
    if a.ndim == 0 or b.ndim == 0:
        return elementwise(operator.mul)(a, b)
    if a.shape[-1] != b.shape[0] or max(a.ndim, b.ndim) > 2:
        raise ValueError(f"sizes {list(a.shape)} and {list(b.shape)} cannot be multiplied")
    rows, columns = np.atleast_2d(a), np.atleast_2d(b.T)
    sums = [sum((x * y for x, y in zip(row, column, strict=True)), ca.SX(0)) for row in rows for column in columns]
    return from_elements(sums, a.shape[:-1] + b.shape[1:])


def _power(a: Value, b: Value) -> Value:
    if a.ndim == 0:
        return _strict(operator.pow)(a, b)
    if a.ndim != 2 or not b.item().is_constant() or float(b.item()) < 0 or float(b.item()) % 1:
        raise ValueError("^ takes two scalars, or a matrix and a constant whole number; .^ works on elements")
    return functools.reduce(multiply, [a] * int(float(b.item())), from_numbers(np.eye(len(a))))


def _truncate(x: Any) -> Any:
    return ca.sign(x) * ca.floor(ca.fabs(x))


def _skew(a: Value) -> Value:
    x, y, z = a
    return from_elements([0, -z, y, z, 0, -x, -y, x, 0], (3, 3))


def _diagonal(a: Value) -> Value:
    return from_elements([x if i == j else 0 for i, x in enumerate(a) for j in range(len(a))], (len(a), len(a)))


def as_matrix(a: Value) -> Value:
    """Pad with trailing dimensions of size 1, as `[a, b]` and `matrix` do."""
    return a.reshape(a.shape + (1,) * (2 - a.ndim))


select = elementwise(ca.if_else)

UNARY: dict[str, Callable[[Value], Value]] = {
    "Minus": elementwise(operator.neg),
    "DotMinus": elementwise(operator.neg),
    "Plus": lambda a: a,
    "DotPlus": lambda a: a,
    "Not": elementwise(ca.logic_not),
}

BINARY: dict[str, Callable[[Value, Value], Value]] = {
    "Add": _strict(operator.add),
    "Sub": _strict(operator.sub),
    "Mul": multiply,
    "Div": elementwise(operator.truediv),
    "Exp": _power,
    "AddElem": elementwise(operator.add),
    "SubElem": elementwise(operator.sub),
    "MulElem": elementwise(operator.mul),
    "DivElem": elementwise(operator.truediv),
    "ExpElem": elementwise(operator.pow),
    "Lt": _strict(operator.lt),
    "Le": _strict(operator.le),
    "Gt": _strict(operator.gt),
    "Ge": _strict(operator.ge),
    "Eq": _strict(operator.eq),
    "Neq": _strict(operator.ne),
    "And": _strict(ca.logic_and),
    "Or": _strict(ca.logic_or),
}

_SAME_IN_CASADI = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sqrt floor ceil sign"

BUILTINS: dict[str, Callable[..., Value]] = {
    **{name.capitalize(): elementwise(getattr(ca, name)) for name in _SAME_IN_CASADI.split()},
    "Abs": elementwise(ca.fabs),
    "Integer": elementwise(ca.floor),
    "Div": elementwise(lambda x, y: _truncate(x / y)),
    "Mod": elementwise(lambda x, y: x - ca.floor(x / y) * y),
    "Rem": elementwise(lambda x, y: x - _truncate(x / y) * y),
    "SemiLinear": elementwise(lambda x, up, down: ca.if_else(x >= 0, up * x, down * x)),
    "Min": _extreme(ca.fmin, np.inf),
    "Max": _extreme(ca.fmax, -np.inf),
    "Sum": _reduce(operator.add, 0),
    "Product": _reduce(operator.mul, 1),
    "NoEvent": lambda a: a,
    "Smooth": lambda _order, a: a,
    "Homotopy": lambda actual, _simplified: actual,
    "Scalar": lambda a: a.reshape(()),
    "Vector": lambda a: a.ravel(),
    "Matrix": as_matrix,
    "Transpose": lambda a: a.swapaxes(0, 1),
    "Diagonal": _diagonal,
    "Skew": _skew,
    "Cross": lambda a, b: multiply(_skew(a), b),
    "OuterProduct": lambda a, b: multiply(a[:, None], b[None, :]),
    "Symmetric": lambda a: np.where(np.tri(len(a), dtype=bool), a.T, a),
}
