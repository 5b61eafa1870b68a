"""FMUs that the real omc exports on its own defaults, with an Euler Co-Simulation, against closed forms."""

import ctypes
import gc
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from lxml import etree

from pycosim import InputError
from pycosim.base.cache import cached, content_key
from pycosim.base.shipped import locate
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.instance import Instance
from tests.fmi.builder import contents, pack


@pytest.fixture(scope="session")
def exported(omc_path, cache):
    text = Path(__file__).with_name("Strangers.mo")

    def exported(name):
        def export(folder):
            folder.mkdir()
            options = f'version="2.0", fmuType="me_cs", fileNamePrefix="{name}", platforms={{"static"}}'
            (folder / "b.mos").write_text(f'loadFile("{text}"); buildModelFMU(Strangers.{name}, {options});')
            path = f"{omc_path.parent}{os.pathsep}{os.environ['PATH']}"
            subprocess.run([omc_path, "b.mos"], cwd=folder, env=os.environ | {"PATH": path}, check=True)

        return cached(cache / "strangers" / f"{name}-{content_key(text.read_text())}", export) / f"{name}.fmu"

    return exported


class TestALagOfFiveMilliseconds:
    EXACT = 1 - np.exp(-np.arange(9) / 80 / 0.005)

    @pytest.fixture
    def simulate(self, run):
        def simulate(path, **keys):
            trace, summary = run({"m": {"fmu": path, "parameters": {"u": 1}} | keys}, duration=0.1, rate=80)
            return trace["m.y"].to_numpy(), summary["warnings"]

        return simulate

    @pytest.fixture
    def co_simulation_only(self, exported, tmp_path):
        files = contents(exported("Lag"))
        root = etree.fromstring(files["modelDescription.xml"])
        etree.strip_elements(root, "ModelExchange")
        return pack(tmp_path / "Lag.fmu", files | {"modelDescription.xml": etree.tostring(root)})

    def test_is_right_on_defaults(self, exported, simulate):
        assert simulate(exported("Lag")) == (pytest.approx(self.EXACT, abs=1e-7), [])

    def test_an_explicit_interface_is_obeyed_with_a_warning(self, exported, simulate):
        y, (ignored, euler) = simulate(exported("Lag"), interface="co-simulation", solver="cvode")
        assert y == pytest.approx(1 - (-1.5) ** np.arange(9))
        assert "`solver` has no effect" in ignored
        assert "Euler step" in euler

    def test_with_no_model_exchange_the_warning_names_the_cause_and_substeps(self, co_simulation_only, simulate, cli):
        (warning,) = simulate(co_simulation_only)[1]
        assert "one explicit Euler step for each communication step (0.0125 s)" in warning
        assert "`substeps`" in warning
        assert "Give it `substeps`" in cli("inspect", co_simulation_only)[1]
        assert simulate(co_simulation_only, substeps=1000) == (pytest.approx(self.EXACT, abs=3e-4), [])

    def test_the_start_of_an_output_that_is_a_state_can_be_set(self, exported, simulate):
        assert simulate(exported("Lag"), parameters={"y": 2})[0] == pytest.approx(2 * (1 - self.EXACT), abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "cvode"])
def test_a_hybrid_model(exported, run, write, solver):
    write("in.csv", "time,button,level\n0,0,0\n0.3,1,1\n0.5,0,0.2\n0.7,1,0.9\n")
    slaves = {"in": {"table": "in.csv", "interpolation": "hold"}, "m": {"fmu": exported("Hybrid"), "solver": solver}}
    trace, summary = run(slaves, "in.button -> m.button", "in.level -> m.level")
    end = trace.iloc[-1]
    assert (summary["status"], summary["warnings"]) == ("ok", [])
    assert list(trace["m.through"]) == list(trace["in.level"])
    assert list(trace["m.presses"]) == list(trace["m.alarms"]) == [0] * 3 + [1] * 4 + [2] * 4
    assert trace["m.late"].to_numpy() == pytest.approx(np.sin(6 * np.maximum(trace["time"] - 0.25, 0)), abs=1e-4)
    assert trace["m.held"].to_numpy() == pytest.approx(np.floor(trace["time"] * 4) / 4)
    assert end["m.crossing"] == pytest.approx(0.4321, abs=1e-7)
    assert list(trace["m.switched"]) == [0] * 3 + [1] * 8
    assert end["m.duty"] == pytest.approx(16 * 2 * np.arccos(0.99) / 100)
    assert end["m.tiny"] * 1e12 == pytest.approx(3)
    assert end["m.steady"] == pytest.approx(2)
    assert end["m.charge"] * 1e12 == pytest.approx(0.5)
    assert end["m.tank"] == pytest.approx(1e-6, abs=3e-8)


def test_co_simulation_sees_the_edges_of_a_boolean(exported, run, write):
    write("in.csv", "time,button\n0,0\n0.3,1\n0.5,0\n0.7,1\n")
    for interface in ("co-simulation", "model-exchange"):
        slaves = {
            "in": {"table": "in.csv", "interpolation": "hold"},
            "m": {"fmu": exported("Arm"), "interface": interface},
        }
        end = run(slaves, "in.button -> m.button", rate=100)[0].iloc[-1]
        assert (end["m.presses"], end["m.angle"]) == (2, pytest.approx(1, abs=0.021))


