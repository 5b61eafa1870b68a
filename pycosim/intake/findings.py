"""What the checks have found so far, and the airframe file with their corrections."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from pycosim.config.plant import Plant
from pycosim.intake.corrections import Check, Correction, Fix, corrected, fixes


@dataclass(frozen=True)
class Finding:
    name: Check
    passed: bool
    message: str
    fixes: list[Fix] = field(default_factory=list)
    alternatives: list[list[Fix]] = field(default_factory=list)  # other sets of lines that fit the tests as well


class Unexplained(Exception):
    """A check has failed, and no correction fits. The checks that depend on it cannot run."""

    def __init__(self, check: Check, message: str) -> None:
        super().__init__(message)
        self.check = check


class Findings:
    """A check that has a correction or a failure is reported as failed, even if it was also marked as passed."""

    def __init__(self, plant: Plant) -> None:
        self.original = plant
        self.plant = plant  # with the corrections
        self.applied: list[Correction] = []
        self._passed: dict[Check, str] = {}
        self._failed: dict[Check, list[str]] = {}  # what is wrong, apart from the corrections' own messages
        self._alternatives: dict[Check, list[tuple[str, list[Fix]]]] = {}

    def __iter__(self) -> Iterator[Finding]:
        for name in Check:
            applied, others = [c for c in self.applied if c.check is name], self._alternatives.get(name, [])
            if applied or name in self._failed:
                messages = [*self._failed.get(name, ()), *(c.message for c in applied), *(text for text, _ in others)]
                message = " ".join(dict.fromkeys(filter(None, messages)))
                lines = fixes(self.original, self.plant, applied)
                yield Finding(name, False, message, lines, [alternative for _, alternative in others])
            elif name in self._passed:
                yield Finding(name, True, self._passed[name])

    def passed(self, check: Check, message: str) -> None:
        self._passed[check] = message

    def failed(self, check: Check, message: str) -> None:
        self._failed.setdefault(check, []).append(message)

    def retract(self, check: Check) -> None:
        """Forget what a check has found, since it rested on something that proved wrong."""
        self._passed.pop(check, None)
        self.apply([], instead_of=[c for c in self.applied if c.check is check])

    def apply(self, corrections: Sequence[Correction], instead_of: Sequence[Correction] = ()) -> None:
        self.applied = [*(c for c in self.applied if c not in instead_of), *corrections]
        plant = corrected(self.original, self.applied)
        assert plant is not None
        self.plant = plant

    def offer(self, check: Check, cause: str, corrections: Sequence[Correction]) -> None:
        """Name corrections that fit as well as those that will be applied next."""
        if plant := corrected(self.plant, corrections):
            text = f"The tests fit as well if the fault is in {cause}."
            self._alternatives.setdefault(check, []).append((text, fixes(self.original, plant, corrections)))

    def best_options(
        self, options: Iterable[Sequence[Correction]], error: Callable[[Plant], float], limit: float
    ) -> list[Sequence[Correction]]:
        """The options whose error is about as small as the best one's, in their order. None if that reaches `limit`."""
        scored = [(error(plant), option) for option in options if (plant := corrected(self.plant, option))]
        best = min((score for score, _ in scored if score < limit), default=None)
        return [] if best is None else [option for score, option in scored if score <= 1.1 * best + 0.01]
