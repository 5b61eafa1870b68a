"""From a flat model to an explicit one: every variable as an expression of time, parameters, inputs and states."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import casadi as ca
import numpy as np

from pycosim.base.arrays import element_names
from pycosim.modelica import operators as ops
from pycosim.modelica.causalize import Equation, rank, solve
from pycosim.modelica.differences import is_difference
from pycosim.modelica.evaluate import MAX_ELEMENTS, Assertion, Evaluator
from pycosim.modelica.frontend import FlatModel, Node, walk
from pycosim.modelica.workarounds import passes_record, structural_names


class Role(IntEnum):
    """What determines a variable. Values are stored in this order, after the time."""

    STRUCTURAL = 0  # a constant, or a parameter that set a size or chose an equation, so the text fixes it
    PARAMETER = 1
    INPUT = 2
    CALCULATED = 3  # a parameter that is computed from others
    STATE = 4
    DERIVATIVE = 5
    ALGEBRAIC = 6


@dataclass(eq=False)
class Variable:
    """One scalar of the model."""

    name: str
    symbol: Any
    role: Role
    declaration: Node
    type: str = "Real"
    output: bool = False
    start: float | None = None  # set where the importer may choose the value
    minimum: float | None = None
    maximum: float | None = None
    tunable: bool = False  # a parameter that may be set during a run, or a calculated one that then follows
    state: "Variable | None" = None  # of a derivative
    initial: Any = None  # the value after initialisation, where it is computed
    running: Any = None  # the value of a derivative or an algebraic variable at any time


@dataclass(frozen=True)
class ExplicitModel:
    description: str
    time: Any
    variables: list[Variable]  # ordered by role; the derivatives are in the order of their states
    assertions: list[Assertion]

    def with_roles(self, *roles: Role) -> list[Variable]:
        return [variable for variable in self.variables if variable.role in roles]


def translate(flat: FlatModel) -> ExplicitModel:
    for key, construct in (
        ("when_chains", "a when-clause"),
        ("algorithms", "an algorithm section outside a function"),
        ("initial_algorithms", "an initial algorithm section"),
    ):
        if flat.tree[key]:
            raise flat.refuse(construct, flat.tree[key][0])
    return _Translation(flat).finish()


def _has(declaration: Node, key: str, *kinds: str) -> bool:
    return isinstance(declaration[key], dict) and next(iter(declaration[key])) in kinds


class _Translation:
    def __init__(self, flat: FlatModel) -> None:
        self.flat = flat
        self.time = ca.SX.sym("time")
        self.evaluator = Evaluator(flat, self._lookup, self._derivative, self._constant)
        self.declared: dict[str, list[Variable]] = {}
        self.by_symbol: dict[int, Variable] = {}
        self.derivatives: dict[Variable, Variable] = {}
        self.bindings: dict[str, list[Any]] = {}
        for name, declaration in flat.tree["variables"].items():
            if flat.tree["variable_type_names"][name] != "String":
                self.declared[name] = self._declare(name, declaration | {"relative": is_difference(flat, name)})

    def _declare(self, name: str, declaration: Node) -> list[Variable]:
        if np.prod(declaration["dims"], dtype=float) > MAX_ELEMENTS:
            raise self.flat.refuse(f"an array of more than {MAX_ELEMENTS} elements", declaration)
        tree, top = self.flat.tree, name.partition(".")[0].partition("[")[0]
        exposed = not declaration["is_protected"] and ("." not in name or top in tree["top_level_connectors"])
        if _has(declaration, "variability", "Parameter", "Constant"):
            role = Role.PARAMETER
        elif _has(declaration, "causality", "Input") and (exposed or top in tree["top_level_input_components"]):
            role = Role.INPUT
        else:
            role = Role.ALGEBRAIC
        kind = tree["variable_type_names"][name]
        kind = kind if kind in ("Real", "Boolean") else "Integer"  # an enumeration is its ordinal
        output = exposed and role is Role.ALGEBRAIC and _has(declaration, "causality", "Output")
        names = element_names(name, declaration["dims"])
        return [self._add(Variable(n, ca.SX.sym(n), role, declaration, kind, output)) for n in names]

    def _add(self, variable: Variable) -> Variable:
        self.by_symbol[variable.symbol.element_hash()] = variable
        return variable

    def _mentioned(self, expression: Any) -> list[Variable | None]:
        """The variables in an expression; None stands for the time."""
        return [self.by_symbol.get(symbol.element_hash()) for symbol in ca.symvar(expression)]

    def _attribute(self, name: str, key: str) -> list[Any] | None:
        """A declaration's binding, start, min or max, for each of its scalars."""
        declaration = self.flat.tree["variables"][name]
        if declaration[key] is None:
            return None
        value = self.evaluator.value(declaration[key])
        try:
            return list(np.broadcast_to(value, declaration["dims"]).flat)
        except ValueError:
            sizes = f"{declaration['dims']}, but its {key} has size {list(value.shape)}"
            raise self.flat.error(f"{name} has size {sizes}", declaration) from None

    def _binding(self, parameter: Variable) -> Any:
        """What the text sets a parameter to, or None if it is left to the initial equations."""
        name = parameter.declaration["name"]
        if name not in self.bindings:
            self.bindings[name] = [None] * len(self.declared[name])  # also ends a circular definition
            unfixed = False in (parameter.declaration["fixed"] or [])
            values = self._attribute(name, "binding") or (None if unfixed else self._attribute(name, "start"))
            if origin := self._origin_of_copy(name):
                values = [variable.symbol for variable in self.declared[origin]]
            self.bindings[name] = values or (self.bindings[name] if unfixed else [ca.SX(0)] * len(self.declared[name]))
        return self.bindings[name][self.declared[name].index(parameter)]

    def _origin_of_copy(self, name: str) -> str | None:
        """For a field of a record that was passed down whole, the field that it must follow."""
        variables, records = self.flat.tree["variables"], self.flat.tree["record_instances"]
        record, _, field = name.rpartition(".")
        target = record.rpartition(".")[2]
        span = next(walk(variables[name]["binding"], "span"), None)
        if record not in records or span is None or not variables[name]["binding_from_modification"]:
            return None
        for other in sorted(records.keys() - {record}, key=lambda other: -other.count(".")):
            scope, dot, last = other.rpartition(".")
            binding = variables.get(f"{other}.{field}", {}).get("binding")
            same_text = binding and any(
                s["start"] == span["start"] and s["source"] == span["source"] for s in walk(binding, "span")
            )
            if same_text and record.startswith(scope + dot) and passes_record(self.flat.source, target, last):
                return f"{other}.{field}"
        return None

    # The evaluator's callbacks

    def _lookup(self, name: str) -> ops.Value | None:
        if name in self.declared:
            declaration = self.flat.tree["variables"][name]
            constant = _has(declaration, "variability", "Constant")
            values = [self._binding(v) if constant else v.symbol for v in self.declared[name]]
            return ops.from_elements(values, tuple(declaration["dims"]))
        if name == "time":
            return ops.scalar(self.time)
        if name in self.flat.tree["enum_literal_ordinals"]:
            return ops.scalar(self.flat.tree["enum_literal_ordinals"][name])
        # An element that a connection names, or a whole record, which stands for its fields in their order.
        scalars = (v for group in self.declared.values() for v in group)
        parts = [v for v in scalars if v.name == name or v.name.startswith((f"{name}.", f"{name[:-1]},"))]
        if not parts:
            return None
        return ops.from_elements([v.symbol for v in parts], () if parts[0].name == name else (len(parts),))

    def _derivative(self, symbol: Any) -> Any:
        state = self.by_symbol.get(symbol.element_hash())
        if state is None or state.role not in (Role.ALGEBRAIC, Role.STATE):
            return None
        if state not in self.derivatives:
            name, state.role = f"der({state.name})", Role.STATE
            self.derivatives[state] = self._add(Variable(name, ca.SX.sym(name), Role.DERIVATIVE, {}, state=state))
        return self.derivatives[state].symbol

    def _constant(self, expression: Any) -> float | None:
        """Evaluate with the parameters' values in the text, and make those parameters structural."""
        for variable in self._mentioned(expression):
            if variable is None or variable.role not in (Role.PARAMETER, Role.STRUCTURAL):
                return None
            if variable.role is Role.PARAMETER:
                variable.role, binding = Role.STRUCTURAL, self._binding(variable)
                variable.start = None if binding is None else self._constant(binding)
            if variable.start is None:
                variable.role = Role.PARAMETER
                return None
            expression = ca.substitute(expression, variable.symbol, ca.SX(variable.start))
        return float(ca.evalf(expression))

    # The two systems of equations: while running, and at initialisation

    def finish(self) -> ExplicitModel:
        tree = self.flat.tree
        running = self._equations("") + self._bound_variables()
        checked_before = len(self.evaluator.assertions)
        initial = self._equations("initial_")
        for called in self.evaluator.assertions[checked_before:]:  # the FMU checks its asserts all through a run
            if not all(variable and variable.role <= Role.PARAMETER for variable in self._mentioned(called.holds)):
                raise self.flat.refuse("an initial equation that calls a function with an assert", initial[0].node)
        for assertion in tree["assert_equations"]:
            self.evaluator.assertion(assertion)
        if tree["initial_assert_equations"]:
            raise self.flat.refuse("an assert among the initial equations", tree["initial_assert_equations"][0])
        self._fix_structure()
        initial += self._bound_parameters()
        declared = [variable for group in self.declared.values() for variable in group]
        derivatives = [self.derivatives[variable] for variable in declared if variable.role is Role.STATE]
        variables = sorted(declared + derivatives, key=lambda variable: variable.role)
        model = ExplicitModel(tree["model_description"] or "", self.time, variables, [])
        for variable, solution in self._solve(running, model.with_roles(Role.DERIVATIVE, Role.ALGEBRAIC)):
            variable.running = solution
        self._solve_initial(running + initial, [v for v in variables if v.role >= Role.CALCULATED], bool(initial))
        self._set_limits()
        self._mark_tunable(model)
        return replace(model, assertions=[a for a in self.evaluator.assertions if not a.holds.is_one()])

    def _equations(self, section: str) -> list[Equation]:
        """rumoca writes out only the first passes of some loops, and fills the rest with zeros. Unroll those here."""
        entries: list[tuple[Node, Node, dict[str, int]]]
        entries = [(node, node["residual"], {}) for node in self.flat.tree[f"{section}equations"]]
        for loop in self.flat.tree[f"{section}structured_equations"]:
            if not loop["interiors_materialized"]:
                if not loop.get("template"):
                    raise self.flat.refuse("a for-equation that could not be unrolled", loop)
                binders, first = loop["domain"]["binders"], loop["first_equation_index"]
                ranges = [range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders]
                passes = [
                    dict(zip((b["display_name"] for b in binders), point, strict=True))
                    for point in itertools.product(*ranges)
                ]
                unrolled = [
                    (entries[first][0], body, indices) for indices in passes for body in loop["template"]["body"]
                ]
                entries[first : first + len(unrolled)] = unrolled
        return [
            Equation(x, node)
            for node, residual, indices in entries
            for x in self.evaluator.residuals(residual, indices)
        ]

    def _bound_variables(self) -> list[Equation]:
        """`Real y = …` is an equation, but on an input it only gives the default."""
        equations = []
        for name, group in self.declared.items():
            if group and group[0].role is Role.INPUT:
                values = self._attribute(name, "binding") or self._attribute(name, "start")
                for variable, value in zip(group, values or [ca.SX(0)] * len(group), strict=True):
                    variable.start = self._default(value, variable)
            elif group and group[0].role > Role.CALCULATED and (values := self._attribute(name, "binding")):
                equations += [Equation(v.symbol - x, v.declaration) for v, x in zip(group, values, strict=True)]
        return equations

    def _default(self, expression: Any, variable: Variable) -> float:
        """Evaluate with the parameters' values in the text, leaving them free to be set."""
        for _ in self.by_symbol:
            if not (mentioned := self._mentioned(expression)):
                return float(ca.evalf(expression))
            for other in mentioned:
                if other is None or other.role > Role.PARAMETER or self._binding(other) is None:
                    raise self.flat.refuse(
                        f"a default for {variable.name} that changes with time", variable.declaration
                    )
                expression = ca.substitute(expression, other.symbol, self._binding(other))
        raise self.flat.error(f"the default of {variable.name} is circular", variable.declaration)

    def _fix_structure(self) -> None:
        """Parameters that rumoca used to size an array or to choose an equation can no longer change."""
        structural, structural_reals = structural_names(self.flat.source)
        for name, group in self.declared.items():
            for variable in group:
                if name.rpartition(".")[2] in (structural_reals if variable.type == "Real" else structural):
                    self._constant(variable.symbol)
        for references in walk(self.flat.tree.get("parameter_branch_selections", []), "references"):
            for candidates in references:  # what the name may mean, from the innermost scope outwards
                for variable in next((self.declared[name] for name in candidates if name in self.declared), []):
                    self._constant(variable.symbol)

    def _bound_parameters(self) -> list[Equation]:
        equations = []
        for variable in [v for v in self.by_symbol.values() if v.role is Role.PARAMETER]:
            declaration, binding = variable.declaration, self._binding(variable)
            if binding is not None and all(v and v.role is Role.STRUCTURAL for v in self._mentioned(binding)):
                variable.start = self._constant(binding)
                final = self.flat.tree["variable_final_flags"].get(declaration["name"]) or declaration["evaluate"]
                if final or declaration["is_protected"] or _has(declaration, "variability", "Constant"):
                    variable.role = Role.STRUCTURAL
            elif binding is not None:
                equations.append(Equation(variable.symbol - binding, declaration))
        for variable in self.by_symbol.values():
            if variable.role is Role.PARAMETER and variable.start is None:
                variable.role = Role.CALCULATED
        return equations

    def _solve_initial(self, equations: list[Equation], unknowns: list[Variable], may_conflict: bool) -> None:
        """A start value counts where it is `fixed`, and on any state that nothing else determines."""
        starts = [
            (variable, value, bool(fixed))
            for name, group in self.declared.items()
            if any(v.role >= Role.STATE for v in group)
            for variable, value, fixed in zip(
                group,
                self._attribute(name, "start") or [ca.SX(0)] * len(group),
                np.resize(group[0].declaration["fixed"] or [False], len(group)),
                strict=True,
            )
            if fixed or variable.role is Role.STATE
        ]
        inherited = {  # `y(start = 3) = x` gives the state x a start value, if it has none
            self.by_symbol.get(variable.running.element_hash()): value
            for name, group in self.declared.items()
            for variable, value in zip(group, self._attribute(name, "start") or [], strict=False)
            if variable.running is not None and not value.is_zero()
        }
        may_conflict = may_conflict or any(variable.role is not Role.STATE for variable, _, _ in starts)
        symbols = [variable.symbol for variable in unknowns]
        chosen: dict[Variable, Equation] = {}
        for variable, value, fixed in sorted(starts, key=lambda start: not start[2]):
            value = inherited.get(variable, value) if value.is_zero() and not fixed else value
            equation = Equation(variable.symbol - value, variable.declaration)
            trial = [*equations, *chosen.values(), equation]
            if fixed or not may_conflict or rank(trial, symbols) == len(trial):
                chosen[variable] = equation
                if variable.role is Role.STATE and value.is_constant():
                    variable.start = float(value)  # a plain number, which the importer may replace
        equations = equations + [equation for variable, equation in chosen.items() if variable.start is None]
        for variable, solution in self._solve(equations, [v for v in unknowns if v.start is None]):
            variable.initial = solution

    def _solve(self, equations: list[Equation], unknowns: list[Variable]) -> Iterable[tuple[Variable, Any]]:
        return zip(unknowns, solve(equations, [variable.symbol for variable in unknowns], self.flat), strict=True)

    def _mark_tunable(self, model: ExplicitModel) -> None:
        """A parameter is tunable if the running equations use it, and no initial equation would have to be redone."""
        frozen: set[Variable | None] = set()
        for variable in model.with_roles(Role.CALCULATED):
            given = self._mentioned(variable.initial)
            if self._binding(variable) is None or not all(v and v.role <= Role.PARAMETER for v in given):
                frozen |= {variable, *given}
        running = (v.running for v in model.with_roles(Role.DERIVATIVE, Role.ALGEBRAIC))
        used = {variable for expression in running for variable in self._mentioned(expression)}
        for variable in model.with_roles(Role.CALCULATED):
            used |= {*self._mentioned(variable.initial)} if variable in used else set()
        for variable in model.with_roles(Role.PARAMETER):
            variable.tunable = variable in used - frozen
        for variable in model.with_roles(Role.CALCULATED):
            variable.tunable = any(v and v.tunable for v in self._mentioned(variable.initial))

    def _set_limits(self) -> None:
        for name, group in self.declared.items():
            for key, attribute in (("min", "minimum"), ("max", "maximum")):
                for variable, limit in zip(group, self._attribute(name, key) or [], strict=False):
                    if limit.is_constant() and np.isfinite(float(limit)):
                        setattr(variable, attribute, float(limit))
