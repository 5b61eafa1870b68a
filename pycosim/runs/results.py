"""The results of a scenario, with the verdict on its requirements."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pycosim.base.versions import versions
from pycosim.config.loading import Scenario
from pycosim.runs.judge import Check, Outcome

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


@dataclass
class Results:
    """What `run` returns. `metrics`, `traces`, `summary` and `passed` are public."""

    scenario: Scenario
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    planned: list[str] = field(default_factory=list)  # the variants that were asked for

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

        return {name: pd.DataFrame(outcome.recording.columns()) for name, outcome in self.outcomes.items()}

    @property
    def not_flown(self) -> list[str]:
        return [name for name in self.planned if name not in self.outcomes]

    @property
    def checks(self) -> list[tuple[str, Check]]:
        """Each with the name of its variant. A variant that has not flown meets no requirement."""
        made = [(name, check) for name, outcome in self.outcomes.items() for check in outcome.checks]
        required = self.scenario.requirements
        return made + [(name, Check(each, None)) for name in self.not_flown for each in required.get(name, ())]

    @property
    def finished(self) -> bool:
        return not self.not_flown and all(outcome.status == "ok" for outcome in self.outcomes.values())

    @property
    def passed(self) -> bool:
        """Whether every variant ran to its end and met its requirements."""
        return self.finished and all(check.passed for _, check in self.checks)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": FORMAT,
            "scenario": str(self.scenario.path),
            "passed": self.passed,
            "not_flown": self.not_flown,
            "variants": {name: outcome.summary() for name, outcome in self.outcomes.items()},
            "requirements": [{"variant": name} | check.summary() for name, check in self.checks],
            "warnings": self.warnings,
            "versions": versions(),
        }
