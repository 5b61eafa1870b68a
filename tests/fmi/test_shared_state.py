"""No instance sees another's state: through files, through libraries, or through Python's modules."""

import ctypes
import json
import os
import subprocess
import sys
import textwrap
import types
from contextlib import ExitStack, closing
from pathlib import Path

import fmpy
import pandas as pd
import pytest

import pycosim
from pycosim import InputError
from pycosim.assembly import fmus
from pycosim.base.files import file_hash
from pycosim.base.shipped import locate
from pycosim.base.unzip import unpack
from pycosim.fmi import private_copy
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.instance import Instance
from tests.fmi.builder import Var, build, contents, pack

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="links as GNU ld does")

BINARIES = f"binaries/{fmpy.platform}"
PATH = 'char p[1200]; sprintf(p, "%s/{}", m->resources + (FMI == 2 ? 7 : 0));'
# Each step adds one to the number in a file, which is 0 where there is no file.
COUNT_IN_FILE = """*y = 0; FILE *f = fopen(p, "r"); if (f) fscanf(f, "%lf", y), fclose(f);
    f = fopen(p, "w"); if (!f) return ERROR; fprintf(f, "%2.0f", ++*y); fclose(f)"""
COUNTER = "static double sum; double count(void) {{ return sum += {}; }}"


def ends(result):
    trace, summary = result
    assert summary["status"] == "ok", summary
    return list(trace.iloc[-1])[1:]


def with_files(path, files):
    return pack(path, contents(path) | files)


@pytest.fixture
def own_cache(cache, tmp_path_factory, monkeypatch):
    """No other test's instances are in it."""
    own = tmp_path_factory.mktemp("cache")
    (cache / "kernels").mkdir(parents=True, exist_ok=True)
    (own / "kernels").symlink_to(cache / "kernels")
    monkeypatch.setenv("PYCOSIM_CACHE", str(own))
    return own


def copies(cache):
    return list(cache.glob("fmus/instances/*"))


@pytest.fixture
def children(monkeypatch):
    """The time limits of the slaves that get a process of their own. `()` stands for none."""
    made, isolated = set(), fmus.Isolated
    monkeypatch.setattr(fmus, "Isolated", lambda slave, *timeout: made.add(timeout) or isolated(slave, *timeout))
    return made


class TestFiles:
    @pytest.mark.parametrize("version", [2, 3])
    @pytest.mark.parametrize(
        ("file", "packed"),
        [("n", "resources/n"), ("d/n", "resources/d/n"), ("n", None), ("../binaries/n", None), ("../n", "n")],
    )
    def test_what_is_written_reaches_no_other_instance_or_run(self, tmp_path, run, own_cache, version, file, packed):
        path = build(tmp_path / "a.fmu", [Var("y")], version, step=PATH.format(file) + COUNT_IN_FILE)
        with_files(path, {packed: " 0"} if packed else {})
        for _ in range(2):
            assert ends(run({"a": {"fmu": path}, "b": {"fmu": path}})) == [10, 10]
        assert [file.read_text() for file in own_cache.glob("fmus/**/n") if file.read_text() != " 0"] == []
        assert copies(own_cache) == []

    def test_a_state_that_is_saved_in_resources_is_not_the_next_start_value(self, tmp_path, run):
        start = PATH.format("data.txt") + 'FILE *f = fopen(p, "r"); fscanf(f, "%lf", y); fclose(f)'
        step = PATH.format("data.txt") + 'FILE *f = fopen(p, "w"); fprintf(f, "%g", *y += 0.5); fclose(f)'
        path = build(tmp_path / "wear.fmu", [Var("y")], start=start, step=step)
        with_files(path, {"resources/data.txt": "0"})
        assert [ends(run({"m": {"fmu": path}}, rate=2)) for _ in range(2)] == [[1], [1]]

    def test_what_is_deleted_is_there_for_the_next(self, tmp_path, run):
        path = build(tmp_path / "a.fmu", [Var("y")], start=PATH.format("n") + "*y = remove(p) == 0")
        with_files(path, {"resources/n": ""})
        assert [ends(run({"a": {"fmu": path}, "b": {"fmu": path}})) for _ in range(2)] == [[1, 1]] * 2

    def test_an_entry_that_an_older_release_left_is_not_used(self, tmp_path, run, own_cache):
        path = build(tmp_path / "a.fmu", [Var("y")], step=PATH.format("n") + COUNT_IN_FILE)
        old = own_cache / "fmus" / file_hash(with_files(path, {"resources/n": "0"}))[:32]
        old.parent.mkdir(parents=True, exist_ok=True)
        unpack(path, old)
        (old / "resources" / "n").write_text("7")
        assert ends(run({"a": {"fmu": path}})) == [10]
        (old / "resources" / "n").unlink()

    @pytest.mark.parametrize("files", [{}, {"resources/n": "0"}])
    def test_a_killed_process_leaves_nothing_to_the_next_and_a_live_one_is_left_alone(self, tmp_path, own_cache, files):
        step = PATH.format("n") + COUNT_IN_FILE + '; if (*y == 5 && getenv("DIE")) raise(SIGKILL)'
        path = with_files(build(tmp_path / "a.fmu", [Var("y")], step=step), files)
        (tmp_path / "s.yaml").write_text("{duration: 1, rate: 10, slaves: {a: {fmu: a.fmu}}}")
        command = [sys.executable, "-c", "import pycosim; print(pycosim.run('s.yaml').traces['main']['a.y'].iloc[-1])"]
        with closing(Instance(open_fmu(path), "live", False)) as live:
            assert subprocess.run(command, cwd=tmp_path, env=os.environ | {"DIE": "1"}, check=False).returncode == -9
            assert float(subprocess.check_output(command, cwd=tmp_path)) == 10
            assert Path(live.api.unzipDirectory, "modelDescription.xml").exists()
        assert copies(own_cache) == []

    def test_the_copy_goes_after_a_fatal_error_too(self, tmp_path, run, own_cache):
        path = with_files(build(tmp_path / "a.fmu", [Var("y")], step="return FATAL"), {"resources/n": ""})
        assert run({"a": {"fmu": path}})[1]["status"] == "failed"
        assert copies(own_cache) == []

    def test_a_shipped_fmu_is_not_copied_again(self, monkeypatch):
        fmu = open_fmu(locate("Rotors", kind="fmu"))
        for _ in range(2):
            with closing(Instance(fmu, "a", True)) as a, closing(Instance(fmu, "b", True)) as b:
                a.instantiate(), b.instantiate()
                assert a.address("fmi2GetReal") != b.address("fmi2GetReal")
            monkeypatch.delattr(private_copy.PrivateCopy, "_fill", raising=False)


