"""What an export found, and its summary.json."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from pycosim.base.versions import versions
from pycosim.config.loading import Scenario
from pycosim.onboard import target
from pycosim.onboard.reduction import Budget
from pycosim.onboard.sources import HEADER, SOURCE
from pycosim.runs.judge import Check
from pycosim.runs.results import FORMAT

Precision = Literal["single", "double"]
FMU, FLIGHT = "controller.fmu", "flight.yaml"
FILES = (HEADER, SOURCE, FMU, FLIGHT)


@dataclass
class ExportResults:
    """What `export` returns. `summary` and `passed` are public."""

    scenario: Scenario
    variant: str
    precision: Precision
    budget: Budget | None  # None in double precision, which reduces nothing
    settings: dict[str, Any] = field(default_factory=dict)
    flight: dict[str, Any] | None = None  # how it differs from the simulation's; None if it did not finish
    gp: dict[str, Any] | None = None
    cost: target.Cost | None = None
    not_measured: str | None = None  # what the user can do to have the cost measured
    objections: list[str] = field(default_factory=list)  # the reasons why the export is refused
    checks: list[Check] = field(default_factory=list)  # the variant's requirements, on the FMU's flight
    warnings: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether the files were written, and the FMU's flight meets the variant's requirements."""
        return not self.objections and all(check.passed for check in self.checks)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": FORMAT,
            "scenario": str(self.scenario.path),
            "variant": self.variant,
            "passed": self.passed,
            "refused": self.objections,
            "files": [] if self.objections else list(FILES),
            "precision": self.precision,
            **self.settings,
            "budget": self.budget and self.budget._asdict(),
            "difference": self.flight,
            "gp": self.gp,
            "target": self.cost and {"cpu": "cortex-m4f", "flags": " ".join(target.FLAGS)} | asdict(self.cost),
            "requirements": [{"variant": self.variant} | check.summary() for check in self.checks],
            "warnings": self.warnings,
            "versions": versions(),
        }
