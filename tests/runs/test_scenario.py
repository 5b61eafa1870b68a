import json

import numpy as np
import pandas as pd
import pytest

import pycosim
from pycosim.methods.metrics import METRICS


def test_the_files_hold_the_frames_at_full_precision(tmp_path):
    results = pycosim.run(pycosim.load("online", {"duration": 4}), only=["fixed-low", "gp-online"], out=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"fixed-low.csv", "gp-online.csv", "summary.json"}
    stored = pd.read_csv(tmp_path / "gp-online.csv", float_precision="round_trip", dtype=float)
    pd.testing.assert_frame_equal(stored, results.traces["gp-online"], check_exact=True)
    assert stored.columns[0] == "time"
    assert len(stored) == 2001

    summary = json.loads((tmp_path / "summary.json").read_text())
    variant = summary["variants"]["gp-online"]
    assert summary == results.summary
    assert (summary["format"], variant["status"], variant["scenario"]["duration"]) == (1, "ok", 4)
    assert set(variant["metrics"]) == set(results.metrics.columns) - {"status"}
    assert set(METRICS) - set(variant["metrics"]) == {"estimation_error_steady"}  # it has no sensors
    assert len(variant["fmus"]["body"]["sha256"]) == 64
    assert summary["versions"]["pycosim"] == pycosim.__version__


def test_record_chooses_the_columns_and_may_name_a_local_or_an_absent_oracle():
    record = ["body.disturbance_force[1]", "rotors.command", "oracle.gate"]
    results = pycosim.run(pycosim.load("base", {"duration": 1, "record": record}))
    trace = results.traces["main"]
    assert list(trace.columns) == ["time", record[0], *(f"rotors.command[{i}]" for i in range(1, 5))]
    assert trace[record[0]][0] == 0.22
    assert results.metrics.loc["main", "final_error"] > 0


def test_a_flight_within_its_transient_has_no_steady_metrics():
    scenario = pycosim.load("base", {"duration": 1, "require.main.rms_error_steady.max": 1})
    results = pycosim.run(scenario)
    assert results.summary["variants"]["main"]["metrics"]["rms_error_steady"] is None
    assert "cannot be met: the flight ends within its transient" in results.warnings[0]
    assert not results.passed


def test_a_training_flight_that_diverges_fails_its_variant_alone():
    flights = [{"parameters": {"body.mass": 30}}]
    results = pycosim.run(pycosim.load("online", {"duration": 3, "oracle.training.flights": flights}))
    assert list(results.metrics["status"]) == ["ok", "diverged", "diverged"]
    assert "in training flight 1" in results.summary["variants"]["gp-online"]["error"]["cause"]


class TestSweepCache:
    @pytest.fixture
    def flown(self, monkeypatch, tmp_path):
        monkeypatch.setenv("PYCOSIM_CACHE", str(tmp_path))

        def flown(**overrides):
            stages, scenario = [], pycosim.load("moderate", overrides)
            results = pycosim.run(scenario, only=["aware"], progress=lambda _, *at: stages.append(at))
            scales = [stage for stage, share in stages if share == 0]
            return scales, results.summary["variants"]["aware"]["sweep"]

        return flown

    def test_only_the_pick_is_flown_again_until_an_input_changes(self, flown):
        first, second = flown(), flown()
        assert (first[0], second[0]) == (
            ["sweeping, at 1", "sweeping, at 1.1", "sweeping, at 1.2"],
            ["sweeping, at 1.2"],
        )
        assert first[1] == second[1]
        assert flown(tolerance=0.11)[0] == ["sweeping, at 1", "sweeping, at 1.1"]

    def test_an_entry_that_the_pick_contradicts_is_dropped(self, flown, tmp_path):
        truth = flown()[1]
        (entry,) = tmp_path.glob("sweeps/*.json")
        entry.write_text("[[1.0, 1.0, 0.05]]")
        assert flown()[1] == truth


