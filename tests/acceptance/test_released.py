"""What the release 49c18bf promised: its Python API, and the files that users stored with it."""

import inspect
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import pycosim
from pycosim.batches.journal import open_journal

# They differ between machines, or because that release shipped another compiler's builds and another default solver.
NOT_COMPARED = {"stepping_seconds", "versions", "files", "path", "sha256", "compiler", "solver"}
SATURATED = 0.01  # how far a flight may move if its rotors saturate. That release clipped each, and gave up no yaw


@pytest.fixture
def stored(tmp_path):
    shutil.copytree(Path(__file__).with_name("format1"), tmp_path, dirs_exist_ok=True)
    return tmp_path


def differences(old, new, at="", rel=2e-3):
    """New keys are allowed. All that was there must be there still, with the same value."""
    if isinstance(old, dict):
        rel = SATURATED if old.get("saturated_fraction") else rel
        for key, value in old.items():
            if key not in new:
                yield f"{at}.{key} is gone"
            elif key not in NOT_COMPARED:
                yield from differences(value, new[key], f"{at}.{key}", rel)
    elif isinstance(old, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{at}[{number}]", rel)
    elif isinstance(old, str) and old.startswith(("/project/", "/pycosim/")):
        if Path(old).name != Path(new).name:
            yield f"{at} was {old}, and is {new}"
    elif new != (pytest.approx(old, rel=rel, abs=1e-7) if isinstance(old, float) else old):
        yield f"{at} was {old}, and is {new}"


def test_its_scenario_airframe_and_oracle_give_its_summary(stored, cli):
    assert cli("run", "scenario.yaml", "--out", "again")[0] == 0
    old, new = (json.loads((stored / folder / "summary.json").read_text()) for folder in ("run", "again"))
    assert old["variants"]["gp"]["certificate"]["holds"]
    assert not (changed := "\n".join(differences(old, new))), changed


def test_its_batch_serves_as_a_baseline_and_its_folder_can_be_used_again(stored, cli):
    journal, summary = (stored / "batch" / name for name in ("journal.jsonl", "summary.json"))
    lines, old, rows = journal.read_bytes(), json.loads(summary.read_text()), pd.read_csv(stored / "batch/results.csv")
    with open_journal(stored / "batch", 60) as opened:
        assert [opened[json.loads(line)["key"]].status for line in lines.splitlines()] == ["ok"] * 6

    shutil.copytree(stored / "batch", stored / "earlier")
    code, printed = cli("batch", "study.yaml", "--out", "batch", "--baseline", "earlier", "--jobs", 1)
    assert (code, "0 of 4 flights regressed" in printed) == (0, True)
    assert journal.read_bytes().startswith(lines)
    assert list(differences(old, json.loads(summary.read_text()) | {"baseline": None})) == []
    again, saturated = pd.read_csv(stored / "batch/results.csv")[rows.columns], rows["saturated_fraction"] > 0
    pd.testing.assert_frame_equal(again[~saturated], rows[~saturated], rtol=1e-5)
    pd.testing.assert_frame_equal(again[saturated], rows[saturated], rtol=SATURATED)


def test_its_log_configuration_still_learns(stored, cli):
    assert (
        cli("run", "scenario.yaml", "--only", "plain", "--only", "swept", "--set", "record=null", "--out", "t")[0] == 0
    )
    code, printed = cli("learn", "logs.yaml", "--train", "t/plain.csv", "--test", "t/swept.csv", "--out", "learned")
    assert code == 0, printed
    flown = pycosim.run(pycosim.load("scenario.yaml", {"oracle.model": "learned/oracle.npz"}), only="stored")
    assert flown.summary["variants"]["stored"]["features"] == ["v[1]", "v[2]", "v[3]", "sin(1.224 t)", "cos(1.224 t)"]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("load", "scenario overrides"),
        ("run", "scenario only out progress"),
        ("Port", "name size unit start kind"),
        ("Setup", "name step duration seed"),
        ("Signals", "ports array"),
        ("Slave.initialize", "self setup u y"),
        ("Slave.start", "self u y"),
        ("Slave.output", "self time u y"),
        ("Slave.step", "self time dt u y"),
        ("Slave.tune", "self name value"),
        ("Slave.close", "self"),
    ],
)
def test_its_signatures_have_gained_only_optional_arguments(name, parameters):
    found, released = pycosim, parameters.split()
    for part in name.split("."):
        found = getattr(found, part)
    now = list(inspect.signature(found).parameters.values())
    assert [parameter.name for parameter in now[: len(released)]] == released
    assert all(parameter.default is not parameter.empty for parameter in now[len(released) :])


def test_its_results_and_its_progress(stored):
    calls, scenario = [], pycosim.load(stored / "scenario.yaml")
    results = pycosim.run(scenario, only=["swept", "linear"], progress=lambda *call: calls.append(call))
    assert (isinstance(scenario, pycosim.Scenario), isinstance(results, pycosim.Results)) == (True, True)
    assert (scenario.path.name, list(scenario.variants)[:2]) == ("scenario.yaml", ["plain", "swept"])
    assert (results.passed, list(results.metrics["status"])) == (True, ["ok", "ok"])
    assert list(results.traces["swept"]) == ["time", "state.p[1]", "state.p[2]", "state.p[3]"]
    stages = list(dict.fromkeys(stage for variant, stage, _ in calls if variant == "linear"))
    assert stages == ["training flight 1 of 1", "flying", "ok"]
    assert ("swept", "sweeping, at 2", 0.0) in calls
    assert issubclass(pycosim.InputError, ValueError)
