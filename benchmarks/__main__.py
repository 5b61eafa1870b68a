"""Measure pycosim and its peers side by side, and print the tables of docs/figures.md.

make bench                                all but `batches`; about ten minutes
make bench PARTS="flights query"          some of: flights compilers query masters ticks scaling batches
"""

import importlib
import os
import platform
import sys
import tempfile

PARTS = ("flights", "compilers", "query", "masters", "ticks", "scaling", "batches")


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"there is no benchmark {min(unknown)}. Choose among {', '.join(PARTS)}.")
    # One thread for us and for the peers, so that a ratio does not depend on the number of cores.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # a user's Python keeps its bytecode
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | pycosim | Peer | Ratio |\n---|---|---|---|")
    with tempfile.TemporaryDirectory(prefix="pycosim-bench-") as cache:
        os.environ["PYCOSIM_CACHE"] = cache
        for part in parts or PARTS[:-1]:
            for row in importlib.import_module(f"benchmarks.{part}").rows():
                print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
