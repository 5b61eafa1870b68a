"""Whole batches of flights: their rows, requirements, baselines and replays."""

import json
import shlex

import pandas as pd
import pytest
from scipy.stats import binomtest

import pycosim
from pycosim.batches.shares import ShareCheck
from pycosim.config.schema.requirements import Limits, Requirement


@pytest.mark.parametrize(("met", "total"), [(0, 10), (7, 10), (59, 59), (58, 58), (960, 1000), (970, 1000)])
def test_the_interval_is_scipy_s_and_a_confidence_asks_for_evidence(met, total):
    def gate(**limits):
        return ShareCheck(
            "v", Requirement("metric", "final_error", Limits(max=1, **limits)), total, [*range(total - met)], {}
        )

    assert gate().interval == pytest.approx(tuple(binomtest(met, total).proportion_ci(method="exact")))
    assert (gate().passed, gate(share=0.7).passed) == (met == total, met >= 0.7 * total)
    assert gate(share=0.95, confidence=0.95).passed == (binomtest(met, total, 0.95, "greater").pvalue <= 0.05)


def test_cases_test_the_base_scenario_s_design_and_a_replay_gives_their_numbers(cli, write, tmp_path):
    study = """
        scenario: moderate
        only: [fixed-low, aware]
        grid: {parameters.body.dist_scale: [1, 1.5]}
        require: {aware: {final_error: {max: 0.1}, signals: {"body.p[3]": {min: -1.5, from: 3}}}}
    """
    write("study.yaml", study)
    code, printed = cli("batch", "study.yaml", "--out", "out", "--jobs", 1)
    rows = pd.read_parquet(tmp_path / "out" / "results.parquet")
    assert code == 1
    assert "Requirement FAILED: aware final_error ≤ 0.1 in every case: 1 of 2" in printed
    assert list(rows.columns[:4]) == ["case", "variant", "status", "parameters.body.dist_scale"]
    assert list(rows["trans_scale"]) == [1, 1.2, 1, 1.2]
    stored = pd.read_csv(tmp_path / "out" / "results.csv").drop(columns="cause")
    pd.testing.assert_frame_equal(stored, rows.drop(columns="cause"), rtol=1e-14)

    alone = pycosim.run(pycosim.load("base", {"parameters.body.dist_scale": 1.5, "controller.trans_scale": 1.2}))
    trace = alone.traces["main"]
    assert rows.at[3, "final_error"] == alone.metrics.at["main", "final_error"]
    assert rows.at[3, "body.p[3] min from 3 s"] == trace.loc[trace["time"] >= 3, "body.p[3]"].min()

    command = next(line for line in (tmp_path / "out" / "summary.md").read_text().splitlines() if "replay" in line)
    assert cli(*shlex.split(command)[1:])[0] == 1
    replayed = json.loads((tmp_path / "results" / "study-case-1" / "summary.json").read_text())["variants"]["aware"]
    assert replayed["metrics"]["final_error"] == rows.at[3, "final_error"]

    assert cli("batch", "study.yaml", "--out", "each", "--jobs", 1, "--set", "redesign=true")[0] == 0
    assert list(pd.read_csv(tmp_path / "each" / "results.csv")["trans_scale"]) == [1, 1.2, 1, 1.7]


def test_a_shared_oracle_is_trained_once_and_each_case_is_certified_on_its_own(cli, write, tmp_path):
    counter = """
        from pycosim import Port, Slave
        class Count(Slave):
            outputs = [Port("y")]
            def initialize(self, setup, u, y):
                with open("durations", "a") as log:
                    print(setup.duration, file=log)
    """
    write("count.py", counter)
    study = """
        scenario: shifted
        only: monitored
        set: {duration: 7, slaves.count.python: "count:Count", scheduler.kind: fixed}
        grid: {parameters.body.dist_shift: [0, 1.634]}
        require: {monitored: {certificate: {max: 0.1}}}
    """
    write("study.yaml", study)
    code, printed = cli("batch", "study.yaml", "--out", "out", "--jobs", 1)
    assert (code, "certificate holds with a bound ≤ 0.1 in every case: 1 of 2" in printed) == (1, True)
    assert list(pd.read_csv(tmp_path / "out" / "results.csv")["certificate_status"]) == ["holds", "withdrawn"]
    assert (tmp_path / "durations").read_text().split().count("20.0") == 2  # the two training flights


