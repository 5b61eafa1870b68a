"""Reading a study, and drawing its cases. Nothing flies here."""

import numpy as np
import pytest
from scipy import stats

import pycosim
from pycosim.batches.reading import read_plan


@pytest.fixture
def plan(write):
    return lambda text, *options: read_plan([str(write("study.yaml", f"scenario: severe\n{text}"))], options)


def drawn(plan, key):
    return [plan.draws.case(number)[key].plain() for number in range(plan.cases)]


@pytest.mark.parametrize("sampling", ["random", "latin-hypercube"])
def test_draws_have_their_distributions_and_are_independent(plan, sampling):
    keys = "{a: {uniform: [1, 3]}, b: {normal: [5, 2]}, c: {loguniform: [0.1, 10]}, d: {choice: [x, y]}}"
    study = plan(f"random: {keys}\nsamples: 1000\nsampling: {sampling}")
    laws = {"a": stats.uniform(1, 2), "b": stats.norm(5, 2), "c": stats.loguniform(0.1, 10)}
    shares = np.array([law.cdf(drawn(study, key)) for key, law in laws.items()])
    assert min(stats.kstest(row, "uniform").pvalue for row in shares) > 0.01
    assert np.abs(np.corrcoef(shares) - np.eye(3)).max() < 0.1
    assert drawn(study, "d").count("x") == pytest.approx(500, abs=50)
    assert len(set(drawn(study, "seed"))) == 1000
    assert (np.sort(np.floor(1000 * shares)) == np.arange(1000)).all() == (sampling == "latin-hypercube")


def test_a_case_depends_on_the_seed_and_not_on_other_keys_or_later_samples(plan):
    first = drawn(plan("random: {a: {uniform: [0, 1]}}\nsamples: 5"), "a")
    assert drawn(plan("random: {b: {uniform: [0, 1]}, a: {uniform: [0, 1]}}\nsamples: 9"), "a")[:5] == first
    assert set(drawn(plan("random: {a: {uniform: [0, 1]}}\nsamples: 5", "seed=1"), "a")).isdisjoint(first)


def test_a_grid_keeps_the_scenario_s_seed_and_its_last_key_changes_fastest(plan):
    study = plan("grid: {duration: [5, 6], 'reference.center[3]': [-1, -2, -3]}\nonly: fixed-low")
    assert study.keys == ["duration", "reference.center[3]"]
    nodes = [flight.node.plain() for flight in study.rows()]
    assert [(n["duration"], n["reference"]["center"], n["seed"]) for n in nodes[2:4]] == [
        (5, [0, 0, -3], 0),
        (6, [0, 0, -1], 0),
    ]


def test_cases_share_a_design_unless_they_vary_what_it_is_made_of(plan):
    def designs(text):
        flights = plan(f"only: [fixed-low, gp-aware]\n{text}").rows()
        return {repr(flight.design.plain()) for flight in flights if flight.design}

    assert len(designs("grid: {parameters.body.mass: [1, 2], oracle.cutoff: [5, 10]}\nsamples: 2")) == 1
    assert len(designs("grid: {parameters.body.mass: [1, 2], airframe: [benchmark, hexarotor]}")) == 2
    assert len(designs("grid: {variants.gp-aware.oracle.training.samples: [50, 60, 70]}")) == 3
    assert designs("grid: {parameters.body.mass: [1, 2]}\nredesign: true") == set()


def test_an_element_of_a_list_can_be_set():
    settings = {"events[1].at": 3, "events[1].set.rotors.efficiency[1]": 0.5, "reference.center[3]": -5}
    spec = pycosim.load("rotor-fault", settings).variants["plain"].spec
    assert (spec.events[0].at, spec.events[0].set, spec.reference.center) == (
        3,
        {"rotors.efficiency[1]": 0.5},
        (0, 0, -5),
    )
    with pytest.raises(pycosim.InputError, match="expected an index from 1 to 3"):
        pycosim.load("base", {"reference.center[0]": 1})
    with pytest.raises(pycosim.InputError, match=r"writes no list at wind\.mean"):
        pycosim.load("base", {"wind.mean[1]": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample: 3", "sample: unknown key. Did you mean 'samples'"),
        ("grid: {duraton: [1, 2]}", "duraton: unknown key. Did you mean 'duration'"),
        ("grid: {parameters.body.mas: [1]}", "has no parameter 'mas'. Did you mean 'mass'"),
        ("grid: {duration: [5, -1]}", "duration: expected a number greater than 0, found -1"),
        ("grid: {airframe: [benchmark, nowhere.yaml]}", "nowhere.yaml: no such file"),
        ("grid: {duration: []}", "expected at least 1 entries"),
        ("random: {parameters.body.mass: {uniform: [-1, 2]}}", "expected at least 0, found -1"),
        ("random: {duration: {uniform: [2, 1]}}", "expected the lower limit first"),
        ("random: {duration: {gaussian: [2, 1]}}", "unknown key. Expected one of: uniform, loguniform, normal"),
        (
            "grid: {'reference.center[1]': [1], reference: [{center: [0, 0, 0]}]}",
            r"it would overwrite reference.center\[1\]",
        ),
        ("random: {seed: {uniform: [0, 9]}}", "each case gets a seed of its own"),
        ("require: {aware: {certificate: {holds: false}}}", "expected true, found false"),
        ("only: [gp-awre]", "only: .*Did you mean 'gp-aware'"),
        ("samples: 1000000", "the limit is 100,000"),
        ("require: {gp: {final_error: {max: 1}}}", "require.gp: there is no such variant"),
        ("require: {aware: {final_eror: {max: 1}}}", "Did you mean 'final_error'"),
        ("require: {aware: {final_error: {max: 1, share: 95}}}", "share: expected a number less than or equal to 1"),
        ("require: {aware: {signals: {body.pp: {max: 1}}}}", "no such signal is recorded. Did you mean 'body.p'"),
    ],
)
def test_a_mistake_is_found_before_any_flight_with_its_line(plan, text, message):
    with pytest.raises(pycosim.InputError, match=rf"study\.yaml:2: .*{message}"):
        plan(text).check()


def test_every_shipped_study_is_valid(root):
    studies = [read_plan([path.stem]) for path in (root / "scenarios" / "studies").glob("*.yaml")]
    assert {study.name: study.size for study in studies}["robustness"] == 2000
    for study in studies:
        assert study.rows_of(study.cases - 1)
