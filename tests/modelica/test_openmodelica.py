"""The omc driver against a stand-in that fails in the ways omc does. The real one runs in the openmodelica workflow."""

import json
import os
import sys
import zipfile

import pytest

from pycosim.base.errors import InputError
from pycosim.modelica import build_fmu, openmodelica
from pycosim.modelica.build import BUILD_NOTE
from pycosim.modelica.source import Source


@pytest.fixture
def model(write):
    return write("M.mo", "model M output Real y = time; end M;")


@pytest.fixture
def omc(write, monkeypatch):
    def install(code):
        path = write("bin/omc", f"#!{sys.executable}\nimport sys, time, zipfile\n{code}\n")
        path.chmod(0o755)
        monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")

    return install


def test_the_script_checks_every_step(model):
    lines = openmodelica.script(Source.read(model, "M")).splitlines()
    assert f'loaded := loadFile("{model}");' in lines
    assert (
        'fmu := buildModelFMU(M, version="2.0", fmuType="me_cs", fileNamePrefix="model", platforms={"static"});'
        in lines
    )
    assert lines.count("print(getErrorString());") == lines.count("  exit(1);") == 2


def test_users_text_stays_text_in_the_script(write):
    file = write('a");system("x\\/M.mo', "model M end M;")
    assert r'a\");system(\"x\\/M.mo");' in openmodelica.script(Source.read(file, "M"))
    with pytest.raises(InputError, match="not a Modelica class name"):
        Source.read(file, 'M); system("x"')


def test_a_class_in_a_package_folder_loads_the_whole_package(write):
    top = write("Lib/package.mo", "package Lib end Lib;")
    write("Lib/Sub/package.mo", "within Lib; package Sub end Sub;")
    file = write("Lib/Sub/M.mo", "within Lib.Sub; model M end M;")
    assert f'loadFile("{top}")' in openmodelica.script(Source.read(file, "Lib.Sub.M"))


def test_omc_is_the_default_where_it_is_found(omc, model, tmp_path):
    omc("with zipfile.ZipFile('model.fmu', 'w') as z: z.write(sys.argv[1], 'script')")
    assert build_fmu(model, "M", tmp_path / "M.fmu") == "openmodelica"
    with zipfile.ZipFile(tmp_path / "M.fmu") as fmu:
        assert b"buildModelFMU(M," in fmu.read("script")
        assert json.loads(fmu.read(BUILD_NOTE))["compiler"] == "openmodelica"
    assert build_fmu(model, "M", tmp_path / "M.fmu", "embedded") == "embedded"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("print('Error: Class M not found'); sys.exit(1)", "(?s)exited with 1.*Class M not found"),
        ("print('Error: build failed')", "(?s)wrote no FMU.*build failed"),
        ("open('model.fmu', 'w').write('half')", "wrote no FMU"),
    ],
)
def test_a_failure_is_reported_and_the_old_fmu_is_kept(omc, model, write, code, message):
    omc(code)
    out = write("M.fmu", "old")
    with pytest.raises(InputError, match=message):
        build_fmu(model, "M", out)
    assert out.read_text() == "old"


def test_an_omc_that_hangs_is_stopped(omc, model, tmp_path, monkeypatch):
    omc("time.sleep(60)")
    monkeypatch.setattr(openmodelica, "TIME_LIMIT", 0.2)
    with pytest.raises(InputError, match="did not finish"):
        build_fmu(model, "M", tmp_path / "M.fmu")


def test_asking_for_a_missing_omc_offers_the_other_compiler(model, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="--compiler embedded"):
        build_fmu(model, "M", tmp_path / "M.fmu", "openmodelica")
