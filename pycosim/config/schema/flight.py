"""The keys of a flight."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pycosim.certificate.certifier import BoundKind
from pycosim.config.schema.airframe import FrameSpec
from pycosim.config.schema.conditions import SensorsSpec, WindSpec
from pycosim.config.schema.oracle import OracleSpec
from pycosim.config.schema.reference import ReferenceSpec
from pycosim.config.schema.system import Rate, SystemSpec
from pycosim.config.validation import (
    SWITCH,
    NonNegative,
    Number,
    Positive,
    Range,
    Section,
    existing_file,
    problem,
    sized,
)
from pycosim.cosim import Algorithm

MAX_SWEEP = 200

Diagonal = Annotated[tuple[NonNegative, ...], sized(3)]


class GainsSpec(Section):
    position: Diagonal | None = None
    velocity: Diagonal | None = None
    attitude: Diagonal | None = None
    rate: Diagonal | None = None


class ControllerSpec(Section):
    trans_scale: Positive = 1.0
    rot_scale: Positive = 1.0
    rate_feedforward: bool = True
    limit_demand: bool = True
    integral_time: Positive | None = None
    gains: GainsSpec = Field(default_factory=GainsSpec)


class SchedulerSpec(Section):
    kind: Literal["fixed", "sweep", "certified", "optimal"] = "fixed"
    range: Range = (1.0, 2.5)
    step: Positive = 0.1
    dwell: Annotated[Number, Field(ge=1)] = 3.0
    metric: Literal["final_error", "max_error_steady", "rms_error_steady"] = "final_error"

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.range[0] == 0:
            raise problem("expected a lower limit above 0", "range")
        if (self.range[1] - self.range[0]) / self.step >= MAX_SWEEP:
            raise problem(f"the sweep would take more than the limit of {MAX_SWEEP} flights", "step")
        return self


class StartSpec(Section):
    position: NonNegative = 0.02
    velocity: NonNegative = 0.02
    attitude: NonNegative = 0.01
    rate: NonNegative = 0.02
    rotors: Annotated[Number, Field(ge=0, le=1)] = 0.01


class CertificateSpec(Section):
    confidence: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    from_time: NonNegative = 5.0
    error_bound: BoundKind = "bayesian"
    rkhs_norm: Positive | None = None
    start: StartSpec = Field(default_factory=StartSpec)


class MonitorSpec(Section):
    band: Positive = 5.0
    safe_scale: Positive = 1.8

    @property
    def safe_scales(self) -> tuple[float, float]:
        return self.safe_scale, 1.0


class FlightSpec(SystemSpec):
    rate: Rate = 500.0
    algorithm: Algorithm = "midpoint"
    tolerance: Positive = 0.1
    transient: NonNegative = 3.0
    abort_error: Positive = 10.0
    airframe: Annotated[Path, existing_file("airframe")]
    frame: FrameSpec = Field(default_factory=FrameSpec)
    reference: ReferenceSpec
    wind: WindSpec | None = None
    sensors: Annotated[SensorsSpec | None, SWITCH] = None
    controller: ControllerSpec = Field(default_factory=ControllerSpec)
    oracle: OracleSpec = Field(default_factory=OracleSpec)
    scheduler: SchedulerSpec = Field(default_factory=SchedulerSpec)
    certificate: Annotated[CertificateSpec | None, SWITCH] = None
    monitor: Annotated[MonitorSpec | None, SWITCH] = None

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, data: Any) -> Any:
        """Two of the schedulers need a certificate, and a certificate brings its monitor. Without an oracle, neither
        has a meaning, so that a file can set them for the variants that have one."""
        if not isinstance(data, dict):
            return data
        oracle, scheduler = (part if isinstance(part := data.get(key), dict) else {} for key in ("oracle", "scheduler"))
        if scheduler.get("kind") in ("certified", "optimal"):
            if oracle.get("kind", "gp" if oracle.get("model") else "none") != "gp":
                raise problem(
                    "this scheduler needs a bound on the model's error: add `oracle: {kind: gp}`", "scheduler", "kind"
                )
            data = data | {"certificate": data.get("certificate") or {}}
        return {"monitor": data.get("certificate") not in (None, False)} | data

    @model_validator(mode="after")
    def _reaches_the_certified_time(self) -> Self:
        if self.certificate and self.oracle.kind == "gp" and self.certificate.from_time > self.duration - 1 / self.rate:
            raise problem(
                f"the flight ends before from_time, {self.certificate.from_time:g} s", "certificate", "from_time"
            )
        return self

    @model_validator(mode="after")
    def _within_its_rate(self) -> Self:
        for name, sensor in self.sensors or ():
            if "rate" in sensor.model_fields_set and (sensor.rate or 0) > self.rate:
                raise problem(f"expected at most the flight's rate, {self.rate:g} Hz", "sensors", name, "rate")
        if self.oracle.kind == "indi" and self.oracle.cutoff >= self.rate / 2:
            raise problem(f"expected less than half the flight's rate of {self.rate:g} Hz", "oracle", "cutoff")
        if "oracle" in self.slaves and self.oracle.kind != "none":
            raise problem("`slaves` has an oracle of your own, so this must be none", "oracle", "kind")
        return self

    @model_validator(mode="after")
    def _has_a_steady_part(self) -> Self:
        if (
            self.scheduler.kind == "sweep"
            and self.scheduler.metric != "final_error"
            and self.duration <= self.transient
        ):
            raise problem(f"the flight ends within its transient of {self.transient:g} s", "scheduler", "metric")
        return self
