"""Models that use other libraries: finding those, building with them, and noticing when they change."""

import fmpy
import pandas as pd
import pytest

from pycosim import InputError
from pycosim.modelica import cached_fmu
from pycosim.modelica.source import Source

pytestmark = pytest.mark.usefixtures("home")

USER = "within A; model M B.Ramp ramp; output Real y = ramp.y; end M;"
RAMP = "package B model Ramp Real y = Constants.k*time; end Ramp; end B;"


@pytest.fixture(params=["embedded", "openmodelica"])
def compiler(request):
    if request.param == "openmodelica":
        request.getfixturevalue("omc")
    return request.param


@pytest.fixture
def user(write):
    write("lib/A/package.mo", "package A end A;")
    return write("lib/A/M.mo", USER)


def constants(k):
    return f"package Constants constant Real k = {k}; end Constants;"


def final(fmu):
    return fmpy.simulate_fmu(str(fmu), stop_time=1, output_interval=0.5)["y"][-1]


def used(file):
    source = Source.read(file, "M")
    return [library.root.name for library in (*source.libraries[1:], *source.standard)]


def test_libraries_beside_it_on_the_path_and_installed_and_a_change_to_one(
    compiler, user, write, home, tmp_path, monkeypatch
):
    """A uses B, which lies beside it. B uses Constants, on the path, which uses the standard library."""
    write("lib/B/package.mo", RAMP)
    write("lib/Broken.mo", "model Broken is no Modelica")
    write(home / ".openmodelica/libraries/Modelica 4.0.0+maint.om/package.mo", "package Modelica end Modelica;")
    write(home / ".openmodelica/libraries/Modelica 4.0.0+maint.om/Constants.mo", f"within Modelica; {constants(3)}")
    monkeypatch.setenv("MODELICAPATH", f"{tmp_path / 'nowhere'}:{tmp_path / 'lib'}:{tmp_path / 'far'}")
    for factor in (1, 2):
        write("far/Constants 1.2.mo", constants(f"{factor}*Modelica.Constants.k"))
        built = cached_fmu(user, "A.M", compiler)
        assert final(built) == pytest.approx(3 * factor)
    stamp = built.stat().st_mtime_ns
    assert cached_fmu(user, "A.M", compiler).stat().st_mtime_ns == stamp


def test_a_missing_library_is_named_with_a_way_to_give_it(compiler, user):
    with pytest.raises(
        InputError, match=r"M\.mo:1: found no library named B\. .*B/package\.mo, beside A .*MODELICAPATH"
    ):
        cached_fmu(user, "A.M", compiler)


@pytest.mark.parametrize("use", ["import Modelica.Constants.pi; Real y = pi;", "Modelica.Units.SI.Time t = time;"])
def test_a_missing_standard_library_says_how_to_get_it(compiler, write, use, monkeypatch):
    monkeypatch.setattr("pycosim.modelica.libraries.search_path", list)  # an omc may have come with one
    with pytest.raises(InputError, match=r"M\.mo:2: the Modelica Standard Library is not installed.*installPackage"):
        cached_fmu(write("M.mo", f"model M\n{use} end M;"), "M", compiler)


def test_a_mistake_of_another_kind_blames_no_library(write):
    text = """
        package P
          import Alias = P.Inner;
          package Inner record R Real a = 1; end R; end Inner;
          model M
            Alias.R r, s[2] "Modelica.Blocks, in a description";
            Real x(stateSelect = StateSelect.prefer) = r.a + s[1].a + typo;
            annotation(Icon(graphics = {Text(fillPattern = FillPattern.Solid)}));
          end M;
        end P;"""
    assert Source.read(write("P.mo", text), "P.M").missing_library_hint() is None


def test_a_neighbour_is_loaded_only_if_the_text_needs_it(write):
    for name in ("Inner", "Mentioned", "Used", "Member"):
        write(f"{name}.mo", f"model {name} end {name};")
    write("x.mo", "model Other end Other;")
    text = 'model M model Inner Real Member_ = 1; end Inner; Inner x "Mentioned"; Used u; Real y = u.Member; end M;'
    assert used(write("M.mo", text)) == ["Used.mo"]


def test_a_backup_is_not_taken_for_a_version(write):
    for name in ("Lib", "Lib copy", "Lib (1)", "Lib 2", "Lib 1.0", "Lib 1.0 old"):
        write(f"{name}.mo", "package Lib end Lib;")
    assert used(write("M.mo", "model M Lib.Part part; end M;")) == ["Lib.mo"]


