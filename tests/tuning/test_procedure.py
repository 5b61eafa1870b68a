"""The procedure, on cheap systems whose true share and optimum are known in closed form."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import stats

from benchmarks.promises import Toy, repeat
from pycosim.tuning import risk
from pycosim.tuning.bench import Flight
from pycosim.tuning.procedure import Rules, tune_all
from pycosim.tuning.reserve import load_exceeded
from pycosim.tuning.risk import Promise, Risk
from pycosim.tuning.space import Range
from pycosim.tuning.tuner import Problem

STRICT, LOOSE = Promise(0.99, 0.95), Promise(0.9, 0.9)
GAINS = [Range("a", 0.3, 10), Range("b", 0.3, 10)]


def tuned(bench, promise=STRICT, ranges=GAINS, **rules):
    return tune_all({"main": Problem(bench, ranges, [promise], 40)}, Rules(**rules))["main"]


def test_the_flights_that_a_promise_takes():
    left = Risk()
    assert left.terms([STRICT], 1, last=True).flights == 299
    counts = []
    for last in (False, False, True):
        counts.append((terms := left.terms([STRICT], 1, last)).flights)
        left.lose(terms)
    assert counts == [321, 481, 619]
    assert sum(0.99**count for count in counts) <= 0.05


@pytest.mark.parametrize("flights", [1, 100, 1000])
def test_the_misses_that_are_allowed_agree_with_scipy(flights):
    terms = Risk().terms([STRICT, LOOSE], flights, last=False)
    for promise, most, aim in zip(terms.promises, terms.allowed, terms.aims, strict=True):
        tests = [stats.binomtest(terms.flights - x, terms.flights, promise.share, "greater") for x in (most, most + 1)]
        assert tests[0].pvalue <= 0.8 * (1 - promise.confidence) < tests[1].pvalue
        lower = tests[0].proportion_ci(1 - terms.risk(promise)).low
        assert terms.share_lower(promise, terms.flights, most) == pytest.approx(lower)
        assert stats.binom.cdf(most, terms.flights, aim) == pytest.approx(risk.PASSING)
    assert Risk().terms([Promise(0.9, 0.9, no_miss=True)], 1000, last=False).allowed == (0,)


def test_false_promises_are_as_rare_as_stated_with_retries_and_variants(monkeypatch):
    """Every design is just too bad, and only a validation can see it."""

    def false(times):
        return repeat(times, Promise(0.8, 0.7), variants=2, keys=1, candidates=8, defects=0.2001, hidden=50)["false"]

    assert 0 < false(60) <= 0.3 * 60
    monkeypatch.setattr(Risk, "lose", lambda *_: None)  # this shows that the test can fail
    assert false(15) > 0.3 * 15


def test_it_comes_near_the_optimum_and_mostly_passes_at_once():
    found = repeat(20, STRICT, variants=1, keys=2, candidates=40)
    assert (found["promised"], found["false"]) == (20, 0)
    assert found["at once"] >= 13
    aimed_at = Toy(0).least_effort(1 - Risk().terms([STRICT], 1, False).aims[0]) / Toy(0).least_effort(0.99)
    assert 1 < found["effort"] < 1.2 * aimed_at


@dataclass
class Watched(Toy):
    asked: list = field(default_factory=list)
    hovered: list = field(default_factory=list)

    def fly(self, wanted):
        self.asked += wanted
        return super().fly(wanted)

    def margin_loads(self, designs):
        self.hovered += designs
        return super().margin_loads(designs)


def test_each_validation_has_vehicles_that_nothing_flew_before():
    benches = {name: Watched(3, defects=0.03, hidden=160) for name in "xy"}
    for bench in benches.values():
        bench.asked = benches["x"].asked
    results = tune_all({name: Problem(bench, GAINS, [STRICT], 20) for name, bench in benches.items()}, Rules())
    validations = [each for result in results.values() for each in result.validations]
    assert len(validations) >= 2
    assert not any(result.feasible for result in results.values())
    first = {}
    for values, vehicle in benches["x"].asked:
        first.setdefault(vehicle, values)
    assert all(first[vehicle] == each.values for each in validations for vehicle in each.vehicles)
    assert len({x for each in validations for x in each.vehicles}) == sum(len(x.vehicles) for x in validations)


def test_hopeless_candidates_stop_early_and_get_no_margins():
    result = tuned(bench := Watched(0))
    assert len(set(bench.asked)) == len(bench.asked)
    assert np.median([len(result.logbook.flights[x]) for x in result.search.candidates]) <= 3
    assert len(bench.hovered) < len(result.search.candidates) / 2


def test_the_margins_bind():
    class Delayed(Toy):
        def margin_loads(self, designs):
            return [values[0] / 0.9 if values else 0 for values in designs]

    result = tuned(Delayed(0, spread=0.1))
    assert result.feasible
    assert 0.7 < result.values[0] <= 0.9  # without them, both gains would be near 1.4


def test_an_error_that_rises_again_with_the_gain():
    class Valley(Toy):
        def fly(self, wanted):
            flights = zip(wanted, super().fly(wanted), strict=True)
            return [x if max(values, default=0) < 2.2 else Flight(math.inf, (math.inf,)) for (values, _), x in flights]

    for seed in range(5):
        result = tuned(bench := Valley(seed, spread=0.1), seed=seed)
        assert result.feasible
        assert max(result.values) < 2.2
        assert bench.share(result.values) >= 0.99


def test_vehicles_that_nothing_can_save_are_allowed_for_by_a_low_share():
    results = [tuned(Toy(seed, defects=0.05), Promise(0.8, 0.9), seed=seed) for seed in range(10)]
    assert all(result.feasible for result in results)
    assert np.median([np.mean(result.values) for result in results]) < 1.5 * Toy(0, defects=0.05).least_effort(0.8)


def test_a_fleet_with_little_to_spare_is_mostly_found_feasible():
    """95% of it can keep the limit, and 90% must. A validation of 100 flights would fail more often than not."""
    assert stats.binom.cdf(Risk().terms([Promise(0.9, 0.95)], 100, False).allowed[0], 100, 0.05) < 0.5
    found = repeat(20, Promise(0.9, 0.95), variants=1, keys=2, candidates=40, defects=0.05)
    assert found["promised"] >= 14
    assert found["false"] == 0


def test_a_validation_grows_only_for_expected_misses_and_within_the_limit():
    terms = Risk().terms([Promise(0.9, 0.95)], 100, last=False)
    assert terms.sized_for([0.0], 10_000).flights == 100
    assert terms.sized_for([0.05], 150).flights == 150
    grown = terms.sized_for([0.05], 10_000)
    assert stats.binom.cdf(grown.allowed[0], grown.flights, 0.05) >= risk.PASSING
    assert stats.binom.cdf(grown.allowed[0], grown.flights, 0.1) <= 0.04


def test_with_nothing_feasible_it_gives_the_closest_and_stakes_nothing():
    result = tuned(Toy(0), ranges=[Range("a", 0.3, 1)])
    assert not result.validations
    assert result.values[0] > 0.95


def test_a_retry_stays_within_the_limit():
    result = tuned(Toy(0, defects=0.05, hidden=160), max_flights=400)
    assert (len(result.validations), result.too_many, result.feasible) == (1, 481, False)


def test_the_tail_of_an_exponential_load():
    random = np.random.default_rng(0)
    found = [load_exceeded(random.exponential(size=160).tolist(), 1e-3) for _ in range(300)]
    assert np.mean(found) == pytest.approx(stats.expon.isf(1e-3), rel=0.05)


@pytest.mark.parametrize(
    "each", [Range("", 0.1, 2), Range("", -1, 1), Range("", 100.0001, 100.0002), Range("", 50, 900, True)]
)
def test_values_stay_in_their_range_and_fill_it(each):
    values = [each.value_at(place) for place in np.linspace(0, 1, 1000).tolist()]
    assert (values[0], values[-1]) == (each.low, each.high)
    assert list(map(each.place_of, values)) == pytest.approx(np.linspace(0, 1, 1000), abs=0.01)
    assert len(set(values)) >= 100
