"""A study as something to tune. All that is wrong with it is found here, before anything flies."""

import json
import shlex
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pycosim.assembly.python_slaves import forget_modules
from pycosim.base.errors import InputError, suggestion
from pycosim.base.log import log
from pycosim.base.shipped import locate
from pycosim.batches.plan import Plan, Row
from pycosim.batches.reading import read_plan
from pycosim.config.document import Node
from pycosim.config.schema.requirements import Limits, MarginLimits, Requirement
from pycosim.config.schema.study import MAX_CASES, StudySpec
from pycosim.config.schema.tuning import MAX_KEYS
from pycosim.config.variants import FlightVariant, variant_of
from pycosim.fmi.archive import open_fmu
from pycosim.runs.checking import check_wiring, why_never_met
from pycosim.tuning.keys import Varied, default_ranges, takes, varied_in, with_settings
from pycosim.tuning.procedure import Rules
from pycosim.tuning.relocating import relocated
from pycosim.tuning.risk import Promise, Risk
from pycosim.tuning.space import Values

SHARE = CONFIDENCE = 0.95  # of a requirement that gives none
_NO_DESIGN = ("seed", "require", "variants", "extends", "scheduler")


@dataclass(frozen=True)
class Tunable:
    """One variant, with what may be varied in it and what it must keep."""

    name: str
    plan: Plan  # of this variant alone
    varied: Varied
    requirements: Sequence[Requirement]

    @property
    def promises(self) -> list[Promise]:
        return list(map(_promise, self.requirements))

    def row(self, values: Values, vehicle: int | None) -> Row:
        """With no `vehicle`, the margins of the nominal one."""
        if vehicle is None:
            (row,) = self.plan.rows_of(0, self.varied.settings(values))
            return replace(row, task="margins", requirements=())
        assert self.plan.draws is not None
        drawn = self.plan.draws.case(case_of(vehicle))
        return replace(self.plan.rows_of(case_of(vehicle), self.varied.settings(values) | drawn)[0], settings=drawn)

    def replay_command(self, values: Values, case: int) -> str:
        settings = self.varied.settings(values).items()
        options = [f"{key}={json.dumps(relocated(value, Path()), ensure_ascii=False)}" for key, value in settings]
        words = [word for option in options for word in ("--set", option)]
        return f"{self.plan.replay_command(case, self.name)} {shlex.join(words)}"


@dataclass(frozen=True)
class TuningStudy:
    plan: Plan
    node: Node
    spec: StudySpec
    variants: dict[str, Tunable]

    @property
    def rules(self) -> Rules:
        tune = self.spec.tune
        return Rules(tune.tries, min(tune.min_flights, tune.max_flights), tune.max_flights, self.spec.seed)

    @property
    def margins(self) -> list[Requirement]:
        """What the nominal vehicle must have."""
        least = self.spec.tune.margins
        return MarginLimits(**least.model_dump()).listed() if least else []

    @property
    def files(self) -> set[Path]:
        return {locate(self.plan.source, kind="study"), *self.plan.parts[0].scenario.files}


def case_of(vehicle: int) -> int:
    """Its number for `replay`. No batch has a case with so high a number."""
    return MAX_CASES + vehicle


def read_tuning(source: str, options: Sequence[str] = ()) -> TuningStudy:
    plan = read_plan([source], options)
    if plan.node is None or plan.spec is None:
        raise InputError(f"{source}: expected a study, with the keys `scenario`, `random` and `require`")
    node, spec, part = plan.node, plan.spec, plan.parts[0]
    if spec.grid:
        raise node.error(["grid"], "`tune` draws its vehicles from `random`. Write these values there, as a `choice`.")
    if spec.sampling != "random":
        why = "a confidence needs independent draws, so `tune` draws no Latin hypercube"
        log.warning("%s: %s", node.origin("sampling"), why)
    names = [name for name in part.variants if part.requirements.get(name)]
    if not names:
        example = f"require: {{{part.variants[0]}: {{max_error_steady: {{max: 0.15, share: 0.99, confidence: 0.95}}}}}}"
        raise node.error(["require"], f"`tune` needs a promise to keep, such as `{example}`")
    for name in part.variants:
        if name not in names:
            log.warning("%s: nothing is required of '%s', so it is not tuned", node.origin("require"), name)
    flights = {name: variant for name in names if isinstance(variant := part.scenario.variants[name], FlightVariant)}
    for name in (name for name in names if name not in flights):
        raise node.error(["scenario"], f"only a flight can be tuned, and '{name}' has no `airframe`")
    # A batch's checks, less those of its number of cases and its sampling.
    unbounded = spec.model_copy(update={"samples": 10**12, "sampling": "random"})
    replace(plan, parts=[replace(part, variants=names)], spec=unbounded).check()
    written = _written_ranges(node, spec, flights, part.scenario.variants)
    study = TuningStudy(plan, node, spec, {})
    for name, variant in flights.items():
        _warn_about(name, variant)
        alone, varied = replace(plan, parts=[replace(part, variants=[name])]), written[name]
        study.variants[name] = Tunable(name, alone, varied_in(variant, varied, spec.redesign), part.requirements[name])
        _check(study, study.variants[name], variant, len(flights) == 1)
    return study