@pytest.mark.parametrize(
    ("wanted", "found"), [(None, "4.1.0"), ("3.2.3", "3.2.3"), ("3.2.1", "3.2.3"), ("4.0.0", "4.0.0")]
)
def test_the_version_that_it_asks_for_or_else_the_nearest(write, tmp_path, monkeypatch, wanted, found):
    for version in ("3.2.3", "4.0.0", "4.1.0"):
        write(f"installed/Modelica {version}/package.mo", "package Modelica end Modelica;")
        write(f"installed/Complex {version}.mo", "record Complex end Complex;")
    monkeypatch.setenv("OPENMODELICALIBRARY", str(tmp_path / "installed"))
    uses = f'annotation(uses(Modelica(version = "{wanted}")));' if wanted else ""
    file = write("own/M.mo", f"model M Modelica.Blocks.Sources.Step s; {uses} end M;")
    assert used(file) == [f"Modelica {found}", f"Complex {found}.mo"]


@pytest.mark.parametrize("changed", ["B/Resources/Include/f.c", "B/Data/table.txt", "Modelica/Blocks.mo"])
def test_resources_and_the_standard_library_are_part_of_the_key(write, changed):
    write("Modelica/package.mo", "package Modelica end Modelica;")
    write("B/package.mo", 'package B constant String s = "modelica://B/Data/table.txt"; end B;')
    file = write("M.mo", "model M extends Modelica.Blocks; String s = B.s; end M;")
    digests = {write(changed, content) and Source.read(file, "M").digest for content in ("1", "22")}
    assert len(digests) == 2


EXTERNAL = 'function f external "C" annotation(Include = "#include <f.h>", Library = "k"); end f;'


@pytest.mark.parametrize(
    ("text", "changed"),
    [
        ('String s = "modelica://B/Data/my%20table.txt";', "B/Data/my table.txt"),
        ('String s = "modelica://B.Sub/C";', "B/Sub/C/f.c"),
        ('String s = "modelica://B/../data/t.txt";', "data/t.txt"),
        ("", "B/Sub/Resources/t.txt"),
        ("", "elsewhere/Part.mo"),
        (EXTERNAL, "constants.h"),
        (EXTERNAL, "libk.a"),
    ],
)
def test_any_file_that_a_build_may_read_is_part_of_the_key(write, tmp_path, text, changed):
    write("B/package.mo", "package B end B;")
    write("B/Sub/package.mo", "within B; package Sub end Sub;")
    write("elsewhere/package.mo", "within B; package Linked end Linked;")
    (tmp_path / "B" / "Linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "circle").symlink_to(tmp_path / "B")
    write("f.h", '#include "constants.h"')
    file = write("M.mo", f"model M B.Linked.Part part; {text} end M;")
    edits = [(changed, "1"), ("results.csv", "1"), (changed, "2")]
    first, unrelated, edited = (write(*edit) and Source.read(file, "M").digest for edit in edits)
    assert first == unrelated != edited


def test_a_nested_class_does_not_hide_a_library_from_a_full_name(write):
    write("Motor.mo", "package Motor end Motor;")
    write("P.mo", "package P end P;")
    text = "package P import P.Motor; model Motor extends .Motor.Base; end Motor; end P;"
    assert used(write("newer.mo", text)) == ["Motor.mo"]


def test_a_version_in_an_annotation_counts_and_another_than_the_wanted_is_a_warning(write, monkeypatch, caplog):
    write("Lib.mo", 'package Lib annotation(version = "2.0", uses(Other(version = "1.0"))); end Lib;')
    file = write("M.mo", 'model M Lib.Part part; annotation(uses(Lib(version = "1.0"))); end M;')
    assert used(file) == ["Lib.mo"]
    assert "it asks for Lib 1.0, which was not found. Version 2.0 is used" in caplog.text
    monkeypatch.setenv("MODELICAPATH", str(write("far/Lib 1.0.mo", "package Lib end Lib;").parent))
    assert used(file) == ["Lib 1.0.mo"]


def test_a_batch_takes_the_libraries_along_and_flies_again_when_one_changes(user, write, cli, tmp_path, monkeypatch):
    write("lib/B/package.mo", RAMP)
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "far"))
    write("s.yaml", "{duration: 1, rate: 10, compiler: embedded, slaves: {m: {model: lib/A/M.mo, class: A.M}}}")
    write("study.yaml", "{scenario: s.yaml, grid: {seed: [0]}, require: {main: {signals: {m.y: {max: 1.5}}}}}")
    for k, code in ((1, 0), (2, 1)):
        write("far/Constants.mo", constants(k))
        assert cli("batch", "study.yaml", "--jobs", 1, "--out", "out")[0] == code
        assert list(pd.read_csv(tmp_path / "out" / "results.csv")["status"]) == ["ok"]
