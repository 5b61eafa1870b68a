"""A command that did not finish leaves no pass in its folder, and harms no file of the user's."""

import json
import os
import signal
import subprocess
import sys

import pytest

import pycosim
from pycosim.base.output_folder import is_ours
from tests.fmi.builder import Var, build

SLAVE = """
    import ctypes, os, sys, time
    from pycosim import Port, Slave

    class Quit(Slave):
        outputs = [Port("y")]

        def __init__(self, how: str = "0"):
            self.how = how

        def output(self, t, u, y):
            if t > 0.5:
                eval(compile(self.how, "how", "eval"), globals() | {"c": ctypes.CDLL(None)})
"""
SCENARIO = """
    duration: 1
    rate: 10
    slaves: {s: {python: "quit:Quit"}}
    variants: {a: {}, b: {}}
    require: {a: {signals: {s.y: {max: 20}}}, b: {signals: {s.y: {max: 20}}}}
"""
BATCH_FILES = {"report.html", "summary.json", "summary.md", "junit.xml", "results.csv", "results.parquet"}


@pytest.fixture
def out(write, tmp_path):
    """The folder of a run that passed."""
    write("quit.py", SLAVE)
    write("study.yaml", "scenario: ok.yaml")
    assert pycosim.run(write("ok.yaml", SCENARIO), out=tmp_path / "out").passed
    write("out/report.html", "<title>ok – pycosim</title> Requirement met")
    return tmp_path / "out"


def names(folder):
    return {path.name for path in folder.iterdir()}


def start(out, *arguments):
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=out.parent,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    )


def assert_only_a_has_flown(out):
    summary = json.loads((out / "summary.json").read_text())
    assert (names(out), summary["passed"], summary["not_flown"]) == ({"a.csv", "summary.json"}, False, ["b"])
    assert [check["passed"] for check in summary["requirements"]] == [True, False]


@pytest.mark.parametrize(("how", "code"), [("c._exit(0)", 3), ("c.abort()", -signal.SIGABRT)])
def test_a_slave_that_ends_the_command(out, write, how, code):
    write("bad.yaml", f"extends: ok.yaml\nvariants: {{b: {{parameters: {{s.how: '{how}'}}}}}}")
    with start(out, "-m", "pycosim", "run", "bad.yaml", "--out", "out") as process:
        assert "`isolate: true`" in process.communicate(timeout=120)[1]
    assert process.returncode == code
    assert_only_a_has_flown(out)


@pytest.mark.parametrize("call", ["exit(0)", "_exit(0)", "os._exit(0)"])
def test_a_slave_that_ends_a_user_s_program(out, write, call):
    if call.startswith("os."):
        change = f"parameters: {{s.how: '{call}'}}"
    else:
        change = f"slaves: {{f: {{fmu: {build(out.parent / 'f.fmu', [Var('y')], step=call).name}}}}}"
    write("bad.yaml", f"extends: ok.yaml\nvariants: {{b: {{{change}}}}}")
    with start(out, "-c", "import pycosim; pycosim.run('bad.yaml', out='out')") as process:
        assert "`isolate: true`" in process.communicate(timeout=120)[1]
    assert process.returncode == 3
    assert_only_a_has_flown(out)


def test_after_a_run_a_program_ends_as_it_likes(out):
    code = "from pycosim.base.exits import no_silent_exit\nwith no_silent_exit(): pass\nraise SystemExit(7)"
    with start(out, "-c", code) as process:
        assert (process.communicate(timeout=120)[1], process.returncode) == ("", 7)


def test_ctrl_c_reaches_both_processes_and_counts_once(out, write):
    how = 'print("waiting", file=sys.stderr, flush=True), time.sleep(100)'
    write("bad.yaml", f"extends: ok.yaml\nvariants: {{b: {{parameters: {{s.how: '{how}'}}}}}}")
    with start(out, "-m", "pycosim", "run", "bad.yaml", "--out", "out") as process:
        assert "waiting\n" in process.stderr
        os.killpg(process.pid, signal.SIGINT)
        assert "The traces so far are in out" in process.communicate(timeout=120)[1]
    summary = json.loads((out / "summary.json").read_text())
    assert (process.returncode, summary["passed"], summary["variants"]["b"]["status"]) == (130, False, "interrupted")


