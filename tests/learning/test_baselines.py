"""Integral action, the observer, linear drag, users' own slaves, and saved models."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation

import pycosim
from pycosim.cosim import Setup
from pycosim.learning.features import Features
from pycosim.learning.linear import LinearOracle, fit_drag
from pycosim.learning.model import Model
from pycosim.learning.observer import Observer
from pycosim.learning.stored import StoredOracle, nominal_numbers
from tests.airframes import fleet
from tests.flight.bench import evaluate, signals

PUSH = [0.6, -0.3, 0.9]


@pytest.fixture
def fly(tmp_path):
    """The benchmark's hover under a steady push."""

    def fly(**keys):
        steady = {"dist_scale": 1, "dist_force": PUSH, "dist_heave": 0, "dist_yaw": 0, "p_start": [0, 0, -1.1]}
        fleet.save(tmp_path, {"extends": "base", "oracle": None}, "bare.yaml")
        scenario = {
            "extends": "bare.yaml",
            "duration": 8,
            "reference": {"kind": "hover"},
            "parameters": {"body": steady},
        }
        return pycosim.run(fleet.save(tmp_path, scenario | keys))

    return fly


def test_integral_action_takes_over_a_steady_force(fly):
    results = fly(duration=15, variants={"plain": {}, "integral": {"controller": {"integral_time": 2}}})
    errors, end = results.metrics["final_error"], results.traces["integral"].iloc[-1]
    assert errors["plain"] == pytest.approx(np.linalg.norm(np.divide(PUSH, [4.5, 4.5, 9.43])), rel=1e-3)
    assert errors["integral"] < 1e-3
    assert [end[f"controller.integral[{i}]"] for i in (1, 2, 3)] == pytest.approx(PUSH, abs=2e-3)


def test_the_observer_is_scipy_s_butterworth_filter(airframe):
    observer, labels = Observer(airframe, 0.7, 20.0), 0.1 * np.random.default_rng(0).standard_normal((200, 6))
    u, y, estimates = signals(observer.inputs), signals(observer.outputs), []
    observer.initialize(Setup("oracle", 0.002, 1, 0), u, y)
    for label in labels:
        u["label_force"], u["label_moment"], u["label_valid"] = label[:3], label[3:], 1
        observer.output(0, u, y)
        estimates.append(y.array.copy())
        observer.step(0, 0.002, u, y)
    assert np.array(estimates) == pytest.approx(lfilter(*butter(2, 20, fs=500), labels, axis=0))


@pytest.mark.parametrize("delay", [None, 0.002, 0.01])
def test_the_observer_finds_the_force_also_through_late_sensors(fly, delay):
    exact = {"noise": 0, "bias": 0}
    imu = {"delay": delay, "accelerometer": exact, "gyro": exact}
    sensors = delay and {"imu": imu, "fix": {"noise": 0, "heading_noise": 0}}
    trace = fly(oracle={"kind": "indi"}, sensors=sensors, reference={"kind": "lissajous"}).traces["main"][2000:]
    for i, push in enumerate(PUSH, start=1):
        assert trace[f"oracle.force[{i}]"].to_numpy() == pytest.approx(push - 0.08 * trace[f"body.v[{i}]"], abs=0.02)


def test_linear_drag_finds_the_drag_and_the_wind(airframe):
    random, drag, wind = np.random.default_rng(0), np.array([0.2, 0.3, 0.5]), np.array([3.0, -2.0, 0])
    R, v = Rotation.random(600, random_state=1), random.normal(0, 2, (600, 3))
    states = np.hstack([0 * v, v, R.as_quat(scalar_first=True), random.normal(0, 1, (600, 3))])
    labels = np.hstack([R.apply(-drag * R.inv().apply(v - wind)), -0.01 * states[:, 10:]])
    oracle = LinearOracle(fit_drag(states[1:], labels[1:]), airframe, 0.7, 10)
    predicted = evaluate(oracle, v=v[0], q=states[0, 6:10], omega=states[0, 10:])
    assert [*predicted["force"], *predicted["moment"]] == pytest.approx(labels[0], abs=0.01)


