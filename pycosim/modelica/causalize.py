"""Ordering equations, and solving each for its unknown."""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from pycosim.base.errors import listing
from pycosim.modelica.frontend import FlatModel, Node


@dataclass(frozen=True)
class Equation:
    residual: Any  # an SX that is zero when the equation holds
    node: Node


def column(expressions: list[Any]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *expressions)


def incidence(expressions: list[Any], symbols: list[Any]) -> Any:
    """Which symbols each expression mentions, as a sparsity pattern. Unlike a Jacobian it counts conditions too."""
    position = {symbol.element_hash(): j for j, symbol in enumerate(symbols)}
    pairs = [
        (i, position[symbol.element_hash()])
        for i, expression in enumerate(expressions)
        for symbol in ca.symvar(expression)
        if symbol.element_hash() in position
    ]
    return ca.Sparsity.triplet(len(expressions), len(symbols), [i for i, _ in pairs], [j for _, j in pairs])


def rank(equations: list[Equation], unknowns: list[Any]) -> int:
    """The structural rank: how many equations can each be matched to a different unknown."""
    return int(ca.sprank(incidence([e.residual for e in equations], unknowns))) if equations and unknowns else 0


def solve(equations: list[Equation], unknowns: list[Any], flat: FlatModel) -> list[Any]:
    """Each unknown as an expression of the known symbols alone.

    The equations are permuted to block-triangular form. Each block must be linear in its own unknowns, which covers
    assignments, `m*der(v) = f`, and small coupled systems such as `J*der(w) = t` with a full matrix.
    """
    if not unknowns and not equations:
        return []
    _require_matching(equations, unknowns, flat)
    pattern = incidence([e.residual for e in equations], unknowns)
    _, rows, columns, row_starts, column_starts, *_ = pattern.btf()
    blocks = [
        ([equations[i] for i in rows[r0:r1]], columns[c0:c1])
        for r0, r1, c0, c1 in zip(row_starts, row_starts[1:], column_starts, column_starts[1:], strict=False)
    ]
    order = [j for _, block in blocks for j in block]
    solved = [x for block, js in blocks for x in _solve_block(block, [unknowns[j] for j in js], flat)]
    # Each solution may mention the unknowns of earlier blocks. Substitute their solutions.
    solved, _ = ca.substitute_inplace([unknowns[j] for j in order], solved, [], False)
    return [solved[k] for k in sorted(range(len(order)), key=order.__getitem__)]


def _require_matching(equations: list[Equation], unknowns: list[Any], flat: FlatModel) -> None:
    matched = rank(equations, unknowns)
    if matched < len(equations):
        spare = next(e for i, e in enumerate(equations) if rank(equations[: i + 1], unknowns) <= i)
        raise flat.refuse(
            "an equation with no unknown left to solve for (it constrains states, which needs index reduction, "
            "or it is one too many)",
            spare.node,
        )
    if matched < len(unknowns):
        spare = next(x for j, x in enumerate(unknowns) if rank(equations, unknowns[: j + 1]) <= j)
        variable = flat.tree["variables"].get(spare.name().partition("[")[0])
        raise flat.error(f"no equation determines {spare.name()}", variable)


def _solve_block(equations: list[Equation], unknowns: list[Any], flat: FlatModel) -> list[Any]:
    names = listing(x.name() for x in unknowns)
    for equation in equations:
        if _degree(equation.residual, {x.element_hash() for x in unknowns}) > 1:
            kind = "an implicit nonlinear equation for" if len(unknowns) == 1 else "a nonlinear algebraic loop in"
            raise flat.refuse(f"{kind} {names}", equation.node)
    residual, x = column([e.residual for e in equations]), column(unknowns)
    matrix, offset = ca.jacobian(residual, x), ca.substitute(residual, x, ca.SX.zeros(len(unknowns)))
    if ca.sprank(ca.sparsify(matrix).sparsity()) < len(unknowns) or (
        matrix.is_constant() and len(unknowns) > 1 and abs(float(ca.det(matrix))) == 0
    ):
        raise flat.error(f"the equations for {names} are singular", equations[0].node)
    return list(ca.vertsplit(ca.densify(-offset / matrix if len(unknowns) == 1 else ca.solve(matrix, -offset))))


def _degree(expression: Any, unknowns: set[int]) -> int:
    """0 if the expression is free of the unknowns, 1 if it is affine in them, and otherwise more.

    A constant Jacobian would not prove linearity: the Jacobian of `y - floor(y)` is constant too.
    """
    degrees: dict[int, int] = {}
    pending = [expression]
    while pending:
        node = pending[-1]
        operands = [node.dep(i) for i in range(node.n_dep())]
        if missing := [x for x in operands if x.element_hash() not in degrees]:
            pending += missing
            continue
        d = [degrees[x.element_hash()] for x in operands]
        if not operands:
            degree = int(node.element_hash() in unknowns)
        elif node.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
            degree = max(d)
        elif node.op() == ca.OP_MUL:
            degree = sum(d)
        elif node.op() == ca.OP_DIV:
            degree = d[0] + 2 * d[1]
        elif node.op() == ca.OP_IF_ELSE_ZERO:
            degree = 2 * d[0] + d[1]
        else:
            degree = 2 * max(d)
        degrees[pending.pop().element_hash()] = min(degree, 2)
    return degrees[expression.element_hash()]
