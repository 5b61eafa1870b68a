"""Cases that go wrong, and workers and batches that are really killed."""

import os
import resource
import signal
from xml.etree import ElementTree

import psutil
import pytest


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_case_that_crashes_hangs_or_diverges_is_a_row_and_the_rest_go_on(rig, cli):
    rig.study("grid: {parameters.probe.fault: ['', segfault, exit, hang, raise, nan, '']}\ntimeout: 3")
    code, printed = cli("batch", "study.yaml", "--out", "out", "--jobs", 2)
    rows = rig.rows("out")
    assert code == 3
    assert list(rows["status"]) == ["ok", "crashed", "crashed", "hung", "failed", "diverged", "ok"]
    causes = ["", "Segmentation fault", "exited with code 7", "no progress for 3 s", "ZeroDivisionError", "is nan", ""]
    assert all(cause in found for cause, found in zip(causes, rows["cause"], strict=True))
    assert "pycosim replay study.yaml 3 --only main" in printed
    root = ElementTree.parse(rig.folder / "out" / "junit.xml").getroot()
    assert (root.get("tests"), root.get("failures"), root.get("errors")) == ("2", "1", "1")

    # They count against a share, which then decides alone. Only those that failed or crashed are flown again.
    flown = len(rig.flown())
    for share, expected in ((0.28, 0), (0.3, 1)):
        grid = "grid: {parameters.probe.fault: ['', segfault, exit, hang, raise, nan, '']}\ntimeout: 3"
        rig.study(grid, f"{{min: 0, share: {share}}}")
        assert cli("batch", "study.yaml", "--out", "out")[0] == expected
    assert len(rig.flown()) == flown + 2 * (2 + 2 + 1)


def test_a_killed_worker_s_case_is_flown_by_another(rig):
    rig.gate.touch()
    with rig.start("--out", "out", "--jobs", 2) as batch:
        os.kill(victim := rig.held(), signal.SIGKILL)
        rig.until(lambda: rig.held() != victim)
        rig.gate.unlink()
        assert batch.wait() == 0
    assert rig.found("out") == rig.undisturbed()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill -9", "Ctrl-C"])
