"""The faults that masters meet in other people's FMUs, each on an FMU that is built to have it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest

from pycosim import InputError
from pycosim.base import unzip
from pycosim.modelica import cached_fmu, shipped_models
from tests.fmi.builder import Var, build, contents, pack

BOTH = pytest.mark.parametrize("version", [2, 3])
CLOCK = [Var("y")], {"update": "*y = m->t"}


@pytest.fixture
def fmu(tmp_path):
    """An FMU whose output is its time, unless the test says otherwise."""

    def fmu(variables=CLOCK[0], name="a", **options):
        return build(tmp_path / f"{name}.fmu", variables, **(CLOCK[1] if variables is CLOCK[0] else {}) | options)

    return fmu


def repacked(path, change):
    return pack(path, dict(filter(None, (change(name, content) for name, content in contents(path).items()))))


def for_windows(name, content):
    return ("binaries/win64/Test.dll", content) if name.startswith("binaries") else (name, content)


def process(*arguments, cwd, **environment):
    command = [sys.executable, "-m", "pycosim", *map(str, arguments)]
    return subprocess.Popen(command, cwd=cwd, env=os.environ | environment, stderr=subprocess.PIPE, text=True)


class TestBinaries:
    @BOTH
    def test_with_none_for_this_platform_the_sources_are_compiled_even_if_unlisted(self, fmu, run, version):
        trace, _ = run({"a": {"fmu": repacked(fmu(version=version), for_windows)}})
        assert list(trace["a.y"]) == pytest.approx(list(trace["time"]))

    def test_with_no_sources_either_both_platforms_are_named(self, fmu, run):
        path = repacked(fmu(), lambda name, content: None if name.startswith("sources") else for_windows(name, content))
        with pytest.raises(InputError, match=f"no binary for {fmpy.platform}, only for win64, and no C sources"):
            run({"a": {"fmu": path}})

    def test_the_sources_are_compiled_where_the_binary_does_not_load(self, run, tmp_path):
        files = contents(cached_fmu(shipped_models(), "Multirotor.Rotors", "embedded"))
        path = pack(
            tmp_path / "a.fmu", {name: b"another machine's" if "binaries" in name else files[name] for name in files}
        )
        assert run({"a": {"fmu": path}})[0]["a.thrust"][0] == pytest.approx(9.81)

    @pytest.mark.skipif(sys.platform != "linux", reason="links as GNU ld does")
    @pytest.mark.parametrize("isolate", [False, True])
    def test_a_missing_system_library_is_named_and_the_working_directory_stays(
        self, fmu, run, write, tmp_path, isolate
    ):
        link = ["cc", "-shared", "-fPIC", "-w", "-o"]
        subprocess.run([*link, tmp_path / "libvendor.so", write("vendor.c", "int f() { return 0; }")], check=True)
        needy = [write("needy.c", "int f(); int g() { return f(); }"), f"-L{tmp_path}", "-lvendor"]
        subprocess.run([*link, tmp_path / "needy.so", *needy], check=True)
        files = {"modelDescription.xml": contents(fmu())["modelDescription.xml"]}
        path = pack(
            tmp_path / "a.fmu", files | {f"binaries/{fmpy.platform}/Test.so": (tmp_path / "needy.so").read_bytes()}
        )
        before = Path.cwd()
        with pytest.raises(InputError, match=r"libvendor\.so.*Install that library"):
            run({"a": {"fmu": path, "isolate": isolate}})
        assert Path.cwd() == before

    def test_an_unused_function_may_be_missing_and_a_needed_one_is_named(self, fmu, run):
        assert b"fmi2CancelStep" not in b"".join(contents(fmu()).values())
        assert run({"a": {"fmu": fmu()}})[1]["status"] == "ok"
        _, summary = run({"a": {"fmu": fmu(top="#define fmi2DoStep hidden")}})
        assert summary["error"]["cause"] == "a: the FMU does not export fmi2DoStep"

    def test_two_instances_share_no_global_state(self, fmu, run):
        path = fmu([Var("k", "parameter", 1), Var("y")], top="static double sum;", step="sum += *k", update="*y = sum")
        for _ in range(2):
            trace, _ = run({"a": {"fmu": path}, "b": {"fmu": path, "parameters": {"k": 100}}})
            assert (trace["a.y"].iloc[-1], trace["b.y"].iloc[-1]) == (10, 1000)


class TestArchives:
    def test_resources_are_at_a_plain_path(self, fmu, run, tmp_path, monkeypatch):
        monkeypatch.setenv("PYCOSIM_CACHE", str(tmp_path / "Jo Émile's cache"))
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        start = 'FILE *f = fopen(strcat(m->resources, "/k.txt") + 7, "r"); if (!f) return ERROR; fscanf(f, "%lf", y)'
        path = fmu([Var("y")], name="my model", start=start)
        pack(path, contents(path) | {"resources/k.txt": "42"})
        assert run({"a": {"fmu": path}})[0]["a.y"][0] == 42

    def test_backslashes_in_names_are_accepted(self, fmu, run):
        path = repacked(fmu(), lambda name, content: None if "sources" in name else (name.replace("/", "\\"), content))
        assert run({"a": {"fmu": path}})[1]["status"] == "ok"

    @pytest.mark.parametrize("name", ["../escaped", "a\\..\\..\\escaped", "/escaped", "C:/escaped"])
    def test_a_name_that_leads_outside_is_refused(self, fmu, run, name, cache):
        path = fmu()
        with pytest.raises(InputError, match="leads outside"):
            run({"a": {"fmu": pack(path, contents(path) | {name: ""})}})
        assert not list(cache.rglob("escaped"))

    def test_one_that_unpacks_too_large_is_refused(self, fmu, run, monkeypatch):
        monkeypatch.setattr(unzip, "MAX_BYTES", 1000)
        with pytest.raises(InputError, match="too large when unpacked"):
            run({"a": {"fmu": fmu(top="/* not yet in the cache */")}})

    @pytest.mark.parametrize(
        ("files", "message"),
        [
            ({"modelDescription.xml": '<fmiModelDescription fmiVersion="1.0"/>'}, "FMI 1.0 is not supported"),
            ({"inner/modelDescription.xml": ""}, "no modelDescription.xml at the top"),
            ({"modelDescription.xml": "hello"}, "cannot read modelDescription.xml"),
            (None, "not a readable ZIP archive"),
        ],
    )
    def test_what_is_no_usable_fmu(self, run, tmp_path, write, files, message):
        path = pack(tmp_path / "a.fmu", files) if files else write("a.fmu", "text")
        with pytest.raises(InputError, match=message):
            run({"a": {"fmu": path}})

    @pytest.mark.parametrize(
        ("old", "new"),
        [
            (b"<ModelVariables>", b"<Vendor/><ModelVariables>"),
            (b'variability="fixed"', b""),
            (b'modelName="Test"', b'modelName="R&D"'),
        ],
    )
    def test_invalid_xml_is_a_warning(self, fmu, run, old, new):
        path = fmu([Var("k", "parameter", 1), Var("y")], update="*y = *k")
        repacked(path, lambda name, content: (name, content.replace(old, new) if name.endswith("xml") else content))
        trace, summary = run({"a": {"fmu": path, "parameters": {"k": 3}}})
        assert trace["a.y"][0] == 3
        assert "a: modelDescription.xml is not valid" in summary["warnings"][0]


class TestStepping:
    @BOTH
    @pytest.mark.parametrize("depends", [("u",), None])
    def test_feedthrough_is_not_delayed(self, fmu, run, version, depends):
        variables = [Var("u", "input"), Var("y", depends=depends)]
        double = fmu(variables, "double", version=version, top="#define LENIENT", update="*y = 2 * *u")
        slaves = {"c": {"fmu": double}, "b": {"fmu": double}, "a": {"fmu": fmu()}}
        trace, _ = run(slaves, "b.y -> c.u", "a.y -> b.u", algorithm="jacobi")
        assert list(trace["c.y"]) == pytest.approx(list(4 * trace["time"]))

    def test_exactly_as_many_steps_as_fit(self, fmu, run):
        trace, _ = run(
            {"a": {"fmu": fmu([Var("y")], step="REQUIRE(m->t + h < 20 + 1e-9); ++*y")}}, duration=20, rate=500
        )
        assert (trace["time"].iloc[-1], trace["a.y"].iloc[-1]) == (20, 10_000)

    @BOTH
    def test_parameters_are_set_before_initialisation_and_inputs_inside_it(self, fmu, run, version):
        """The skeleton refuses any other order."""
        variables = [Var("k", "parameter", 1), Var("u", "input"), Var("y")]
        path = fmu(variables, "b", version=version, start="*y = *k + *u")
        trace, _ = run(
            {"b": {"fmu": path, "parameters": {"k": 10}}, "a": {"fmu": fmu([Var("y")], update="*y = 5")}}, "a.y -> b.u"
        )
        assert trace["b.y"][0] == 15

    def test_a_parameter_that_the_fmu_ignores_is_an_error(self, fmu, run):
        with pytest.raises(InputError, match="ignores the parameter k: it was set to 3 and reads 1"):
            run({"a": {"fmu": fmu([Var("k", "parameter", 1)], start="*k = 1"), "parameters": {"k": 3}}})

    @BOTH
    def test_a_fixed_step_longer_than_the_masters_is_a_warning(self, fmu, run, version):
        path = fmu(version=version, xml='<DefaultExperiment stepSize="0.01"/>' * (version == 2))
        declared = b'<CoSimulation fixedInternalStepSize="0.01"' if version == 3 else b"<CoSimulation"
        repacked(path, lambda name, content: (name, content.replace(b"<CoSimulation", declared)))
        assert (
            "a step of 0.01 s, longer than the master's 0.002 s"
            in run({"a": {"fmu": path}}, rate=500)[1]["warnings"][-1]
        )
        assert not any("step" in line for line in run({"a": {"fmu": path, "rate": 100}}, rate=500)[1]["warnings"])


@BOTH
@pytest.mark.parametrize("isolate", [False, True])
class TestFailures:
    def test_messages_are_formatted_under_the_right_name_and_attached(self, fmu, run, version, isolate):
        step = (
            'if (m->t < 0.05) LOG(WARNING, "%s is %d%% full", "tank", (int)*k); if (m->'
            't > *k / 100) { LOG(ERROR, "%s at %.1f", "dry", m->t); return ERROR; }'
        )
        path = fmu([Var("k", "parameter", 1), Var("y")], version=version, step=step)
        slaves = {name: {"fmu": path, "parameters": {"k": k}, "isolate": isolate} for name, k in (("a", 45), ("b", 99))}
        trace, summary = run(slaves)
        assert summary["warnings"][-2:] == ["a: tank is 45% full", "b: tank is 99% full"]
        assert summary["error"] == {
            "time": 0.5,
            "cause": f"a: fmi{version}DoStep failed with status 3 (error). "
            "Its last messages: tank is 45% full | dry at 0.5",
        }
        assert len(trace) == 6

    def test_a_discarded_step_says_when_and_why(self, fmu, run, version, isolate):
        step = 'if (m->t > 0.25) { m->t += 0.03; LOG(DISCARD, "on the ground"); return DISCARD; }'
        trace, summary = run({"a": {"fmu": fmu(version=version, step=step), "isolate": isolate}})
        assert "discarded the step" in summary["error"]["cause"]
        assert "on the ground" in summary["error"]["cause"]
        assert list(trace["time"]) == [0, 0.1, 0.2, 0.3]


def test_fmpy_used_beside_pycosim_still_prints_its_messages(fmu, run, capsys):
    run({"a": {"fmu": fmu()}})
    rotors = cached_fmu(shipped_models(), "Multirotor.Rotors", "embedded")
    with pytest.raises(Exception, match="failed with status"):
        fmpy.simulate_fmu(str(rotors), start_values={"lag": 0})
    assert "lag must be positive" in capsys.readouterr().out


class TestIsolation:
    @pytest.mark.parametrize(
        ("fault", "words"),
        [
            ("raise(SIGSEGV)", "crashed (Segmentation fault"),
            ("exit(7)", "exited with code 7"),
            ("for (;;) pause()", "hung in step: no answer within 2 s"),
        ],
    )
    def test_a_crash_or_a_hang_names_the_slave_and_the_time(self, fmu, cli, write, tmp_path, fault, words):
        fmu(step=f"if (m->t > 0.45) {{ {fault}; }}")
        write("s.yaml", "{duration: 1, rate: 10, slaves: {plant: {fmu: a.fmu, isolate: true, timeout: 2}}}")
        code, printed = cli("run", "s.yaml", "--out", "out")
        assert code == 3
        assert "failed at t = 0.5 s: plant: " in printed
        assert words in printed
        assert list(pd.read_csv(tmp_path / "out" / "main.csv")["plant.y"]) == pytest.approx(np.arange(6) / 10)

    def test_a_crash_on_unloading_is_only_a_warning(self, fmu, run):
        _, summary = run({"a": {"fmu": fmu(stop="abort()"), "isolate": True}})
        assert summary["status"] == "ok"
        assert "a failed while closing: its process crashed" in summary["warnings"][-1]

    def test_without_it_results_are_saved_before_teardown_and_nothing_leaks(self, fmu, write, tmp_path):
        fmu(stop="abort()")
        write("s.yaml", "{duration: 1, rate: 10, slaves: {a: {fmu: a.fmu}}}")
        (tmp_path / "tmp").mkdir()
        with process("run", "s.yaml", "--out", "out", cwd=tmp_path, TMPDIR=str(tmp_path / "tmp")) as child:
            child.communicate()
        assert child.returncode < 0
        assert json.loads((tmp_path / "out" / "summary.json").read_text())["variants"]["main"]["status"] == "ok"
        assert len(pd.read_csv(tmp_path / "out" / "main.csv")) == 11
        assert list((tmp_path / "tmp").iterdir()) == []

    def test_a_hung_child_ends_with_its_master(self, fmu, write, tmp_path):
        fmu(step='fprintf(stderr, "hanging\\n"); for (;;) pause()')
        write("s.yaml", "{duration: 1, rate: 10, slaves: {a: {fmu: a.fmu, isolate: true, timeout: 600}}}")
        with process("run", "s.yaml", cwd=tmp_path) as master:
            assert any(line == "hanging\n" for line in master.stderr)
            master.kill()
            assert master.communicate(timeout=60)[1] == ""  # the pipe closes only when the child has gone too
