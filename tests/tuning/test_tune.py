"""`tune` on short real flights, and what it refuses."""

import html
import json
import math
import pkgutil
import re
import shlex
import shutil

import pandas as pd
import pytest

import pycosim
from pycosim.batches.jobs import Answer
from pycosim.batches.reading import read_plan
from pycosim.config.schema.requirements import Limits, MarginLimits, Requirement
from pycosim.config.variants import variant_of
from pycosim.report import tune_verdict
from pycosim.tuning.flying import check_of, fly_and_tune, load_of, margin_checks
from pycosim.tuning.relocating import relocated
from pycosim.tuning.results import TuneResults
from pycosim.tuning.study import read_tuning

SCENARIO = """
    duration: 1.5
    transient: 0.5
    rate: 200
    compiler: embedded
    airframe: frames/mine.yaml
    reference: {kind: hover, center: [0, 0, -1]}
    wind: {speed: 2}
    oracle: {training: {flights: [{duration: 2}], samples: 50}}
    variants:
      plain: {}
      linear: {oracle: {kind: linear}}
"""
STUDY = """
    scenario: hover.yaml
    random:
      parameters.body.mass: {uniform: [0.48, 0.52]}
    require:
      linear: {max_error_steady: {max: 0.08, share: 0.7, confidence: 0.8}}
    only: linear
    tune:
      vary:
        controller.gains.position[3]: [2, 30]
      minimize: thrust_rate_steady
      candidates: 8
      min_flights: 1
      margins: false
"""
PILOT = """
    from pycosim import Port, Slave

    class Deaf(Slave):
        outputs = (Port("thrust"), Port("torque", 3))

        def __init__(self, kp=1.0, taps=2):
            self.kp, self.history = kp, [0.0] * taps

    class Pilot(Deaf):
        inputs = (Port("trans_scale"),)
"""


@pytest.fixture
def study(write):
    write("frames/mine.yaml", "extends: hummingbird")
    write("hover.yaml", SCENARIO)
    return write("study.yaml", STUDY)


def test_from_the_study_to_the_tuned_scenario(study, cli, tmp_path):
    code, printed = cli("tune", "study.yaml", "--jobs", 2, "--set", "tune.margins={gain_db: 3}")
    assert code == 0, printed
    assert "With 80% confidence, at least 70% of the fleet keeps max_error_steady ≤ 0.08, for the fleet" in printed
    out = tmp_path / "results" / "study-tuned"
    summary, vehicles = json.loads((out / "summary.json").read_text()), pd.read_csv(out / "vehicles.csv")
    found = summary["variants"][summary["best"]]
    assert found["validation"]["flights"] == len(vehicles) >= 6
    assert found["validation"]["misses"] == (vehicles["max_error_steady"] > 0.08).sum()
    assert found["validation"]["share_lower"] >= 0.7

    # The replay command, and tuned.yaml with its own training, both fly the very flight that was validated.
    hardest = vehicles.loc[vehicles["max_error_steady"].idxmax()]
    command = html.unescape(re.search("<code>pycosim (replay .*?)</code>", (out / "report.html").read_text())[1])
    assert cli(*shlex.split(command), "--out", "again")[0] == 0
    again = json.loads((tmp_path / "again" / "summary.json").read_text())["variants"]["linear"]["metrics"]
    tuned = pycosim.load(out / "tuned.yaml", {key: hardest[key] for key in ("parameters.body.mass", "seed")})
    assert not tuned.warnings
    assert tuned.variants["linear"].spec.controller.gains.position[2] == found["chosen"]["controller.gains.position[3]"]
    assert again["max_error_steady"] == pytest.approx(hardest["max_error_steady"], rel=1e-12)
    assert cli("replay", out / "tuned-study.yaml", hardest["case"], "--out", "tuned")[0] == 0
    assert json.loads((tmp_path / "tuned" / "summary.json").read_text())["variants"]["linear"]["metrics"] == again
    assert pycosim.margins(out / "tuned.yaml").summary["variants"]["linear"]["loops"] == found["margins"]["loops"]

    # One worker resumes from a journal that a kill has cut short, and comes to the same answer.
    journal = (out / "journal.jsonl").read_bytes()
    shutil.copytree(out, tmp_path / "cut")
    (tmp_path / "cut" / "journal.jsonl").write_bytes(journal[: len(journal) * 4 // 5])
    resumed = pycosim.tune(study, {"tune.margins": {"gain_db": 3}}, out=tmp_path / "cut", jobs=1)
    assert 0 < resumed.summary["reused"] < journal.count(b"\n") - 1
    assert json.loads((tmp_path / "cut" / "summary.json").read_text())["variants"] == summary["variants"]
    assert resumed.table.loc["linear", "effort"] == found["effort"]
    assert set(resumed.candidates["outcome"]) >= {"untuned", "chosen"}

    # With nothing feasible, the earlier tuned.yaml goes.
    code, printed = cli("tune", "study.yaml", "--jobs", 1, "--set", "require.linear.max_error_steady.max=1e-4")
    assert code == 1
    assert "nothing is feasible. linear came closest, at controller.gains.position[3] = " in printed
    assert "It misses max_error_steady ≤ 0.0001 on 40 of 40" in printed
    assert "parameters.body.mass matters most" in printed
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["best"], summary["variants"]["linear"]["blame"]) == (None, "max_error_steady")
    assert not (out / "tuned.yaml").exists()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("tune.vary.controller.rot_scale=[2, 1]", "expected the lower limit first"),
        ("tune.vary.controller.rot_scale=[1, 1]", "two different limits"),
        ("tune.vary.controller.rot_scale=[0, 1]", "controller.rot_scale: expected a number greater than 0"),
        ("tune.vary.controller.rot_scal=[1, 2]", "Did you mean 'rot_scale'"),
        ("tune.vary.controller.gains.rate[4]=[1, 2]", "expected an index from 1 to 3"),
        ("tune.vary.controller.gains.rate=[1, 2]", "Vary its elements, as in `controller.gains.rate[1]`"),
        ("tune.vary.controller.rot_scale=[1e-300, 1e300]", "a size from 1e-30 to 1e30"),
        ("tune.vary.controller.limit_demand=[0, 1]", "only a number can be varied"),
        ("tune.vary.parameters.body.mass=[1, 2]", "the fleet draws parameters.body.mass"),
        ("tune.vary.parameters.body.mas=[1, 2]", "Did you mean 'mass'"),
        ("tune.vary.oracle.gate.threshold=[1, 2]", "no effect on the oracle of linear"),
        ("tune.vary.variants.liner.oracle.clip=[1, 2]", "Did you mean 'linear'"),
        ("tune.vary.seed=[1, 2]", "no part of a design"),
        ("tune.minimise=final_error", "Did you mean 'minimize'"),
        ("tune.minimize=rho_mean_steady", "has no rho_mean_steady"),
        ("require.linear.max_error_steady.share=0.9999", "takes 18,325 flights, and the limit is 10,000"),
        ("require=null", "needs a promise to keep"),
        ("transient=5", "ends within its transient"),
        ("grid={duration: [1, 2]}", "as a `choice`"),
    ],
)
def test_refusals_come_before_any_flight(study, cli, tmp_path, setting, message):
    code, printed = cli("tune", study, "--set", setting, "--out", "out")
    assert code == 2
    assert message in printed
    assert not (tmp_path / "out").exists()


