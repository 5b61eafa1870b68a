"""What a batch is to fly: the cases of a study, or some scenario files."""

import functools
import itertools
import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pycosim.assembly.python_slaves import forget_modules
from pycosim.base.log import log
from pycosim.batches.draws import Draws, Settings
from pycosim.config.document import Node
from pycosim.config.ignored import ignored_keys
from pycosim.config.loading import Scenario, variant_nodes
from pycosim.config.schema.requirements import Requirement
from pycosim.config.schema.study import StudySpec
from pycosim.config.variants import FlightVariant, Variant, variant_of
from pycosim.methods.oracles import ORACLES
from pycosim.methods.schedulers import SCHEDULERS
from pycosim.runs.checking import check_variant, warn_before_flying

MAX_PROBES = 40

# Cases that differ in one of these keys cannot share a design. Cases that differ only in other keys share one.
_DESIGN_KEYS = [
    ("airframe",),
    ("scheduler",),
    ("oracle", "kind"),
    *(("oracle", key) for oracle in ORACLES for key in oracle.trained_by),
]
_CHOICE_KEYS = [("tolerance",), ("certificate",)]  # these too, if a scheduler chooses the gains


@dataclass(frozen=True)
class Row:
    """One variant in one case, which gives one row of the results."""

    case: int
    variant: str
    settings: Settings
    node: Node
    design: Node | None  # the variant whose design it flies; None if it makes its own, or needs none
    requirements: Sequence[Requirement]
    scenario: str  # which of several scenario files it is from; empty in a study
    task: Literal["fly", "margins"] = "fly"


@dataclass
class Part:
    """A scenario, with the variants that are flown and what is required of them."""

    label: str
    scenario: Scenario
    variants: list[str]
    requirements: Mapping[str, Sequence[Requirement]]
    required_in: Node


@dataclass
class Plan:
    name: str
    parts: list[Part]
    options: list[str]  # the command line's `--set`
    source: str = ""  # the study, as the command line named it
    node: Node | None = None
    spec: StudySpec | None = None

    @functools.cached_property
    def draws(self) -> Draws | None:
        return Draws(self.node, self.spec) if self.node and self.spec else None

    @property
    def keys(self) -> list[str]:
        """The keys that the cases vary."""
        return self.draws.keys if self.draws else []

    @property
    def cases(self) -> int:
        return self.draws.count if self.draws else len(self.parts)

    @property
    def size(self) -> int:
        return sum(len(part.variants) for part in self.parts) * (self.cases if self.draws else 1)

    @property
    def timeout(self) -> float:
        return self.spec.timeout if self.spec else StudySpec.model_fields["timeout"].default

    def part(self, case: int) -> Part:
        return self.parts[0 if self.draws else case]

    def rows(self) -> Iterator[Row]:
        """Rows are made on demand, so a large study takes no more memory than a small one."""
        return itertools.chain.from_iterable(map(self.rows_of, range(self.cases)))

    def rows_of(self, case: int, settings: Settings | None = None) -> list[Row]:
        part = self.part(case)
        if settings is None:
            settings = self.draws.case(case) if self.draws else {}
        nodes = variant_nodes(part.scenario.node, [*part.scenario.overrides, *settings.items()], part.variants)
        return [
            Row(case, name, settings, node, self._design(name, node), part.requirements.get(name, ()), part.label)
            for name, node in nodes.items()
        ]

    def _design(self, variant: str, node: Node) -> Node | None:
        if self.spec is None or self.spec.redesign:
            return None
        oracle, scheduler = ORACLES.chosen_by(node.plain_at("oracle")), SCHEDULERS.chosen_by(node.plain_at("scheduler"))
        chooses = scheduler and scheduler.goes_by
        if not (chooses or (oracle and oracle.trained_by)):
            return None
        design = self.parts[0].scenario.variants[variant].node
        for path in [*_DESIGN_KEYS, *(_CHOICE_KEYS if chooses else ())]:
            if design.plain_at(*path) != node.plain_at(*path) or path == ("airframe",):  # equal text, another folder
                design = _replaced(design, path, node.get(*path))
        return design

    def replay_command(self, case: int, variant: str) -> str:
        start = ["replay", self.source, str(case)] if self.spec else ["run", str(self.part(case).scenario.path)]
        options = [word for option in self.options for word in ("--set", option)]
        return shlex.join(["pycosim", *start, "--only", variant, *options])

    def check(self) -> None:
        """Raise now the `InputError` that a mistake in the files would raise in every case, or in many."""
        probes = [(0, probe) for probe in itertools.islice(self.draws.probes(), MAX_PROBES)] if self.draws else []
        seen = dict(self.parts[0].scenario.variants)
        for number, (case, settings) in enumerate(probes or [(case, {}) for case in range(self.cases)]):
            for row in self.rows_of(case, settings):
                variant = seen[f"{number}/{row.variant}"] = variant_of(row.node)
                check_variant(row.variant, variant, row.requirements, self.part(case).required_in)
                forget_modules()  # two scenarios may have modules of the same name, and workers inherit sys.path
                if number == 0 and self.spec:
                    warn_before_flying(variant)
                    self._warn_about(row, variant)
        ignored = ignored_keys(seen, Node({}, ""), [*self.keys, *self.spec.set]) if self.spec else ()
        for warning in dict.fromkeys(ignored):
            log.warning("%s", warning)
        trains = any(isinstance(variant, FlightVariant) and variant.training_flights for variant in seen.values())
        if self.node and self.spec and self.spec.train_on_fleet and not trains:
            log.warning(
                "%s: it has no effect, since no variant's oracle is trained", self.node.origin("train_on_fleet")
            )

    def _warn_about(self, row: Row, variant: Variant) -> None:
        chooses = isinstance(variant, FlightVariant) and variant.spec.scheduler.goes_by
        if chooses and "controller.trans_scale" in row.settings:
            log.warning("%s: its scheduler chooses the gains, whatever the study's controller.trans_scale", row.variant)
        for requirement in row.requirements:
            if (least := requirement.limits.least_cases) > self.cases:
                log.warning("the requirement '%s' cannot be met: its confidence takes %d cases", requirement, least)
            if requirement.limits.confidence and self.node and self.spec and self.spec.sampling != "random":
                log.warning(
                    "%s: a `confidence` holds for independent draws, and those of a Latin hypercube are not. "
                    "Write `sampling: random`.",
                    self.node.origin("sampling"),
                )


def _replaced(node: Node, path: Sequence[str], value: Node | None) -> Node:
    children = dict(node.value) if isinstance(node.value, dict) else {}
    if path[1:]:
        children[path[0]] = _replaced(children.get(path[0], Node({}, node.where)), path[1:], value)
    elif value is None:
        children.pop(path[0], None)
    else:
        children[path[0]] = value
    return Node(children, node.where)


def shown(value: Node) -> object:
    """A setting's value as a cell of the table."""
    plain = value.plain()
    if isinstance(plain, dict | list):
        return json.dumps(plain, ensure_ascii=False)
    return str(plain) if isinstance(plain, str) else plain
