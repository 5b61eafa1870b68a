"""A child process that answers requests, so that a crash or a hang is only an exception in the parent."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from typing import Any

from pycosim.base.errors import InputError

LAUNCH_LIMIT = 120.0  # s for Python to start, before any of a user's code runs


class ChildExited(Exception):
    """The child process has ended. A negative `code` is the signal that killed it."""

    def __init__(self, code: int) -> None:
        super().__init__(f"crashed ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}")
        self.code = code


class Child:
    """Runs `serve(pipe)`, a function of an importable module. It ends with its parent, even after a kill."""

    def __init__(self, serve: Callable[[Connection], None], environment: Mapping[str, str] | None = None) -> None:
        if os.name != "posix":
            raise InputError("batches and `isolate` need Linux or macOS. On Windows, use WSL.")
        self._pipe, child_end = multiprocessing.Pipe()
        with child_end:
            code = (
                f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import _main; "
                f"from {serve.__module__} import {serve.__name__} as serve; _main(serve, {child_end.fileno()})"
            )
            self._process = subprocess.Popen(
                [sys.executable, "-c", code],
                stdin=subprocess.PIPE,
                pass_fds=[child_end.fileno()],
                start_new_session=True,  # so Ctrl-C reaches only the parent, and `kill` ends the child's children
                env={**os.environ, **(environment or {})},
            )

    def send(self, request: object) -> None:
        with contextlib.suppress(OSError):  # the next `receive` reports the cause
            self._pipe.send(request)

    def receive(self, limit: float) -> Any:
        """The next answer. On `ChildExited`, or `TimeoutError` after `limit` seconds, the child is closed."""
        try:
            if self._pipe.poll(limit):
                return self._pipe.recv()
        except (EOFError, OSError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            raise ChildExited(self.close()) from None
        except KeyboardInterrupt:
            self.close()
            raise
        self.close()
        raise TimeoutError

    def kill(self) -> None:
        """Safe to call from any thread. A thread that waits in `receive` then gets `ChildExited`."""
        if not self._pipe.closed:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> int:
        """End the child and whatever it started, and return its exit code."""
        self.kill()
        with self._process, self._pipe:
            return self._process.wait()

    @property
    def closed(self) -> bool:
        return self._pipe.closed


def _main(serve: Callable[[Connection], None], descriptor: int) -> None:
    def end_with_the_parent() -> None:
        os.read(parent, 1)  # nothing is ever written, so this returns when the parent is gone
        os.killpg(0, signal.SIGKILL)

    parent = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.set_inheritable(descriptor, False)  # else a surviving subprocess keeps the pipe open, and hides our exit
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    with Connection(descriptor) as pipe, contextlib.suppress(EOFError, ConnectionError):
        serve(pipe)
