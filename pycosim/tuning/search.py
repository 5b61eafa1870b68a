"""The search for the design with the least effort on a few vehicles, by SciPy's differential evolution.

Each member of the population has many random steps to choose from, and takes the one that a surrogate likes best. A
generation's candidates then race. Each flies the hardest vehicle first, and goes on only while it could still beat
the leader. The margins come last. What is flown depends on the results alone, never on the workers or their timing.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import differential_evolution
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from pycosim.base.arrays import Array
from pycosim.tuning.bench import Flight, Logbook
from pycosim.tuning.space import Range, Values, point_of, values_at
from pycosim.tuning.surrogate import predicted_scores

AT_ONCE = 2  # the candidates that get more flights at the same time
STEPS = 24  # for each key, the steps that a member chooses from
MOST_LOG_LOAD = 1.0  # the surrogate's data is capped at this, so that one crash does not distort it
MOST_LOAD = 100.0  # a greater load counts as this one

# A score is the logarithm of the effort, and lower is better. Designs that cannot be chosen score from these levels up.
_NO_EFFORT, _NO_RESERVE, _MISSES = 1e3, 1e4, 1e5


class Search:
    """`vehicles` and `targets` may be changed between rounds. What was flown before still counts."""

    def __init__(self, logbook: Logbook, ranges: Sequence[Range], seed: int) -> None:
        self._logbook, self._ranges, self._random = logbook, ranges, np.random.default_rng(seed)
        self.vehicles: list[set[int]] = []  # for each promise, those that must keep it
        self.targets: list[float] = []  # for each promise, the load that they should stay within: 1 less the reserve
        self.candidates: dict[Values, None] = {}  # in the order in which they were tried
        self.withdrawn: set[Values] = set()  # those that failed a validation
        self.leader: Values = ()
        self._order: list[int] = []  # the vehicles, the hardest first
        self._effort_offsets: dict[int, float] = {}  # by how much a vehicle's log effort is above the mean
        self._size = 5 + 2 * len(ranges)
        self._steps: Array | None = None  # of the coming generation

    def run(self, count: int) -> Values:
        """Try about `count` more candidates, and return the leader."""
        self._set_leader(self.leader)
        if self.candidates:
            self._race(())
        population = self._later_population() if self.candidates else self._first_population()
        differential_evolution(
            self._scores,
            [(0, 1)] * len(self._ranges),
            strategy=self._step,
            maxiter=max(0, round(count / self._size) - 1),
            init=population,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=self._random,
        )
        return self.leader

    def _first_population(self) -> Array:
        """A Latin hypercube over the whole space, with the untuned values as its first member."""
        points = qmc.LatinHypercube(len(self._ranges), seed=self._random).random(self._size)
        points[0] = [0.5 if each.untuned is None else each.place_of(each.untuned) for each in self._ranges]
        return points

    def _later_population(self) -> Array:
        """Half are the best so far. The rest are new, since a changed reserve may have moved the optimum."""
        best = sorted(self.candidates, key=self._score)[: self._size // 2]
        kept = np.array([point_of(self._ranges, values) for values in best])
        widths = np.geomspace(0.03, 0.2 if self._score(best[0]) < _NO_RESERVE else 0.5, self._size - len(kept))
        new = kept[0] + widths[:, None] * self._random.standard_normal((len(widths), len(self._ranges)))
        return np.vstack([kept, new.clip(0, 1)])

    def _step(self, member: int, population: Array, rng: object = None) -> Array:
        """SciPy asks for one member's step at a time, and the surrogate is fitted once for all."""
        if self._steps is None:
            self._steps = self._best_steps(population)
        return np.array(self._steps[member])

    def _best_steps(self, population: Array) -> Array:
        """Each step is the leader, plus a difference between two members, plus noise. Each member has its own reach."""
        (size, keys), random = population.shape, self._random
        leader, shape = np.array(point_of(self._ranges, self.leader)), (size, STEPS * keys)
        differences = population[random.integers(size, size=shape)] - population[random.integers(size, size=shape)]
        noise = random.standard_normal((*shape, keys)) / math.sqrt(keys)
        reach = np.geomspace(0.02, 0.35, size)[:, None, None]
        steps = (leader + reach * (2 * differences + noise)).clip(0, 1)
        points = np.array([point_of(self._ranges, values) for values in self.candidates])
        scores = predicted_scores(steps.reshape(-1, keys), points, self._surrogate_data(), leader).reshape(shape)
        for member, (options, own) in enumerate(zip(steps, scores, strict=True)):  # keep away from earlier points
            crowded = cdist(options, points).min(axis=1) < reach[member].item() / 4
            points = np.vstack([points, options[np.lexsort((own, crowded))[0]]])
        return points[-size:]

    def _surrogate_data(self) -> list[dict[int, float]]:
        """By candidate: its effort, its worst load over the target, and its load of the margins.

        The first two are the leader's, times the candidate's ratio to the leader on the vehicles that it has flown.
        """
        efforts, loads, margins = {}, {}, {}
        leaders = {x: self._log_load(x, self._logbook.flights[self.leader][x]) for x in self._order}
        for row, values in enumerate(self.candidates):
            flights = self._logbook.flights[values]
            if flown := {x: self._log_load(x, flights[x]) for x in self._order if x in flights}:
                estimate = max(flown.values()) + max(leaders.values()) - max(leaders[x] for x in flown)
                loads[row] = min(estimate, MOST_LOG_LOAD)
            if (effort := self._log_effort(values)) < _NO_EFFORT:
                efforts[row] = effort
            if load := self._logbook.margin_loads.get(values):
                margins[row] = min(math.log(load), MOST_LOG_LOAD)
        return [efforts, loads, margins]

    def _log_load(self, vehicle: int, flight: Flight) -> float:
        return min(math.log(max(1e-3, self._worst_load(vehicle, flight))), MOST_LOG_LOAD)

    def _worst_load(self, vehicle: int, flight: Flight) -> float:
        """As a share of its target."""
        return max(load / target for load, target in self._loads(vehicle, flight.loads))

    def _scores(self, points: Array) -> Array:
        self._steps = None
        generation = [values_at(self._ranges, point) for point in points.T.tolist()]
        self.candidates |= dict.fromkeys(generation)
        self._race(generation)
        return np.array(list(map(self._score, generation)))

    def _race(self, generation: Sequence[Values]) -> None:
        """Fly the candidates with the best scores further, until the best has flown every vehicle and has its margins.

        With no `generation`, all the candidates race again.
        """
        flights = self._logbook.flights
        self._logbook.fly((values, self._order[0]) for values in generation if values not in flights)
        runners = [self.leader] * bool(self.leader) + list(generation or self.candidates)
        scores = {values: self._score(values) for values in runners}
        while True:
            ranked = sorted(scores, key=scores.__getitem__)
            if self._is_done(ranked[0]):
                return self._set_leader(ranked[0])
            ahead = ranked[: next((place for place, x in enumerate(ranked[:AT_ONCE]) if self._is_done(x)), AT_ONCE)]
            steps = {values: self._next_vehicles(values) for values in ahead}
            self._logbook.fly((values, vehicle) for values, vehicles in steps.items() for vehicle in vehicles)
            if not steps[ranked[0]]:
                self._logbook.measure_margins(values for values in ahead if not steps[values])
            scores |= {values: self._score(values) for values in ahead}

    def _next_vehicles(self, values: Values) -> list[int]:
        """The hardest that it has not flown, twice as many as it has flown."""
        left = [vehicle for vehicle in self._order if vehicle not in self._logbook.flights[values]]
        return left[: max(1, 2 * (len(self._order) - len(left)))]

    def _is_done(self, values: Values) -> bool:
        return values in self._logbook.margin_loads and not self._next_vehicles(values)

    def _set_leader(self, leader: Values) -> None:
        """The leader's flights say which vehicles are hard, and which take more effort than others."""
        self.leader, self._order = leader, sorted(set().union(*self.vehicles))
        if leader:
            flights = dict(zip(self._order, self._logbook.flown(leader, self._order), strict=True))
            self._order.sort(key=lambda x: -self._worst_load(x, flights[x]))
            logs = {x: math.log(flight.effort) for x, flight in flights.items() if 0 < flight.effort < math.inf}
            mean = sum(logs.values()) / max(1, len(logs))
            self._effort_offsets = {vehicle: log - mean for vehicle, log in logs.items()}

    def _loads(self, vehicle: int, loads: Iterable[float]) -> list[tuple[float, float]]:
        """The loads of the promises that this vehicle must keep, each with its target."""
        rows = zip(loads, self.targets, self.vehicles, strict=True)
        return [(load, target) for load, target, vehicles in rows if vehicle in vehicles]

    def _score(self, values: Values) -> float:
        """From the flights so far. More flights can only add to what it misses."""
        if values in self.withdrawn:
            return 10 * _MISSES
        flights = self._logbook.flights[values]
        misses, lacks = _beyond(self._logbook.margin_loads.get(values, 0.0), 1), 0.0
        for vehicle in self._order:
            if flight := flights.get(vehicle):
                for load, target in self._loads(vehicle, flight.loads):
                    if load > target:
                        misses, lacks = misses + _beyond(load, 1), lacks + _beyond(load, target)
        if misses or lacks:  # the effort breaks a tie, as when one vehicle crashes with every design
            return (_MISSES + misses if misses else _NO_RESERVE + lacks) + 1e-6 * self._log_effort(values)
        return self._log_effort(values)

    def _log_effort(self, values: Values) -> float:
        flights = self._logbook.flights[values]
        finished = (x for x in self._order if x in flights and flights[x].effort < math.inf)
        logs = [math.log(max(flights[x].effort, 1e-300)) - self._effort_offsets.get(x, 0.0) for x in finished]
        return sum(logs) / len(logs) if logs else _NO_EFFORT


def _beyond(load: float, target: float) -> float:
    return math.log(min(load, MOST_LOAD) / target) if load > target else 0.0
