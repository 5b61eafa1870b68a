"""Measure pycosim and its peers side by side, and print the tables of docs/figures.md.

make bench                                all but `scaling` and `batches`
make bench PARTS="flights query"          some of the parts below
"""

import importlib
import os
import platform
import sys
import tempfile
import time

# `commands` goes first, because it needs an empty cache, and fills it for the others.
USUAL = ("commands", "flights", "masters", "query", "ticks", "memory", "compilers")
PARTS = (*USUAL, "scaling", "batches")
COLUMNS = ("Work", "pycosim", "Peer", "Ratio")


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"there is no benchmark {min(unknown)}. Choose among {', '.join(PARTS)}.")
    # One thread for us and for the peers, so that a ratio does not depend on the number of cores.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # a user's Python keeps its bytecode
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    tables: dict[str, list[str]] = {}
    with tempfile.TemporaryDirectory(prefix="pycosim-bench-") as folder:
        os.environ["PYCOSIM_CACHE"] = f"{folder}/cache"
        try:
            for part in (part for part in PARTS if part in (parts or USUAL)):
                began, module = time.perf_counter(), importlib.import_module(f"benchmarks.{part}")
                columns = getattr(module, "COLUMNS", COLUMNS)
                head = [f"| {' | '.join(columns)} |", "|---" * len(columns) + "|"]
                for row in module.rows():
                    tables.setdefault(row.section, [*head]).append(str(row))
                print(f"{part} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
        finally:
            for section, lines in tables.items():
                print(f"\n## {section}\n", *lines, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
