import threading

import pytest

from pycosim.base.cache import cached
from pycosim.base.errors import InputError
from pycosim.base.files import atomic, read_text
from pycosim.base.shipped import locate


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "f").write_bytes(f"# 5 µs – ok{newline}a: 1{newline}".encode(encoding))
    assert read_text(tmp_path / "f", 1000) == "# 5 µs – ok\na: 1\n"


@pytest.mark.parametrize(("content", "message"), [(b"PK\3\4\0\0", "not a text file"), (b"x" * 101, "larger than")])
def test_what_is_no_text_is_refused(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f", 100)


def test_a_missing_file_gets_its_neighbour_offered(write, tmp_path):
    write("severe.yaml", "")
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'severe\.yaml'"):
        read_text(tmp_path / "sever.yaml", 100)


def test_a_write_that_fails_leaves_the_old_file_and_no_scraps(write, tmp_path):
    def fill_the_disk(path):
        with atomic(path) as partial:
            partial.write_text("half")
            raise OSError(28, "No space left on device")

    path = write("summary.json", "old")
    with pytest.raises(InputError, match="cannot be written: No space left"):
        fill_the_disk(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("summary.json", "old")]


def test_parallel_runs_make_a_cache_entry_once(tmp_path):
    made, together = [], threading.Barrier(4)

    def fetch():
        together.wait()
        cached(tmp_path / "entry", lambda path: made.append(path.write_text("whole")))

    threads = [threading.Thread(target=fetch) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(made) == 1
    assert (tmp_path / "entry").read_text() == "whole"


def test_the_scraps_of_a_killed_run_are_cleared(write, tmp_path):
    write("partial-entry/old", "")
    assert list(cached(tmp_path / "entry", lambda path: path.mkdir()).iterdir()) == []


def test_bare_names_and_paths(root, tmp_path):
    assert locate("severe", tmp_path, "scenario") == root / "scenarios" / "severe.yaml"
    assert locate(r"sub\severe.yaml", tmp_path, "scenario") == tmp_path / "sub" / "severe.yaml"
    with pytest.raises(InputError, match="Did you mean 'severe'"):
        locate("sever", tmp_path, "scenario")
    with pytest.raises(InputError, match="use forward slashes"):
        locate("fmus\new.fmu", tmp_path)