@pytest.fixture
def linked(tmp_path):
    """An FMU whose output is `count()`, which it calls at each step. `libraries` are built in order, into `folder`."""

    def linked(name, libraries, flags=(), folder=BINARIES, **options):
        options = {"top": "double count(void);", "step": "*y = count()", "variables": [Var("y")]} | options
        path, work = build(tmp_path / f"{name}.fmu", **options), tmp_path / f"{name}.build"
        link = ["cc", "-w", "-shared", "-fPIC", f"-L{work}", "-Wl,--no-as-needed"]
        for library, (code, *more) in libraries.items():
            (work / "library.c").write_text(code)
            subprocess.run([*link, "library.c", f"-Wl,-soname,{library}", "-o", library, *more], cwd=work, check=True)
        subprocess.run([*link, "sources/skeleton.c", "-o", "Test.so", *flags], cwd=work, check=True)
        files = {f"{folder}/{library}": (work / library).read_bytes() for library in libraries}
        return with_files(path, files | {f"{BINARIES}/Test.so": (work / "Test.so").read_bytes()})

    return linked


class TestLibraries:
    @pytest.mark.parametrize("layout", ["beside", "resources", "binaries", "indirect", "versioned", "nodelete"])
    def test_linked_ones_are_separate_within_one_process(self, linked, run, children, layout):
        def fmu(name, step):
            more = {"versioned": ["-Wl,--default-symver"], "nodelete": ["-Wl,-z,nodelete"]}.get(layout, [])
            libraries = {"libcount.so.1": [COUNTER.format(step), *more]}
            if layout in ("resources", "binaries"):
                return linked(name, libraries, ["-l:libcount.so.1", f"-Wl,-rpath,$ORIGIN/../../{layout}"], layout)
            if layout == "indirect":
                libraries["libfront.so"] = ["", "-l:libcount.so.1", "-Wl,-rpath,$ORIGIN"]
            return linked(name, libraries, [f"-l:{list(libraries)[-1]}", "-Wl,-rpath,$ORIGIN"])

        one, ten = fmu("one", 1), fmu("ten", 10)
        for _ in range(2):
            assert ends(run({"a": {"fmu": one}, "b": {"fmu": one}, "c": {"fmu": ten}})) == [10, 10, 100]
        assert not children

    @pytest.mark.parametrize("name", ["libutil.so", "librt.so"])
    def test_one_that_is_named_like_the_systems(self, linked, run, name):
        path = linked("a", {name: [COUNTER.format(1)]}, [f"-l:{name}", "-Wl,-rpath,$ORIGIN"])
        assert ends(run({"a": {"fmu": path}, "b": {"fmu": path}})) == [10, 10]

    def test_globals_of_the_binary_itself(self, linked, run, children):
        path = linked("a", {}, top=COUNTER.format(1))
        assert [ends(run({"a": {"fmu": path}, "b": {"fmu": path}})) for _ in range(2)] == [[10, 10]] * 2
        assert not children

    def test_one_that_is_found_in_the_folder_where_it_was_built(self, linked, run, tmp_path):
        path = linked("a", {"libcount.so": [COUNTER.format(1)]}, ["-lcount", f"-Wl,-rpath,{tmp_path / 'a.build'}"])
        assert ends(run({"a": {"fmu": path}, "b": {"fmu": path}})) == [10, 10]

    def test_the_random_numbers_of_the_c_library(self, tmp_path, run):
        path = build(tmp_path / "a.fmu", [Var("y")], start="srand(7)", step="*y = rand()")
        libc = ctypes.CDLL(None)
        libc.srand(7)
        tenth = [libc.rand() for _ in range(10)][-1]
        assert ends(run({"a": {"fmu": path}, "b": {"fmu": path}})) == [tenth, tenth]

    def test_a_packed_c_library_is_not_loaded_twice(self, linked, run):
        path = linked("a", {"libcount.so": [COUNTER.format(1)]}, ["-lcount", "-lm", "-Wl,-rpath,$ORIGIN"])
        libc = subprocess.check_output(["cc", "-print-file-name=libc.so.6"], text=True).strip()
        with_files(path, {f"{BINARIES}/libc.so.6": Path(libc).read_bytes()})
        assert ends(run({"a": {"fmu": path}})) == [10]

    def test_unique_symbols_of_cpp(self, linked, run, write, children):
        code = """
            #include <string>
            inline double &sum() { static double value; return value; }
            template <class T> struct Steps { static inline std::string all; };
            extern "C" double count() { return ++sum() + (Steps<int>::all += "x").size(); }
        """
        path = linked("a", {}, ["-std=gnu++17", write("count.cpp", code), "-lstdc++"])
        for _ in range(2):
            assert ends(run({"a": {"fmu": path}, "b": {"fmu": path}})) == [20, 20]
        assert not children

    def test_a_binary_that_stays_loaded_starts_afresh_and_does_not_pile_up(self, linked, run, children, monkeypatch):
        monkeypatch.setattr(private_copy, "MAX_LEFT_LOADED", 2)
        path = linked("a", {}, ["-Wl,-z,nodelete"], top=COUNTER.format(1))
        assert [ends(run({"a": {"fmu": path}})) for _ in range(3)] == [[10]] * 3
        assert children == {()}

    @staticmethod
    def opening(linked, name, step, by_path=False, **options):
        where = PATH.format("libcount.so") if by_path else 'char *p = "libcount.so";'
        return linked(
            name,
            {"libcount.so": [COUNTER.format(step)]},
            ["-Wl,-rpath,$ORIGIN"],
            "resources" if by_path else BINARIES,
            top="#include <dlfcn.h>",
            step=where + '*y = ((double (*)(void))dlsym(dlopen(p, RTLD_NOW | RTLD_LOCAL), "count"))()',
            **options,
        )

    @pytest.mark.parametrize("by_path", [False, True])
    def test_one_that_is_opened_later_gets_a_process_with_no_time_limit(self, linked, run, children, by_path):
        one, ten = self.opening(linked, "one", 1, by_path), self.opening(linked, "ten", 10, by_path)
        assert ends(run({"a": {"fmu": one}, "b": {"fmu": one}, "c": {"fmu": ten}})) == [10, 10, 100]
        assert children == {()}

    def test_isolate_false_is_respected_with_a_warning(self, linked, run, children):
        _, summary = run({"a": {"fmu": self.opening(linked, "a", 1, by_path=True), "isolate": False}})
        assert any("libcount.so" in text and "isolate: false" in text for text in summary["warnings"])
        assert not children

    def test_no_second_instance_is_made_in_its_process(self, linked, run):
        variables = [Var("y"), Var("k", "parameter", 1)]
        path = self.opening(linked, "a", 1, variables=variables, interfaces=["ModelExchange"])
        with pytest.raises(InputError, match=r"k is fixed.*could share state.*libcount\.so"):
            run({"a": {"fmu": path}}, events=[{"at": 0.5, "set": {"a.k": 2}}])


