"""Translating kernels from their Python source to C99.

A kernel becomes a C function of its numbers, vectors and arrays. A slave's memory is known, and is no parameter: its
numbers become literals, its arrays become constant tables or a part of the state, and a branch that it rules out is
left out. There is no `while` and no recursion, so the time of a call is bounded.
"""

import ast
import inspect
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, cast

from pycosim.onboard.c_file import STATE, CFile
from pycosim.onboard.c_values import INT, Code, Storage, Type, Untranslatable, View, is_number, type_of
from pycosim.onboard.expressions import Expressions, c_name

MOST_UNROLLED = 96  # passes of a loop, with those of the loops within it. Up to here it is marked UNROLL


@dataclass(frozen=True)
class _Function:
    name: str
    result: Type | None
    writes: tuple[bool, ...]  # for each argument
    needs_state: bool
    has_effects: bool  # it writes to an array


def translate_call(
    c: CFile, kernel: Any, arguments: Sequence[Any], replaced: Mapping[Any, Any] = {}
) -> tuple[str, _Function]:
    """Add a kernel to the file, with all that it calls, and give the text of the call.

    Wherever a key of `replaced` is called, its value is translated instead.
    """
    kernel = replaced.get(kernel, kernel)
    function = _Body(c, getattr(kernel, "py_func", kernel), replaced).translated(arguments)
    texts = [STATE] * function.needs_state
    for argument, written in zip(arguments, function.writes, strict=True):
        if isinstance(argument, View) and 0 not in argument.shape:
            argument.touch(written)
            texts.append(c.address(argument))
        elif type_of(argument):
            texts.append(c.code(argument).text)
    return f"{function.name}({', '.join(texts)})", function


class _Body(Expressions):
    """The statements of one function, for one set of arguments."""

    def __init__(self, c: CFile, function: Any, replaced: Mapping[Any, Any]) -> None:
        self.tree = cast(ast.FunctionDef, ast.parse(textwrap.dedent(inspect.getsource(function))).body[0])
        super().__init__(c, function, self.tree)
        self.replaced, self.has_effects = replaced, False
        self.outer: set[str] = set()  # the names that were bound outside the present block
        self.passes: float = 0  # of the loops so far within the present loop
        self.result: Type | None = None

    def translated(self, arguments: Sequence[Any]) -> _Function:
        parameters: dict[str, Code | Storage] = {}
        for parameter, argument in zip(self.tree.args.args, arguments, strict=True):
            if isinstance(argument, View) and 0 not in argument.shape:
                storage = parameters[parameter.arg] = Storage(c_name(parameter.arg), argument.type)
                self.bound[parameter.arg] = View(storage.name, (storage,), argument.shape)
            elif kind := type_of(argument):
                parameters[parameter.arg] = self.variable(parameter.arg, kind)
            else:
                self.bound[parameter.arg] = argument
        self.run(self.tree.body)
        return self.defined(parameters)

    def defined(self, parameters: Mapping[str, Code | Storage]) -> _Function:
        """Put the signature and the declarations before the lines, and add the function to the file."""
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

    @contextmanager
    def block(self, opening: str) -> Iterator[None]:
        """What is bound in a block that may not run is unknown after it."""
        self.emit(f"{opening} {{")
        bound, outer = dict(self.bound), self.outer
        self.depth, self.outer = self.depth + 1, set(bound)
        yield
        self.depth, self.bound, self.outer = self.depth - 1, bound, outer
        self.emit("}")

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
                for _ in self.loop(target, first, end):
                    self.run(body)
            case ast.For(ast.Tuple([index, item]), ast.Call(ast.Name("enumerate"), [items]), body, []):
                if isinstance(found := self.value(items), View):
                    for i in self.loop(index, 0, self.length(found)):
                        self.assign(item, self.element(found, i))
                        self.run(body)
                else:
                    for pair in enumerate(self.parts(self.held(found))):
                        self.assign(node.target, pair)
                        self.run(body)
            case _:
                raise Untranslatable(f"no C is known for `{ast.unparse(node).splitlines()[0]}`")
        return None

    def loop(self, target: ast.expr, first: Any, end: Any) -> Iterator[Code]:
        """Yields the counter once, for the caller to emit the body. A loop that is known to be empty is left out."""
        if is_number(first) and is_number(end) and first >= end:
            return
        if isinstance(end, Code) and not end.text.isidentifier():
            end = self.held(end, "end")
        i = self.variable(ast.unparse(target), INT)
        start, stop = self.c.code(first, INT).text, self.c.code(end, INT).text
        line, before, self.passes = len(self.lines), self.passes, 0
        with self.block(f"for ({i.text} = {start}; {i.text} < {stop}; {i.text}++)"):
            yield i
        passes = (end - first) * max(self.passes, 1) if is_number(first) and is_number(end) else math.inf
        if passes <= MOST_UNROLLED:
            self.lines[line] = self.lines[line].replace("for (", "UNROLL for (", 1)
        self.passes = before + passes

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
                    if any(re.search(rf"\b{c_name(x)}\b" if x else r"[\[(]", text) for x in earlier):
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

    def call_kernel(self, kernel: Any, arguments: list[Any]) -> Code | None:
        text, function = translate_call(self.c, kernel, arguments, self.replaced)
        self.has_effects |= function.has_effects
        if function.result is None:
            self.emit(f"{text};")
            return None
        code = Code(text, function.result)
        return self.held(code) if function.has_effects else code
