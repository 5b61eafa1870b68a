"""Both compilers' builds of the shipped models, run by FMPy alone, against SciPy, rumoca and the laws of motion."""

import json
import zipfile

import fmpy
import numpy as np
import pytest
import rumoca
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from pycosim.base.shipped import locate
from pycosim.modelica import cached_fmu, shipped_models
from pycosim.modelica.build import BUILD_NOTE
from pycosim.modelica.source import Source
from tests.fmi.builder import contents

INERTIA = np.array([0.02, 0.03, 0.045])
TUMBLE = {"omega_start": [2.0, -3.0, 1.5], "v_start": [1.0, 0.5, -2.0], "q_start": [0.5, -0.5, 0.5, 0.5]}


def scalars(**values):
    flat = {}
    for name, value in values.items():
        flat |= {f"{name}[{i}]": x for i, x in enumerate(value, 1)} if np.ndim(value) else {name: value}
    return flat


def vector(result, name, size):
    return np.column_stack([result[f"{name}[{i}]"] for i in range(1, size + 1)])


def body_state(result):
    return np.hstack(
        [vector(result, "p", 3), vector(result, "v", 3), vector(result, "q", 4), vector(result, "omega", 3)]
    )


def shipped(name):
    return locate(name, kind="fmu")


def embedded(name):
    return cached_fmu(shipped_models(), f"Multirotor.{name}", "embedded")


BOTH = pytest.mark.parametrize("built", [shipped, embedded])


def simulate(built, name, stop, step, tolerance=None, **values):
    return fmpy.simulate_fmu(
        str(built(name)),
        fmi_type="CoSimulation",
        stop_time=stop,
        output_interval=step,
        relative_tolerance=tolerance,
        start_values=scalars(**values),
    )


def note(root, name):
    with zipfile.ZipFile(root / "fmus" / f"{name}.fmu") as fmu:
        return json.loads(fmu.read(BUILD_NOTE))


@pytest.mark.parametrize("name", ["RigidBody", "Rotors", "AeroBody", "AeroRotors", "AeroRotors6"])
class TestFiles:
    def test_valid(self, root, name):
        assert validate_fmu(str(root / "fmus" / f"{name}.fmu")) == []

    def test_as_new_as_the_models_text(self, root, name):
        source = Source.read(root / "models" / "Multirotor.mo", f"Multirotor.{name}")
        assert note(root, name)["source"] == source.digest, "the FMU is older than its model: run `make fmus`"

    def test_by_openmodelica_with_its_notice_and_no_path_to_it(self, root, name):
        assert fmpy.read_model_description(shipped(name)).generationTool.startswith("OpenModelica")
        files = contents(shipped(name))
        assert files["documentation/licenses/NOTICE.md"] == (root / "fmus" / "NOTICE.md").read_bytes()
        assert b".omc" not in files[f"binaries/linux64/Multirotor_{name}.so"]

    def test_both_compilers_offer_the_same_ports_and_parameters(self, name):
        def interface(path):
            return {
                (v.name, v.causality, v.unit, v.start if v.type == "Boolean" else float(v.start or 0))
                for v in fmpy.read_model_description(path).modelVariables
                if v.causality in ("input", "output", "parameter")
            }

        assert interface(shipped(name)) == interface(embedded(name))

    def test_a_fresh_build_by_omc_agrees_with_it_and_with_the_embedded_compiler(self, omc, name):
        """With every parameter and input moved off its default, and the feet in the ground."""
        fresh, rng = cached_fmu(shipped_models(), f"Multirotor.{name}", "openmodelica"), np.random.default_rng(0)
        values = {
            v.name: float(v.start) * rng.uniform(0.8, 1.2) or rng.uniform(0.001, 0.01)
            for v in fmpy.read_model_description(fresh).modelVariables
            if v.causality in ("input", "parameter") and v.type == "Real"
        }
        values |= {"ground": True, "ground_level": values["p_start[3]"] + 0.03} if name == "AeroBody" else {}
        values |= {"height": 0.1} if "height" in values else {}
        ours, *theirs = (simulate(x, name, 0.2, 0.002, **values) for x in (embedded, shipped, lambda _: fresh))
        assert validate_fmu(str(fresh)) == []
        for result in theirs:
            for output in ours.dtype.names:
                assert result[output] == pytest.approx(ours[output], rel=1e-5, abs=1e-5), output


def integrate_body(times, thrust, torque, scale):
    """The paper's equation (1), with a rotation matrix where the model has a quaternion."""

    def rates(t, x):
        v, R, w = x[3:6], x[6:15].reshape(3, 3), x[15:]
        force = scale * (np.array([0.22, 0.275, 0.845 * np.sin(1.224 * t)]) - 0.08 * v)
        moment = scale * (np.array([0, 0, 0.078 * np.sin(1.06 * t)]) - 0.005 * w)
        a = [0, 0, 9.81] + (force - thrust * R[:, 2]) / 1.3
        return [*v, *a, *np.cross(R, w).ravel(), *((torque + moment - np.cross(w, INERTIA * w)) / INERTIA)]

    R0 = Rotation.from_quat(TUMBLE["q_start"], scalar_first=True).as_matrix()
    start = [0.05, -0.03, -0.56, *TUMBLE["v_start"], *R0.ravel(), *TUMBLE["omega_start"]]
    return solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-13, atol=1e-13).y.T


