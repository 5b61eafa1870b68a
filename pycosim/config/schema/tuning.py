"""The keys of a study's `tune`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pycosim.base.keys import SWITCH, Number, Section, Whole, ascending, blank_is, distinct, problem, sized
from pycosim.config.schema.requirements import MARGINS, LeastMargins
from pycosim.methods.metrics import METRICS

MAX_KEYS = 16


def _moderate(limit: float) -> float:
    if limit and not 1e-30 <= abs(limit) <= 1e30:
        raise problem(f"expected 0, or a size from 1e-30 to 1e30, found {limit:g}")
    return limit


def _without_zeros(margins: Any) -> Any:
    """A margin of 0 asks only for stability, as one that is left out does."""
    if not isinstance(margins, dict):
        return margins
    return {key: value for key, value in margins.items() if key not in MARGINS or value != 0}


MetricName = Literal[*METRICS]  # type: ignore[valid-type]
Limit = Annotated[Number, AfterValidator(_moderate)]
Limits = Annotated[tuple[Limit, Limit], sized(2), AfterValidator(ascending), AfterValidator(distinct)]
Flights = Annotated[Whole, Field(ge=1, le=1_000_000)]


class TuneSpec(Section):
    vary: Annotated[dict[str, Limits | None], blank_is({})] = Field(default_factory=dict)
    minimize: MetricName = "command_rate_steady"
    margins: Annotated[LeastMargins | None, SWITCH, BeforeValidator(_without_zeros)] = Field(
        default_factory=lambda: LeastMargins(gain_db=3, delay_s=0.01)
    )
    candidates: Annotated[Whole, Field(ge=8, le=10_000)] | None = None
    tries: Annotated[Whole, Field(ge=1, le=10)] = 3
    min_flights: Flights = 100
    max_flights: Flights = 10_000

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if METRICS[self.minimize].more_is_better:
            raise problem("more of this metric is better, so it is no effort", "minimize")
        if "min_flights" in self.model_fields_set and self.min_flights > self.max_flights:
            raise problem(f"expected at most `max_flights`, which is {self.max_flights:,}", "min_flights")
        return self
