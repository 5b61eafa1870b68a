"""How often `tune` makes a false promise, on systems whose true share is known. The procedure is the product's own.

python -m benchmarks.promises [REPETITIONS]
"""

import math
import random
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean, median

from pycosim.tuning.bench import Flight
from pycosim.tuning.procedure import Rules, tune_all
from pycosim.tuning.risk import Promise
from pycosim.tuning.space import Range, Values
from pycosim.tuning.tuner import Problem

NORMAL = NormalDist()


@dataclass
class Toy:
    """A vehicle's load is exp(spread·z)/g, with z normal and g the gains' geometric mean. The effort is their mean.

    The share `defects` of the vehicles misses whatever the gains. None of the first `hidden` vehicles is among them, so
    that only a validation can find out. That is the worst that a search can be misled.
    """

    seed: int
    spread: float = 0.3
    defects: float = 0.0
    hidden: int = 0
    flights: int = 0

    def __post_init__(self) -> None:
        self._random, self._vehicles = random.Random(self.seed), list[float]()

    def fly(self, wanted: Sequence[tuple[Values, int]]) -> list[Flight]:
        self.flights += len(wanted)
        for number in range(len(self._vehicles), max(vehicle for _, vehicle in wanted) + 1):
            broken = self._random.random() < self.defects and number >= self.hidden
            self._vehicles.append(math.inf if broken else self._random.lognormvariate(0, self.spread))
        designs = {values: (fmean(values or [1]), _gain(values)) for values in {values for values, _ in wanted}}
        return [Flight(designs[values][0], (self._vehicles[x] / designs[values][1],)) for values, x in wanted]

    def margin_loads(self, designs: Sequence[Values]) -> list[float]:
        return [max(values, default=1) / 8 for values in designs]

    def share(self, values: Values) -> float:
        return (1 - self.defects) * NORMAL.cdf(math.log(_gain(values)) / self.spread)

    def least_effort(self, share: float) -> float:
        return math.exp(self.spread * NORMAL.inv_cdf(min(share / (1 - self.defects), 1 - 1e-12)))


def _gain(values: Values) -> float:
    return math.prod(values) ** (1 / len(values)) if values else 1.0


def repeat(times: int, promise: Promise, variants: int, keys: int, candidates: int, **toy: float) -> dict[str, float]:
    ranges = [Range(f"gain {number}", 0.3, 10) for number in range(keys)]
    false = promised = at_once = 0
    excess, flights = [], []
    for seed in range(times):
        toys = {str(number): Toy(seed, **toy) for number in range(variants)}  # type: ignore[arg-type]
        problems = {name: Problem(bench, ranges, [promise], candidates) for name, bench in toys.items()}
        results = {name: tuned for name, tuned in tune_all(problems, Rules(seed=seed)).items() if tuned.feasible}
        false += any(toys[name].share(tuned.values) < promise.share for name, tuned in results.items())
        promised += bool(results)
        at_once += len(results) == variants and all(len(tuned.validations) == 1 for tuned in results.values())
        excess += [fmean(tuned.values) / toys[name].least_effort(promise.share) for name, tuned in results.items()]
        flights.append(sum(bench.flights for bench in toys.values()))
    found = {"false": false, "promised": promised, "at once": at_once}
    return found | {"effort": median(excess) if excess else math.nan, "flights": median(flights)}


def main(times: int) -> None:
    promise = Promise(0.99, 0.95)
    print("| System | Promises made | At the first try | False | Allowed | Effort | Flights |")
    print("|---" * 7 + "|")
    hidden = {"defects": 0.0101, "hidden": 160}
    for name, variants, keys, candidates, toy in (
        ("two gains", 1, 2, 40, {}),
        ("one gain, and 0.3% of vehicles that no gain saves", 1, 1, 16, {"defects": 0.003}),
        ("one gain, and 1.01% of such vehicles, which the first search never sees", 1, 1, 16, hidden),
        ("the same, in three variants", 3, 1, 16, hidden),
    ):
        found = repeat(times, promise, variants, keys, candidates, **toy)
        effort = "–" if toy else f"{found['effort']:.2f}"
        cells = (name, found["promised"], found["at once"], found["false"], round(times * (1 - promise.confidence)))
        print("|", " | ".join(map(str, (*cells, effort, round(found["flights"])))), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
