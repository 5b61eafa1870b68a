"""The bench that flies: each flight is a row of a batch, and so has its workers and its journal."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from pycosim.batches.dispatch import Dispatcher
from pycosim.batches.jobs import Answer
from pycosim.batches.plan import Row
from pycosim.config.schema.requirements import Requirement
from pycosim.runs.hovering import USABLE
from pycosim.runs.judge import Check
from pycosim.tuning.bench import Flight
from pycosim.tuning.procedure import tune_all
from pycosim.tuning.space import Values
from pycosim.tuning.study import Tunable, TuningStudy
from pycosim.tuning.tuner import Problem, Tuned

#: Is called with what is being done, how many of its flights are done, and how many there are, if that is known.
Count = Callable[[str, int, int | None], object]


def check_of(requirement: Requirement, answer: Answer) -> Check:
    """A flight that oscillates misses every requirement, and not only those on its error."""
    return replace(Check.of(requirement, answer.measured), oscillating=bool(answer.measured.get("oscillating")))


def load_of(check: Check) -> float:
    """1 at the limit. For an upper limit alone it is the value over the limit."""
    low, high = check.requirement.limits.min, check.requirement.limits.max
    scale = abs(low or high or 0) if low is None or high is None else (high - low) / 2
    load = max(1 + check.excess / (scale or 1), 0.0)
    return load if check.passed else max(load, math.nextafter(1, 2))


def margin_checks(required: Sequence[Requirement], answer: Answer) -> list[Check]:
    """A rough measurement counts for as little as its error allows."""
    measured = dict(answer.measured)
    if (error := measured.get("margins", {}).get("relative_error", 0.0)) > USABLE:
        for name in (name for name in measured if name.startswith("margins.") and name != "margins.stable"):
            value = measured[name]
            measured[name] = max(value - 20 * math.log10(1 + error), 1e-9) if "gain" in name else value * (1 - error)
    return [Check.of(requirement, measured) for requirement in required]


@dataclass
class _Progress:
    count: Count
    what: str = ""
    done: int = 0
    total: int | None = None

    def announce(self, variant: str, stage: str, flights: int | None) -> None:
        self.what, self.done, self.total = f"{variant}: {stage}", 0, flights

    def report(self, stage: str, done: int, total: int) -> None:
        if stage == "designs":
            self.count(f"{self.what.rpartition(': ')[0]}: training", done, total)
        else:
            self.count(self.what, self.done + done, self.total)


@dataclass
class FlyingBench:
    study: TuningStudy
    variant: Tunable
    dispatcher: Dispatcher
    progress: _Progress
    answers: dict[tuple[Values, int], Answer] = field(default_factory=dict)
    margins: dict[Values, Answer] = field(default_factory=dict)

    def fly(self, wanted: Sequence[tuple[Values, int]]) -> list[Flight]:
        answers = self._answers([self.variant.row(*pair) for pair in wanted])
        self.answers |= zip(wanted, answers, strict=True)
        return list(map(self._flight, answers))

    def margin_loads(self, designs: Sequence[Values]) -> list[float]:
        if not (required := self.study.margins):
            return [0.0] * len(designs)
        self.margins |= zip(designs, self._answers([self.variant.row(x, None) for x in designs]), strict=True)
        return [max(map(_shortfall, margin_checks(required, self.margins[values]))) for values in designs]

    def _answers(self, rows: list[Row]) -> list[Answer]:
        answers = self.dispatcher.answers(rows, self.progress.report)
        self.progress.done += len(rows)
        return answers

    def _flight(self, answer: Answer) -> Flight:
        effort = answer.measured.get(self.study.spec.tune.minimize)
        loads = tuple(load_of(check_of(requirement, answer)) for requirement in self.variant.requirements)
        return Flight(math.inf if effort is None or math.isnan(effort) else effort, loads)


def _shortfall(check: Check) -> float:
    load = (check.requirement.limits.min or 0) / check.value if check.value else math.inf
    return load if check.passed else max(load, math.nextafter(1, 2))


def fly_and_tune(study: TuningStudy, dispatcher: Dispatcher, count: Count) -> list[tuple[FlyingBench, Tuned]]:
    """For each variant, the best first."""
    progress, problems, benches = _Progress(count), {}, {}
    for name, variant in study.variants.items():
        benches[name], ranges = FlyingBench(study, variant, dispatcher, progress), variant.varied.ranges
        candidates = study.spec.tune.candidates or len(ranges) * (16 + 2 * len(ranges))
        problems[name] = Problem(benches[name], ranges, variant.promises, candidates)
    return [(benches[name], tuned) for name, tuned in tune_all(problems, study.rules, progress.announce).items()]
