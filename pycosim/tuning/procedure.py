"""Search, rehearse, validate and try again. It knows only a `Bench`, so a cheap system can test its confidence."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from pycosim.base.progress import silent
from pycosim.tuning.bench import Bench, Flight, Logbook
from pycosim.tuning.reserve import excused, load_exceeded
from pycosim.tuning.risk import Promise, Risk, Terms
from pycosim.tuning.search import Search
from pycosim.tuning.space import Range, Values

FIRST_VEHICLES = 4  # of the first round
HARDEST = 4  # the vehicles that a rehearsal adds to the search, for each promise
REHEARSAL = (20, 500)  # its least and most vehicles. Within those it has half as many as the validation
COMPARED = 40  # the vehicles on which the efforts of the variants, tuned and untuned, are compared
FIRST_BAR, LOWEST_BAR = 0.75, 0.5  # 1 less the reserve
SETTLED = 1.1  # the search goes on while a rehearsal raises a bar by more than this factor
AFTER_A_FAILURE = 0.95  # the factor on a bar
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
class Rules:
    tries: int = 3  # the most validations of one variant
    min_flights: int = 100  # of a validation
    max_flights: int = 10_000
    seed: int = 0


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
    rehearsal: range  # its vehicles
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


def tune_all(problems: Mapping[str, Problem], rules: Rules, announce: Announce = silent) -> dict[str, Tuned]:
    """The variants come back in order: the feasible ones first, and among those the least effort first.

    The gentlest is validated first, when the most risk is left.
    """
    risk, alone = Risk(), len(problems) == 1 and rules.tries == 1
    first = {name: risk.terms(problem.promises, rules.min_flights, alone) for name, problem in problems.items()}
    count = min(max(max(terms.flights for terms in first.values()) // 2, REHEARSAL[0]), REHEARSAL[1])
    tuners = {name: _Tuner(name, problem, range(count), rules.seed, announce) for name, problem in problems.items()}
    hopeful = [name for name, tuner in tuners.items() if tuner.choose(first[name])]
    hopeful.sort(key=lambda name: tuners[name].effort())
    fresh = max(count, COMPARED)  # no vehicle from this one on has flown
    for name in hopeful:
        tuner = tuners[name]
        for number in range(1, rules.tries + 1):
            last = name == hopeful[-1] and number == rules.tries
            terms = risk.terms(problems[name].promises, rules.min_flights, last)
            if terms.flights > rules.max_flights:
                tuner.tuned.too_many = terms.flights
                break
            if not tuner.choose(terms):
                break
            validation, fresh = tuner.validate(terms, range(fresh, fresh + terms.flights)), fresh + terms.flights
            if not validation.failed:
                break
            risk.lose(terms)
    results = {name: tuner.tuned for name, tuner in tuners.items()}
    for name, tuned in results.items():
        announce(name, "untuned", None)
        vehicles = sorted(set(range(COMPARED)).union(*tuned.search.vehicles))
        tuned.logbook.fly((values, vehicle) for values in ((), tuned.values) for vehicle in vehicles)
        tuned.logbook.measure_margins([()])
    return dict(sorted(results.items(), key=lambda item: (not item[1].feasible, item[1].effort(item[1].values))))


class _Tuner:
    """Takes one variant through the rounds of its search, each followed by a rehearsal of the leader."""

    def __init__(self, name: str, problem: Problem, rehearsal: range, seed: int, announce: Announce) -> None:
        self._name, self._problem, self._announce = name, problem, announce
        self._logbook = Logbook(problem.bench)
        self._search = Search(self._logbook, problem.ranges, seed)
        self._search.vehicles = [set(range(FIRST_VEHICLES)) for _ in problem.promises]
        self._search.bars = [FIRST_BAR if each.proportional else 1.0 for each in problem.promises]
        self._ceilings = [1.0] * len(problem.promises)  # of the bars
        self._rounds, self._chosen = 0, False
        self._rehearsed: dict[Values, None] = {}
        self.tuned = Tuned(self._logbook, self._search, rehearsal)

    def choose(self, terms: Terms) -> bool:
        """Settle on `tuned.values`, and say whether they are worth a validation."""
        if self._chosen:
            return True
        search, tuned = self._search, self.tuned
        if tuned.validations:
            self._learn_from_failure(tuned.validations[-1], terms)
        for _ in range(ROUNDS):
            self._rounds += 1
            self._announce(self._name, f"search {self._rounds}", None)
            leader = search.run(self._problem.candidates // (1 if self._rounds == 1 else 2))
            if leader in search.withdrawn or self._logbook.margin_loads[leader] > 1:
                continue
            vehicles, bars = tuned.rehearsal, search.bars
            if self._rounds == 1:  # this leader will hardly be the last
                vehicles = vehicles[: max(REHEARSAL[0], len(vehicles) // 3)]
            self._announce(self._name, f"rehearsal {self._rounds}", len(vehicles))
            self._learn(leader, vehicles, terms)
            if self._rounds > 1:
                self._rehearsed[leader] = None
                settled = all(new <= SETTLED * old for new, old in zip(search.bars, bars, strict=True))
                if settled and self._tail(leader, terms) <= 1:
                    break
        options = list(self._rehearsed)
        likely = [values for values in options if self._tail(values, terms) <= 1]
        possible = [values for values in options if self._could_pass(values)]
        self._chosen = bool(likely or possible)
        if likely:
            self._announce(self._name, "comparing", None)
            tuned.values = min(likely, key=tuned.effort)
        elif possible or (options and not tuned.validations):
            tuned.values = min(possible or options, key=lambda values: self._closeness(values, terms))
        elif not tuned.validations:
            tuned.values = search.leader
        return self._chosen

    def effort(self) -> float:
        self._announce(self._name, "comparing", None)
        return self.tuned.effort(self.tuned.values)

    def validate(self, terms: Terms, vehicles: range) -> Validation:
        tuned, self._chosen = self.tuned, False
        self._announce(self._name, f"validation {len(tuned.validations) + 1}", len(vehicles))
        for end in range(AT_ONCE, len(vehicles) + AT_ONCE, AT_ONCE):
            flights = self._logbook.flown(tuned.values, vehicles[:end])
            validation = Validation(tuned.values, terms, vehicles[:end], _misses(flights))
            if validation.failed:
                break
        tuned.validations.append(validation)
        return validation

    def _loads(self, values: Values, vehicles: Sequence[int]) -> list[tuple[float, ...]]:
        """For each promise, the load of each vehicle."""
        return list(zip(*(flight.loads for flight in self._logbook.flown(values, vehicles)), strict=True))

    def _tail(self, values: Values, terms: Terms) -> float:
        """At most 1 if the design is near enough to the aim: it misses at most twice as often, and keeps the share."""
        rates = (min(2 * aim, (aim + 1 - each.share) / 2) for aim, each in zip(terms.aims, terms.promises, strict=True))
        return max(map(load_exceeded, self._loads(values, self.tuned.rehearsal), rates))

    def _could_pass(self, values: Values) -> bool:
        misses = _misses(self._logbook.flown(values, self.tuned.rehearsal))
        room = (0 if each.no_miss else (1 - each.share) * len(self.tuned.rehearsal) for each in self._problem.promises)
        return all(count == 0 or count + 1 <= most for count, most in zip(misses, room, strict=True))

    def _closeness(self, values: Values, terms: Terms) -> tuple[float, ...]:
        flights = self._logbook.flown(values, self.tuned.rehearsal)
        return sum(_misses(flights)), self._tail(values, terms), sum(x.effort for x in flights if x.effort < math.inf)

    def _learn(self, values: Values, vehicles: Sequence[int], terms: Terms) -> None:
        """Add the hardest vehicles to the search, and set each bar so that the fleet's tail would just fit."""
        search, bars = self._search, []
        for which, loads, aim, bar, ceiling in zip(
            search.vehicles, self._loads(values, vehicles), terms.aims, search.bars, self._ceilings, strict=True
        ):
            ranked = [vehicle for _, vehicle in sorted(zip(loads, vehicles, strict=True), reverse=True)]
            skipped = excused(len(ranked), aim)
            which.difference_update(ranked[:skipped])
            which.update(ranked[skipped : skipped + HARDEST])
            finite = sorted((load for load in loads if load < math.inf), reverse=True)
            if len(finite) > len(loads) / 2 and (hardest := finite[excused(len(finite), aim)]) > 0:
                bar = hardest / load_exceeded(finite, aim)
            bars.append(min(max(bar, LOWEST_BAR), ceiling))
        search.bars = bars

    def _learn_from_failure(self, failed: Validation, terms: Terms) -> None:
        self._search.withdrawn.add(failed.values)
        for place, (count, most) in enumerate(zip(failed.misses, failed.terms.allowed, strict=True)):
            if count > most and self._problem.promises[place].proportional:
                self._ceilings[place] = AFTER_A_FAILURE * self._search.bars[place]
        self._learn(failed.values, [*self.tuned.rehearsal, *failed.vehicles], terms)
        self._rehearsed.clear()  # they have not met the new hard vehicles


def _misses(flights: Sequence[Flight]) -> tuple[int, ...]:
    return tuple(sum(load > 1 for load in loads) for loads in zip(*(x.loads for x in flights), strict=True))