SCRIPT = """
    import os
    from pythonfmu import Fmi2Causality, Fmi2Slave, Real
    from parts import gain

    steps = []
    if os.environ.get("FAULT") == "import":
        import no_such_module

    class Plant(Fmi2Slave):
        seen = []

        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            if os.environ.get("FAULT") == "init":
                raise ValueError("no valve table")
            self.y = 0.0
            self.register_variable(Real("y", causality=Fmi2Causality.output))

        def do_step(self, time, dt):
            steps.append(time), self.seen.append(time)
            self.y = gain.K * (len(steps) + len(self.seen)) + {k}
            return True
"""


@pytest.fixture(scope="module")
def plants(tmp_path_factory):
    """Two FMUs with the same names throughout. After ten steps they give 21 and 210."""

    def plant(k):
        folder = tmp_path_factory.mktemp("plant")
        (folder / "parts").mkdir()
        (folder / "parts" / "__init__.py").touch()
        (folder / "parts" / "gain.py").write_text(f"K = {k}")
        (folder / "plant.py").write_text(textwrap.dedent(SCRIPT.format(k=k)))
        subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "plant.py", "parts"], cwd=folder, check=True)
        return folder / "Plant.fmu"

    return plant(1), plant(10)


class TestPython:
    @pytest.mark.parametrize("keys", [{}, {"isolate": False}], ids=str)
    def test_modules_of_one_name_and_their_state(self, plants, run, keys, monkeypatch, children):
        monkeypatch.setitem(sys.modules, "plant", users := types.ModuleType("plant"))
        before = list(sys.path)
        slaves = {name: {"fmu": plants[i], **keys} for name, i in (("a", 0), ("b", 0), ("c", 1))}
        for _ in range(2 if keys else 1):
            assert ends(run(slaves)) == [21, 21, 210]
        assert (sys.path, sys.modules["plant"], "parts" in sys.modules) == (before, users, False)
        assert children == (set() if keys else {()})

    def test_variants(self, plants, write):
        slaves = [{"slaves": {"a": {"fmu": str(path)}}} for path in plants]
        scenario = {"duration": 1, "rate": 10, **slaves[0], "variants": {"old": {}, "new": slaves[1]}}
        traces = pycosim.run(write("s.yaml", json.dumps(scenario))).traces
        assert [traces[name]["a.y"].iloc[-1] for name in ("old", "new")] == [21, 210]

    def test_a_spare_instance_leaves_the_modules_of_the_main_one(self, plants):
        with ExitStack() as stack:
            main = stack.enter_context(closing(Instance(open_fmu(plants[0]), "main", False)))
            main.instantiate()
            module = sys.modules["parts.gain"]
            for _ in range(20):
                with closing(Instance(open_fmu(plants[0]), "spare", False)) as spare:
                    spare.instantiate()
                    assert sys.modules["parts.gain"] is not module
            assert sys.modules["parts.gain"] is module

    @pytest.mark.parametrize(
        ("fault", "cause"),
        [("import", "No module named 'no_such_module'"), ("init", "ValueError: no valve table (plant.py, line 16)")],
    )
    def test_a_failure_to_instantiate_has_its_cause(self, plants, run, monkeypatch, fault, cause):
        monkeypatch.setenv("FAULT", fault)
        assert cause in run({"a": {"fmu": plants[0]}})[1]["error"]["cause"]


