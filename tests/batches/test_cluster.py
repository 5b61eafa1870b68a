"""A real Dask scheduler and two worker processes on loopback, each worker with a cache of its own."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil
import pytest


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(name, *arguments):
        (folder / name).mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{name.rstrip('12')}", "--host", "127.0.0.1"]
        command += ["--scheduler-file", folder / "address.json", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYCOSIM_CACHE": str(folder / name), "TMPDIR": str(folder / name)}
        with (folder / f"{name}.log").open("w") as log:
            processes.append(subprocess.Popen([*command, *arguments], cwd=folder / name, env=environment, stderr=log))

    try:
        start("scheduler", "--port", "0")
        for name in ("worker1", "worker2"):
            start(name, "--nthreads", "1", "--no-nanny")
        with distributed.Client(scheduler_file=str(folder / "address.json"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads((folder / "address.json").read_text())["address"], folder
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_flights_give_the_local_rows_and_each_file_travels_once_to_each_worker(cluster, cli, write, root, tmp_path):
    address, folder = cluster
    shutil.copy(root / "fmus" / "RigidBody.fmu", tmp_path / "Mine.fmu")
    write("mine.yaml", "extends: benchmark\nslaves: {body: {fmu: Mine.fmu}}")
    study = """
        scenario: base
        set: {duration: 4, airframe: mine.yaml, oracle.kind: linear}
        random: {parameters.body.mass: {uniform: [0.9, 1.1]}}
        samples: 8
    """
    write("study.yaml", study)
    assert cli("batch", "study.yaml", "--out", "local", "--jobs", 1)[0] == 0
    code, printed = cli("batch", "study.yaml", "--out", "remote", "--cluster", address, "--debug")
    assert code == 0, printed
    assert (tmp_path / "remote" / "results.csv").read_bytes() == (tmp_path / "local" / "results.csv").read_bytes()

    sent = Counter(re.findall(r"sent (\w+) to (\S+)", printed))
    assert set(sent.values()) == {1}
    assert len(sent) == 2 * 4  # two FMUs, the airframe and the design
    for worker in ("worker1", "worker2"):
        assert len(list((folder / worker / "bundles").glob("*/Mine.fmu"))) == 1
    code, printed = cli("batch", "study.yaml", "--out", "again", "--cluster", address, "--debug")
    assert (code, "sent " in printed) == (0, False)


def test_a_killed_worker_s_cases_are_flown_by_the_other_with_no_file_of_ours(cluster, rig):
    rig.write("neighbour.py", "import pathlib\nOFFSET = float((pathlib.Path(__file__).parent / 'in/x').read_text())")
    rig.write("in/x", "0")
    rig.study("set: {slaves.probe.files: in/x}\ngrid: {parameters.probe.x: [0, 1, 2, 3, 4, 5, 6, 7]}")
    rig.gate.touch()
    with rig.start("--out", "out", "--cluster", cluster[0]) as batch:
        victim = rig.held()
        for name in ("probe.py", "neighbour.py", "in/x", "system.yaml"):
            (rig.folder / name).unlink()
        psutil.Process(victim).parent().kill()
        rig.until(lambda: rig.held() != victim)
        rig.gate.unlink()
        assert batch.wait() == 0, batch.stdout.read()
    assert rig.found("out") == rig.undisturbed()


def test_without_dask_the_error_gives_the_command(rig, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, printed = cli("batch", "study.yaml", "--cluster", "127.0.0.1:1")
    assert (code, 'pip install "dask[distributed]"' in printed) == (2, True)


def test_the_batch_ends_when_the_last_worker_is_gone_or_none_ever_comes(cluster, rig, cli, monkeypatch):
    """It uses the cluster up, so it comes last."""
    with distributed.Client(cluster[0], set_as_default=False) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    rig.gate.touch()
    monkeypatch.setattr("pycosim.batches.cluster_workers._patience", lambda job: 0.1)
    with ThreadPoolExecutor() as threads:
        threads.submit(lambda: (rig.held(), [worker.kill() for worker in workers]))
        code, printed = cli("batch", "study.yaml", "--out", "out", "--cluster", cluster[0])
    assert (code, "no worker left" in printed, "is lost: it has had no worker" in printed) == (3, True, True), printed
    assert (rig.folder / "out" / "journal.jsonl").read_text().count('"status": "ok"') >= 1
    assert not (rig.folder / "out" / "summary.json").exists()
    code, printed = cli("batch", "study.yaml", "--out", "out", "--cluster", cluster[0])
    assert (code, "no worker has joined the cluster within 0.4 s" in printed) == (3, True), printed
