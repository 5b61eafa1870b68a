"""Training flights whose conditions are drawn."""

import numpy as np
import pandas as pd
import pytest

import pycosim
from pycosim.batches.bundles import Packer
from pycosim.batches.reading import read_plan
from pycosim.config.variants import variant_of
from pycosim.runs.design import train
from tests.airframes import fleet

SCENARIO = {
    "duration": 2,
    "transient": 1,
    "airframe": "hummingbird",
    "reference": {"center": [0, 0, -1]},
    "oracle": {"kind": "linear"},
}
RANDOM = {"parameters.body.mass": {"uniform": [0.5, 0.7]}, "wind.speed": {"loguniform": [0.01, 0.1]}}


@pytest.fixture
def study(tmp_path):
    def study(scenario=SCENARIO, **keys):
        fleet.save(tmp_path, scenario, "s.yaml")
        return str(fleet.save(tmp_path, {"scenario": "s.yaml", "random": RANDOM} | keys, "study.yaml"))

    return study


def masses(variant):
    return np.array([flight.spec.parameters["body.mass"] for flight in variant.training_flights])


def test_the_vehicles_span_the_range_and_are_none_of_the_cases(study):
    random = RANDOM | {"oracle.cutoff": {"uniform": [5, 10]}}
    plan = read_plan([study(train_on_fleet=10, samples=10, sampling="latin-hypercube", random=random)])
    trained = masses(variant_of(plan.rows_of(0)[0].design))
    assert sorted(((trained - 0.5) / 0.02).astype(int)) == list(range(10))
    assert {*trained}.isdisjoint(row.settings["parameters.body.mass"].value for row in plan.rows())
    assert len({Packer(True).pack(row.design).key for row in plan.rows()}) == 1


def test_the_model_learns_the_fleet_s_mean(study):
    variant = variant_of(read_plan([study(SCENARIO | {"duration": 12}, train_on_fleet=4)]).rows_of(0)[0].design)
    level_and_still = np.concatenate([np.zeros(3), np.eye(3).ravel(), np.zeros(3), [1]])
    force = train(variant)["weights"] @ level_and_still
    assert force[2] == pytest.approx((masses(variant).mean() - 0.5) * 9.81, rel=0.05)


def test_a_plain_scenario_trains_as_the_study_does(study, cli, tmp_path):
    plain = SCENARIO | {"oracle": {"kind": "linear", "training": {"fleet": {"random": RANDOM, "vehicles": 2}}}}
    for out, scenario, vehicles in (("study", SCENARIO, 2), ("plain", plain, False)):
        assert cli("batch", study(scenario, train_on_fleet=vehicles), "--out", out, "--jobs", 1)[0] == 0
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / out / "results.csv") for out in ("study", "plain")))


def test_the_study_s_fleet_replaces_the_scenario_s(study):
    own = {
        "random": {
            "parameters.body.mass": {"normal": [2, 0]},
            "wind.direction": {"choice": 1},
            "wind.speed": {"choice": 1},
        }
    }
    scenario = SCENARIO | {"oracle": {"kind": "linear", "training": {"fleet": own}}}
    variant = variant_of(read_plan([study(scenario, train_on_fleet=True)]).rows_of(0)[0].design)
    assert (len(masses(variant)), masses(variant).max() < 0.7) == (12, True)
    assert variant.training_flights[0].spec.wind.direction is None


def test_the_vehicles_take_the_overlays_in_turn_and_those_come_last():
    overlays = [{"duration": 3}, {"duration": 4, "wind": {"direction": 1}}]
    flights = pycosim.load("jets", {"oracle.training.flights": overlays}).variants["gp"].training_flights
    assert [(f.spec.duration, f.spec.wind.direction == 1) for f in flights] == [(3, False), (4, True)] * 3


def test_drawn_files_travel_with_the_design(study, write):
    tables = [write(f"{speed}.csv", f"z,u\n0,{speed}\n") for speed in (1, 2)]
    random = {"wind.field.table": {"choice": [table.name for table in tables]}}
    packed = Packer(True).pack(read_plan([study(train_on_fleet=2, random=random)]).rows_of(0)[0].design)
    for table in tables:
        table.unlink()
    flights = variant_of(packed.node).training_flights
    assert {flight.spec.wind.field.table.read_text()[-2] for flight in flights} == {"1", "2"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"train_on_fleet": True, "random": {}}, r"study.yaml:\d+: train_on_fleet: there is no fleet"),
        ({"train_on_fleet": 51}, "train_on_fleet: expected a number less than or equal to 50"),
        ({"set": {"oracle.training.fleet.random": {"oracle.clip": {"choice": 1}}}}, "cannot differ in this key"),
        ({"train_on_fleet": 2, "random": {"wind.sped": {"choice": 1}}}, r"study.yaml:\d+: .* Did you mean 'speed'"),
        ({"train_on_fleet": 1, "set": {"oracle.training.flights": [{}, {}]}}, "a vehicle for each of the 2"),
    ],
)
def test_bad_input(study, keys, message):
    with pytest.raises(pycosim.InputError, match=message):
        read_plan([study(**keys)])
