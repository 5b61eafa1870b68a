import os
import shutil
import textwrap
from pathlib import Path

import pytest

from pycosim.cli import main
from pycosim.config.plant import Plant
from pycosim.fmi import instance

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """One cache for the whole test run, shared by its workers, and never the user's own.

    PYCOSIM_TEST_CACHE names one that is kept, which saves the compiling when a few tests are run again and again.
    """
    base = tmp_path_factory.getbasetemp()
    fresh = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    folder = Path(os.environ.get("PYCOSIM_TEST_CACHE") or fresh)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYCOSIM_CACHE", str(folder))
        yield folder


@pytest.fixture(autouse=True)
def no_fmu_is_left_loaded():
    """It would keep standard output diverted, for a user and for the tests that follow."""
    before = set(instance._instances)
    yield
    assert set(instance._instances) <= before


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture
def package_copy(tmp_path):
    """The source, to edit. Python finds it from the test's folder."""
    for name in ("scenarios", "fmus", "models"):
        (tmp_path / name).symlink_to(ROOT / name)
    return shutil.copytree(ROOT / "pycosim", tmp_path / "pycosim", ignore=shutil.ignore_patterns("__pycache__"))


@pytest.fixture(scope="session")
def omc_path():
    """The real omc: the one on the PATH, or the one that `make test` has installed."""
    found = shutil.which("omc") or shutil.which("omc", path=ROOT / ".omc" / "bin")
    if not found:
        how = "no omc. Put micromamba, mamba or conda on the PATH, and `make test` installs it into .omc"
        pytest.fail(how) if os.environ.get("CI", "").lower() == "true" else pytest.skip(how)
    return Path(found)


@pytest.fixture
def omc(omc_path, monkeypatch):
    """Has it on the PATH, where it is the default compiler."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}{os.pathsep}{omc_path.parent}")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home, and no Modelica library from this machine."""
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for variable in ("MODELICAPATH", "OPENMODELICALIBRARY", "APPDATA"):
        monkeypatch.delenv(variable, raising=False)
    return tmp_path / "home"


@pytest.fixture
def write(tmp_path):
    """Write an indented block of text to a file in the test's folder."""

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in the test's folder. Gives the exit code, and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert "--debug" in arguments or "Traceback" not in printed.err
        return code, printed.out + printed.err

    return cli


@pytest.fixture(scope="session")
def airframe():
    """The benchmark's nominal model."""
    return Plant.read(ROOT / "scenarios" / "airframes" / "benchmark.yaml").airframe
