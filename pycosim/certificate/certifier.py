"""The certificate: with a stated confidence, the position error stays within a bound from a stated time on."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from pycosim.base.arrays import Array
from pycosim.base.progress import Meter, silent
from pycosim.certificate.closed_loop import ClosedLoop
from pycosim.certificate.funnel import SOURCES, CentreLine, Stretch, centre_line, funnel
from pycosim.certificate.residuals import Residuals
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Scales
from pycosim.flight.signals import STATE_SIZE
from pycosim.learning.bounds import ErrorBound, bayesian_bound, rkhs_bound
from pycosim.learning.conditioning import smoothing
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import LEFT_OUT

BoundKind = Literal["bayesian", "rkhs"]

#: The half-widths of the tube on which the error bound holds, in m, m/s, rad and rad/s. The funnel must stay inside.
TUBE = np.repeat([0.5, 1.0, 0.3, 3.0], 3)
_Q_REACH = float(np.linalg.norm(TUBE[6:9])) / 2  # a rotation by θ moves a quaternion's elements by at most ‖θ‖/2

# For each term of the bound: what it is, how to make it smaller, and which gains would also do so.
_ADVICE = {
    "nominal": ("what a perfect model would leave", "Use a later from_time or a gentler reference", "the gains"),
    "no_feedforward": ("what a perfect model would leave", "Use rate_feedforward or a later from_time", "the gains"),
    "start": ("the set of starts", "Shrink certificate.start, its `rotors` too", "the gains"),
    "force_error": ("the bound on the force's error", "Train on more samples, with more excitation", "trans_scale"),
    "moment_error": ("the bound on the moment's error", "Train on more samples", "rot_scale"),
    "oracle_lag": ("what the gate, the clip and the filter hold back", "Train on more samples, or loosen them", ""),
    "remainder": ("the loop's nonlinearity over the funnel", "Shrink certificate.start, train on more", "the gains"),
}
_UNSTABLE = (
    "with these gains the loop is unstable, even at hover with a perfect model. Change trans_scale or rot_scale."
)
_UNBOUNDED = (
    "the funnel grows without limit, since the wider it gets, the less the GP knows at its edge. "
    "Train on more samples, with more excitation, or shrink certificate.start."
)


@dataclass(frozen=True)
class Claim:
    """What is to be certified."""

    tolerance: float
    from_time: float
    confidence: float
    start: Array  # the half-widths around the start in p, v, attitude and ω
    start_speed: float  # the half-width in each rotor's speed, as a share of its speed at hover
    kind: BoundKind
    rkhs_norm: float | None
    models: int = 1  # how many GPs the flight may use in turn. They share the risk

    @property
    def confidence_in_each(self) -> float:
        return 1 - (1 - self.confidence) / self.models


@dataclass(frozen=True)
class Certificate:
    claim: Claim
    scales: Scales
    bound: float | None = None  # None if the analysis could not reach the end of the flight
    obstacle: str | None = None  # why it does not hold, and what would help
    terms: dict[str, float] = field(default_factory=dict)  # the parts of the bound, at the time when it is largest
    rho: Array | None = None  # the largest bound on each output's error
    residual: Array | None = None  # rho, plus the most that the gate, the clip and the filter hold back
    beta: Array | None = None
    envelope: Array | None = None  # rows of a time, and the bound on the error until the next row's time

    @property
    def holds(self) -> bool:
        return self.obstacle is None

    @property
    def rho_force(self) -> float | None:
        return None if self.rho is None else float(np.linalg.norm(self.rho[:3]))


class Certifier:
    """Certifies gains for one airframe, reference, start and oracle. It never flies the plant."""

    def __init__(
        self,
        controller: Controller,
        oracle: Oracle,
        reference: Array,
        start: Array,
        dt: float,
        claim: Claim,
        exact: tuple[Array, Array],
    ) -> None:
        """`reference` has a row for each tick, and `start` is the state that was measured at time 0.

        `exact` has the inputs and the targets of labels without noise, from the training flights.
        """
        self._exact, self._residuals = exact, Residuals.of(oracle.posterior, *exact)
        self.controller, self.claim = controller, claim
        self._oracle, self._reference, self._dt = oracle, np.ascontiguousarray(reference), dt
        self._before: Scales | None = None
        speeds = controller.airframe.hover_speeds
        self._start = np.concatenate([start, speeds, np.zeros(6)])
        self._spread = np.concatenate([claim.start, claim.start_speed * speeds, np.zeros(6)])

    def resumed(self, tick: int, state: Array, oracle: Oracle, scales: Scales) -> "Certifier":
        """A certifier for the rest of the flight, from the closed loop's known `state` and its current `scales`."""
        rest = copy.copy(self)
        rest.claim = replace(self.claim, from_time=max(0.0, self.claim.from_time - tick * self._dt))
        rest._oracle, rest._reference, rest._start, rest._before = oracle, self._reference[tick:], state, scales
        rest._residuals = Residuals.of(oracle.posterior, *self._exact)
        rest._spread = np.concatenate([np.zeros(12), self._spread[12:]])
        return rest

    def first_holding(self, candidates: Sequence[Scales], meter: Meter = silent) -> Certificate | None:
        """Try the candidates in turn. Bisection would not work: low gains leave an error, and high ones saturate."""
        for number, scales in enumerate(candidates):
            meter(number / len(candidates))
            if (certificate := self.certify(scales, stop_early=True)).holds:
                return certificate
        return None

    def certify(self, scales: Scales, stop_early: bool = False) -> Certificate:
        """With `stop_early`, stop at the first sign that it will not hold. That is enough for a search."""
        with threadpool_limits(1), np.errstate(all="ignore"):
            return self._certify(scales, stop_early)

    def _certify(self, scales: Scales, stop_early: bool) -> Certificate:
        claim, dt, result = self.claim, self._dt, Certificate(self.claim, scales)
        loop = ClosedLoop(self.controller, scales, dt, smoothing(self._oracle.conditioning.cutoff, dt), self._before)
        if coloured := self._residuals.coloured():
            return replace(result, obstacle=coloured)
        if not ClosedLoop(self.controller, scales, dt, 1.0).is_stable_at_hover(self.controller.airframe.hover_speeds):
            return replace(result, obstacle=_UNSTABLE)
        line = centre_line(loop, self._oracle, self._start, self._reference, dt, self._before is not None)
        nominal, counted = np.linalg.norm(line.errors, axis=1), int(np.ceil(claim.from_time / dt - 1e-9))
        low, high = self.controller.airframe.thrust_range
        clipped = np.flatnonzero(~((low < line.asked) & (line.asked < high)).all(axis=1))
        if len(clipped):
            limit = f"at t = {clipped[0] * dt:.3g} s a rotor reaches its limit"
            return replace(result, obstacle=f"{limit}. Lower the gains, or start nearer to a gentler reference.")
        if stop_early and nominal[counted:].max(initial=0) > claim.tolerance:
            return replace(result, obstacle="the predicted error is above the tolerance.")

        if obstacle := self._model_obstacle(line):
            return replace(result, obstacle=obstacle)

        error_bound, scale = self._error_bound(line), abs(self._oracle.scale)
        if obstacle := self._residuals.beyond(error_bound):
            return replace(result, obstacle=obstacle)
        bound, terms, rho, envelope = 0.0, {}, np.zeros(6), []
        for stretch in funnel(
            loop, self._oracle, line, self._spread, lambda sigma: error_bound.beta * sigma + scale * error_bound.gamma
        ):
            if not np.isfinite(stretch.extents).all():
                return replace(result, obstacle=f"at t = {stretch.first * dt:.3g} s {_UNBOUNDED}")
            rho = np.maximum(rho, stretch.rho)
            envelope.append((stretch.first * dt, stretch.error))
            result = replace(result, rho=rho, beta=error_bound.beta)
            in_tube = bool(np.all(stretch.extents[:12] <= TUBE))
            if not (in_tube and low < stretch.asked[0] <= stretch.asked[1] < high):
                what = "a rotor may reach its limit" if in_tube else "the funnel leaves the tube on which ρ was bounded"
                worst = _terms(stretch, 0.0)
                return replace(
                    result,
                    terms=worst,
                    obstacle=f"at t = {stretch.first * dt:.3g} s {what}. {_largest(worst, saturated=in_tube)}",
                )
            if stretch.last > counted and stretch.error > bound:
                bound, terms = stretch.error, _terms(stretch, nominal[stretch.first : stretch.last + 1].max())
                if stop_early and bound > claim.tolerance:
                    return replace(result, obstacle="the bound is above the tolerance.")
        if not terms:
            return replace(result, obstacle="the flight has no step after from_time.")
        held_back = np.abs(line.drive.disturbance[:-1] - line.states[1:, -6:]).max(axis=0)
        result = replace(result, residual=rho + held_back)
        if bound > claim.tolerance:
            advice = _largest(self._by_cause(terms, loop, line, counted))
            obstacle = f"the bound, {bound:.3g} m, is above the tolerance of {claim.tolerance:g} m. {advice}"
        return replace(result, bound=bound, obstacle=obstacle, terms=terms, envelope=np.array(envelope))

    def _by_cause(self, terms: dict[str, float], loop: ClosedLoop, line: CentreLine, counted: int) -> dict[str, float]:
        """The centre line's error includes what the oracle holds back. Fly it with nothing held back, to tell which."""
        states, _ = loop.path(self._start, replace(line.drive, estimate=line.drive.disturbance))
        perfect = np.linalg.norm(states[:, :3] - self._reference[:, :3], axis=1)[counted:].max()
        causes = dict(terms)
        nominal = causes.pop("nominal")
        causes["oracle_lag"] += max(nominal - perfect, 0.0)
        return causes | {"nominal" if self.controller.rate_feedforward else "no_feedforward": min(nominal, perfect)}

    def _model_obstacle(self, line: CentreLine) -> str | None:
        if self._oracle.posterior.eta > 10 * LEFT_OUT:
            return "the GP's noise is too small beside its signal for its σ to be trusted. Raise oracle.training.noise."
        turned = np.eye(STATE_SIZE)[6]
        reads_q = np.any(self._oracle.features(0.0, turned).copy() != self._oracle.features(0.0, 0 * turned))
        if reads_q and line.states[:, 6].min() <= _Q_REACH:
            return (
                "the heading comes near 180°, where the feature q changes sign. Leave q out of oracle.features.state."
            )
        return None

    def _error_bound(self, line: CentreLine) -> ErrorBound:
        claim, oracle = self.claim, self._oracle
        if claim.kind == "rkhs":
            return rkhs_bound(oracle.posterior, claim.confidence_in_each, claim.rkhs_norm)
        ticks = range(0, len(line.states), 5)
        path = np.array([oracle.features(tick * line.dt, line.states[tick, :STATE_SIZE]).copy() for tick in ticks])
        reach = np.concatenate([TUBE[:6], np.full(4, _Q_REACH), TUBE[9:]])
        radii = oracle.features(0.0, reach).copy() - oracle.features(0.0, 0 * reach)
        typical = np.median(line.sigma, axis=0) / (abs(oracle.scale) or 1.0) + 1e-12
        return bayesian_bound(oracle.posterior, claim.confidence_in_each, path, radii, typical)


def _terms(stretch: Stretch, nominal: float) -> dict[str, float]:
    shares = np.linalg.norm(stretch.zonotope.extents_by_source()[:, :3], axis=1)
    return {"nominal": float(nominal), **dict(zip(SOURCES, shares.tolist(), strict=True))}


def _largest(terms: dict[str, float], saturated: bool = False) -> str:
    name = max(terms, key=terms.__getitem__)
    what, remedy, gains = _ADVICE[name]
    higher = f", or raise {gains}" if gains and not saturated else ""
    return f"The largest term, {terms[name]:.3g} m, is {what}. {remedy}{higher}."
