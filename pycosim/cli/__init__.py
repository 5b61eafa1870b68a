"""The command line: arguments in, exit code out."""

from pycosim.cli.app import main

__all__ = ["main"]
