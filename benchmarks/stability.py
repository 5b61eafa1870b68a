"""Check the margins and the mark `oscillating` against flights that are pushed until they are unstable.

python benchmarks/stability.py [FLIGHTS]      about eight minutes
"""

import json
import logging
import math
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import pycosim

Keys = dict[str, Any]
STEP = 0.002
INERTIAS = {
    "hummingbird": (3.65e-3, 3.68e-3, 7.03e-3),
    "crazyflie": (1.43e-5, 1.43e-5, 2.89e-5),
    "hexarotor": (0.0347563, 0.0458929, 0.0977),
}
HOVER = {
    "reference": {"kind": "hover", "center": [0, 0, -5]},
    "duration": 12,
    "record": ["state.omega", "allocator.saturated"],
}
EXACT = {"noise": 0, "bias": 0}
EXACT_SENSORS = {"imu": {"accelerometer": EXACT, "gyro": EXACT}, "fix": {"noise": 0, "heading_noise": 0}}
NO_DAMPING = {f"rotors.{name}": 0 for name in ("axial_drag", "edgewise_drag", "translational_lift")}
INDI = {"oracle": {"kind": "indi", "cutoff": 2}, "sensors": EXACT_SENSORS, "parameters": NO_DAMPING}
COMPUTERS = {"plain": {}, "INDI, sensors": INDI}


def scenario(keys: Keys, changes: Keys) -> pycosim.Scenario:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "s.yaml").write_text(json.dumps(HOVER | keys))
        return pycosim.load(path, {"parameters.body.p_start": [0, 0, -5]} | changes)


def changed(keys: Keys, what: str, amount: float) -> Keys:
    """An observer would see a gain on the command. So there the inertia changes, which is a gain if nothing damps."""
    if what == "delay":
        return {"events": [{"at": 0, "delay": {"rotors.command": STEP * round(amount / STEP)}}]}
    if what == "trans_scale":
        return {"controller.trans_scale": amount}
    axis, sign = {"roll up": (1, 1), "pitch down": (2, -1), "yaw up": (3, 1)}[what]
    gain = 10 ** (sign * amount / 20)
    if "oracle" in keys:
        return {f"parameters.body.inertia[{axis}]": INERTIAS[keys["airframe"]][axis - 1] / gain}
    return {"events": [{"at": 0, "scale": {f"allocator.torque[{axis}]": gain}}]}


def grows(keys: Keys, changes: Keys) -> bool:
    """Whether a nudged hover is lost, or ends swinging widely, more than before, or against a rotor's limit."""
    results = pycosim.run(scenario(keys, changes | {"parameters.body.omega_start": [1e-3] * 3}))
    quarters = np.array_split(results.traces["main"].values[:, 1:], 4)
    before, last = (quarter[:, :3].std(axis=0).max() for quarter in quarters[2:])
    return not results.passed or last > 0.02 or last > max(before, 1e-7) or quarters[3][:, 3].any()


def boundary(unstable: Callable[[float], bool], high: float, resolution: float) -> float:
    low, high = 0, round(high / resolution)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if unstable(middle * resolution) else (middle, high)
    return (low + high) / 2 * resolution


def boundaries() -> Iterator[tuple[Keys, str, float]]:
    print("| Airframe | Flight computer | Roll up, dB | Pitch down, dB | Yaw up, dB | Delay, ms |\n" + "|---" * 6 + "|")
    for airframe in INERTIAS:
        for name, computer in COMPUTERS.items():
            keys, cells = {"airframe": airframe} | computer, []
            table = pycosim.margins(scenario(keys, {})).table.loc["main"]
            for what, measured, high, resolution in (
                ("roll up", table.gain_up_db["roll"], 51.2, 0.2),
                ("pitch down", table.gain_down_db["pitch"], 25.6, 0.2),
                ("yaw up", table.gain_up_db["yaw"], 64, 0.25),
                ("delay", table.delay_s.min(), 0.128, STEP),
                ("trans_scale", None, 12.8, 0.1),
            ):
                found = boundary(lambda x: grows(keys, changed(keys, what, x)), high, resolution)  # noqa: B023
                unit = 1000 if what == "delay" else 1
                cells += [f"{unit * measured:.1f} ({unit * found:.1f})"] if measured else []
                yield keys, what, found
            print(f"| {airframe} | {name} | {' | '.join(cells)} |", flush=True)


def flight(number: int, keys: Keys, what: str, limit: float) -> tuple[bool, Keys, Keys]:
    """Whether it is beyond the boundary, and its keys. Even numbers are on the stable side."""
    random, beyond = np.random.default_rng(number), bool(number % 2)
    factor = random.uniform(1.1, 1.5) if beyond else random.uniform(0.6, 0.9)
    amount = limit * factor if what in ("delay", "trans_scale") else limit + 20 * math.log10(factor)
    keys = keys | {"duration": int(random.choice([10, 15, 20])), "seed": number}
    keys["sensors"] = "sensors" in keys
    if random.random() < 0.5:
        keys["wind"] = {"mean": [random.uniform(0.5, 2), 0, 0], "turbulence": True}
    if random.random() < 0.5:
        w = random.uniform(0.5, 5)
        keys["reference"] = {"center": [0, 0, -5], "amplitude": [0.3 / w**2, 0.1 / w**2, 0], "frequency": [w, 2 * w, 0]}
    start = {"parameters.body.omega_start": random.normal(0, 0.05, 3).tolist()}
    return beyond, keys, changed(keys, what, amount) | start


def marks(found: list[tuple[Keys, str, float]], count: int) -> None:
    outcomes = Counter[tuple[str, str]]()
    for number in range(count):
        beyond, keys, changes = flight(number, *found[number // 2 % len(found)])
        summary = pycosim.run(scenario(keys, changes)).summary["variants"]["main"]
        outcome = (
            summary["status"] if summary["status"] != "ok" else "marked" if summary["oscillating"] else "not marked"
        )
        outcomes["unstable" if beyond else "stable", outcome] += 1
        if beyond == (outcome == "not marked"):
            print(f"flight {number} is {outcome}: {keys} {changes}", flush=True)
    for (side, outcome), flights in sorted(outcomes.items()):
        print(f"{side}, {outcome}: {flights}")


if __name__ == "__main__":
    logging.getLogger("pycosim").setLevel(logging.ERROR)
    marks(list(boundaries()), int(sys.argv[1]) if sys.argv[1:] else 240)
