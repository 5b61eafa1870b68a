"""What flying OpenModelica's FMUs costs: the loop's time beside the embedded compiler's, and the release's."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial

from benchmarks.measuring import BUILDS, COMPILERS, ROOT, Row, Unavailable, duration, medians, server
from benchmarks.release import RELEASE, released

COLUMNS = ("Flight", "OpenModelica", "`compiler: embedded`", RELEASE, f"OpenModelica / {RELEASE}")
ROUNDS = 3

WORK = {
    "The benchmark flight": ("severe", "fixed-low", {}),
    "The Hummingbird in wind": ("realistic", "plain", {"sensors": False}),
    "The same on sensors": ("realistic", "plain", {}),
    "A weak rotor": ("rotor-fault", "plain", {}),
    "A take-off": ("takeoff", "main", {}),
}

# Flies what each line of its input names, and answers with the loop's time.
_PILOT = """
import json, sys, pycosim
for line in sys.stdin:
    scenario, variant, settings = json.loads(line)
    flown = pycosim.run(pycosim.load(scenario, settings), only=[variant]).summary["variants"][variant]
    assert flown["status"] == "ok"
    print(flown["stepping_seconds"], flush=True)
"""


def rows() -> Iterator[Row]:
    """Each version runs in a process of its own, and they take turns."""
    with ExitStack() as stack:
        today = stack.enter_context(server(sys.executable, "-c", _PILOT, cwd=ROOT))

        @cache
        def release() -> Callable[..., float]:
            options = {"cwd": released()["PYTHONPATH"], "env": os.environ | released()}
            return stack.enter_context(server(sys.executable, "-c", _PILOT, **options))

        for work, (scenario, variant, settings) in WORK.items():
            flights = {build: partial(today, scenario, variant, settings | choice) for build, choice in BUILDS.items()}
            flights[RELEASE] = partial(lambda *flight: release()(*flight), scenario, variant, settings)
            times = medians(flights, ROUNDS)
            cells = [str(time) if isinstance(time, Unavailable) else duration(time) for time in times.values()]
            known = not any(isinstance(time, Unavailable) for time in times.values())
            yield Row(work, *cells, f"{times['OpenModelica'] / times[RELEASE]:.2f}" if known else "", section=COMPILERS)
