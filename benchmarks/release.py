"""The release that today's code is measured against, unpacked beside it."""

import compileall
import functools
import io
import subprocess
import tarfile
from pathlib import Path

from benchmarks.measuring import ROOT, Unavailable
from pycosim.base.cache import cache_root

RELEASE = "49c18bf"  # whose shipped FMUs were the embedded compiler's, stepped as Co-Simulation


def environment(tree: Path, cache: Path) -> dict[str, str]:
    """Under it Python runs this tree's pycosim, which keeps all that it compiles or learns in `cache`."""
    return {"PYTHONPATH": str(tree), "PYCOSIM_CACHE": str(cache), "NUMBA_CACHE_DIR": str(cache / "numba")}


@functools.cache
def released() -> dict[str, str]:
    """The release's environment. It lasts as long as the benchmark's cache."""
    try:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise Unavailable("it takes git, and a clone with its history") from error
    tree = cache_root().with_name("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(tree, filter="data")
    compileall.compile_dir(tree / "pycosim", quiet=1)
    return environment(tree, tree / "cache")
