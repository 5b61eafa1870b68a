"""The results of a scenario, with the verdict on its requirements."""

import platform
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

from pycosim.scenario.loading import Scenario
from pycosim.study.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_PACKAGES = ("pycosim", "fmpy", "numpy", "numba", "torch", "gpytorch")


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


@dataclass(frozen=True)
class Check:
    """One requirement on one metric. A metric that the variant does not have fails it."""

    variant: str
    metric: str
    min: float | None
    max: float | None
    value: float | None

    @property
    def passed(self) -> bool:
        if self.value is None:
            return False
        return (self.min is None or self.value >= self.min) and (self.max is None or self.value <= self.max)


@dataclass
class Results:
    """What `run` returns. `metrics`, `traces`, `summary` and `passed` are public."""

    scenario: Scenario
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def metrics(self) -> "pd.DataFrame":
        """A row for each variant: its `status`, and a column for each metric."""
        import pandas as pd

        rows = {name: {"status": outcome.status, **outcome.metrics} for name, outcome in self.outcomes.items()}
        return pd.DataFrame(list(rows.values()), index=pd.Index(rows, name="variant"))

    @cached_property
    def traces(self) -> dict[str, "pd.DataFrame"]:
        """For each variant the recorded signals, with the columns of its CSV file."""
        import pandas as pd

        return {name: pd.DataFrame(outcome.columns()) for name, outcome in self.outcomes.items()}

    @property
    def checks(self) -> list[Check]:
        return [
            Check(name, metric, limits.min, limits.max, outcome.metrics.get(metric))
            for name, outcome in self.outcomes.items()
            for metric, limits in self.scenario.requirements.get(name, {}).items()
        ]

    @property
    def finished(self) -> bool:
        return all(outcome.status == "ok" for outcome in self.outcomes.values())

    @property
    def passed(self) -> bool:
        """Whether every variant ran to its end and met its requirements."""
        return self.finished and all(check.passed for check in self.checks)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": FORMAT,
            "scenario": str(self.scenario.path),
            "variants": {name: outcome.summary() for name, outcome in self.outcomes.items()},
            "requirements": [asdict(check) | {"passed": check.passed} for check in self.checks],
            "warnings": self.warnings,
            "versions": {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES},
        }
