"""The certificate, the monitor and learning with no privileged features, on the shipped scenarios."""

import json

import numpy as np
import pytest

import pycosim
from benchmarks.guarantee import trial
from tests.airframes import fleet


def summary(scenario, variant, **overrides):
    return pycosim.run(pycosim.load(scenario, overrides), only=[variant]).summary["variants"][variant]


def test_certified_and_gentle(cli, tmp_path):
    code, printed = cli("run", "certified")
    aware, certified, gentle = json.loads((tmp_path / "results/certified/summary.json").read_text())[
        "variants"
    ].values()
    assert code == 0
    assert "certified: certified. With confidence 0.95" in printed
    assert aware["certificate"] is None
    for variant in (certified, gentle):
        certificate = variant["certificate"]
        assert (certificate["holds"], certificate["withdrawn_at"], certificate["exceeded_at"]) == (True, None, None)
        assert (certificate["confidence"], certificate["from_time"]) == (0.95, 6)
        assert certificate["bound"] <= 0.1
        assert not certificate["paper"]["theorem_1"]["holds"]
    assert certified["metrics"]["trans_scale"] <= 1.2
    assert gentle["metrics"]["torque_rate_transient"] <= aware["metrics"]["torque_rate_transient"] / 3
    assert gentle["metrics"]["sensitivity"] < certified["metrics"]["sensitivity"]


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_from_a_corner_of_the_certified_starts(seed):
    """A small version of `benchmarks/guarantee.py seeds`."""
    result = trial(seed)
    assert result.certificate.holds
    assert result.worst <= result.certificate.bound <= 10 * result.worst
    assert not result.left_the_funnel
    assert not result.alarm


def test_the_rkhs_form_holds_and_widens_with_the_assumed_norm():
    guessed, generous = (
        summary("certified", "certified", certificate={"error_bound": "rkhs", "rkhs_norm": norm})["certificate"]
        for norm in (None, 10)
    )
    assert (guessed["rho"]["kind"], guessed["holds"], guessed["exceeded_at"]) == ("rkhs", True, None)
    assert generous["rho"]["force"] > guessed["rho"]["force"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"oracle.training.samples": 20}, "Train on more samples"),
        ({"parameters.body.p_start": [1.5, -1, -0.5]}, "a rotor reaches its limit"),
        ({"tolerance": 0.02, "scheduler.range": [1, 1.1]}, "is above the tolerance of 0.02 m. The largest term"),
        ({"reference.yaw": 3.1, "parameters.body.q_start": [0.02, 0, 0, 1], "oracle.training.samples": 200}, "180°"),
    ],
    ids=["starved", "saturating", "too tight", "backwards"],
)
def test_no_certificate_says_why(overrides, words):
    certificate = summary("certified", "certified", **overrides)["certificate"]
    assert not certificate["holds"]
    assert words in certificate["reason"]


def test_a_derived_velocity_is_outside_the_analysis(tmp_path):
    airframe = fleet.benchmark()
    del airframe["state"]["velocity"]
    overrides = {"airframe": fleet.save(tmp_path, airframe), "oracle.training.samples": 20}
    assert "derived" in summary("certified", "certified", **overrides)["certificate"]["reason"]


def test_gains_fall_in_flight_as_labels_shrink_the_bound():
    results = pycosim.run("refined", only=["refined"])
    certificate, trace = results.summary["variants"]["refined"]["certificate"], results.traces["refined"]
    schedule = certificate["schedule"]
    assert (certificate["holds"], certificate["exceeded_at"]) == (True, None)
    assert certificate["bound"] <= 0.1
    assert [entry["holds"] for entry in schedule] == [False] + [True] * (len(schedule) - 1)
    assert {entry["time"] for entry in schedule} <= {0, 3, 6, 9, 12}
    assert schedule[-1]["rho_force"] < 0.7 * schedule[0]["rho_force"]
    assert trace["scheduler.trans_scale"].iloc[-1] == schedule[-1]["trans_scale"] < schedule[0]["trans_scale"]

    outcome = results.outcomes["refined"]
    flown, (times, bounds) = outcome.recording.trace, outcome.account.certificate.envelope.T
    error = np.linalg.norm(flown["state.p"] - flown["reference.p"], axis=1)
    assert np.all((error <= bounds[times.searchsorted(flown.time + 1e-9) - 1])[flown.time >= times[0]])
    thrust_rate = np.abs(np.diff(flown["controller.thrust"]))[1400:]
    torque_rate = np.linalg.norm(np.diff(flown["controller.torque"], axis=0), axis=1)[1400:]
    assert thrust_rate.max() < 1.6 * np.sqrt(np.mean(thrust_rate**2))  # √2 for the pure sine that it cancels
    assert torque_rate.max() < 1.6 * np.sqrt(np.mean(torque_rate**2))


def test_the_monitor_withdraws_a_false_certificate_and_the_flight_recovers():
    results = pycosim.run("shifted")
    unmonitored, monitored = results.summary["variants"].values()
    assert unmonitored["metrics"]["final_error"] > 0.3
    assert unmonitored["certificate"]["withdrawn_at"] is None
    assert unmonitored["certificate"]["exceeded_at"] == 6
    assert not unmonitored["certificate"]["holds"]
    assert not monitored["certificate"]["holds"]
    assert monitored["certificate"]["withdrawn_at"] <= 0.5
    assert monitored["metrics"]["final_error"] <= 0.05

    trace = results.traces["monitored"]
    assert trace["oracle.gate"].iloc[-1] == 0
    assert trace["scheduler.trans_scale"].iloc[[0, -1]].tolist() == [1, 1.8]
    assert trace["scheduler.trans_scale"].diff().max() < 0.01


@pytest.mark.parametrize("frequencies", [(1.224, 1.06), (2.3, 0.7), (0.55, 1.5)])
def test_blind(frequencies):
    plant = dict(zip(("body.dist_heave_frequency", "body.dist_yaw_frequency"), frequencies, strict=True))
    blind = summary("blind", "blind", parameters=plant)
    found = [float(name[4:-3]) for name in blind["features"] if name.startswith("sin")]
    assert found == pytest.approx(sorted(frequencies), abs=0.01)
    assert "body.dist_scale" not in blind["features"]
    assert blind["metrics"]["trans_scale"] == 1
    assert blind["metrics"]["max_error_steady"] <= 0.05
