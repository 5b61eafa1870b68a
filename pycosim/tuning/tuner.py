"""Tuning one variant: rounds of search, a rehearsal of each round's leader, and validations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from pycosim.tuning.bench import Bench, Flight, Logbook
from pycosim.tuning.reserve import excused, load_exceeded
from pycosim.tuning.risk import Promise, Terms
from pycosim.tuning.search import Search
from pycosim.tuning.space import Range, Values

FIRST_VEHICLES = 4  # of the first round
FIRST_REHEARSAL = 20  # its fewest vehicles. It has a third of the others', since its leader is seldom the last
HARDEST = 4  # the vehicles that a rehearsal adds to the search, for each promise
COMPARED = 40  # the vehicles on which the efforts of the variants, tuned and untuned, are compared
FIRST_TARGET, LOWEST_TARGET = 0.75, 0.5  # the load that the search must stay within
SETTLED = 1.1  # the search goes on while a rehearsal raises a target by more than this factor
AFTER_A_FAILURE = 0.95  # a failed validation lowers a target by at least this factor
ROUNDS = 4  # the most before each validation
AT_ONCE = 128  # a validation that has failed stops after a multiple of these flights

#: Is called with the variant, the stage that it begins, and its number of flights, or None if that is not known.
Announce = Callable[[str, str, int | None], object]


@dataclass(frozen=True)
class Problem:
    """One variant to tune."""

    bench: Bench
    ranges: Sequence[Range]
    promises: Sequence[Promise]
    candidates: int  # in the first round. Each later one has half as many


@dataclass(frozen=True)
class Validation:
    values: Values
    terms: Terms
    vehicles: range  # those that flew
    misses: tuple[int, ...]  # for each promise

    @property
    def failed(self) -> bool:
        return any(count > most for count, most in zip(self.misses, self.terms.allowed, strict=True))

    @property
    def shares_lower(self) -> list[float]:
        pairs = zip(self.terms.promises, self.misses, strict=True)
        return [self.terms.share_lower(promise, len(self.vehicles), count) for promise, count in pairs]


@dataclass
class Tuned:
    """What became of one variant."""

    logbook: Logbook
    search: Search
    validations: list[Validation] = field(default_factory=list)
    values: Values = ()  # the chosen design, or else the closest
    too_many: int | None = None  # the flights that a further validation would have taken, if that ended it

    @property
    def feasible(self) -> bool:
        return bool(self.validations) and not self.validations[-1].failed

    def effort(self, values: Values) -> float:
        """The mean over the same vehicles for every design and variant, of the flights that finish."""
        finished = [x.effort for x in self.logbook.flown(values, range(COMPARED)) if x.effort < math.inf]
        return fmean(finished) if finished else math.inf


class Tuner:
    def __init__(self, name: str, problem: Problem, rehearsal: range, seed: int, announce: Announce) -> None:
        self._name, self._problem, self._rehearsal, self._announce = name, problem, rehearsal, announce
        self._logbook = Logbook(problem.bench)
        self._search = Search(self._logbook, problem.ranges, seed)
        self._search.vehicles = [set(range(FIRST_VEHICLES)) for _ in problem.promises]
        self._search.targets = [FIRST_TARGET if each.proportional else 1.0 for each in problem.promises]
        self._highest_targets = [1.0] * len(problem.promises)
        self._missed: list[int] = []  # the vehicles that missed in a failed validation
        self._rounds = 0
        self.tuned = Tuned(self._logbook, self._search)

    def choose(self, terms: Terms) -> bool:
        """Search, set `tuned.values`, and say whether they are worth a validation."""
        tuned = self.tuned
        if tuned.validations:
            self._learn_from_failure(tuned.validations[-1], terms)
        leaders = self._rehearsed_leaders(terms)
        possible = [values for values in leaders if self._could_pass(values)]
        if likely := [values for values in possible if self._tail(values, terms) <= 1]:
            self._announce(self._name, "comparing efforts", None)
            tuned.values = min(likely, key=tuned.effort)
        elif possible or (leaders and not tuned.validations):
            tuned.values = min(possible or leaders, key=lambda values: self._shortfall(values, terms))
        elif not tuned.validations:
            tuned.values = self._search.leader
        return bool(possible)

    def effort(self) -> float:
        self._announce(self._name, "comparing efforts", None)
        return self.tuned.effort(self.tuned.values)

    def miss_rates(self, values: Values) -> list[float]:
        """For each promise, an estimate from the rehearsal and the failed validations.

        Of a failed validation only the vehicles that missed are flown again. The others are taken to meet the promise.
        """
        seen = len(self._rehearsal) + sum(len(each.vehicles) for each in self.tuned.validations)
        return [count / seen for count in _misses(self._logbook.flown(values, [*self._rehearsal, *self._missed]))]

    def validate(self, terms: Terms, vehicles: range) -> Validation:
        tuned = self.tuned
        self._announce(self._name, f"validation {len(tuned.validations) + 1}", len(vehicles))
        for end in range(AT_ONCE, len(vehicles) + AT_ONCE, AT_ONCE):
            flights = self._logbook.flown(tuned.values, vehicles[:end])
            validation = Validation(tuned.values, terms, vehicles[:end], _misses(flights))
            if validation.failed:
                break
        tuned.validations.append(validation)
        return validation

    def fly_untuned(self) -> None:
        """For the report: the untuned design and the final one, on the same vehicles."""
        self._announce(self._name, "flying the untuned design", None)
        vehicles = sorted(set(range(COMPARED)).union(*self._search.vehicles))
        self._logbook.fly((values, vehicle) for values in ((), self.tuned.values) for vehicle in vehicles)
        self._logbook.measure_margins([()])

    def _rehearsed_leaders(self, terms: Terms) -> list[Values]:
        """Search and rehearse until a leader's tail fits. Returns those that have the margins and a full rehearsal."""
        search, leaders = self._search, []
        for _ in range(ROUNDS):
            self._rounds += 1
            is_first, before, vehicles = self._rounds == 1, search.targets, self._rehearsal
            self._announce(self._name, f"search {self._rounds}", None)
            leader = search.run(self._problem.candidates // (1 if is_first else 2))
            if leader in search.withdrawn or self._logbook.margin_loads[leader] > 1:
                continue
            if is_first:
                vehicles = vehicles[: max(FIRST_REHEARSAL, len(vehicles) // 3)]
            self._announce(self._name, f"rehearsal {self._rounds}", len(vehicles))
            self._learn(leader, vehicles, terms)
            if not is_first:
                leaders.append(leader)
                settled = all(new <= SETTLED * old for new, old in zip(search.targets, before, strict=True))
                if settled and self._tail(leader, terms) <= 1:
                    break
        return leaders

    def _loads(self, values: Values, vehicles: Sequence[int]) -> list[tuple[float, ...]]:
        """For each promise, the load of each vehicle."""
        return list(zip(*(flight.loads for flight in self._logbook.flown(values, vehicles)), strict=True))

    def _tail(self, values: Values, terms: Terms) -> float:
        """At most 1 if the design is near enough to the aim: it misses at most twice as often, and keeps the share."""
        rates = (min(2 * aim, (aim + 1 - each.share) / 2) for aim, each in zip(terms.aims, terms.promises, strict=True))
        return max(map(load_exceeded, self._loads(values, self._rehearsal), rates))

    def _could_pass(self, values: Values) -> bool:
        pairs = zip(self.miss_rates(values), self._problem.promises, strict=True)
        return all(rate == 0 if each.no_miss else 1 - rate > each.share for rate, each in pairs)

    def _shortfall(self, values: Values, terms: Terms) -> tuple[float, ...]:
        """To rank designs that are not likely to pass: by their misses, then their tail, then their effort."""
        effort = sum(x.effort for x in self._logbook.flown(values, self._rehearsal) if x.effort < math.inf)
        return sum(self.miss_rates(values)), self._tail(values, terms), effort

    def _learn(self, values: Values, vehicles: Sequence[int], terms: Terms) -> None:
        """Add the hardest vehicles to the search, and set each target so that the fleet's tail would just fit."""
        search, targets = self._search, list(self._search.targets)
        for place, (loads, aim) in enumerate(zip(self._loads(values, vehicles), terms.aims, strict=True)):
            ranked = [vehicle for _, vehicle in sorted(zip(loads, vehicles, strict=True), reverse=True)]
            finite = sorted((load for load in loads if load < math.inf), reverse=True)
            may_miss = excused(len(ranked), aim)
            search.vehicles[place].difference_update(ranked[:may_miss])
            # A vehicle that crashes with every design does not guide the search, so add the hardest others too.
            for first in (may_miss, max(may_miss, len(loads) - len(finite))):
                search.vehicles[place].update(ranked[first : first + HARDEST])
            if len(finite) > len(loads) / 2 and (hardest := finite[excused(len(finite), aim)]) > 0:
                targets[place] = hardest / load_exceeded(finite, aim)
            targets[place] = min(max(targets[place], LOWEST_TARGET), self._highest_targets[place])
        search.targets = targets

    def _learn_from_failure(self, failed: Validation, terms: Terms) -> None:
        self._search.withdrawn.add(failed.values)
        self._missed += [x for x in failed.vehicles if max(self._logbook.flights[failed.values][x].loads) > 1]
        for place, (count, most) in enumerate(zip(failed.misses, failed.terms.allowed, strict=True)):
            if count > most and self._problem.promises[place].proportional:
                self._highest_targets[place] = AFTER_A_FAILURE * self._search.targets[place]
        self._learn(failed.values, [*self._rehearsal, *failed.vehicles], terms)


def _misses(flights: Sequence[Flight]) -> tuple[int, ...]:
    return tuple(sum(load > 1 for load in loads) for loads in zip(*(x.loads for x in flights), strict=True))
