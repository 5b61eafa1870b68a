"""The keys of a flight."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pycosim.base.keys import SWITCH, NonNegative, Number, Positive, Section, existing_file, problem, sized
from pycosim.certificate.certifier import BoundKind
from pycosim.config.schema.airframe import FrameSpec
from pycosim.config.schema.conditions import SensorsSpec, WindSpec
from pycosim.config.schema.system import Rate, SystemSpec
from pycosim.cosim import Algorithm
from pycosim.methods.oracles import ORACLES, OracleMethod
from pycosim.methods.references import REFERENCES, ReferenceMethod
from pycosim.methods.schedulers import SCHEDULERS, SchedulerMethod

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

    @property
    def scales(self) -> tuple[float, float]:
        return self.trans_scale, self.rot_scale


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
    reference: Annotated[ReferenceMethod, REFERENCES]
    wind: WindSpec | None = None
    sensors: Annotated[SensorsSpec | None, SWITCH] = None
    controller: ControllerSpec = Field(default_factory=ControllerSpec)
    oracle: Annotated[OracleMethod, ORACLES] = Field(default_factory=ORACLES.read)
    scheduler: Annotated[SchedulerMethod, SCHEDULERS] = Field(default_factory=SCHEDULERS.read)
    computer: Annotated[Path, existing_file()] | None = None
    certificate: Annotated[CertificateSpec | None, SWITCH] = None
    monitor: Annotated[MonitorSpec | None, SWITCH] = None

    @property
    def wants_certificate(self) -> bool:
        """A file may ask for a certificate in all its variants. Those whose oracle has no error bound ignore that."""
        return self.certificate is not None and self.oracle.bounds_its_error

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, data: Any) -> Any:
        """A scheduler that needs a certificate turns `certificate` on, and a certificate turns `monitor` on."""
        if not isinstance(data, dict):
            return data
        oracle, scheduler = ORACLES.chosen_by(data.get("oracle")), SCHEDULERS.chosen_by(data.get("scheduler"))
        if scheduler and scheduler.goes_by == "certificate":
            if oracle and not oracle.bounds_its_error:
                raise problem(
                    "this scheduler needs a bound on the model's error: add `oracle: {kind: gp}`", "scheduler", "kind"
                )
            data = data | {"certificate": data.get("certificate") or {}}
        return {"monitor": data.get("certificate") not in (None, False)} | data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start_time:
            raise problem("a flight starts at 0. This key is for a system with no `airframe`.", "start_time")
        if self.wants_certificate and self.certificate and self.certificate.from_time > self.duration - 1 / self.rate:
            raise problem(
                f"the flight ends before from_time, {self.certificate.from_time:g} s", "certificate", "from_time"
            )
        for name, sensor in self.sensors or ():
            if "rate" in sensor.model_fields_set and (sensor.rate or 0) > self.rate:
                raise problem(f"expected at most the flight's rate, {self.rate:g} Hz", "sensors", name, "rate")
        if "oracle" in self.slaves and self.oracle.has_slave:
            raise problem("`slaves` has an oracle of your own, so this must be none", "oracle", "kind")
        if self.computer and self.oracle.has_slave:
            raise problem("the exported `computer` has its oracle built in, so this must be none", "oracle", "kind")
        if self.computer and self.scheduler.goes_by:
            raise problem("the exported `computer` has its gains built in, so this must be fixed", "scheduler", "kind")
        return self
