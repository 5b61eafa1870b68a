"""The keys of `require`, in a scenario or a study."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from pycosim.base.errors import suggestion
from pycosim.base.keys import ONE_OR_MORE, SWITCH, Number, Positive, Section, blank_is, problem
from pycosim.methods.metrics import METRICS


class Share(Section):
    """The share of a study's cases that must meet a requirement."""

    share: Annotated[Number, Field(gt=0, le=1)] | None = None
    confidence: Annotated[Number, Field(gt=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _can_be_shown(self) -> Self:
        if self.confidence and (self.share or 1) == 1:
            raise problem("this is the confidence in a `share` below 1, so give one", "confidence")
        return self

    @property
    def least_cases(self) -> int:
        """The fewest cases that can show the share at the confidence, if none of them misses."""
        return math.ceil(math.log1p(-self.confidence) / math.log(self.share)) if self.confidence and self.share else 1


class Demand(Share):
    """Limits on a value."""

    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise problem(f"expected at most `max`, which is {self.max:g}", "min")
        return self


class Limits(Demand):
    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.min is None and self.max is None:
            raise problem("expected `max`, `min` or both")
        return self


class SignalLimits(Limits):
    from_: Number = Field(0.0, alias="from")
    until: Number | None = None

    @property
    def window(self) -> tuple[float, float]:
        """An end that is not given is infinite, since a run may start before 0."""
        start = self.from_ if "from_" in self.model_fields_set else -math.inf
        return start, math.inf if self.until is None else self.until

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if self.window[1] < self.window[0]:
            raise problem(f"expected a time after `from`, which is {self.from_:g}", "until")
        return self


class CertificateLimits(Demand):
    holds: Literal[True] = True


class LeastMargins(Section):
    """The margins that every loop must have. `gain_db` applies both up and down."""

    gain_db: Positive | None = None
    gain_up_db: Positive | None = None
    gain_down_db: Positive | None = None
    phase_deg: Annotated[Positive, Field(le=180)] | None = None
    delay_s: Positive | None = None


MARGINS = tuple(LeastMargins.model_fields)


class MarginLimits(Share, LeastMargins):
    def listed(self) -> list["Requirement"]:
        """A requirement for each margin. Any of them implies stability. If none is given, stability is required."""
        least = self.model_dump(include={*MARGINS}, exclude_none=True) or {"stable": 1}
        shared = self.model_dump(include={*Share.model_fields})
        return [Requirement("margin", f"margins.{name}", Demand(min=x, **shared)) for name, x in least.items()]


_SEVERAL = (ONE_OR_MORE, Field(min_length=1, max_length=100))


class VariantRequirements(Section):
    """The requirements of one variant. Besides these fields, any metric's name is a key."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[tuple[Limits, ...], *_SEVERAL]] = Field(init=False)

    certificate: Annotated[CertificateLimits | None, SWITCH] = None
    margins: Annotated[MarginLimits | None, SWITCH] = None
    signals: Annotated[dict[str, Annotated[tuple[SignalLimits, ...], *_SEVERAL]], blank_is({})] = Field(
        default_factory=dict
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [*METRICS, *cls.model_fields]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                hint = "A signal goes under `signals`." if "." in key else suggestion(key, known)
                raise problem(f"{key!r} is not known. {hint}", key)
        return {} if data is None else data

    def listed(self) -> list["Requirement"]:
        return [
            *(Requirement("metric", name, x) for name, limits in self.__pydantic_extra__.items() for x in limits),
            *([Requirement("certificate", "certified_bound", self.certificate)] if self.certificate else []),
            *(self.margins.listed() if self.margins else []),
            *(Requirement("signal", name, x) for name, limits in self.signals.items() for x in limits),
        ]


class Requirements(Section):
    require: Annotated[dict[str, VariantRequirements], blank_is({})] = Field(default_factory=dict)


@dataclass(frozen=True)
class Requirement:
    kind: Literal["metric", "certificate", "margin", "signal"]
    name: str
    limits: Demand

    def __str__(self) -> str:
        limits = self.limits
        bounds = " and ".join(f"{sign} {x:g}" for sign, x in (("≥", limits.min), ("≤", limits.max)) if x is not None)
        if self.kind == "certificate":
            return f"certificate holds with a bound {bounds}" if bounds else "certificate holds"
        return "a stable hover" if self.name == "margins.stable" else f"{self.name} {bounds}{self._during}"

    @property
    def on_the_error(self) -> bool:
        """Whether it limits the position error. An oscillating flight then fails, since its error may keep growing."""
        return self.kind == "certificate" or (self.kind == "metric" and METRICS[self.name].of_the_error)

    @property
    def window(self) -> tuple[float, float]:
        return self.limits.window if isinstance(self.limits, SignalLimits) else (-math.inf, math.inf)

    @property
    def columns(self) -> list[str]:
        """The names of the measurements that it is judged by. A signal has its least and its greatest value."""
        return [f"{self.name} {end}{self._during}" for end in ("min", "max")] if self.kind == "signal" else [self.name]

    @property
    def _during(self) -> str:
        start, end = self.window
        since = "" if start in (0, -math.inf) else f" from {start:.12g} s"
        return since + ("" if end == math.inf else f" until {end:.12g} s")
