"""`python -m pycosim`, and the `pycosim` script."""

import gc
import sys

from pycosim.base.exits import supervised
from pycosim.cli import main


def program() -> None:
    # The numerical libraries make a million lasting objects. Searching them for cycles, again and again while they
    # load and once more at exit, would add a tenth to a run.
    gc.set_threshold(100_000)
    code = main() if sys.argv[1:2] in (["batch"], ["tune"]) else supervised(main)  # these fly in processes of their own
    gc.freeze()
    sys.exit(code)


if __name__ == "__main__":
    program()
