"""A key that the kind beside it ignores gets a warning, unless other variants share it."""

import pytest

import pycosim
from pycosim.batches.reading import read_plan

HOVER = "duration: 6\nairframe: benchmark\nreference: {center: [0, 0, -1]}\n"


@pytest.mark.parametrize(
    ("text", "overrides", "warned"),
    [
        ("oracle: {kind: gp}\nscheduler: {kind: optimal, range: [2, 2.5]}", {}, ["5: scheduler.range"]),
        ("scheduler: {range: [2, 2.5], step: 0.5}", {}, ["4: scheduler.range", "4: scheduler.step"]),
        ("oracle: {kind: indi, kernel: se, cutoff: 4}", {}, ["4: oracle.kernel"]),
        ("oracle: {kind: linear, online: true, gate: {width: 1}}", {}, ["4: oracle.online", "4: oracle.gate"]),
        ("oracle: {cutoff: 4}", {}, ["4: oracle.cutoff"]),
        ("variants: {a: {scheduler: {kind: sweep, step: 1}}, b: {scheduler: {step: 1}}}", {}, ["4: scheduler.step"]),
        (
            "oracle: {training: {samples: 9}}\nvariants:\n  a: {oracle: {kind: gp}}\n"
            "  b: {oracle: {kind: indi, training: {samples: 20}}}",
            {},
            ["7: oracle.training"],
        ),
        ("", {"scheduler.step": 1, "scheduler.kind": "fixed"}, ["scheduler.step: scheduler.step"]),
        # These are shared with a variant that uses them, meant for another kind, or switched off.
        ("scheduler: {step: 0.5}\nvariants: {a: {}, b: {scheduler: {kind: sweep}}}", {}, []),
        ("scheduler: {kind: sweep, step: 0.5}\nvariants: {a: {}, b: {scheduler: {kind: fixed}}}", {}, []),
        ("variants: {a: {}, b: {oracle: {kind: indi}}}", {"oracle.cutoff": 3}, []),
        ("scheduler: {kind: sweep, step: 0.5}", {"scheduler.kind": "fixed"}, []),
        ("oracle: {kind: indi, online: false, features: null}", {}, []),
    ],
)
def test_which_keys_get_one(write, text, overrides, warned):
    warnings = pycosim.load(write("s.yaml", HOVER + text), overrides).warnings
    assert len(warnings) == len(warned), warnings
    for warning, place in zip(warnings, warned, strict=True):
        assert f"{place}: it has no effect without" in warning


def test_it_reaches_the_terminal_once_and_the_summary(write, cli, tmp_path):
    write("s.yaml", HOVER + "scheduler: {kind: fixed, range: [2, 2.5]}\nvariants: {a: {}, b: {}}")
    message = (
        "s.yaml:4: scheduler.range: it has no effect without `scheduler: {kind: sweep}` or "
        "`scheduler: {kind: certified}`, and the kind is fixed"
    )
    code, printed = cli("run", "s.yaml")
    assert (code, printed.count(message)) == (0, 1)
    assert message in (tmp_path / "results" / "s" / "summary.json").read_text()


def test_the_value_of_an_ignored_key_is_still_checked(write):
    with pytest.raises(pycosim.InputError, match=r"s\.yaml:4: oracle\.kernel: 'rbf' is not known"):
        pycosim.load(write("s.yaml", HOVER + "oracle: {kind: indi, kernel: rbf}"))


@pytest.mark.parametrize("kind", ["none", "indi", "linear"])
def test_a_training_flight_has_no_scheduler_whatever_the_kind(write, kind):
    text = f"oracle: {{kind: {kind}, training: {{flights: [{{scheduler: {{kind: sweep}}}}]}}}}"
    with pytest.raises(pycosim.InputError, match=r"4: oracle\.training\.flights\[1\]\.scheduler: a training flight"):
        pycosim.load(write("s.yaml", HOVER + text))


def test_it_suggests_only_kinds_that_use_the_key_in_flight(write):
    (warning,) = pycosim.load(write("s.yaml", HOVER + "oracle: {kind: indi, features: {state: v}}")).warnings
    assert warning.endswith("it has no effect without `oracle: {kind: gp}`, and the kind is indi")


@pytest.mark.parametrize(("kinds", "warned"), [("[linear, indi]", True), ("[indi, gp]", False)])
def test_a_key_that_a_study_varies_in_vain(write, caplog, kinds, warned):
    write("s.yaml", HOVER)
    study = write("study.yaml", f"scenario: s.yaml\ngrid:\n  oracle.kind: {kinds}\n  oracle.kernel: [se, se+linear]")
    read_plan([str(study)]).check()
    assert ("study.yaml:4: oracle.kernel: it has no effect" in caplog.text) == warned


@pytest.mark.parametrize(("kinds", "count"), [("[none, indi]", 0), ("[none]", 1)])
def test_a_key_for_a_kind_that_only_a_studys_cases_have(write, caplog, kinds, count):
    write("s.yaml", HOVER + "scheduler: {step: 0.5}")
    grid = f"grid: {{oracle.kind: {kinds}, scheduler.kind: [fixed, sweep]}}"
    read_plan([str(write("study.yaml", f"scenario: s.yaml\nset: {{oracle.cutoff: 5}}\n{grid}"))]).check()
    assert caplog.text.count("it has no effect") == count


def test_it_names_the_layer_that_gave_the_key(write):
    (warning,) = pycosim.load(write("s.yaml", "extends: base\noracle: {kind: indi, features: {state: v}}")).warnings
    assert "s.yaml:2: oracle.features" in warning


def test_no_shipped_scenario_gets_one(root):
    paths = list((root / "scenarios").glob("*.yaml"))
    assert paths
    assert [warning for path in paths for warning in pycosim.load(path).warnings] == []
