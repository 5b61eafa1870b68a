"""A certificate declines what it does not cover, tests what it assumes, and gives the true cause of a refusal."""

import numpy as np
import pytest
from pydantic import BaseModel, create_model

import pycosim
from pycosim.base.progress import silent
from pycosim.certificate import coverage, funnel
from pycosim.certificate.residuals import Residuals
from pycosim.learning.bounds import ErrorBound
from pycosim.runs.design import Design, design
from pycosim.runs.fly import fly
from pycosim.runs.judge import judge
from pycosim.runs.plant_check import plant_mismatch
from tests.airframes import fleet

HOVER = """
    duration: 3
    airframe: benchmark
    parameters: {body.dist_scale: 1, body.dist_heave: 0, body.dist_yaw: 0, body.p_start: [0, 0, -1]}
    reference: {kind: hover, center: [0, 0, -1]}
    oracle: {kind: gp, kernel: se+linear, features: {state: [v, omega], frequencies: []}, training: {samples: 200}}
    certificate: {from_time: 2}
"""


@pytest.fixture
def variant(write):
    path = write("hover.yaml", HOVER)
    return lambda settings=None: pycosim.load(path, settings or {}).variants["main"]


def with_a_new_key(section, default, value):
    """A copy of `section` for each section in it, in which that one has gained a key."""
    if isinstance(section, BaseModel):
        grown = create_model("Grown", __base__=type(section), novelty=(object, default))
        yield grown.model_construct(**dict(section), novelty=value)
        for name, part in section:
            yield from (section.model_copy(update={name: new}) for new in with_a_new_key(part, default, value))
    elif isinstance(section, dict):
        for name, part in section.items():
            yield from (section | {name: new} for new in with_a_new_key(part, default, value))
    elif isinstance(section, tuple) and section:
        yield from ((new, *section[1:]) for new in with_a_new_key(section[0], default, value))


@pytest.mark.parametrize(("default", "value", "declined"), [(None, 0.0, True), (4, 4, True), (None, None, False)])
def test_a_new_key_in_any_section_is_declined_unless_it_is_off(variant, default, value, declined):
    settings = {"airframe": "hummingbird", "wind.mean": [1, 0, 0], "oracle.online": True, "reference.yaw.rate": 0.1}
    flight = variant(settings)
    spec, airframe = flight.spec, flight.plant.spec
    found = [coverage.uncovered(new, airframe) for new in with_a_new_key(spec, default, value)]
    found += [coverage.uncovered(spec, new) for new in with_a_new_key(airframe, default, value)]
    assert len(found) > 30
    assert all("novelty`" in reason for reason in found) if declined else not any(found)


@pytest.mark.parametrize("airframe", ["benchmark", "hummingbird", "crazyflie", "hexarotor"])
def test_a_shipped_plant_is_the_one_that_its_file_describes(variant, airframe):
    settings = {"airframe": airframe, "parameters.body.dist_scale": 0.1, "parameters.body.v_start": [0.5, 0.5, 0.2]}
    assert plant_mismatch(variant(settings | {"certificate.start.rotors": 0}), silent, None) is None


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"body.mass": 1.25}, "thrust gives 20% less acceleration"),
        ({"body.mass": 0.98}, "thrust gives 2.0% more acceleration"),
        ({"body.inertia[2]": 0.025}, "pitch gives 20% less acceleration"),
        ({"rotors.moment_coefficient": 9e-7}, "yaw gives 25% more acceleration"),
        ({"rotors.spin": [-1, -1, 1, 1]}, "yaw moves it the wrong way"),
        ({"rotors.arm[1]": 0.24, "rotors.arm[2]": 0.26}, "also gives"),
        ({"rotors.lag": 0.015}, "lag is 0.015 s, and the file's is 0.02 s"),
        ({"rotors.speed_max": 900}, "upper end"),
        ({"rotors.speed_min": 100}, "lower end"),
        ({"rotors.speed_start[3]": 226}, "starts about 50% slower"),
    ],
)
def test_a_plant_that_differs_is_measured(variant, parameters, words):
    assert words in plant_mismatch(variant({"parameters": parameters}), silent, None)


def test_the_plant_of_a_training_flight_is_measured_too(variant):
    flights = [{"parameters": {"rotors.speed_start": [0] * 4}}, {"parameters": {"body.mass": 1.1}}]
    assert "training flight 2" in plant_mismatch(variant({"oracle.training.flights": flights}), silent, None)