def test_a_stopped_batch_resumes_and_repeats_no_finished_case(rig, cli, stop):
    rig.gate.touch()
    with rig.start(
        "--out", "out", "--jobs", 1, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as batch:
        worker = rig.held()
        rig.until(lambda: (rig.folder / "out" / "journal.jsonl").read_text().count("\n") == 5)
        assert "another batch is writing here" in cli("batch", "study.yaml", "--out", "out")[1]
        batch.send_signal(stop)
        printed = batch.communicate()[0]
    assert (batch.returncode, "same command resumes" in printed) == (
        (130, True) if stop == signal.SIGINT else (-9, False)
    )
    rig.until(lambda: is_gone(worker))
    rig.gate.unlink()
    code, printed = cli("batch", "study.yaml", "--out", "out", "--jobs", 1)
    assert (code, "5 of 8 flights were kept" in printed) == (0, True)
    assert [x for _, x in rig.flown()] == [0, 1, 2, 3, 4, 5, 5, 6, 7]
    assert rig.found("out") == rig.undisturbed()


def test_a_changed_input_is_flown_again_and_nothing_else(rig, cli):
    def flown_by_a_batch():
        before = len(rig.flown())
        assert cli("batch", "study.yaml", "--out", "out", "--jobs", 1)[0] == 0
        return [x for _, x in rig.flown()[before:]]

    rig.study("grid: {parameters.probe.x: [1, 2]}")
    assert (flown_by_a_batch(), flown_by_a_batch()) == ([1, 2], [])
    rig.study("grid: {parameters.probe.x: [3, 2]}")
    assert flown_by_a_batch() == [3]
    rig.write("neighbour.py", "OFFSET = 10.0")
    assert flown_by_a_batch() == [3, 2]
    assert list(rig.rows("out")["probe.y max"].round()) == [13, 12]


def test_a_full_disk_is_a_clear_error_that_loses_no_row(rig, cli):
    rig.study("grid: {parameters.probe.x: [0]}")
    assert cli("batch", "study.yaml", "--out", "out")[0] == 0
    out = rig.folder / "out"
    rig.study()
    room = int(3.5 * (out / "journal.jsonl").stat().st_size)  # no file may grow beyond this, as on a full disk
    with rig.start("--out", "out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))) as batch:
        printed = batch.communicate()[0]
    assert batch.returncode == 2
    assert "journal.jsonl: cannot be written: File too large. Once that is mended, the same command resumes" in printed
    assert {path.name for path in out.iterdir()} - {".lock"} == {"journal.jsonl"}  # and so no earlier pass
    code, printed = cli("batch", "study.yaml", "--out", "out")
    assert (code, "3 of 8 flights were kept" in printed) == (0, True)
    assert rig.found("out") == rig.undisturbed()


def test_two_batches_share_a_cache_and_agree_whatever_their_workers(rig, monkeypatch):
    monkeypatch.setenv("PYCOSIM_CACHE", str(rig.folder / "empty"))
    rig.study("random: {parameters.probe.x: {normal: [10, 1]}}\nsamples: 12")
    with rig.start("--out", "a", "--jobs", 1) as a, rig.start("--out", "b", "--jobs", 2) as b:
        assert (a.wait(), b.wait()) == (0, 0)
    assert (rig.folder / "a" / "results.csv").read_bytes() == (rig.folder / "b" / "results.csv").read_bytes()
    assert (rig.rows("a")["probe.y max"] - rig.rows("a")["parameters.probe.x"]).nunique() == 12


def test_a_damaged_cache_is_mended_and_an_edit_during_a_batch_is_noticed(rig, cli, monkeypatch):
    monkeypatch.setenv("PYCOSIM_CACHE", str(rig.folder / "cache"))
    rig.write("body.yaml", "duration: 1\nrate: 10\nslaves: {body: {fmu: RigidBody}}")
    assert cli("batch", "body.yaml", "--out", "first")[0] == 0
    next((rig.folder / "cache" / "bundles").glob("*/RigidBody.fmu")).write_bytes(b"")
    assert cli("batch", "body.yaml", "--out", "second")[0] == 0

    rig.gate.touch()
    with rig.start("--out", "out", "--jobs", 1) as batch:
        rig.held()
        rig.write("neighbour.py", "OFFSET = 100")
        rig.gate.unlink()
        assert "neighbour.py has changed while the batch ran" in batch.communicate()[0]
    assert batch.returncode == 2


def test_a_changed_data_file_is_flown_again_by_the_cases_that_read_it(rig, cli):
    rig.write("neighbour.py", "import pathlib\nOFFSET = float(pathlib.Path(__file__).with_name('offset').read_text())")
    rig.study("grid: {parameters.probe.x: [1, 2]}")
    for offset, flown in (("10", 2), ("10", 2), ("20", 4), ("10", 4)):
        rig.write("offset", offset)
        assert cli("batch", "study.yaml", "--out", "out", "--jobs", 1)[0] == 0
        assert (list(rig.rows("out")["probe.y max"].round() - int(offset)), len(rig.flown())) == ([1, 2], flown)


def test_data_that_a_lasting_module_read_once_counts_for_every_case_and_scratch_for_none(rig, cli, monkeypatch):
    library = """
        import os, pathlib, tempfile
        with open(pathlib.Path(__file__).with_name("offset"), "r+") as file:
            OFFSET = float(file.read())
        with tempfile.TemporaryDirectory() as scratch:
            os.system(f"echo 1 > {scratch}/result")
            pathlib.Path(scratch, "result").read_text()
    """
    monkeypatch.syspath_prepend(rig.write("library/tables.py", library).parent)
    rig.write("neighbour.py", "from tables import OFFSET")
    rig.study("grid: {parameters.probe.x: [1, 2]}")
    for offset, flown in (("10", 2), ("10", 2), ("20", 4)):
        rig.write("library/offset", offset)
        assert cli("batch", "study.yaml", "--out", "out", "--jobs", 1)[0] == 0
        assert (list(rig.rows("out")["probe.y max"].round() - int(offset)), len(rig.flown())) == ([1, 2], flown)
