"""The shipped scenarios against the benchmark's expected values. The openmodelica workflow runs this file too."""

import numpy as np
import pytest

import pycosim
from tests.acceptance import monolith

RATES = ["thrust_rate_transient", "torque_rate_transient", "thrust_rate_steady", "torque_rate_steady"]
# From an independent integration of the whole system as one ODE: trans_scale, final_error and RATES.
EXPECTED = {
    ("moderate", "fixed-low"): (1.0, 0.1141, 4.167, 5.582, 0.803, 0.0587),
    ("moderate", "aware"): (1.2, 0.0938, 5.336, 6.252, 0.786, 0.0587),
    ("moderate", "fixed-high"): (1.8, 0.0612, 9.263, 7.613, 0.760, 0.0587),
    ("severe", "fixed-low"): (1.0, 0.3502, 4.298, 5.602, 2.371, 0.176),
    ("severe", "fixed-high"): (1.8, 0.1882, 9.160, 7.676, 2.257, 0.176),
    ("severe", "aware"): (2.5, 0.1340, 14.512, 8.770, 2.219, 0.176),
}


def tolerance(metric):
    return 0.05 if metric.endswith("transient") else 0.01


@pytest.mark.parametrize(("scenario", "variant"), EXPECTED)
def test_baselines(scenario, variant):
    summary = pycosim.run(scenario, only=[variant]).summary["variants"][variant]
    scale, *expected = EXPECTED[scenario, variant]
    metrics = summary["metrics"]
    assert metrics["trans_scale"] == scale
    assert metrics["peak_error"] == pytest.approx(0.4438, rel=0.01)
    for metric, value in zip(["final_error", *RATES], expected, strict=True):
        assert metrics[metric] == pytest.approx(value, rel=tolerance(metric)), metric
    if variant == "aware":
        assert summary["sweep"]["feasible"] == (scenario == "moderate")
    else:
        assert metrics["gain_norm"] == pytest.approx({1.0: 17.864, 1.8: 26.96}[scale], abs=0.005)


@pytest.mark.parametrize(("dist_scale", "trans_scale"), [(0.4, 0.6), (4.5, 3.1)])
def test_other_gains_and_disturbances(dist_scale, trans_scale):
    overrides = {"duration": 6, "parameters.body.dist_scale": dist_scale, "controller.trans_scale": trans_scale}
    metrics = pycosim.run(pycosim.load("base", overrides)).metrics.loc["main"]
    error, thrust, torque = monolith.fly(dist_scale, trans_scale, 6)
    series = {
        "thrust_rate": np.diff(thrust) * 500,
        "torque_rate": np.linalg.norm(np.diff(torque, axis=0), axis=1) * 500,
        "thrust_effort": thrust - 9.81,
        "torque_effort": np.linalg.norm(torque, axis=1),
    }
    expected = {
        "final_error": error[-1],
        "peak_error": error.max(),
        "max_error_steady": error[1500:].max(),
        "rms_error_steady": np.sqrt(np.mean(error[1500:] ** 2)),
        **{f"{name}_transient": np.sqrt(np.mean(values[:1500] ** 2)) for name, values in series.items()},
        **{f"{name}_steady": np.sqrt(np.mean(values[1500:] ** 2)) for name, values in series.items()},
    }
    for metric, value in expected.items():
        assert metrics[metric] == pytest.approx(value, rel=tolerance(metric)), metric


@pytest.mark.parametrize("seed", range(5))
def test_learning_keeps_the_tolerance_at_the_lowest_gain(seed):
    aware = pycosim.run(pycosim.load("severe", {"seed": seed}), only=["gp-aware"]).metrics.loc["gp-aware"]
    online = pycosim.run(pycosim.load("online", {"seed": seed}), only=["gp-online"]).metrics.loc["gp-online"]
    for metrics in (aware, online):
        assert metrics["trans_scale"] == 1.0
        assert metrics["final_error"] <= 0.02
        assert metrics["gate_mean_steady"] > 0.9
    assert online["online_points"] == 350
    assert online["online_gate_mean_steady"] > 0.9


def test_the_online_gp_mends_what_the_offline_one_gets_wrong():
    """The oscillations move after training. The offline GP cannot know, and is then worse than none."""
    flights = [{"parameters": {"body.dist_scale": scale, "body.dist_shift": 0}} for scale in (1, 3)]
    scenario = pycosim.load("online", {"parameters.body.dist_shift": 1.634, "oracle.training.flights": flights})
    errors = pycosim.run(scenario).metrics["final_error"]
    assert errors["gp-offline"] > errors["fixed-low"] > 0.25
    assert errors["gp-online"] < 0.05
