"""Translating kernels from their Python source to C99.

A kernel becomes a C function of its numbers, vectors and arrays. A slave's memory is known, and is no parameter: its
numbers become literals, its arrays become constant tables or a part of the state, and a branch that it rules out is
left out. There is no `while` and no recursion, so the time of a call is bounded.
"""

import ast
import inspect
import math
import operator
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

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
    Storage,
    Type,
    Untranslatable,
    View,
    as_code,
    is_number,
    type_of,
)

STATE = "kept"  # the parameter that points to the state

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
_HELPERS = {
    "square": "real square(real x) { return x * x; }",
    "smaller": "real smaller(real a, real b) { return b < a ? b : a; }",
    "larger": "real larger(real a, real b) { return b > a ? b : a; }",
    "modulo": "real modulo(real a, real b) { return a - b * floor{f}(a / b); }",
    "wrapped": "int32_t wrapped(int32_t i, int32_t size) { return i % size < 0 ? i % size + size : i % size; }",
}
_RESERVED = {STATE, *_HELPERS, "real", "auto", "case", "char", "const", "default", "double", "long", "short", "signed"}


@dataclass(frozen=True)
class _Function:
    name: str
    result: Type | None
    writes: tuple[bool, ...]  # for each argument
    needs_state: bool
    has_effects: bool  # it writes to an array


class Translator:
    """Collects the C of the kernels that `call` reaches.

    `state` names the arrays that some kernel writes; a first translation finds them. A kernel in `replaced` gives way
    to another.
    """

    def __init__(self, single: bool, state: Collection[str] = (), replaced: Mapping[Any, Any] = {}) -> None:
        self.single, self.replaced, self._state = single, replaced, state
        self.arrays: list[Storage] = []
        self.structs: dict[Type, None] = {}
        self.functions: dict[str, str] = {}  # their text, by name

    def memory(self, value: Any, name: str) -> Any:
        """A slave's memory, or a part of it, as an argument for `call`."""
        if isinstance(value, np.ndarray):
            name = _unique(name, [array.name for array in self.arrays])
            self.arrays.append(storage := Storage(name, REAL if value.dtype.kind == "f" else INT, value))
            return View(f"{STATE}->{name}" if name in self._state else name, (storage,), value.shape)
        if isinstance(value, tuple):
            fields = getattr(value, "_fields", None)
            parts = [self.memory(x, f"{name}_{fields[i] if fields else i}") for i, x in enumerate(value)]
            return type(value)(*parts) if fields else tuple(parts)
        if isinstance(value, np.generic):
            return value.item()
        if not is_number(value):
            raise Untranslatable(f"{name} is a {type(value).__name__}")
        return value

    def call(self, kernel: Any, arguments: Sequence[Any]) -> tuple[str, _Function]:
        kernel = self.replaced.get(kernel, kernel)
        function = _Body(self, getattr(kernel, "py_func", kernel), arguments).translated()
        texts = [STATE] * function.needs_state
        for argument, written in zip(arguments, function.writes, strict=True):
            if isinstance(argument, View) and 0 not in argument.shape:
                argument.touch(written)
                texts.append(self.address(argument))
            elif type_of(argument):
                texts.append(self.code(argument).text)
        return f"{function.name}({', '.join(texts)})", function

    def address(self, view: View) -> str:
        return view.pointer if view.offset == 0 else f"&{view.pointer}[{self.code(view.offset, INT).text}]"

    def code(self, value: Any, wanted: Type | None = None) -> Code:
        code = as_code(value, self.single, wanted)
        self._declare(code.type)
        return code

    def _declare(self, kind: Type) -> None:
        for _, field in kind.fields:
            self._declare(field)
        if kind.fields:
            self.structs.setdefault(kind)

    def define(self, name: str, text: str) -> str:
        """`text` has `@` for the function's name. Returns that name, which is shared if the text is the same."""
        for known, other in self.functions.items():
            if re.fullmatch(rf"{name}(_\d+)?", known) and other == text.replace("@", known):
                return known
        name = _unique(name, self.functions)
        self.functions[name] = text.replace("@", name)
        return name

    def library_call(self, name: str, *arguments: Any, kind: Type = REAL) -> Code:
        suffix = "f" * self.single
        if name in _HELPERS:
            self.functions.setdefault(name, f"static inline {_HELPERS[name].replace('{f}', suffix)}")
        listed = ", ".join(self.code(argument, kind).text for argument in arguments)
        return Code(f"{name if name in _HELPERS else name + suffix}({listed})", kind)


def _unique(name: str, taken: Collection[str]) -> str:
    return next(free for n in range(1, len(taken) + 2) if (free := name if n == 1 else f"{name}_{n}") not in taken)


