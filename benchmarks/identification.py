"""Measure `pycosim identify`, and print the tables of docs/figures.md. Exits with 1 if a target is missed.

python -m benchmarks.identification                  50 simulated vehicles; about two minutes
python -m benchmarks.identification CONFIG LOG...    real flights, each left out in turn
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pycosim
from tests.identification.vehicles import Vehicle

VEHICLES = range(100, 150)
MOST_ERROR = {"thrust_coefficient": 0.03, "lag": 0.15, "inertia[1]": 0.15, "inertia[2]": 0.15}
LEAST_COVERAGE = 0.85


def simulated() -> bool:
    frames = []
    for seed in VEHICLES:
        vehicle = Vehicle.drawn(seed)
        with tempfile.TemporaryDirectory() as name:
            log = vehicle.fly(Path(name), "flight")
            found = pycosim.identify(vehicle.told(Path(name)), log, log).parameters  # a test log saves a second fit
        print(f"{len(frames) + 1} of {len(VEHICLES)}", end="\r", file=sys.stderr)
        frames.append(found.loc[list(vehicle.truth)].assign(truth=vehicle.truth.values()))
    print(
        "| Parameter | Identified | Median error | Largest error | Median half-width | Covered |\n" + "|---" * 6 + "|"
    )
    met = True
    for name, every in pd.concat(frames).groupby(level=0, sort=False):
        found = every[every.identified]
        error, width = (found.value / found.truth - 1).abs(), (found.high - found.low) / 2 / found.truth
        covered = found.truth.between(found.low, found.high)
        shares = " | ".join(f"{share:.1%}" for share in (error.median(), error.max(), width.median()))
        print(f"| `{name}` | {len(found)} | {shares} | {covered.sum()} |")
        met &= not covered.mean() < LEAST_COVERAGE
        met &= name not in MOST_ERROR or (len(found) == len(every) and error.max() <= MOST_ERROR[name])
    return met


def real(config: str, *logs: str) -> bool:
    groups = (f"{name}: identified | given | constant" for name in ("m/s²", "x and y alone", "rad/s²"))
    print(f"| Left out | {' | '.join(groups)} |\n" + "|---" * 10 + "|")
    rows = {}
    for log in logs:
        scores = pycosim.identify(config, [other for other in logs if other != log], log).scores
        rows[Path(log).stem] = np.r_[scores.acceleration, np.hypot(scores.x, scores.y), scores.angular_acceleration]
    rows["**pooled**"] = np.sqrt(np.mean(np.square(list(rows.values())), axis=0))
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(f'{error:#.3g}' for error in row)} |")
    return all(row[0] < row[1] for row in rows.values())


if __name__ == "__main__":
    logging.getLogger("pycosim").setLevel(logging.ERROR)
    sys.exit(not (real(*sys.argv[1:]) if sys.argv[1:] else simulated()))