@pytest.mark.parametrize("k", [-0.9, -9])
def test_a_loop_that_exists_only_at_initialisation_is_solved(exported, run, k):
    slaves = {"a": {"fmu": exported("Steady"), "parameters": {"k": k, "b": 1 - k}}, "b": {"fmu": exported("Steady")}}
    trace, summary = run(slaves, "a.x -> b.u", "b.x -> a.u")
    assert trace[["a.x", "b.x"]].to_numpy() == pytest.approx(1, abs=1e-8)
    assert summary["warnings"] == []


def test_a_loop_through_two_models_with_events_is_solved(exported, run):
    slaves = {"a": {"fmu": exported("Hybrid"), "parameters": {"gain": -3}}, "b": {"fmu": exported("Hybrid")}}
    trace, _ = run(slaves, "a.through -> b.level", {"from": "b.through", "to": "a.level", "offset": 1}, duration=0.2)
    assert trace["b.through"].to_numpy() == pytest.approx(-0.75)
    assert list(trace["a.alarms"] + trace["b.alarms"]) == [0, 0, 0]  # the solver's trial values pass the alarm's level


def test_states_that_are_chosen_during_the_run_and_a_clock(exported, run):
    trace, _ = run({"m": {"fmu": exported("Pendulum")}}, duration=3)
    assert trace["m.energy"].to_numpy() == pytest.approx(9.81 * 0.6, abs=1e-5)
    assert trace["m.height"].min() < -0.95
    assert list(trace["m.count"]) == list(1 + np.floor(trace["time"] * 8))


@pytest.mark.parametrize(("interface", "time"), [("model-exchange", 0.23), ("co-simulation", 0.3)])
def test_terminate_ends_the_run_and_does_not_crash(exported, run, interface, time):
    trace, summary = run({"m": {"fmu": exported("Pendulum"), "interface": interface, "parameters": {"stop": 0.23}}})
    assert f"the FMU ended the run at t = {time} s. Its last messages: that will do" in summary["ended"]["cause"]
    assert list(trace["time"]) == pytest.approx([0, 0.1, 0.2, time])


class TestFixedParameters:
    def test_one_changes_and_those_that_are_bound_to_it_follow(self, exported, run):
        events = [{"at": 0.5, "until": 0.8, "set": {"m.mass": 4}}, {"at": 0.9, "set": {"m.limit": 1}}]
        trace, summary = run({"m": {"fmu": exported("Vehicle")}}, events=events)
        assert np.diff(trace["m.v"]) * 10 == pytest.approx([2] * 5 + [0.5] * 3 + [2, 0])
        assert summary["warnings"] == []

    @pytest.mark.parametrize(
        ("model", "name", "why"),
        [
            ("Vehicle", "load", "an initial equation computes another parameter from it, once: trim is 2"),
            ("Vehicle", "acceleration", "the FMU computes it"),
            ("Hybrid", "gain", "would lose the past of a delayed signal"),
            ("Secretive", "k", "would lose the protected discrete variable count"),
        ],
    )
    def test_what_is_not_sound_is_refused_before_the_first_step(self, exported, run, model, name, why):
        with pytest.raises(InputError, match=rf"events\[1\].set.m.{name}: .*does not let {name} change.*{why}"):
            run({"m": {"fmu": exported(model)}}, events=[{"at": 0.5, "set": {f"m.{name}": 4}}])


def test_a_trim_that_cannot_be_read_is_refused_too(exported, run, tmp_path):
    files = contents(exported("Vehicle"))
    description = files["modelDescription.xml"].replace(b'name="trim"', b'name="unrelated"')
    path = pack(tmp_path / "Vehicle.fmu", files | {"modelDescription.xml": description})
    with pytest.raises(InputError, match="would lose the protected parameter trim"):
        run({"m": {"fmu": path}}, events=[{"at": 0.5, "set": {"m.mass": 4}}])


def test_instances_leave_no_thread_key_and_no_memory_behind():
    """A process has 1,024 keys, which a batch's worker would use up within some hundred flights."""
    libc, fmu = ctypes.CDLL(None), open_fmu(locate("AeroBody", kind="fmu"))
    libc.mallinfo2.restype = type("Info", (ctypes.Structure,), {"_fields_": [("n", ctypes.c_size_t * 10)]})

    def use(times):
        """Gives the next free key, and the bytes that are allocated."""
        for _ in range(times):
            instance = Instance(fmu, "body", True)
            instance.instantiate()
            instance.close()
        key = ctypes.c_uint()
        assert libc.pthread_key_create(ctypes.byref(key), None) == 0
        libc.pthread_key_delete(key)
        gc.collect()
        return key.value, libc.mallinfo2().n[7]

    (first_key, before), (last_key, after) = use(20), use(200)
    assert last_key == first_key
    assert (after - before) / 200 < 3000  # the runtime alone would keep 37 kB of each
