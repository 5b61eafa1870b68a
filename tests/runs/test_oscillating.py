"""The mark `oscillating`, and what the verdict says."""

import json

import numpy as np
import pytest

import pycosim
from pycosim.runs.simulating import trace_of

HOVER = """
duration: 10
airframe: hummingbird
parameters: {body.p_start: [0.01, 0, -1]}
reference: {kind: hover, center: [0, 0, -1]}
"""
UNSTABLE = """
scheduler: {kind: sweep, range: [0.5, 1], step: 0.5, metric: max_error_steady}
variants:
  slow-motors: {parameters: {rotors.lag: 0.08}}
  latency: {events: [{at: 0, delay: {rotors.command: 0.024}}]}
require:
  slow-motors: {max_error_steady: {max: 0.05}}
  latency: {max_error_steady: {max: 0.05}}
"""


def marked(write, keys):
    return pycosim.run(pycosim.load(write("s.yaml", HOVER), keys)).summary["variants"]["main"]["oscillating"]


def test_an_oscillation_within_the_tolerance_is_no_pass(cli, write, tmp_path):
    code, printed = cli("run", write("s.yaml", HOVER + UNSTABLE), "--out", "out")
    assert code == 1
    assert "gentlest" not in printed
    assert printed.count("but the flight oscillates") == 2
    for variant in json.loads((tmp_path / "out" / "summary.json").read_text())["variants"].values():
        assert variant["metrics"]["max_error_steady"] < 0.05
        assert (variant["oscillating"], variant["sweep"]["feasible"]) == (True, False)


@pytest.mark.parametrize(
    ("keys", "oscillating"),
    [
        pytest.param({"events": [{"at": 8, "delay": {"rotors.command": 0.04}}], "sensors": True}, True, id="late"),
        pytest.param({"events": [{"at": 0, "until": 6, "delay": {"rotors.command": 0.026}}]}, False, id="over"),
        pytest.param({"events": [{"at": 0, "delay": {"rotors.command": 0.018}}], "sensors": True}, False, id="noise"),
        pytest.param({"events": [{"at": 0, "scale": {"allocator.torque[1]": 27}}]}, True, id="locked to the ticks"),
        pytest.param({"controller.integral_time": 0.17}, True, id="slow"),
        pytest.param({"parameters.body.dist_scale": 1, "parameters.body.dist_heave_frequency": 25}, False, id="driven"),
    ],
)
def test_only_an_oscillation_of_its_own_is_marked(write, keys, oscillating):
    assert marked(write, keys) is oscillating


def test_a_wide_swing_that_drifts_back_to_its_phase_is_marked(write):
    """At this gain the position loop is unstable. The limit on the tilt bounds the swing, and no rotor saturates."""
    keys = {"airframe": "crazyflie", "controller.trans_scale": 6, "sensors": {"fix": {"delay": 0.1}}}
    assert marked(write, keys | {"compiler": "embedded"})


def test_a_path_that_leaves_no_authority_for_yaw_is_no_oscillation(write):
    """The heading is then not controlled, so it keeps the kick."""
    path = {"kind": "lissajous", "amplitude": [0.75, 0.19, 0], "frequency": [3.27, 6.54, 0]}
    keys = {f"reference.{key}": x for key, x in path.items()} | {"reference.yaw": {"amplitude": 1, "frequency": 3}}
    assert not marked(write, keys | {"airframe": "hexarotor", "controller.rot_scale": 0.55, "compiler": "embedded"})


@pytest.mark.parametrize(("delay", "oscillating", "flown"), [(0.002, False, 7.0), (0.026, True, 12.0)])
def test_a_brief_flight_clears_a_steady_line_but_not_a_late_one(write, monkeypatch, delay, oscillating, flown):
    durations = []
    monkeypatch.setattr("pycosim.runs.oscillating.trace_of", lambda *x: durations.append(x[0].duration) or trace_of(*x))
    keys = {"parameters.body.dist_scale": 1, "parameters.body.dist_heave_frequency": 25, "compiler": "embedded"}
    events = [{"at": 9 * oscillating, "delay": {"rotors.command": delay}}]
    assert (marked(write, keys | {"events": events, "duration": 12}), durations) == (
        oscillating,
        [pytest.approx(flown, abs=0.5)],
    )


def test_the_verdict_gives_the_effort_the_worst_error_and_the_clip(cli, write, tmp_path):
    """The vehicle is 10% heavier than the controller believes, and the observer may cancel only 5%."""
    path = write("s.yaml", HOVER + "oracle: {kind: indi, clip: 0.05}\ntolerance: 0.2")
    printed = cli("run", path, "--set", "parameters.body.mass=0.55", "--set", "duration=4", "--out", "out")[1]
    verdict = next(line for line in printed.splitlines() if line.startswith("Verdict: main has the gentlest"))
    for part in ("command_rate_steady", "final_error", "max_error_steady", "The oracle's clip was active for 9"):
        assert part in verdict


def test_effort_and_clip_against_the_trace(write):
    keys = {"duration": 4, "sensors": True, "parameters.body.mass": 0.55}
    oracle = "oracle: {kind: linear, training: {flights: [{duration: 2}]}}\n"
    path = write("s.yaml", HOVER + oracle + "variants: {free: {}, tight: {oracle: {clip: 0.05}}}")
    results = pycosim.run(pycosim.load(path, keys))
    speeds = results.traces["free"].query("time >= 3").filter(like="allocator.speed").to_numpy()
    effort = np.sqrt(np.mean((500 * np.diff(speeds, axis=0)) ** 2))
    assert results.metrics.at["free", "command_rate_steady"] == pytest.approx(effort)
    assert list(results.metrics["clipped_fraction"]) == [0, 1]


def test_fallback_gains_are_not_called_the_gentlest(cli, write):
    """The certificate declines a flight with sensors, so this scheduler finds nothing."""
    oracle = "oracle: {kind: gp, training: {flights: [{duration: 2}], samples: 20}}"
    text = "sensors: true\nscheduler: {kind: certified}\n" + oracle
    printed = cli("run", write("s.yaml", HOVER + text), "--set", "duration=6")[1]
    assert "no variant can be recommended. main keeps the tolerance, but flew fallback gains" in printed
