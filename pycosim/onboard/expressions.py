"""Translating a kernel's expressions to C. What is known beforehand is computed here, and leaves no code."""

import ast
import inspect
import math
import operator
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pycosim.onboard.c_file import HELPERS, STATE, CFile, unique
from pycosim.onboard.c_values import (
    CHOICE,
    CLASSES,
    COMPARISON,
    INT,
    LOGIC,
    PRODUCT,
    REAL,
    SUM,
    UNARY,
    Code,
    Type,
    Untranslatable,
    View,
    is_number,
    type_of,
)

_OPERATORS: dict[type, tuple[Callable[[Any, Any], Any], str, int]] = {
    ast.Add: (operator.add, "+", SUM),
    ast.Sub: (operator.sub, "-", SUM),
    ast.Mult: (operator.mul, "*", PRODUCT),
    ast.Div: (operator.truediv, "/", PRODUCT),
    ast.Mod: (operator.mod, "%", PRODUCT),
    ast.FloorDiv: (operator.floordiv, "//", PRODUCT),
    ast.Pow: (operator.pow, "**", PRODUCT),
    ast.MatMult: (operator.matmul, "@", PRODUCT),
    ast.Lt: (operator.lt, "<", COMPARISON),
    ast.LtE: (operator.le, "<=", COMPARISON),
    ast.Gt: (operator.gt, ">", COMPARISON),
    ast.GtE: (operator.ge, ">=", COMPARISON),
    ast.Eq: (operator.eq, "==", COMPARISON),
    ast.NotEq: (operator.ne, "!=", COMPARISON),
}
_LIBM = {getattr(math, name): name for name in ("sqrt", "exp", "sin", "cos", "tanh", "atan2", "hypot", "copysign")}
_KEYWORDS = (
    "auto case char const default do double enum extern float goto inline int long register restrict short signed "
    "sizeof static struct switch typedef union unsigned void volatile"
)
_RESERVED = {STATE, *HELPERS, "real", *_KEYWORDS.split()}


def c_name(name: str) -> str:
    return f"{name}_" if name in _RESERVED else name