def test_any_system_with_a_model_and_a_python_slave(write):
    write(
        "Plant.mo",
        """
        model Plant
          parameter Real k = 1;
          input Real u;
          output Real x(start = 1, fixed = true);
        equation
          der(x) = k*u;
        end Plant;""",
    )
    write(
        "pilot.py",
        """
        from pycosim import Port, Slave

        class Pilot(Slave):
            inputs, outputs = [Port("x")], [Port("u")]

            def __init__(self, gain=0.0):
                self.gain = gain

            def output(self, time, u, y):
                y["u"] = -self.gain * u["x"]
        """,
    )
    path = write(
        "loop.yaml",
        """
        duration: 1
        rate: 1000
        slaves:
          plant: {model: Plant.mo, class: Plant, compiler: embedded, parameters: {k: 2}}
          pilot: {python: "pilot:Pilot", rate: 100, parameters: {gain: "3"}}
        connections: ["plant.x -> pilot.x", "pilot.u -> plant.u"]
        record: [plant.x]
        """,
    )
    trace = pycosim.run(path).traces["main"]
    assert list(trace.columns) == ["time", "plant.x"]
    assert list(trace["plant.x"][::10]) == pytest.approx((1 - 0.06) ** np.arange(101))


@pytest.mark.parametrize(
    ("slave", "message"),
    [
        ("{python: mine}", 'expected "module:Class"'),
        ("{python: 'absent:A'}", "no installed module absent"),
        ("{python: 'broken:A'}", r"ZeroDivisionError.*broken\.py:1"),
        ("{python: 'absent_pilot:A'}", "could not be imported: .*No module named 'absent'"),
        ("{python: 'mine:Pilto'}", "Did you mean 'Pilot'"),
        ("{python: 'mine:Plain'}", r"must derive from pycosim\.Slave"),
        ("{python: 'mine:Named'}", "must be a list of ports"),
        ("{python: 'mine:Pilot', parameters: {gian: 1}}", "Did you mean 'gain'"),
        ("{python: 'mine:Pilot'}", "missing 1 required"),
        ("{python: 'mine:Pilot', solver: rk4}", "no meaning beside `python`"),
    ],
)
def test_mistakes_around_a_python_slave(write, slave, message):
    write("broken.py", "1/0")
    write("absent_pilot.py", "import absent")
    write(
        "mine.py",
        """
        from pycosim import Slave
        class Plain: pass
        class Named(Slave): inputs = ["x"]
        class Pilot(Slave):
            def __init__(self, gain): pass
        """,
    )
    with pytest.raises(pycosim.InputError, match=rf"s\.yaml:3: slaves\.a.*{message}"):
        pycosim.run(write("s.yaml", f"duration: 1\nrate: 1\nslaves: {{a: {slave}}}"))


def test_the_metrics_of_a_long_flight_need_no_record_and_are_those_of_its_whole_trace():
    settings = {"duration": 45, "tolerance": 0.42, "frame.world": "NWU"}  # three chunks
    full = pycosim.run(pycosim.load("severe", settings), only="fixed-low")
    bare = pycosim.run(pycosim.load("severe", settings | {"record": ["state.p[2]"]}), only="fixed-low")
    trace, metrics = full.traces["fixed-low"], full.metrics.loc["fixed-low"]
    pd.testing.assert_frame_equal(bare.metrics, full.metrics, check_exact=True)
    pd.testing.assert_frame_equal(bare.traces["fixed-low"], trace[["time", "state.p[2]"]])
    assert bare.outcomes["fixed-low"].recording.trace.values.shape == (22_501, 3)

    error = np.linalg.norm(trace.filter(like="state.p").to_numpy() - trace.filter(like="reference.p"), axis=1)
    steady, rate = trace["time"].to_numpy() >= 3, np.diff(trace["controller.thrust"]) * 500
    assert metrics["rms_error_steady"] == pytest.approx(np.sqrt(np.mean(error[steady] ** 2)), rel=1e-12)
    assert metrics["thrust_rate_steady"] == pytest.approx(np.sqrt(np.mean(rate[steady[:-1]] ** 2)), rel=1e-9)
    assert metrics["settling_time"] == trace["time"][np.flatnonzero(error > 0.42)[-1]]