class TestOwnSlaves:
    CODE = """
        from pycosim import Port, Slave

        class Echo(Slave):
            inputs, outputs = [Port("label_force", 3), Port("label_valid")], [Port("force", 3)]
            def output(self, time, u, y):
                y["force"] = u["label_valid"] * u["label_force"]

        class Upright(Slave):
            "Holds its height, in kN."
            inputs = [Port("p", 3), Port("v", 3), Port("p_d", 3), Port("trans_scale")]
            outputs = [Port("thrust", unit="kN"), Port("torque", 3)]
            def output(self, time, u, y):
                y["thrust"] = (9.81 + u["trans_scale"] * (9 * (u["p"][2] - u["p_d"][2]) + 6 * u["v"][2])) / 1000
    """

    def test_an_oracle_is_wired_by_its_ports_names(self, fly, write):
        write("own.py", self.CODE)
        assert fly(slaves={"oracle": {"python": "own:Echo"}}).metrics.loc["main", "final_error"] < 1e-3

    def test_a_controller_can_be_swept_and_has_no_metrics_of_our_gains(self, cli, write, tmp_path):
        write("own.py", self.CODE)
        scenario = """
            duration: 5
            airframe: benchmark
            parameters: {body.mass: 1.15, body.p_start: [0, 0, -1]}
            reference: {center: [0, 0, -1]}
            slaves: {controller: {python: "own:Upright"}}
            scheduler: {kind: sweep, step: 0.25}
        """
        metrics = pycosim.run(write("s.yaml", scenario)).metrics.loc["main"]
        assert metrics["trans_scale"] == 1.75
        assert metrics["final_error"] == pytest.approx(0.15 * 9.81 / 9 / 1.75, rel=1e-3)
        assert metrics["thrust_effort_steady"] == pytest.approx(0.15 * 9.81, rel=1e-3)
        assert "gain_norm" not in metrics
        assert "Verdict: main" in cli("run", "s.yaml")[1]

    def test_an_fmu_with_other_names_is_wired_by_connections(self, fly, write):
        write("Guess.mo", f"model Guess output Real f[3] = {{{str(PUSH)[1:-1]}}}; end Guess;")
        slaves = {"oracle": {"model": "Guess.mo", "class": "Guess", "compiler": "embedded"}}
        assert fly(slaves=slaves, connections=["oracle.f -> controller.force"]).metrics["final_error"].item() < 1e-3
        with pytest.raises(pycosim.InputError, match=r"slaves\.oracle: nothing reads it\. Name its outputs `force`"):
            fly(slaves=slaves)
        with pytest.raises(pycosim.InputError, match="an oracle of your own, so this must be none"):
            fly(slaves=slaves, oracle={"kind": "gp"})


class TestSavedModel:
    @pytest.fixture
    def saved(self, tmp_path, airframe):
        """Linear drag along the body's axes, and a push from above."""

        def saved(**features):
            v = np.random.default_rng(0).uniform(-2, 2, (100, 3))
            labels = np.hstack([[0, 0, 0.9] - 0.5 * v, 0 * v])
            sizes = (np.zeros(6), np.repeat([1, 1e-6], 3), np.repeat([1e-3, 1e-6], 3))
            model = Model(v, labels, *sizes, np.full((6, 3), 50.0), np.repeat([1, 0], 9).reshape(6, 3), np.zeros(3))
            features = Features(("v_body",), force_axes="body", **features)
            StoredOracle(model, features, nominal_numbers(airframe)).save(tmp_path / "oracle.npz")
            return {"model": "oracle.npz"}

        return saved

    def test_it_flies_with_no_training_and_its_force_is_turned_into_the_world(self, fly, saved):
        trace = fly(oracle=saved(), reference={"kind": "lissajous", "yaw": 1}).traces["main"][::500]
        R = Rotation.from_quat(trace.filter(like="state.q"), scalar_first=True)
        expected = R.apply([0, 0, 0.9]) - 0.5 * trace.filter(like="state.v").to_numpy()
        assert trace.filter(like="oracle.mean").to_numpy()[:, :3] == pytest.approx(expected, abs=2e-3)
        assert trace["oracle.gate"].min() > 0.99

    def test_refusals(self, fly, saved, write):
        with pytest.raises(pycosim.InputError, match=r"an airframe whose mass is 1, and this one's is 0\.5"):
            fly(oracle=saved(), airframe="hummingbird")
        with pytest.raises(pycosim.InputError, match=r"features.state: oracle.npz was learned with \[v_body\], not"):
            fly(oracle=saved() | {"features": {"state": ["v"]}})
        with pytest.raises(pycosim.InputError, match=r"oracle\.model: .* has no parameter 'voltage'"):
            fly(oracle=saved(scale_by="body.voltage"))
        with pytest.raises(pycosim.InputError, match="its arrays do not fit its 5 features"):
            fly(oracle=saved(frequencies=(1.0,)))
        with pytest.raises(pycosim.InputError, match="no variant flies it"):
            fly(oracle=saved() | {"kind": "none"})
        with pytest.raises(pycosim.InputError, match="not a readable model"):
            fly(oracle={"model": str(write("text.npz", "hello"))})

    def test_a_certificate_declines_what_it_cannot_count(self, fly, saved):
        variants = {"saved": {}, "sensors": {"sensors": True}, "events": {"events": [{"at": 1, "freeze": "oracle"}]}}
        variants["payload"] = {"parameters": {"body.payload_mass": 0.1}}
        summary = fly(duration=2, oracle=saved(), certificate={"from_time": 1}, variants=variants).summary["variants"]
        for name, reason in (
            ("saved", "learned from logs"),
            ("sensors", "estimation error"),
            ("events", "timed"),
            ("payload", "a payload"),
        ):
            assert not summary[name]["certificate"]["holds"]
            assert reason in summary[name]["certificate"]["reason"]
