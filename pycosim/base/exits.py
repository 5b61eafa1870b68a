"""Keeping a slave that ends the process from making it look like a success.

`no_silent_exit` works inside any process, but cannot see C's `_exit`, so an FMU's copy calls `exit` in its place.
`supervised` sees every way to end, but needs a process of its own, and so is for the command line.
"""

import atexit
import ctypes
import functools
import mmap
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from pycosim.base.errors import SimulationError

FAILED, INTERRUPTED = 3, 130  # exit codes
_ADVICE = "An FMU or a Python slave is the likely cause. With `isolate: true` on it, only its own flight fails."
_SAME_INTERRUPT = 1.0  # s within which a second Ctrl-C is the first one again, passed on by the supervisor
_PATIENCE = 5.0  # s that the child has to end, after Ctrl-C is pressed again
_SET_PARENT_DEATH_SIGNAL = 1  # an option of prctl

_os_exit = os._exit
_guards: list[int] = []  # the process of each block of `no_silent_exit` that is under way


def _say(what: str) -> None:
    os.write(2, f"error: the process {what} before its work was done. {_ADVICE}\n".encode())


def _fail_if_guarded(_: object = None) -> None:
    if os.getpid() in _guards:  # a forked child may end as it likes
        try:
            _say("was told to exit")
        finally:
            _os_exit(FAILED)


def _guarded_exit(status: int) -> NoReturn:
    _fail_if_guarded()
    _os_exit(status)


@functools.cache
def _watch_c_exit() -> object:
    """Have C's `exit` call us. Returns the callback, which the cache keeps alive."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        return None  # only glibc is known to let a handler be taken back
    handler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_fail_if_guarded)
    libc["__cxa_atexit"](handler, None, handler)

    @atexit.register
    def take_back() -> None:  # at a normal end, C's handlers run when Python is already gone
        _guards.clear()
        libc["__cxa_finalize"](handler)

    return handler


@contextmanager
def no_silent_exit() -> Iterator[None]:
    """Within it, C's `exit` and `os._exit` end the process with a message and the code 3, and `sys.exit(0)` raises."""
    _watch_c_exit()
    _guards.append(process := os.getpid())
    os._exit = _guarded_exit
    try:
        yield
    except SystemExit as stop:
        if stop.code:
            raise
        raise SimulationError("a slave's code called sys.exit before the work was done") from stop
    finally:
        if process in _guards:
            _guards.remove(process)
        if not _guards:
            os._exit = _os_exit


def supervised(work: Callable[[], int]) -> int:
    """On Linux, do `work` in a forked child, which returns its exit code. Call it before any thread starts.

    The parent does not return. It passes signals on, and ends as the child did, but with 0 only if `work` gave 0.
    """
    if sys.platform != "linux":
        return work()
    passed_on = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGCHLD}
    shared, parent = mmap.mmap(-1, 2), os.getpid()  # whether `work` has returned, and what
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it were ignored, there would be no child to wait for
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, passed_on)
    if (child := os.fork()) == 0:
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            _os_exit(FAILED)
        _count_close_interrupts_once()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        shared[:] = bytes([True, code := work()])
        return code
    interrupts = 0
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if (received := signal.sigwait(passed_on)) != signal.SIGCHLD:
            os.kill(child, received)
        interrupts += received == signal.SIGINT
        if received == signal.SIGINT and interrupts > 1 and not signal.sigtimedwait({signal.SIGCHLD}, _PATIENCE):
            os.kill(child, signal.SIGKILL)  # Python cannot see Ctrl-C while an FMU hangs in its C code
            os.waitpid(child, 0)
            _say("did not answer to Ctrl-C, and was killed")
            _os_exit(INTERRUPTED)
    return _end_like(os.waitstatus_to_exitcode(ended[1]), shared[1] if shared[0] else None)


def _count_close_interrupts_once() -> None:
    last = -_SAME_INTERRUPT

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() > last + _SAME_INTERRUPT:
            last = time.monotonic()
            raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)


def _end_like(status: int, returned: int | None) -> NoReturn:
    if status >= 0:
        if returned is None and status != FAILED:  # with that code, `no_silent_exit` has given the message
            _say(f"exited with code {status}")
        _os_exit(FAILED if returned is None else returned or status)
    import resource

    if -status in (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL):
        _say(f"crashed ({signal.strsignal(-status)})")
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # the child's core file is the one of use
    if -status != signal.SIGKILL:
        signal.signal(-status, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {-status})
    signal.raise_signal(-status)
    _os_exit(128 - status)
