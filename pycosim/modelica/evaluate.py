"""Symbolic evaluation of a flat model's expressions. Functions are inlined and their loops unrolled."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np

from pycosim.base.errors import InputError
from pycosim.modelica import operators as ops
from pycosim.modelica.frontend import FlatModel, Node
from pycosim.modelica.operators import Value
from pycosim.modelica.workarounds import is_reduction

MAX_CALL_DEPTH = 40
MAX_ELEMENTS = 100_000
_RETURNED = "<returned>"  # a hidden local: 1 on the paths where the function has returned
_CONSTRUCTS = {
    "While": "a while-loop",
    "When": "a when-clause",
    "Break": "a break statement",
    "FieldAccess": "a record value",
}


@dataclass(frozen=True)
class Assertion:
    holds: Any  # an SX
    message: str


@dataclass(frozen=True)
class Scope:
    """The loop indices and function variables in scope, and the condition under which this code is reached."""

    names: dict[str, Value] = field(default_factory=dict)
    reached: Any = field(default_factory=lambda: ca.SX(1))
    depth: int = 0

    def under(self, condition: Any) -> "Scope":
        return replace(self, reached=ca.logic_and(self.reached, condition))


class Evaluator:
    """Turns expressions of the tree into values.

    `lookup(name)` gives a variable's value, `derivative(symbol)` the symbol for its der(), and `constant(x)` the
    number that an expression has at compile time. Each returns None if there is no such thing.
    """

    def __init__(
        self,
        flat: FlatModel,
        lookup: Callable[[str], Value | None],
        derivative: Callable[[Any], Any],
        constant: Callable[[Any], float | None],
    ) -> None:
        self.flat = flat
        self.assertions: list[Assertion] = []
        self._lookup, self._derivative, self._constant = lookup, derivative, constant

    def value(self, expression: Node, scope: Scope | None = None) -> Value:
        ((kind, node),) = expression.items()
        if (method := getattr(self, f"_value_{kind}", None)) is None:
            raise self.flat.refuse(_CONSTRUCTS.get(kind, f"an expression of the kind {kind}"), node)
        try:
            return method(node, scope or Scope())
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise self.flat.error(str(error), node) from error

    def residuals(self, residual: Node, indices: Mapping[str, int]) -> list[Any]:
        """The scalar equations `0 = …` of one equation of the model, at these values of any loops' indices."""
        scope = Scope({name: ops.scalar(index) for name, index in indices.items()})
        sides = residual.get("Binary", {})
        if "Tuple" not in sides.get("lhs", {}):
            return list(self.value(residual, scope).flat)
        pairs = zip(sides["lhs"]["Tuple"]["elements"], self._call(sides["rhs"]["FunctionCall"], scope), strict=False)
        subtract = ops.BINARY["Sub"]
        return [
            x for left, right in pairs if "Empty" not in left for x in subtract(self.value(left, scope), right).flat
        ]

    def assertion(self, node: Node, scope: Scope | None = None) -> None:
        """Record an `assert`, unless its level is only a warning."""
        scope = scope or Scope()
        if "warning" not in str(node.get("level")):
            text = node["message"].get("Literal", {}).get("value", {}).get("String", "an assertion failed")
            holds = ca.logic_or(ca.logic_not(scope.reached), self.value(node["condition"], scope).item())
            self.assertions.append(Assertion(holds, text))

    # Expressions

    def _value_Literal(self, node: Node, scope: Scope) -> Value:
        ((kind, number),) = node["value"].items()
        if kind == "String":
            raise self.flat.refuse("a String value", node)
        return ops.scalar(float(number))

    def _value_VarRef(self, node: Node, scope: Scope) -> Value:
        name = node["name"]["name"]
        value = scope.names[name] if name in scope.names else self._lookup(name)
        if value is None:
            raise self.flat.refuse(f"the reference to {name}", node)
        return self._subscript(value, node, scope)

    def _value_Index(self, node: Node, scope: Scope) -> Value:
        return self._subscript(self.value(node["base"], scope), node, scope)

    def _value_Unary(self, node: Node, scope: Scope) -> Value:
        return ops.UNARY[node["op"]](self.value(node["rhs"], scope))

    def _value_Binary(self, node: Node, scope: Scope) -> Value:
        return ops.BINARY[node["op"]](self.value(node["lhs"], scope), self.value(node["rhs"], scope))

    def _value_If(self, node: Node, scope: Scope) -> Value:
        if not node["branches"]:
            return self.value(node["else_branch"], scope)
        (test, then), *others = node["branches"]
        rest = {**node, "branches": others}
        condition = self.value(test, scope).item()
        if condition.is_constant():  # the other branch may have a subscript out of range, or endless recursion
            return self.value(then, scope) if float(condition) else self._value_If(rest, scope)
        yes, no = self.value(then, scope.under(condition)), self._value_If(rest, scope.under(ca.logic_not(condition)))
        return ops.select(ops.scalar(condition), yes, no)

    def _value_Array(self, node: Node, scope: Scope) -> Value:
        elements = [self.value(element, scope) for element in node["elements"]]
        if node["kind"] == "Array":
            return np.stack(elements) if elements else ops.from_numbers([])
        return np.concatenate([ops.as_matrix(e) for e in elements], axis=0 if node["kind"] == "Vertical" else 1)

    def _value_ArrayComprehension(self, node: Node, scope: Scope) -> Value:
        if len(node["indices"]) > 1:
            raise self.flat.refuse("an array constructor with several iterators", node)
        passes = self._iterations([(index["name"], index["range"]) for index in node["indices"]], scope)
        rows = [self.value(node["expr"], replace(scope, names={**scope.names, **index})) for index in passes]
        return np.stack(rows) if rows else ops.from_numbers([])

    def _value_Range(self, node: Node, scope: Scope) -> Value:
        start, end = (self._number(self.value(node[key], scope), node) for key in ("start", "end"))
        step = self._number(self.value(node["step"], scope), node) if node.get("step") else 1.0
        count = int(np.floor((end - start) / step + 1e-12)) + 1 if step else MAX_ELEMENTS + 1
        return ops.from_numbers(start + step * np.arange(self._shape([max(count, 0)], node)[0]))

    def _value_FunctionCall(self, node: Node, scope: Scope) -> Value:
        return self._call(node, scope)[0]

    def _value_BuiltinCall(self, node: Node, scope: Scope) -> Value:
        name = node["function"]
        if name not in (*ops.BUILTINS, "Der", "Size", "Zeros", "Ones", "Fill", "Identity", "Linspace", "Cat"):
            raise self.flat.refuse(f"{name[0].lower()}{name[1:]}()", node)
        args = [self.value(argument, scope) for argument in node["args"]]
        match name:
            case "Der":
                symbols = [self._derivative(x) for x in args[0].flat]
                if any(symbol is None for symbol in symbols):
                    raise self.flat.refuse("der() of anything but a variable of the model", node)
                return ops.from_elements(symbols, args[0].shape)
            case "Size":
                shape = args[0].shape
                return ops.from_numbers(shape[int(self._number(args[1], node)) - 1] if args[1:] else shape)
            case "Zeros" | "Ones":
                return ops.from_numbers(np.full(self._sizes(args, node), name == "Ones"))
            case "Fill":
                return np.broadcast_to(args[0], self._sizes(args[1:], node) + args[0].shape)
            case "Identity":
                return ops.from_numbers(np.eye(self._sizes(args * 2, node)[0]))
            case "Linspace":
                along = ops.from_numbers(np.linspace(0, 1, self._sizes(args[2:], node)[0]))
                return ops.elementwise(lambda a, b, s: a + (b - a) * s)(args[0], args[1], along)
            case "Sum" if args[0].ndim > 1 and is_reduction(self.flat.text(node)):
                return functools.reduce(ops.BINARY["Add"], args[0])
            case "Cat":
                return np.concatenate(args[1:], axis=int(self._number(args[0], node)) - 1)
        return ops.BUILTINS[name](*args)

    # Sizes and subscripts, which must be known at compile time

    def _number(self, value: Value, node: Node) -> float:
        number = self._constant(value.item())
        if number is None:
            raise self.flat.refuse("a size, range or subscript that changes with time", node)
        return number

    def _shape(self, sizes: list[int], node: Node) -> tuple[int, ...]:
        if np.prod(sizes, dtype=float) > MAX_ELEMENTS:
            raise self.flat.refuse(f"an array or a loop of more than {MAX_ELEMENTS} elements", node)
        return tuple(sizes)

    def _sizes(self, values: list[Value], node: Node) -> tuple[int, ...]:
        return self._shape([int(self._number(value, node)) for value in values], node)

    def _positions(self, shape: tuple[int, ...], subscripts: list[Node], node: Node, scope: Scope) -> Any:
        """The flat positions that `subscripts` select in an array of `shape`, in the shape of the selection."""
        positions = np.arange(int(np.prod(shape))).reshape(shape)
        for axis, subscript in reversed(list(enumerate(subscripts))):
            if "Colon" not in subscript:
                index = self._subscript_value(subscript, scope)
                numbers = np.array([self._number(ops.scalar(x), node) for x in index.flat], dtype=int)
                if np.any((numbers < 1) | (numbers > shape[axis])):
                    raise self.flat.error(f"a subscript is outside 1:{shape[axis]}", node)
                positions = positions.take(numbers.reshape(index.shape) - 1, axis=axis)
        return np.asarray(positions)

    def _subscript_value(self, subscript: Node, scope: Scope) -> Value:
        if "Index" in subscript:
            return ops.scalar(subscript["Index"]["value"])
        return self.value(subscript["Expr"]["expr"], scope)

    def _subscript(self, value: Value, node: Node, scope: Scope) -> Value:
        if not node["subscripts"]:
            return value
        positions = self._positions(value.shape, node["subscripts"], node, scope)
        return value.ravel()[positions.ravel()].reshape(positions.shape)

    def _iterations(self, ranges: list[tuple[str, Node]], scope: Scope) -> Iterator[dict[str, Value]]:
        """The values of the iterators, pass by pass. A range may use the iterators before it."""
        if not ranges:
            yield {}
            return
        (name, expression), *inner = ranges
        for x in self.value(expression, scope).flat:
            index = {name: ops.scalar(x)}
            for others in self._iterations(inner, replace(scope, names={**scope.names, **index})):
                yield {**index, **others}

    # Functions

    def _call(self, node: Node, caller: Scope) -> list[Value]:
        function = self.flat.tree["functions"].get(node["name"]["name"])
        if function is None or node["is_constructor"]:
            raise self.flat.refuse(f"the call of {node['name']['name']}", node)
        if function.get("external"):
            raise self.flat.refuse(f"the external function {function['name']}", node)
        if caller.depth >= MAX_CALL_DEPTH:
            raise self.flat.refuse(f"the recursion of {function['name']}", node)
        args = [self.value(argument, caller) for argument in node["args"]]
        inner = replace(caller, depth=caller.depth + 1)
        extra = [a.ndim - len(p["shape_expr"]) for a, p in zip(args, function["inputs"], strict=False)]
        if not any(extra):
            return self._inline(function, args, inner)
        # A function of scalars that is called with arrays works on each element.
        outer = next(a.shape[:n] for a, n in zip(args, extra, strict=True) if n)
        calls = [
            self._inline(function, [a[(*i, ...)] if n else a for a, n in zip(args, extra, strict=True)], inner)[0]
            for i in np.ndindex(outer)
        ]
        return [np.stack(calls).reshape(outer + calls[0].shape)]

    def _inline(self, function: Node, args: list[Value], scope: Scope) -> list[Value]:
        names = {_RETURNED: ops.scalar(0)}
        scope = replace(scope, names=names)
        variables = function["inputs"] + function["outputs"] + function["locals"]
        names.update({variable["name"]: argument for variable, argument in zip(variables, args, strict=False)})
        for variable in variables[len(args) :]:
            if variable.get("default"):
                names[variable["name"]] = self.value(variable["default"], scope)
            else:
                sizes = [
                    ops.scalar(0) if "Colon" in s else self._subscript_value(s, scope) for s in variable["shape_expr"]
                ]
                names[variable["name"]] = ops.from_numbers(np.zeros(self._sizes(sizes, variable)))
        self._execute(function["body"], scope)
        return [names[output["name"]] for output in function["outputs"]]

    def _execute(self, statements: list[Node], scope: Scope) -> None:
        for statement in statements:
            returned = scope.names[_RETURNED].item()
            if returned.is_one():
                return
            ((kind, node),) = statement.items()
            match kind:
                case "Assignment":
                    self._assign(node["comp"], self.value(node["value"], scope), scope)
                case "FunctionCall":
                    self._execute_call(node, scope)
                case "For":
                    self._execute_for(node, scope)
                case "If":
                    self._execute_if(node["cond_blocks"], node.get("else_block") or [], scope)
                case "Assert":
                    self.assertion(node, scope.under(ca.logic_not(returned)))
                case "Return":
                    scope.names[_RETURNED] = ops.scalar(1)
                case "Empty":
                    pass
                case _:
                    raise self.flat.refuse(_CONSTRUCTS.get(kind, f"a statement of the kind {kind}"), node)

    def _assign(self, target: Node, value: Value, scope: Scope) -> None:
        name = ".".join(part["ident"] for part in target["parts"])
        if name not in scope.names:
            raise self.flat.refuse(f"the assignment to the record field {name}", target)
        old = scope.names[name]
        if subscripts := target["parts"][-1]["subs"]:
            positions = self._positions(old.shape, subscripts, target, scope)
            whole = old.flatten()
            whole[positions.ravel()] = value.ravel()
            value = whole.reshape(old.shape)
        returned = scope.names[_RETURNED]
        scope.names[name] = value if returned.item().is_zero() else ops.select(returned, old, value)

    def _execute_call(self, node: Node, scope: Scope) -> None:
        name = node["comp"]["name"]
        if name == "assert":
            self.assertion(dict(zip(("condition", "message", "level"), node["args"], strict=False)), scope)
            return
        results = self._call({**node, "name": node["comp"], "is_constructor": False}, scope)
        for target, result in zip(node["outputs"], results, strict=False):
            if target:
                self._assign(target, result, scope)

    def _execute_for(self, node: Node, scope: Scope) -> None:
        ranges = [(index["ident"], index["range"]) for index in node["indices"]]
        shadowed = {name: scope.names[name] for name, _ in ranges if name in scope.names}
        for index in list(self._iterations(ranges, scope)):
            scope.names.update(index)
            self._execute(node["equations"], scope)
        for name, _ in ranges:
            scope.names.pop(name, None)
        scope.names.update(shadowed)

    def _execute_if(self, blocks: list[Node], otherwise: list[Node], scope: Scope) -> None:
        """If the condition is not constant, execute both branches, and select between their results by it."""
        if not blocks:
            self._execute(otherwise, scope)
            return
        condition = self.value(blocks[0]["cond"], scope).item()
        yes = replace(scope.under(condition), names=dict(scope.names))
        no = replace(scope.under(ca.logic_not(condition)), names=dict(scope.names))
        if not condition.is_zero():
            self._execute(blocks[0]["stmts"], yes)
        if not condition.is_one():
            self._execute_if(blocks[1:], otherwise, no)
        for name in scope.names:
            a, b = yes.names[name], no.names[name]
            if condition.is_constant() or a is b:
                scope.names[name] = b if condition.is_zero() else a
            else:
                scope.names[name] = ops.select(ops.scalar(condition), a, b)
