"""The funnel: every state that the vehicle can reach, given where it may start and how wrong the model may be.

Its centre line is the closed loop flown on the learned model. That line includes the tracking error of the
control law, the lags, the sampling, and what the gate, the clip and the filter hold back. Around it, over a stretch,

    deviation' = A deviation + B (model error) + (B + C) (change of the prediction) + C (held back) + remainder.

The argument is an induction in time. The linear part is carried exactly, as a zonotope. The bound on each term is its
maximum over sampled vertices of the funnel, at both ends of the stretch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.certificate.closed_loop import ClosedLoop, Drive
from pycosim.certificate.zonotope import Zonotope
from pycosim.flight.signals import STATE_SIZE, displace
from pycosim.learning.oracle import Oracle

STRETCH = 0.05  # s
DIRECTIONS = 8  # random ones, beside one for each rotor's command. Each gives two vertices
INFLATION = 1.25  # of the sampled vertices and of the remainder, for the vertices that were not sampled
_NUDGE = 1e-6
_REFINEMENTS = 3
_ROUNDS = 6

SOURCES = ("start", "force_error", "moment_error", "oracle_lag", "remainder")


@dataclass(frozen=True)
class CentreLine:
    dt: float
    drive: Drive
    states: Array
    asked: Array  # the thrusts that were asked of the rotors
    sigma: Array  # at the ends of the stretches

    @property
    def ticks(self) -> list[int]:
        return stretch_ends(len(self.states) - 1, self.dt)

    @property
    def errors(self) -> Array:
        return self.states[:, :3] - self.drive.reference[:, :3]


@dataclass(frozen=True)
class Stretch:
    first: int
    last: int
    error: float  # the most that ‖p − p_d‖ can be
    extents: Array  # of the deviations
    rho: Array  # the bound on each output's model error
    asked: tuple[float, float]  # the least and the most thrust that a rotor can be asked for
    zonotope: Zonotope  # at its end; the next stretch changes it


def stretch_ends(ticks: int, dt: float) -> list[int]:
    return [*range(0, ticks, max(1, round(STRETCH / dt))), ticks]


def centre_line(
    loop: ClosedLoop, oracle: Oracle, start: Array, reference: Array, dt: float, resumed: bool
) -> CentreLine:
    """Fly with the disturbance that is predicted along the last path, and repeat. `funnel` bounds what is left."""
    ticks, every = stretch_ends(len(reference) - 1, dt), np.arange(len(reference))
    states = np.tile(start, (len(reference), 1))
    states[:, :6] = reference[:, :6]
    for _ in range(_REFINEMENTS):
        mean, sigma, estimate = oracle.assess(np.array(ticks) * dt, np.nan_to_num(states[ticks, :STATE_SIZE]))
        disturbance, estimate = (
            np.column_stack([np.interp(every + shift, ticks, column) for column in values.T])
            for values, shift in ((mean, 0.5), (estimate, 0.0))
        )
        if resumed:  # the filter's output at the first tick is known, and the loop starts its filter at its input
            estimate[0] = start[-6:]
        drive = Drive(reference, disturbance, estimate)
        states, asked = loop.path(start, drive)
    return CentreLine(dt, drive, states, asked, sigma)


def funnel(
    loop: ClosedLoop, oracle: Oracle, line: CentreLine, start: Array, rho: Callable[[Array], Array]
) -> Iterator[Stretch]:
    """`start` has the half-widths of the initial deviation, and `rho` turns σ into a bound on the model's error."""
    random, size = np.random.default_rng(0), loop.size
    zonotope, extents = Zonotope(size, len(SOURCES)), start
    zonotope.add(np.diag(start), 0)
    nudges = _NUDGE * np.eye(size + 12)
    for first, last in zip(line.ticks, line.ticks[1:], strict=False):
        ticks = last - first
        ends, asked = loop.deviate(
            line.states, first, line.drive, nudges[:, :size], np.repeat(nudges[:, None, size:], ticks, axis=1)
        )
        A, B, C = np.split(ends.T / _NUDGE, [size, size + 6], axis=1)
        commands = (asked[:size, 0] - line.asked[first]).T

        vertices = INFLATION * zonotope.vertices(
            np.vstack([commands, random.normal(size=(DIRECTIONS, size)) / (extents + 1e-12)])
        )
        vertices = np.vstack([vertices, -vertices])
        when = np.concatenate([[first, last], random.integers(first, last, len(vertices) - 2, endpoint=True)])
        terms = _model_terms(oracle, line, when, vertices, rho)
        for _ in range(_ROUNDS):  # the set grows within the stretch, so the terms must also hold where it ends up
            pushes = _pushes(terms, len(vertices), ticks, random)
            ends, asked = loop.deviate(line.states, first, line.drive, vertices, pushes)
            at_end = _model_terms(oracle, line, np.full(len(ends), last), ends, rho)
            settled, terms = np.all(at_end <= INFLATION * terms + 1e-3 * terms[0]), np.maximum(terms, at_end)
            if settled:
                break
        else:
            terms = np.full_like(terms, np.inf)
        error, change, held = terms
        linear = vertices @ A.T + pushes.mean(axis=1) @ np.hstack([B, C]).T
        remainder = INFLATION * np.abs(ends - linear).max(axis=0)

        zonotope.transform(A)
        on_error = (B * error).T
        for source, generators in (
            (1, on_error[:3]),
            (2, on_error[3:]),
            (3, ((B + C) * change).T),
            (3, (C * held).T),
            (4, np.diag(remainder)),
        ):
            zonotope.add(generators, source)
        before, extents = extents, zonotope.extents()
        widest = np.maximum(before, extents)
        reach = np.abs(line.states[first : last + 1, :3] - line.drive.reference[first : last + 1, :3]) + widest[:3]
        between_ends = np.linalg.norm(widest[3:6]) * ticks * line.dt / 2
        bound = float(np.linalg.norm(reach, axis=1).max() + between_ends)
        yield Stretch(first, last, bound, widest, error, (float(asked.min()), float(asked.max())), zonotope)


def _pushes(terms: Array, runs: int, ticks: int, random: np.random.Generator) -> Array:
    """Inputs that each jump between their extremes at a random tick. The linear part uses only their mean."""
    error, change, held = np.moveaxis(terms * random.choice([-1.0, 1.0], (runs, 2, 3, 6)), 2, 0)
    extremes = np.concatenate([error + change, change + held], axis=2)
    late = np.arange(ticks)[:, None] >= random.integers(0, ticks, (runs, 1, 1))
    return np.where(late, extremes[:, 1:], extremes[:, :1])


def _model_terms(
    oracle: Oracle, line: CentreLine, when: Indices, vertices: Array, rho: Callable[[Array], Array]
) -> Array:
    """Bounds on three terms: the model's error, the change of its prediction, and the change of what is held back."""
    states = np.empty((len(when), STATE_SIZE))
    for state, tick, vertex in zip(states, when, vertices, strict=True):
        displace(line.states[tick], vertex, state)
    mean, sigma, estimate = oracle.assess(when.astype(float) * line.dt, states)
    disturbance = line.drive.disturbance
    change = mean - (disturbance[when] + disturbance[np.maximum(when - 1, 0)]) / 2
    held = estimate - line.drive.estimate[when] - change
    return np.array([rho(sigma.max(axis=0)), np.abs(change).max(axis=0), np.abs(held).max(axis=0)])
