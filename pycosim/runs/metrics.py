"""The numbers that summarise a flight. docs/results.md defines them."""

import numpy as np

from pycosim.flight.gains import Gains
from pycosim.runs.digest import Digest

Metrics = dict[str, float | None]  # None where the flight has no sample in the metric's window


def flight_metrics(digest: Digest, gains: Gains) -> Metrics:
    whole, steady = digest.whole, digest.steady
    metrics: Metrics = {
        "final_error": whole["error"].last,
        "peak_error": whole["error"].most,
        "max_error_steady": steady["error"].most if steady["error"].count else None,
        "rms_error_steady": steady["error"].rms,
        "settling_time": digest.settled_at,
    }
    if "estimation_error" in whole:
        metrics["estimation_error_steady"] = steady["estimation_error"].rms
    for name in ("thrust_rate", "torque_rate", "thrust_effort", "torque_effort"):
        metrics |= {f"{name}_transient": digest.transient[name].rms, f"{name}_steady": steady[name].rms}
    scales = {name: whole[name].most for name in ("trans_scale", "rot_scale")}
    metrics |= scales
    if "aggressiveness" in whole:  # else the controller is the user's own
        metrics["gain_norm"] = float(np.linalg.norm(gains.scaled(**scales).diagonal))
        metrics |= {name: whole[name].most for name in ("aggressiveness", "sensitivity")}
    metrics["saturated_fraction"] = whole["saturated"].mean
    if "gate" in whole:
        metrics |= {f"{name}_mean_steady": steady[name].mean for name in ("gate", "rho")}
    if "online_points" in whole and whole["online_points"].last > 0:
        if whole["online_gate"].least < whole["online_gate"].most:  # points that refine the offline GP leave it idle
            metrics["online_gate_mean_steady"] = steady["online_gate"].mean
        metrics["online_points"] = int(whole["online_points"].last)
    return metrics