def test_a_folder_of_scenarios_against_a_baseline(cli, write, tmp_path):
    write("flights/low.yaml", "extends: base\nduration: 4\nrequire: {main: {final_error: {max: 1}}}")
    write("flights/common.yaml", "duration: 4")
    write("flights/idle.yaml", "extends: common.yaml\nrate: 10\nslaves: {body: {fmu: RigidBody}}")
    write("flights/high.yaml", "extends: low.yaml\ncontroller: {trans_scale: 2}\nairframe: mine.yaml")
    write("flights/mine.yaml", "extends: benchmark")
    code, printed = cli("batch", "flights", "--out", "before", "--jobs", 1)
    assert (code, "mine.yaml is passed over" in printed) == (0, True)
    assert list(pd.read_csv(tmp_path / "before" / "results.csv")["scenario"]) == ["high", "idle", "low"]

    write("flights/high.yaml", "extends: low.yaml\ncontroller: {trans_scale: 1.5}")
    write("flights/low.yaml", "extends: base\nduration: 4\ncontroller: {trans_scale: 0.99}")  # within the tolerances
    code, printed = cli("batch", "flights", "--out", "after", "--baseline", "before", "--jobs", 1)
    assert (code, "FAILED: 1 flight regressed" in printed, "high: main: final_error went from" in printed) == (
        1,
        True,
        True,
    )
    assert "<failure" in (tmp_path / "after" / "junit.xml").read_text()

    (tmp_path / "flights" / "high.yaml").rename(tmp_path / "flights" / "renamed.yaml")
    write("flights/deeper/more.yaml", "extends: base")
    code, printed = cli("batch", "flights", "--out", "after", "--baseline", "before", "--jobs", 1)
    assert (code, "1 of the baseline's 3 flights are no longer flown" in printed, "deeper/" in printed) == (
        0,
        True,
        True,
    )
    assert (tmp_path / "after" / "junit.xml").read_text().count("<skipped") == 1

    write("broken/parent.yaml", "extends: base\nrate: -1")
    write("broken/child.yaml", "extends: parent.yaml\nrate: 100")
    for arguments, message in (
        (["broken"], "parent.yaml:2: rate"),
        (["flights", "--baseline", "flights"], "expected a batch's results.parquet"),
        (["flights", "--baseline", "before", "--out", "before"], "the results would replace it"),
        (["moderate", "--baseline", "before"], "no case in common"),
        (["smoke", "--baseline", "before"], "which has no column airframe"),
        (["smoke", "moderate"], "one study alone"),
        (["smok"], "Did you mean 'smoke'"),
    ):
        code, printed = cli("batch", *arguments)
        assert (code, message in printed) == (2, True), printed


def test_a_design_that_fails_fails_its_cases_alone(cli, write, tmp_path):
    flights = "[{parameters: {body.mass: 30}}]"
    settings = f"{{duration: 3, oracle.training.flights: {flights}}}"
    write("study.yaml", f"scenario: online\nonly: [fixed-low, gp-offline]\nsamples: 2\nset: {settings}")
    assert cli("batch", "study.yaml", "--out", "out", "--jobs", 1)[0] == 3
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    assert list(rows["status"]) == ["ok", "diverged"] * 2
    assert "in its design, at t = " in rows.at[1, "cause"]


def test_a_list_of_limits_is_as_many_requirements(cli, write, tmp_path):
    write("ramp.csv", "time,x\n0,0\n1,10")
    write("ramp.yaml", "duration: 1\nrate: 10\nslaves: {ramp: {table: ramp.csv}}")
    limits = "[{max: 3, until: 0.2}, {min: 6, from: 0.5}, {max: 10}]"
    write("study.yaml", f"scenario: ramp.yaml\nrequire: {{main: {{signals: {{ramp.x: {limits}}}}}}}")
    assert cli("batch", "study.yaml", "--out", "out")[0] == 1
    gates = json.loads((tmp_path / "out" / "summary.json").read_text())["requirements"]
    assert [(gate["worst"], gate["passed"]) for gate in gates] == [(2, True), (5, False), (10, True)]
    assert pd.read_csv(tmp_path / "out" / "results.csv")["ramp.x min from 0.5 s"].item() == 5


def test_gates_that_say_less_than_they_seem_to_get_a_warning(cli, write):
    write("strict.yaml", "extends: base\nrequire: {main: {final_error: {max: 1, share: 0.9, confidence: 0.9}}}")
    write("study.yaml", "scenario: strict.yaml\nsamples: 2")
    code, printed = cli("batch", "study.yaml", "--jobs", 1, "--set", "duration=1")
    assert (code, "its confidence takes 22 cases" in printed, "one and the same flight" in printed) == (1, True, True)
    assert (
        "drops the scenario's requirements" in cli("batch", "study.yaml", "--set", "duration=1", "--set", "require=")[1]
    )