def test_keys_for_one_variant_whole_numbers_and_defaults(study):
    both = ["only=null", "require.plain={final_error: {max: 1}}", "controller.rot_scale=0.5"]
    vary = "tune.vary={oracle.training.samples: [20, 90], variants.plain.controller.integral_time: [1, 5]}"
    found = read_tuning(str(study), [*both, vary]).variants
    assert [(each.key, each.whole) for each in found["plain"].varied.ranges][1:] == [
        ("controller.integral_time", False)
    ]
    assert [(each.key, each.whole) for each in found["linear"].varied.ranges][1:] == [("oracle.training.samples", True)]
    default = read_tuning(str(study), [*both, "tune=null", "scheduler.kind=sweep"]).variants["plain"]
    assert [(each.low, each.high) for each in default.varied.ranges] == [(0.2, 3), (0.05, 1)]
    assert default.row((1, 1), 0).node.plain_at("scheduler", "kind") == "fixed"


def test_the_keys_of_an_own_controller(study, write, monkeypatch):
    monkeypatch.chdir(write("pilot.py", PILOT).parent)
    own = ["slaves.controller={python: 'pilot:Pilot'}", "tune=null"]
    assert [each.key for each in read_tuning(str(study), own).variants["linear"].varied.ranges] == [
        "controller.trans_scale"
    ]
    with pytest.raises(pycosim.InputError, match="no effect on the controller of linear"):
        read_tuning(str(study), [*own, "tune.vary.controller.rot_scale=[1, 2]"])
    with pytest.raises(pycosim.InputError, match="its own controller, so name what to vary"):
        read_tuning(str(study), ["slaves.controller={python: 'pilot:Deaf'}", "tune=null"])
    vary = "tune.vary={parameters.controller.kp: [1, 5], parameters.controller.taps: [1, 5]}"
    given = ["parameters.controller.kp=2", "parameters.controller.taps=2"]
    ranges = read_tuning(str(study), [*own, *given, vary]).variants["linear"].varied.ranges
    assert [each.whole for each in ranges] == [False, True]


