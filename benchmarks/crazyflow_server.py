"""Answers each line `[vehicles, integrator, steps]` with crazyflow's time for one step of one vehicle.

It runs in crazyflow's own environment, and imports nothing of pycosim.
"""

import functools
import json
import os
import sys
import time
from typing import Any

TARGET = (0.3, 0.2, 1.0)


@functools.cache
def simulator(vehicles: int, integrator: str) -> Any:
    from crazyflow import Control, Sim

    return Sim(n_worlds=vehicles, control=Control.state, integrator=integrator, freq=500, state_freq=500)


def fly(vehicles: int, integrator: str, steps: int) -> float:
    """To a fixed point, in one compiled call. Nothing is recorded."""
    import jax
    import numpy as np

    sim = simulator(vehicles, integrator)
    sim.reset()
    wanted = np.array(sim.data.controls.state.cmd)
    wanted[..., :3] = TARGET
    sim.state_control(wanted)
    jax.block_until_ready(sim.data)
    began = time.perf_counter()
    sim.step(steps)
    jax.block_until_ready(sim.data)
    seconds = time.perf_counter() - began
    assert np.abs(np.array(sim.data.states.pos) - TARGET).max() < 0.2, "it has not arrived"
    return seconds / steps / vehicles


def main() -> None:
    if hasattr(os, "sched_setaffinity"):  # XLA has no setting for one thread
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        print(fly(*json.loads(line)), file=answers, flush=True)


if __name__ == "__main__":
    main()