class Expressions(ABC):
    """The names of one function, and the lines of C that it has so far."""

    def __init__(self, c: CFile, function: Any, tree: ast.FunctionDef) -> None:
        self.c, self.function = c, function
        names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
        self.stores = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))  # assignments to each name
        self.stores.update(parameter.arg for parameter in tree.args.args)
        self.bound: dict[str, Any] = {}  # arrays, memory and constants, which have no C variable
        self.variables: dict[str, Code] = {}
        self.lines: list[str] = []
        self.depth = 1

    @abstractmethod
    def call_kernel(self, kernel: Any, arguments: list[Any]) -> Code | None: ...

    def variable(self, name: str, kind: Type) -> Code:
        return self.variables.setdefault(name, self.c.code(Code(c_name(name), kind)))

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    def held(self, value: Any, name: str = "t") -> Any:
        """A copy in a new variable, which later assignments do not change."""
        if isinstance(value, tuple) and type_of(value):
            value = self.c.code(value)
        if not isinstance(value, Code):
            return value
        copy = self.variable(unique(name, {*self.variables, *self.stores}), value.type)
        self.emit(f"{copy.text} = {value.text};")
        return copy

    def parts(self, value: Any) -> list[Any]:
        if isinstance(value, tuple):
            return list(value)
        if not (isinstance(value, Code) and value.type.fields):
            raise Untranslatable("only a tuple can be unpacked")
        whole = value if re.fullmatch(r"[\w.]+", value.text) else self.held(value)
        return [Code(f"{whole.text}.{name}", kind) for name, kind in value.type.fields]

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                known = () if name in self.stores else (self.function.__globals__, self.function.__builtins__)
                for scope in (self.bound, self.variables, *known):
                    if name in scope:
                        return scope[name]
                raise Untranslatable(f"`{name}` may have no value here")
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.Attribute(owner, name):
                if isinstance(found := self.value(owner), Code):
                    return Code(f"{found.text}.{name}", dict(found.type.fields)[name])
                return getattr(found, name)
            case ast.Subscript(owner, index):
                found = self.value(owner)
                for each in index.elts if isinstance(index, ast.Tuple) else [index]:
                    found = self.sliced(found, each) if isinstance(each, ast.Slice) else self.item(found, each)
                return found
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return self.binary(type(op), self.value(left), self.value(right))
            case ast.UnaryOp(ast.USub(), operand):
                x = self.value(operand)
                return -x if is_number(x) else Code(f"-{x.within(UNARY + 1)}", x.type, UNARY)
            case ast.UnaryOp(ast.Not(), operand):
                x = self.truth(operand)
                return Code(f"!{x.within(UNARY)}", INT, UNARY) if isinstance(x, Code) else not x
            case ast.IfExp(test, then, otherwise):
                if not isinstance(condition := self.truth(test), Code):
                    return self.value(then if condition else otherwise)
                return self.choice(condition, self.inline(self.value, then), self.inline(self.value, otherwise))
            case ast.Call(callee, arguments, []):
                given: list[Any] = []
                for x in arguments:
                    given += self.parts(self.value(x.value)) if isinstance(x, ast.Starred) else [self.value(x)]
                return self.call(self.value(callee), given)
        raise Untranslatable(f"no C is known for `{ast.unparse(node)}`")

    def inline(self, evaluate: Callable[[ast.expr], Any], node: ast.expr) -> Any:
        """For an operand that may be skipped. It must not emit a line, since that would always run."""
        before, found = len(self.lines), evaluate(node)
        if len(self.lines) > before:
            raise Untranslatable(f"`{ast.unparse(node)}` needs a line of its own")
        return found

    def truth(self, node: ast.expr) -> bool | Code:
        if isinstance(node, ast.BoolOp):
            either, terms = isinstance(node.op, ast.Or), [self.inline(self.truth, each) for each in node.values]
            unknown = [term.within(COMPARISON) for term in terms if isinstance(term, Code)]
            if either in terms or not unknown:
                return either if either in terms else not either
            return Code((" || " if either else " && ").join(unknown), INT, LOGIC)
        found = self.value(node)
        if isinstance(found, Code) and found.type == REAL:
            found = self.binary(ast.NotEq, found, 0.0)
        return found if isinstance(found, Code) else bool(found)

    def choice(self, condition: Code, a: Any, b: Any) -> Any:
        if isinstance(a, View):
            pointer = f"({condition.within(LOGIC)} ? {self.c.address(a)} : {self.c.address(b)})"
            return View(pointer, a.storages + b.storages, a.shape if a.shape == b.shape else (None,))
        kind = REAL if REAL in (type_of(a), type_of(b)) else None
        a, b = self.c.code(a, kind), self.c.code(b, kind)
        return Code(f"{condition.within(LOGIC)} ? {a.within(LOGIC)} : {b.text}", a.type, CHOICE)

    def length(self, value: Any) -> int:
        if (found := value.shape[0] if isinstance(value, View) else len(value)) is None:
            raise Untranslatable("the length of this array is not fixed")
        return int(found)

    def item(self, owner: Any, node: ast.expr) -> Any:
        index = self.value(node)
        if isinstance(owner, View):
            return self.element(owner, index)
        *others, found = parts = self.parts(owner)
        if is_number(index):
            return parts[index]
        for i, part in reversed(list(enumerate(others))):
            found = self.choice(self.binary(ast.Eq, index, i), part, found)
        return found

    def offset(self, view: View, index: Any) -> Any:
        """The offset of a row. Only an index that is known now may count from the end."""
        index = index + self.length(view) if is_number(index) and index < 0 else index
        return self.binary(ast.Add, view.offset, self.binary(ast.Mult, index, math.prod(view.shape[1:])))

    def element(self, view: View, index: Any) -> Any:
        offset = self.offset(view, index)
        if len(view.shape) > 1:
            return replace(view, shape=view.shape[1:], offset=offset)
        view.touch()
        return Code(f"{view.pointer}[{self.c.code(offset, INT).text}]", view.type)

    def sliced(self, view: Any, node: ast.Slice) -> View:
        if not isinstance(view, View) or len(view.shape) > 1 or node.step:
            raise Untranslatable("only a stretch of one row can be sliced")
        first, end = self.value(node.lower) if node.lower else 0, self.value(node.upper) if node.upper else None
        known = view.shape[0] is not None and not isinstance(first, Code) and not isinstance(end, Code)
        size = len(range(view.shape[0])[first:end]) if known else None
        return replace(view, shape=(size,), offset=self.offset(view, first))

    def binary(self, op: type, a: Any, b: Any) -> Any:
        apply, symbol, binding = _OPERATORS[op]
        if is_number(a) and is_number(b):
            return apply(a, b)
        left, right = self.c.code(a).type, self.c.code(b).type
        if left in CLASSES:
            return self.call(getattr(CLASSES[left], f"__{apply.__name__}__"), [a, b])
        if right in CLASSES:
            return self.call(getattr(CLASSES[right], f"__r{apply.__name__}__"), [b, self.c.code(a, REAL)])
        kind = REAL if REAL in (left, right) or symbol == "/" else INT
        if symbol == "<" and b == -math.inf:
            return False
        if kind == INT and (symbol, a) == ("+", 0):
            return b
        if kind == INT and (symbol, b) in (("+", 0), ("*", 1)):
            return a
        if symbol == "**" and b == 2 and kind == REAL:
            return self.c.library_call("square", a)
        if symbol == "%" and (kind == REAL or (is_number(b) and b > 0)):
            return self.c.library_call("modulo" if kind == REAL else "wrapped", a, b, kind=kind)
        if symbol in ("**", "%", "//", "@"):
            raise Untranslatable(f"no C is known for this use of {symbol}")
        a, b = self.c.code(a, kind).within(max(binding, SUM)), self.c.code(b, kind).within(binding + 1)
        return Code(f"{a} {symbol} {b}", INT if binding == COMPARISON else kind, binding)

    def call(self, callee: Any, arguments: list[Any]) -> Any:
        if callee is len:
            return self.length(*arguments)
        if callee is int:
            (x,) = arguments
            return int(x) if is_number(x) else Code(f"(int32_t){x.within(UNARY)}", INT, UNARY)
        if callee in CLASSES.values():
            return callee(*arguments)
        if callee in (min, max, abs) or getattr(callee, "__module__", None) == "math":
            if all(map(is_number, arguments)):
                return callee(*arguments)
            name = {min: "smaller", max: "larger", abs: "fabs", **_LIBM}.get(callee)
            if name is None or len(arguments) > 2 or REAL not in map(type_of, arguments):
                raise Untranslatable(f"no C is known for this use of {callee.__name__}")
            return self.c.library_call(name, *arguments)
        if not inspect.isfunction(getattr(callee, "py_func", callee)):
            raise Untranslatable(f"no C is known for {callee!r}")
        return self.call_kernel(callee, arguments)