def test_the_tuned_scenario_trains_at_the_untuned_values(study, tmp_path):
    vary = "tune.vary={parameters.body.payload_mass: [0, 0.1], controller.integral_time: [1, 5]}"
    with pytest.raises(pycosim.InputError, match="Give one under the study's `set`"):
        read_tuning(str(study), ["tune=null", vary])
    variant = read_tuning(str(study), ["tune=null", vary, "parameters.body.payload_mass=0"]).variants["linear"]
    keys = relocated(variant_of(variant.row((0.05, 2.0), None).node).node, tmp_path)
    (tmp_path / "tuned.yaml").write_text(json.dumps(keys))
    tuned = pycosim.load(tmp_path / "tuned.yaml").variants["main"]
    assert (tuned.spec.parameters, tuned.spec.controller.integral_time) == ({"body.payload_mass": 0.05}, 2)
    (training,) = tuned.training_flights
    assert (training.spec.parameters, training.spec.controller.integral_time) == ({"body.payload_mass": 0}, None)


def test_a_margin_of_zero_asks_for_stability(study):
    margins = read_tuning(str(study), ["tune.margins={gain_db: 0, delay_s: 0}"]).margins
    assert list(map(str, margins)) == ["a stable hover"]


def test_the_verdict_counts_crashes_and_oscillations_apart_from_the_worst_value(study):
    """The mass decides: the heaviest crash, and the lightest oscillate at a small error."""

    class Formula:
        def answers(self, rows, count):
            masses = (row.settings["parameters.body.mass"].value for row in rows)
            return [Answer("diverged", "it fell") if x > 0.515 else Answer("ok", measured=measured(x)) for x in masses]

    def measured(mass):
        error = 10 * (mass - 0.48)
        return {"max_error_steady": error, "final_error": error, "thrust_rate_steady": 1, "oscillating": mass < 0.483}

    tuning = read_tuning(str(study), ["require.linear.final_error={max: 0.3, share: 0.5}"])
    results = TuneResults.of(tuning, fly_and_tune(tuning, Formula(), lambda *_: None), 0, [])
    masses = results.vehicles["parameters.body.mass"]
    worst = 10 * (masses[masses <= 0.515].max() - 0.48)
    expected = f"the worst value is {worst:.4g}, and {sum(masses < 0.483)} flights oscillated, and "
    assert f"{expected}{sum(masses > 0.515)} flights gave no value" in tune_verdict.headline(results).text
    cells = {name: row[0].text for name, _, row in tune_verdict.overview(results)[1]}
    assert cells["max_error_steady, worst"] == f"{worst:.4g}"
    assert {"validation, misses: max_error_steady ≤ 0.08", "validation, misses: final_error ≤ 0.3"} < cells.keys()


def test_its_vehicles_are_independent_draws_that_no_batch_has(study, caplog):
    options = ["sampling=latin-hypercube", "samples=200"]
    variant = read_tuning(str(study), options).variants["linear"]
    assert "draws no Latin hypercube" in caplog.text
    masses = pd.Series([variant.row((), number).settings["parameters.body.mass"].value for number in range(200)])
    assert masses.mean() == pytest.approx(0.5, abs=0.003)
    assert ((masses - 0.48) // (0.04 / 200)).nunique() < 150  # a hypercube has one in each of the 200 strata
    cases = read_plan([str(study)], ["samples=200"]).rows()
    assert not set(masses) & {row.settings["parameters.body.mass"].value for row in cases}


@pytest.mark.parametrize("limits", [{"max": 0.2}, {"max": -0.5}, {"max": 0}, {"min": 3}, {"min": -6.5, "max": -5.5}])
def test_a_load_is_above_one_exactly_for_a_miss(limits):
    requirement = Requirement("metric", "thrust_rate_steady", Limits(**limits))

    def load(value, **more):
        return load_of(check_of(requirement, Answer("ok", measured={"thrust_rate_steady": value, **more})))

    for name, limit in limits.items():
        assert load(limit) == 1
        assert load(math.nextafter(limit, math.inf if name == "max" else -math.inf)) > 1
        assert load(limit, oscillating=True) == load(None) == load(math.nan) == math.inf


def test_a_rough_margin_counts_for_less():
    def passed(error):
        answer = Answer("ok", measured={"margins.gain_db": 4.0, "margins": {"relative_error": error}})
        return margin_checks(MarginLimits(gain_db=3).listed(), answer)[0].passed

    assert passed(0.01)
    assert not passed(0.3)


def test_batch_in_python_and_its_warning_of_a_hypercube(study):
    results = pycosim.batch(study, {"samples": 2, "sampling": "latin-hypercube"}, jobs=1)
    assert list(results.table["status"]) == ["ok", "ok"]
    assert any("those of a Latin hypercube are not" in warning for warning in results.summary["warnings"])


def test_the_functions_are_not_hidden_by_packages():
    assert not {module.name for module in pkgutil.iter_modules(pycosim.__path__)} & set(pycosim.__all__)


@pytest.mark.parametrize("name", ["fleet", "jets"])
def test_the_shipped_studies_are_sound(name):
    study = read_tuning(name)
    assert "indi" in study.variants
    assert study.plan.parts[0].scenario.warnings == []