def test_the_cases_of_a_batch_in_two_processes(tmp_path, write, linked, plants):
    writer = with_files(
        build(tmp_path / "w.fmu", [Var("y")], step=PATH.format("n") + COUNT_IN_FILE), {"resources/n": "0"}
    )
    counter = linked("c", {"libcount.so": [COUNTER.format(1), "-Wl,-z,nodelete"]}, ["-lcount", "-Wl,-rpath,$ORIGIN"])
    slaves = {"w": {"fmu": writer}, "c": {"fmu": counter}, "p": {"fmu": plants[0]}}
    write("s.yaml", json.dumps({"duration": 1, "rate": 10, "slaves": slaves}, default=str))
    require = {"main": {"signals": {f"{name}.y": {"min": 0} for name in slaves}}}
    study = {"scenario": "s.yaml", "grid": {"slaves.p.fmu": plants}, "samples": 2, "require": require}
    write("study.yaml", json.dumps(study | {"random": {"seed": {"choice": [1, 2]}}}, default=str))
    command = [sys.executable, "-m", "pycosim", "batch", "study.yaml", "--jobs", "2", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, check=True)
    rows = pd.read_csv(tmp_path / "out" / "results.csv")[["w.y max", "c.y max", "p.y max"]]
    assert rows.to_numpy().tolist() == [[10, 10, 21]] * 2 + [[10, 10, 210]] * 2