def test_a_vendors_fmu_is_measured_without_its_parameters_names(variant, tmp_path):
    def mismatch(airframe):
        return plant_mismatch(variant({"airframe": fleet.save(tmp_path, airframe), "parameters": None}), silent, None)

    foreign = fleet.foreign(tmp_path)
    assert mismatch(foreign) is None
    assert "thrust gives 20% more acceleration" in mismatch(foreign | {"mass": 1.2})
    assert "held outputs" in mismatch(fleet.sampled(tmp_path))


def test_a_wrong_lag_is_given_as_the_cause():
    settings = {"parameters.rotors.lag": 0.05, "oracle.training.samples": 20, "duration": 7}
    summary = pycosim.run(pycosim.load("certified", settings), only=["certified"]).summary
    assert summary["variants"]["certified"]["certificate"]["reason"].endswith(
        "its rotors' lag is 0.05 s, and the file's is 0.02 s."
    )


def certificate(flight, made):
    return judge(fly(flight, Design.from_files(made.to_files()))).account.summary()


def test_a_case_puts_the_designs_certificate_to_the_test(variant):
    made = design(variant())
    assert certificate(variant(), made)["holds"]
    heavy = certificate(variant({"parameters.body.mass": 1.3, "monitor": False}), made)
    assert (heavy["holds"], heavy["exceeded_at"]) == (False, 2)
    assert "passed the bound at t = 2 s" in heavy["reason"]

    untested = design(variant({"certificate": None}))
    assert "its mass" in certificate(variant({"parameters.body.mass": 1.3}), untested)["reason"]
    mismatched = design(variant({"parameters.rotors.speed_max": 900}))
    assert "speed_range" in certificate(variant({"parameters.rotors.speed_max": 900}), mismatched)["reason"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"controller.rot_scale": 0.02, "controller.trans_scale": 2}, "the loop is unstable"),
        ({"oracle.clip": 0.001, "tolerance": 0.02}, "what the gate, the clip and the filter hold back"),
    ],
)
def test_a_refusal_gives_the_true_cause(variant, settings, words):
    assert words in certificate(variant(settings), design(variant()))["reason"]


def test_a_term_that_is_infinite_is_not_reported_as_zero(variant, monkeypatch):
    monkeypatch.setattr(funnel, "INFLATION", 0.1)  # so that the terms never settle
    assert "the funnel grows without limit" in certificate(variant(), design(variant()))["reason"]


def test_a_heave_that_the_features_miss_gets_no_certificate(variant):
    """The GP takes it for noise, and its bound was a fifth of the flown error."""
    settings = {"parameters.body.dist_heave": 0.4, "oracle.features.state": ["q"], "tolerance": 0.02}
    flight = variant(settings | {"oracle.training": {"samples": 200, "flights": [{"duration": 20}]}})
    found = certificate(flight, design(flight))
    assert not found["holds"]
    assert "not white: those of the force along z" in found["reason"]


def test_white_noise_passes_and_an_oscillation_at_any_frequency_does_not():
    random, none = np.random.default_rng(0), np.empty((0, 6))
    sizes = np.repeat([[1.0], [0.2]], 500, axis=0)  # as from two flights with different values of `scale_by`
    assert not any(Residuals(sizes * random.normal(size=(1000, 6)), none, none).coloured() for _ in range(200))
    for frequency in np.linspace(0.01, np.pi, 30):
        noisy = random.normal(size=(1000, 6))
        noisy[:, 5] += np.cos(frequency * np.arange(1000))
        assert "moment about z" in Residuals(noisy, none, none).coloured()


def test_a_bound_that_a_training_flight_breaks_is_not_used():
    errors, bound = np.zeros((200, 6)), ErrorBound(np.full(6, 10.0), np.zeros(6))
    residuals = Residuals(errors, errors, np.full((200, 6), 0.01))
    errors[:, 0], errors[0, 1] = 0.09, -0.3
    assert residuals.beyond(bound) is None
    errors[:5, 1] = -0.3
    assert "force along y reaches 3 times" in residuals.beyond(bound)
    errors[0, 4] = 0.5
    assert "moment about y reaches 5 times" in residuals.beyond(bound)
