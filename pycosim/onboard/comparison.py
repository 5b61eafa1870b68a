"""How far the exported code's flight is from the simulation's, and whether that is too far."""

from dataclasses import replace
from typing import Any

import numpy as np

from pycosim.cosim import System, Trace
from pycosim.learning.oracle import Oracle
from pycosim.onboard.interface import INPUTS
from pycosim.onboard.reduction import Reduced, predictions, probes

POSITION_LIMIT = 0.05  # of the flight's tolerance
GATE_LIMIT = 0.01  # the share of the ticks, or of the probes, at which the gate may decide otherwise
UNDECIDED = 0.1  # two gates that are closer than this agree, even on either side of ½
PROBES, SAMPLES = 2000, 2000

COMPUTER_INPUTS = [f"computer.{port.name}" for port in INPUTS]


def recorded(system: System) -> System:
    """The same flight, with a record of what the comparison reads."""
    oracle = [f"oracle.{port.name}" for port in getattr(system.slaves.get("oracle"), "outputs", ())]
    computer = [*COMPUTER_INPUTS, "computer.status"] if "computer" in system.slaves else []
    return replace(system, record=["state.p", "allocator.speed", *oracle, *computer])


def inputs_of(exported: Trace) -> np.ndarray:
    return np.column_stack([exported[name] for name in COMPUTER_INPUTS])


def flight_difference(ours: Trace, exported: Trace, tolerance: float) -> dict[str, Any]:
    return {
        "position_m": float(np.linalg.norm(exported["state.p"] - ours["state.p"], axis=1).max()),
        "position_limit_m": POSITION_LIMIT * tolerance,
        "speed_rad_s": float(np.abs(exported["allocator.speed"] - ours["allocator.speed"]).max()),
        "rejected_steps": int(np.count_nonzero(exported["computer.status"])),
    }


def gp_difference(oracle: Oracle, reduced: Reduced | None, ours: Trace, exported: Trace) -> dict[str, Any]:
    """The C's mean and σ against the exact GP's at the same inputs, and its gate in flight and away from the data."""
    part = exported.part(slice(None, None, 1 + len(exported.time) // SAMPLES))
    mean, sigma, _ = oracle.assess(part.time, inputs_of(part))
    errors = {"mean": part["oracle.mean"] - mean, "sigma": part["oracle.sigma"] - sigma}
    found: dict[str, Any] = {f"{name}_error": np.abs(error).max(axis=0).tolist() for name, error in errors.items()}
    gates = ours["oracle.gate"], exported["oracle.gate"]
    found |= {
        "mean_error_in_sigmas": float(np.max(np.abs(errors["mean"]) / np.maximum(sigma, 1e-300))),
        "gate_error": float(np.abs(gates[0] - gates[1]).max()),
        "gate_changed": _opened(*gates) + _opened(*gates[::-1]),
        "gate_limit": GATE_LIMIT,
        "exact_pivots": oracle.posterior.ranks.tolist(),
    }
    if reduced is None:
        return found
    z = probes(oracle, np.geomspace(0.1, 30, PROBES), np.random.default_rng(1))
    exact, cheap = predictions(oracle, z)[1], predictions(oracle, z, reduced)[1]
    mean_pivots, sigma_pivots = reduced.counts.T.tolist()
    away = {"probes_opened": _opened(exact, cheap), "probes_closed": _opened(cheap, exact)}
    return found | away | {"mean_pivots": mean_pivots, "sigma_pivots": sigma_pivots}


def _opened(before: np.ndarray, after: np.ndarray) -> float:
    return float(np.mean((before <= 0.5) & (after > 0.5) & (after - before > UNDECIDED)))


def objections(flight: dict[str, Any], gp: dict[str, Any] | None) -> list[str]:
    found = []
    if not flight["position_m"] <= flight["position_limit_m"]:
        found.append(
            f"its flight is up to {1000 * flight['position_m']:.3g} mm from the simulation's, and the limit is "
            f"{1000 * flight['position_limit_m']:.3g} mm ({POSITION_LIMIT:.0%} of the tolerance)"
        )
    if flight["rejected_steps"]:
        found.append(f"it rejects the inputs of {flight['rejected_steps']} steps of this flight")
    for key, what in (
        ("gate_changed", "decides otherwise in {:.1%} of the flight"),
        ("probes_opened", "opens at {:.1%} of the probes around the data where the exact one is closed"),
    ):
        if gp and gp.get(key, 0) > GATE_LIMIT:
            found.append(f"its gate {what.format(gp[key])}, and the limit is {GATE_LIMIT:.0%}")
    return found