@pytest.mark.parametrize("command", [["run", "ok.yaml"], ["replay", "study.yaml", 0], ["batch", "study.yaml"]])
def test_bad_input_withdraws_the_verdict_and_spares_the_user_s_files(out, cli, write, command):
    own = [write(f"out/{name}", "<testsuites/>") for name in ("junit.xml", "summary.md", "error.png", "results.csv")]
    assert cli(*command, "--out", "out", "--set", "duration=-1")[0] == 2
    assert names(out) == {"a.csv", "b.csv", *(path.name for path in own)}


def test_so_does_bad_input_from_python_and_in_the_default_folder(out, cli, write):
    with pytest.raises(pycosim.InputError):
        pycosim.run(write("ok.yaml", "duration: ["), out=out)
    assert names(out) == {"a.csv", "b.csv"}
    for folder, command in (("ok", ["run"]), ("ok-oracle", ["learn", "--train=a", "--test=a"])):
        stale = write(f"results/{folder}/summary.json", '{"format": 1, "versions": {"pycosim": "0.1.0"}}')
        assert (cli(command[0], "ok.yaml", *command[1:])[0], stale.exists()) == (2, False)


def test_a_batch_that_is_stopped_keeps_only_its_journal(out, cli, monkeypatch):
    assert cli("batch", "study.yaml", "--out", "out", "--jobs", 1)[0] == 0
    assert [name for name in BATCH_FILES if not is_ours(out / name)] == []
    root, suite = (out / "junit.xml").read_text().splitlines()[1:3]
    assert ("skipped" in root, 'skipped="0"' in suite) == (False, True)  # as Jenkins's schema has it
    rows = (out / "journal.jsonl").read_bytes()
    monkeypatch.setattr("pycosim.studies.save_batch_page", lambda *_: signal.default_int_handler(2, None))
    assert cli("batch", "study.yaml", "--out", "out", "--jobs", 1)[0] == 130
    assert (names(out) & BATCH_FILES, (out / "journal.jsonl").read_bytes()) == (set(), rows)


def test_no_output_replaces_an_input(out, cli, write):
    trace = (out / "a.csv").read_bytes()
    write("again.yaml", "extends: ok.yaml\nvariants: {b: {slaves: {earlier: {table: out/a.csv}}}}")
    code, printed = cli("run", "again.yaml", "--only", "a", "--out", "out")
    assert (code, "a.csv: it is an input" in printed, (out / "a.csv").read_bytes()) == (2, True, trace)


def test_no_output_replaces_a_user_s_file(out, cli, write):
    table, page = write("out/b.csv", "time,x\n0,1\n"), write("out/report.html", "mine")
    code, printed = cli("run", "ok.yaml", "--out", "out")
    assert (code, "b.csv: pycosim did not write it" in printed) == (2, True)
    assert (table.read_text(), page.read_text()) == ("time,x\n0,1\n", "mine")
    code, printed = cli("run", "ok.yaml", "--only", "a", "--out", "out")
    assert (code, "kept as report.html.bak" in printed, (out / "report.html.bak").read_text()) == (0, True, "mine")
    assert [name for name in sorted(names(out)) if not is_ours(out / name)] == ["b.csv", "report.html.bak"]


def test_a_record_beyond_the_memory(out, cli, monkeypatch):
    def no_memory(*_):
        raise MemoryError

    monkeypatch.setattr("pycosim.cosim.recorder._Columns", no_memory)
    code, printed = cli("run", "ok.yaml")
    assert (code, "not that much memory. Name fewer signals under `record`" in printed) == (2, True)


def test_the_example_workflow_drops_its_baseline_when_the_study_changes(root):
    keys = [line for line in (root / "examples/github-actions.yml").read_text().splitlines() if " flights-" in line]
    assert ["flights-${{ hashFiles('studies/fleet.yaml') }}-" in key for key in keys] == [True] * 3


def test_a_second_ctrl_c_ends_a_run_that_does_not_answer(out):
    code = """if True:
        import signal, sys, time
        from pycosim.base import exits
        def hang():
            signal.signal(signal.SIGINT, lambda *_: print("ignored", file=sys.stderr, flush=True))
            print("waiting", file=sys.stderr, flush=True), time.sleep(100)
        exits._PATIENCE = 0.1
        exits.supervised(hang)"""
    with start(out, "-c", code) as process:
        for line in ("waiting\n", "ignored\n"):
            assert line in process.stderr
            process.send_signal(signal.SIGINT)
        assert "did not answer to Ctrl-C" in process.communicate(timeout=120)[1]
    assert process.returncode == 130
