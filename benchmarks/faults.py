"""Seed faults in random airframes, and print the table of docs/figures.md. Exits with 1 if a target is missed.

python -m benchmarks.faults [SEED]     about three minutes
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.airframes.seeded import FAULTS, score

LEAST_NAMED = 0.95  # of the single faults
PAIRS = 12  # for each number of rotors


def main(seed: str = "1") -> int:
    random, met = np.random.default_rng(int(seed)), True
    pairs = [
        pair for pair in itertools.combinations(FAULTS, 2) if pair != ("cant", "radial cant")
    ]  # one undoes the other
    print("| Faults | Files | All named | All named first | Said to fly | Of those, did not |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory(prefix="pycosim-bench-") as folder:
        for size in (0, 1, 2):
            scores = []
            for count in (4, 6, 8):
                drawn = [pairs[i] for i in random.choice(len(pairs), PAIRS, replace=False)]
                for faults in [[()], [(name,) for name in FAULTS], drawn][size]:
                    scores.append(found := score(Path(folder), count, faults, int(seed)))
                    if not found.named or found.approved != found.flies or (found.findings and not faults):
                        print(count, faults, found, file=sys.stderr)
            named, first, approved, lost = np.sum(
                [[s.named, s.first, s.approved, s.approved > s.flies] for s in scores], 0
            )
            print(f"| {size} | {len(scores)} | {named} | {first} | {approved} | {lost} |", flush=True)
            met &= lost == 0 and (size != 1 or named >= LEAST_NAMED * len(scores))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