class _Body:
    """One function, for one set of arguments."""

    def __init__(self, translator: Translator, function: Any, arguments: Sequence[Any]) -> None:
        self.c, self.function, self.arguments = translator, function, arguments
        self.tree = cast(ast.FunctionDef, ast.parse(textwrap.dedent(inspect.getsource(function))).body[0])
        names = (node for node in ast.walk(self.tree) if isinstance(node, ast.Name))
        self.stores = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))
        self.stores.update(parameter.arg for parameter in self.tree.args.args)
        self.bound: dict[str, Any] = {}  # arrays, memory and constants, which have no C variable
        self.outer: set[str] = set()  # those of them that were bound outside the present block
        self.variables: dict[str, Code] = {}
        self.lines: list[str] = []
        self.depth, self.has_effects = 1, False
        self.result: Type | None = None

    def translated(self) -> _Function:
        parameters: dict[str, Code | Storage] = {}
        for parameter, argument in zip(self.tree.args.args, self.arguments, strict=True):
            if isinstance(argument, View) and 0 not in argument.shape:
                storage = parameters[parameter.arg] = Storage(self.c_name(parameter.arg), argument.type)
                self.bound[parameter.arg] = View(storage.name, (storage,), argument.shape)
            elif kind := type_of(argument):
                parameters[parameter.arg] = self.variable(parameter.arg, kind)
            else:
                self.bound[parameter.arg] = argument
        self.run(self.tree.body)

        body, local = "\n".join(self.lines), [code for name, code in self.variables.items() if name not in parameters]
        needs_state = bool(re.search(rf"\b{STATE}\b", body))
        declared = [f"controller_state *{STATE}"] * needs_state + [
            f"{x.type.name} {x.text}" if isinstance(x, Code) else f"{'const ' * (not x.written)}{x.type.name} *{x.name}"
            for x in parameters.values()
        ]
        head = [
            f"    {kind.name} {', '.join(code.text for code in local if code.type == kind)};"
            for kind in dict.fromkeys(code.type for code in local)
        ]
        names = [x.text if isinstance(x, Code) else x.name for x in (*parameters.values(), *local)]
        head += [f"    (void){name};" for name in names if not re.search(rf"(?<![\w.>]){name}\b(?! = )", body)]
        module, own = self.function.__module__.removeprefix("pycosim."), self.function.__qualname__
        text = (
            f"/* {module.replace('.', '/')}.py: {own} */\n"
            f"static inline {self.result.name if self.result else 'void'} @({', '.join(declared) or 'void'}) {{\n"
            + "\n".join([*head, *self.lines, "}"])
        )
        name = module.rpartition(".")[2] + own if own.startswith("_") else own.replace(".__", "_").rstrip("_")
        writes = tuple(getattr(parameters.get(each.arg), "written", False) for each in self.tree.args.args)
        return _Function(self.c.define(name, text), self.result, writes, needs_state, self.has_effects)

    def c_name(self, name: str) -> str:
        return f"{name}_" if name in _RESERVED else name

    def variable(self, name: str, kind: Type) -> Code:
        return self.variables.setdefault(name, self.c.code(Code(self.c_name(name), kind)))

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    def held(self, value: Any, name: str = "t") -> Any:
        """The value as it is now, whatever is assigned later."""
        if isinstance(value, tuple) and type_of(value):
            value = self.c.code(value)
        if not isinstance(value, Code):
            return value
        copy = self.variable(_unique(name, {*self.variables, *self.stores}), value.type)
        self.emit(f"{copy.text} = {value.text};")
        return copy

    @contextmanager
    def block(self, opening: str) -> Iterator[None]:
        """What is bound in a block that may not run is unknown after it."""
        self.emit(f"{opening} {{")
        bound, outer = dict(self.bound), self.outer
        self.depth, self.outer = self.depth + 1, set(bound)
        yield
        self.depth, self.bound, self.outer = self.depth - 1, bound, outer
        self.emit("}")

    # Statements

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            try:
                self.statement(statement)
            except Untranslatable as error:
                line = self.function.__code__.co_firstlineno + statement.lineno - 1
                where = "" if ".py:" in str(error) else f"{self.function.__code__.co_filename}:{line}: "
                raise Untranslatable(f"{where}{error}") from None

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass():
                pass
            case ast.Expr(value):
                self.value(value)
            case ast.Assign(targets, value):
                found = self.value(value)
                found = self.held(found) if len(targets) > 1 else found
                for target in targets:
                    self.assign(target, found)
            case ast.AugAssign(target, op, value):
                self.assign(target, self.binary(type(op), self.value(target), self.value(value)))
            case ast.Return(value) if value:
                code = self.c.code(self.value(value), self.result)
                self.result = code.type
                self.emit(f"return {code.text};")
            case ast.If(test, body, otherwise):
                condition = self.truth(test)
                if not isinstance(condition, Code):
                    return self.run(body if condition else otherwise)
                with self.block(f"if ({condition.text})"):
                    self.run(body)
                if otherwise:
                    self.lines.pop()
                    with self.block("} else"):
                        self.run(otherwise)
            case ast.For(target, ast.Call(ast.Name("range"), [*limits]), body, []) if len(limits) < 3:
                first, end = [0, *map(self.value, limits)][-2:]
                for _ in self.counting(target, first, end):
                    self.run(body)
            case ast.For(ast.Tuple([index, item]), ast.Call(ast.Name("enumerate"), [items]), body, []):
                if isinstance(found := self.value(items), View):
                    for i in self.counting(index, 0, self.length(found)):
                        self.assign(item, self.element(found, i))
                        self.run(body)
                else:
                    for pair in enumerate(self.parts(self.held(found))):
                        self.assign(node.target, pair)
                        self.run(body)
            case _:
                raise Untranslatable(f"no C is known for `{ast.unparse(node).splitlines()[0]}`")
        return None

    def counting(self, target: ast.expr, first: Any, end: Any) -> Iterator[Code]:
        """Yields once, inside the loop, unless that is known to be empty."""
        if is_number(first) and is_number(end) and first >= end:
            return
        if isinstance(end, Code) and not end.text.isidentifier():
            end = self.held(end, "end")
        i = self.variable(ast.unparse(target), INT)
        start, stop = self.c.code(first, INT).text, self.c.code(end, INT).text
        with self.block(f"for ({i.text} = {start}; {i.text} < {stop}; {i.text}++)"):
            yield i

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name("_"):
                pass
            case ast.Name(name):
                kind = type_of(value)
                if kind and not (isinstance(value, int) and self.stores[name] == 1):
                    variable = self.variable(name, kind)
                    self.emit(f"{variable.text} = {self.c.code(value, variable.type).text};")
                elif name in self.outer or name in self.variables:
                    raise Untranslatable(f"`{name}` would stand for two different things")
                elif isinstance(value, View):
                    self.bound[name] = replace(value, offset=self.held(value.offset, f"{name}_at"))
                else:
                    self.bound[name] = value
            case ast.Tuple(targets):
                parts = self.parts(value)
                for i in range(1, len(parts)):  # Python finds all the values before it assigns any
                    earlier = (x.id if isinstance(x, ast.Name) else None for x in targets[:i])
                    text = self.c.code(parts[i]).text if type_of(parts[i]) else ""
                    if any(re.search(rf"\b{self.c_name(x)}\b" if x else r"[\[(]", text) for x in earlier):
                        parts[i] = self.held(parts[i])
                for each, part in zip(targets, parts, strict=True):
                    self.assign(each, part)
            case ast.Subscript(array, _) if isinstance(view := self.value(array), View):
                view.touch(write=True)
                self.has_effects = True
                element = self.c.code(self.value(target))
                self.emit(f"{element.text} = {self.c.code(value, element.type).text};")
            case _:
                raise Untranslatable(f"cannot assign to `{ast.unparse(target)}`")

    def parts(self, value: Any) -> list[Any]:
        if isinstance(value, tuple):
            return list(value)
        if not (isinstance(value, Code) and value.type.fields):
            raise Untranslatable("only a tuple can be unpacked")
        whole = value if re.fullmatch(r"[\w.]+", value.text) else self.held(value)
        return [Code(f"{whole.text}.{name}", kind) for name, kind in value.type.fields]

    # Expressions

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
                return self.choice(condition, self.pure(self.value, then), self.pure(self.value, otherwise))
            case ast.Call(callee, arguments, []):
                given: list[Any] = []
                for x in arguments:
                    given += self.parts(self.value(x.value)) if isinstance(x, ast.Starred) else [self.value(x)]
                return self.call(self.value(callee), given)
        raise Untranslatable(f"no C is known for `{ast.unparse(node)}`")

    def pure(self, evaluate: Callable[[ast.expr], Any], node: ast.expr) -> Any:
        """For an operand that may be skipped, and so must need no statement."""
        before, found = len(self.lines), evaluate(node)
        if len(self.lines) > before:
            raise Untranslatable(f"`{ast.unparse(node)}` needs a line of its own")
        return found

    def truth(self, node: ast.expr) -> bool | Code:
        if isinstance(node, ast.BoolOp):
            either, terms = isinstance(node.op, ast.Or), [self.pure(self.truth, each) for each in node.values]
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

    def moved(self, view: View, index: Any) -> Any:
        """The offset of a row. Only an index that is known now may count from the end."""
        index = index + self.length(view) if is_number(index) and index < 0 else index
        return self.binary(ast.Add, view.offset, self.binary(ast.Mult, index, math.prod(view.shape[1:])))

    def element(self, view: View, index: Any) -> Any:
        offset = self.moved(view, index)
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
        return replace(view, shape=(size,), offset=self.moved(view, first))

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
        text, function = self.c.call(callee, arguments)
        self.has_effects |= function.has_effects
        if function.result is None:
            return self.emit(f"{text};")
        code = Code(text, function.result)
        return self.held(code) if function.has_effects else code
