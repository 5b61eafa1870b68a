"""Tuning all of a study's variants under one confidence. It knows only a `Bench`, so a cheap system can test that."""

from collections.abc import Mapping
from dataclasses import dataclass

from pycosim.base.progress import silent
from pycosim.tuning.risk import Risk
from pycosim.tuning.tuner import COMPARED, Announce, Problem, Tuned, Tuner

LEAST_REHEARSAL, MOST_REHEARSAL = 20, 500  # vehicles. Within these, it has half as many as a validation


@dataclass(frozen=True)
class Rules:
    tries: int = 3  # the most validations of one variant
    min_flights: int = 100  # of a validation
    max_flights: int = 10_000
    seed: int = 0


def tune_all(problems: Mapping[str, Problem], rules: Rules, announce: Announce = silent) -> dict[str, Tuned]:
    """The variants come back in order: the feasible ones first, and among those the least effort first.

    The gentlest is validated first, when the most risk is left.
    """
    risk, only_one = Risk(), len(problems) == 1 and rules.tries == 1
    first = {name: risk.terms(problem.promises, rules.min_flights, only_one) for name, problem in problems.items()}
    rehearsed = min(max(max(terms.flights for terms in first.values()) // 2, LEAST_REHEARSAL), MOST_REHEARSAL)
    tuners = {name: Tuner(name, problem, range(rehearsed), rules.seed, announce) for name, problem in problems.items()}
    hopeful = [name for name, tuner in tuners.items() if tuner.choose(first[name])]
    hopeful.sort(key=lambda name: tuners[name].effort())
    fresh = max(rehearsed, COMPARED)  # no vehicle from this one on has flown
    for name in hopeful:
        tuner = tuners[name]
        for number in range(1, rules.tries + 1):
            last = name == hopeful[-1] and number == rules.tries
            terms = risk.terms(problems[name].promises, rules.min_flights, last)
            if terms.flights > rules.max_flights:
                tuner.tuned.too_many = terms.flights
                break
            if number > 1 and not tuner.choose(terms):
                break
            terms = terms.sized_for(tuner.miss_rates(tuner.tuned.values), rules.max_flights)
            validation = tuner.validate(terms, range(fresh, fresh + terms.flights))
            fresh += terms.flights
            if not validation.failed:
                break
            risk.lose(terms)
    for tuner in tuners.values():
        tuner.fly_untuned()
    results = {name: tuner.tuned for name, tuner in tuners.items()}
    return dict(sorted(results.items(), key=lambda item: (not item[1].feasible, item[1].effort(item[1].values))))
