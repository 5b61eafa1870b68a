"""Building with the real omc. A stand-in plays only the failures that the real one cannot be made to have."""

import json
import os
import subprocess
import sys
import zipfile

import fmpy
import numpy as np
import pytest

import pycosim
from pycosim.base.errors import InputError
from pycosim.modelica import build_fmu
from pycosim.modelica.build import BUILD_NOTE
from pycosim.modelica.omc import script
from pycosim.modelica.source import Source


@pytest.fixture
def model(write):
    return write("M.mo", "model M output Real y = time; end M;")


@pytest.fixture
def stand_in(write, monkeypatch):
    def install(code):
        path = write("bin/omc", f"#!{sys.executable}\nimport time\n{code}\n")
        path.chmod(0o755)
        monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")

    return install


def test_a_model_is_right_on_defaults_here_and_in_fmpy(omc, write, tmp_path):
    """In a folder whose name would end a string in omc's script, and in an encoding that omc does not read."""
    folder = tmp_path / 'a");system("touch x'
    text = 'model Motor "5000 µs"\r\ninput Real u(start = 0); output Real y(start = 0, fixed = true);\r\n'
    system = "{duration: 0.1, rate: 80, record: [m.y, m.der(y)], slaves: {m: {model: Motor.mo, class: Motor}}}"
    scenario = write(folder / "s.yaml", system)
    (folder / "Motor.mo").write_bytes(f"{text}equation 0.005*der(y) = u - y; end Motor;".encode("cp1252"))
    results = pycosim.run(pycosim.load(scenario, {"parameters.m.u": 1}))
    trace, built = results.traces["main"], results.summary["variants"]["main"]["fmus"]["m"]
    exact = 1 - np.exp(-trace["time"].to_numpy() / 0.005)
    assert (built["compiler"].split()[0], results.warnings) == ("OpenModelica", [])
    assert trace["m.y"].to_numpy() == pytest.approx(exact, abs=1e-7)
    assert trace["m.der(y)"].to_numpy() == pytest.approx(200 * (1 - exact), abs=1e-4)
    theirs = fmpy.simulate_fmu(built["path"], stop_time=0.1, output_interval=1 / 80, start_values={"u": 1})
    assert theirs["y"] == pytest.approx(exact, abs=1e-4)
    with zipfile.ZipFile(built["path"]) as fmu:
        assert json.loads(fmu.read(BUILD_NOTE))["compiler"] == "openmodelica"


def test_users_text_stays_text_in_the_script(omc, write, tmp_path):
    file = write('a");system("touch x/M.mo', "model M Real y = unknown; end M;")
    with pytest.raises(InputError, match="Variable unknown not found"):
        build_fmu(file, "M", tmp_path / "M.fmu")
    with pytest.raises(InputError, match="not a Modelica class name"):
        Source.read(file, 'M); system("x"')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model M\nReal x\nequation x = 1; end M;", r"M\.mo:3:.*Error"),
        ("model M\nReal x, y; equation der(x) = -x; end M;", "Too few equations"),
        (f"model M Real x = {'a' * 50_000}z; end M;", "Variable a{50000}z not found"),
    ],
    ids=["syntax", "unbalanced", "long"],
)
def test_its_errors_arrive_and_the_old_fmu_is_kept(omc, write, text, message):
    out = write("M.fmu", "old")
    with pytest.raises(InputError, match=f"(?s)OpenModelica could not build M.*({message})"):
        build_fmu(write("M.mo", text), "M", out)
    assert out.read_text() == "old"


@pytest.mark.parametrize("wanted", ["Parts.Motr", "Motor", "Prats.Motor"])
def test_a_misspelt_class_gets_the_near_miss(omc, write, tmp_path, wanted):
    with pytest.raises(InputError, match=r"Did you mean 'Parts\.Motor'"):
        build_fmu(write("Parts.mo", "package Parts model Motor end Motor; end Parts;"), wanted, tmp_path / "M.fmu")


def test_omc_searches_no_folder_of_its_own(omc_path, home, tmp_path):
    """With the user's library folder on its path, it would download an index of packages for any unknown name."""
    settings = script([], "M").partition("ok :=")[0]
    (tmp_path / "ask.mos").write_text(f"{settings}print(getModelicaPath());")
    asked = subprocess.run([omc_path, "ask.mos"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert asked.stdout.split()[-1] == "no-libraries"


def test_the_c_compilers_errors_arrive_too(omc, write, tmp_path):
    function = 'function f output Real y; external "C" annotation(Include = "#error broken vendor code"); end f;'
    with pytest.raises(InputError, match="broken vendor code"):
        build_fmu(write("M.mo", f"model M {function} output Real y = f() + time; end M;"), "M", tmp_path / "M.fmu")


def test_half_an_fmu_is_a_failure(stand_in, model, tmp_path):
    stand_in("open('model.fmu', 'w').write('half')")
    with pytest.raises(InputError, match="wrote no FMU"):
        build_fmu(model, "M", tmp_path / "M.fmu")


def test_an_omc_that_hangs_is_stopped(stand_in, model, tmp_path, monkeypatch):
    stand_in("time.sleep(60)")
    monkeypatch.setattr("pycosim.modelica.omc.TIME_LIMIT", 0.2)
    with pytest.raises(InputError, match="did not finish"):
        build_fmu(model, "M", tmp_path / "M.fmu")


def test_asking_for_a_missing_omc_offers_the_other_compiler(model, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"--compiler embedded.*omcompiler"):
        build_fmu(model, "M", tmp_path / "M.fmu", "openmodelica")