def _warn_about(name: str, variant: FlightVariant) -> None:
    if variant.spec.scheduler.goes_by:
        log.warning("%s: `tune` chooses its gains, so its scheduler is replaced by `fixed`", name)
    for slave in (*variant.spec.slaves.values(), *variant.plant.spec.slaves.values()):
        if slave.fmu and "isolate" not in slave.model_fields_set and open_fmu(slave.fmu).runs_python:
            log.warning(
                "%s is written in Python, so each of some hundred flights starts a process and imports its libraries. "
                "If it changes no state in those libraries, `isolate: false` on that slave is much faster.",
                slave.fmu.name,
            )


def _promise(requirement: Requirement) -> Promise:
    limits = requirement.limits
    share, no_miss = (limits.share, False) if limits.share and limits.share < 1 else (SHARE, True)
    proportional = requirement.kind == "metric" and limits.min is None and (limits.max or 0) > 0
    return Promise(share, limits.confidence or CONFIDENCE, no_miss, proportional)


def _written_ranges(
    node: Node, spec: StudySpec, flights: dict[str, FlightVariant], known: Collection[str]
) -> dict[str, dict[str, Node]]:
    """For each variant, the limits of its keys. `variants.NAME.KEY` is for one variant, and goes before `KEY`."""
    found: dict[str, dict[str, Node]] = {name: {} for name in flights}
    given = [key for key, limits in spec.tune.vary.items() if limits]
    for key in sorted(given, key=lambda key: key.startswith("variants.")):
        path, limits, names, own = ["tune", "vary", key], node.get("tune", "vary", key), list(flights), key
        assert limits is not None
        if key.startswith("variants."):
            named = max((name for name in known if key.startswith(f"variants.{name}.")), key=len, default=None)
            if named is None:
                raise node.error(path, f"there is no such variant. {suggestion(key.split('.')[1], known)}")
            names, own = [named] * (named in flights), key.removeprefix(f"variants.{named}.")
        if own.partition(".")[0] in _NO_DESIGN:
            raise node.error(path, "this key is no part of a design, so it cannot be tuned")
        if drawn := next((other for other in spec.random if _overlap(own, other)), None):
            raise node.error(path, f"the fleet draws {drawn} under `random`, so it cannot be tuned too")
        taking = [name for name in names if takes(flights[name], own)]
        if names and not taking:
            raise node.error(path, f"it has no effect on the {own.partition('.')[0]} of {' or '.join(names)}")
        for name in taking:
            found[name][own] = limits
    for name, ranges in found.items():
        if not given:
            ranges |= default_ranges(flights[name], (node.get("tune") or node).where)
            for key in (key for key in spec.random if any(_overlap(key, own) for own in ranges)):
                raise node.error(["random", key], "`tune` varies this key, unless `tune.vary` names others")
        if not (ranges or given):
            example = "parameters.controller.kp: [1, 10]"
            raise node.error(["tune", "vary"], f"'{name}' has its own controller, so name what to vary, as `{example}`")
        if not 1 <= len(ranges) <= MAX_KEYS:
            raise node.error(["tune", "vary"], f"expected 1 to {MAX_KEYS} keys for '{name}', found {len(ranges)}")
    return found


def _overlap(key: str, other: str) -> bool:
    short, long = sorted((key, other), key=len)
    return f"{long}.".startswith((f"{short}.", f"{short}["))


def _limit_designs(varied: Varied) -> Iterator[Values]:
    """The middle of the space, and that with each key at each limit."""
    yield (middle := tuple(each.value_at(0.4999) for each in varied.ranges))
    for place, each in enumerate(varied.ranges):
        yield from ((*middle[:place], each.value_at(end), *middle[place + 1 :]) for end in (0.0, 1.0))


def _check(study: TuningStudy, tunable: Tunable, variant: FlightVariant, alone: bool) -> None:
    node, tune, name = study.node, study.spec.tune, tunable.name
    for values in _limit_designs(tunable.varied):
        candidate = variant_of(with_settings(variant.node, tunable.varied.settings(values)))
        quantities = check_wiring(candidate)[1]
        forget_modules()
    if reason := why_never_met(Requirement("metric", tune.minimize, Limits(max=0)), candidate, quantities):
        raise node.error(["tune", "minimize"], f"'{name}' has no {tune.minimize}: {reason}")
    required_in = tunable.plan.parts[0].required_in
    for requirement, promise in zip(tunable.requirements, tunable.promises, strict=True):
        path = ["require", name, *[requirement.name] * (requirement.kind == "metric")]
        if reason := why_never_met(requirement, candidate, quantities):
            raise required_in.error(path, f"no values can meet '{requirement}': {reason}")
        if (flights := Risk().terms([promise], 1, alone and tune.tries == 1).flights) > tune.max_flights:
            raise required_in.error(
                path,
                f"a share of {promise.share:.12g} at a confidence of {promise.confidence:.12g} takes {flights:,} "
                f"flights, and the limit is {tune.max_flights:,}. Ask for less, or raise `tune.max_flights`.",
            )