def error_against_scipy(built, step, tolerance=None):
    inputs = {"thrust": 11.0, "torque": np.array([0.01, -0.02, 0.005])}
    result = simulate(
        built, "RigidBody", 2, step, tolerance, mass=1.3, inertia=INERTIA, dist_scale=3, **TUMBLE, **inputs
    )
    R = Rotation.from_quat(vector(result, "q", 4), scalar_first=True).as_matrix().reshape(-1, 9)
    ours = np.hstack([vector(result, "p", 3), vector(result, "v", 3), R, vector(result, "omega", 3)])
    return np.abs(ours - integrate_body(result["time"], scale=3, **inputs)).max()


def test_rigid_body_against_scipy():
    assert error_against_scipy(embedded, 0.002) < 1e-10


@pytest.mark.parametrize("step", [0.002, 0.5])
def test_the_shipped_one_takes_no_euler_step(step):
    """Its CVODE has a tolerance of 1e-9 for each step. One Euler step of 2 ms would end 0.1 off."""
    assert error_against_scipy(shipped, step) < 1e-6


def test_a_jump_in_the_command_at_every_step_does_not_stop_its_cvode():
    commands = np.random.default_rng(0).uniform(0, 1000, 501)
    rows = [(i / 500 + late, x) for i, x in enumerate(commands) for late in (0, 1 / 500)]
    signal = np.array(rows, dtype=[("time", float), ("command[1]", float)])
    ours, theirs = (
        fmpy.simulate_fmu(str(built("Rotors")), stop_time=1, output_interval=0.002, input=signal)["speed[1]"]
        for built in (embedded, shipped)
    )
    assert np.ptp(ours) > 100
    assert theirs == pytest.approx(ours, rel=2e-5)  # its BDF method keeps its history across each jump


def test_the_embedded_solver_is_of_fifth_order():
    # With so loose a tolerance every communication step is one step of the solver.
    errors = [error_against_scipy(embedded, step, tolerance=1e6) for step in (1 / 32, 1 / 64, 1 / 128)]
    assert -np.diff(np.log2(errors)) == pytest.approx([5, 5], abs=0.4)


def test_free_flight_conserves_energy_and_angular_momentum():
    result = simulate(embedded, "RigidBody", 20, 0.002, inertia=INERTIA, **TUMBLE)
    p, v, q, w = np.split(body_state(result), [3, 6, 10], axis=1)
    momentum = Rotation.from_quat(q, scalar_first=True).apply(INERTIA * w)
    assert np.ptp(momentum, axis=0).max() < 1e-11
    assert np.ptp((INERTIA * w * w).sum(axis=1)) < 1e-11
    assert np.ptp((v * v).sum(axis=1) / 2 - 9.81 * p[:, 2]) < 1e-7
    assert np.linalg.norm(q, axis=1) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(("built", "error"), [(embedded, 1e-8), (shipped, 1e-6)])
def test_rotors_against_their_closed_form(built, error):
    command = np.array([600, -50, 1400, 300])
    result = simulate(built, "Rotors", 0.1, 0.002, command=command, lag=0.03)
    target = np.clip(command, 0, 1000)
    speed = target + (np.sqrt(9.81 / 4 / 1.2e-5) - target) * np.exp(-result["time"][:, None] / 0.03)
    lift = 1.2e-5 * speed**2
    places = 0.25 / np.sqrt(2) * np.array([[1, 1, 0], [-1, -1, 0], [1, -1, 0], [-1, 1, 0]])
    torque = lift @ (np.cross(places, [0, 0, -1]) + np.outer([1, 1, -1, -1], [0, 0, 0.06]))
    assert vector(result, "speed", 4) == pytest.approx(speed, rel=error)
    assert result["thrust"] == pytest.approx(lift.sum(axis=1), rel=error)
    assert vector(result, "torque", 3) == pytest.approx(torque, abs=error)


@BOTH
@pytest.mark.parametrize(
    ("name", "values", "outputs"),
    [
        (
            "RigidBody",
            {"dist_scale": 3, "thrust": 11, "torque": [0.01, -0.02, 0.005], **TUMBLE},
            ["p[1]", "q[2]", "omega[3]"],
        ),
        ("Rotors", {"command": [600, -50, 1400, 300], "lag": 0.3}, ["thrust", "torque[1]", "torque[2]", "torque[3]"]),
    ],
)
def test_against_rumocas_own_simulator(root, built, name, values, outputs):
    modifiers = ", ".join(f"{key} = {value}".replace("[", "{").replace("]", "}") for key, value in values.items())
    text = (root / "models" / "Multirotor.mo").read_text() + f"model Rig Multirotor.{name} part({modifiers}); end Rig;"
    config = rumoca.SimConfig(rtol=1e-10, atol=1e-10)
    theirs = rumoca.Session().loads(text, model="Rig").simulate(1.0, dt=0.01, config=config)
    ours = simulate(built, name, 1, 0.01, **values)
    for output in outputs:
        assert ours[output] == pytest.approx(np.interp(ours["time"], theirs.time, theirs[f"part.{output}"]), abs=1e-6)
