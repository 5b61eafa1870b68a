"""The compiled loop. It runs each tick's program, a table of instructions, on the one array of signals.

When an instruction needs Python, the loop returns. Python does that work and resumes the loop at the next
instruction. So a Python slave is called as any function is, with its exceptions and Ctrl-C, and slows only itself.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel
from pycosim.base.native import wall_clock
from pycosim.base.pointers import Entry, Struct, call, call_entry, struct
from pycosim.cosim.clock import Clock
from pycosim.cosim.slave import DEFER, JUMPED, MAY_HAVE_JUMPED, STEP

# The operations, with the meaning of their three operands. "Sources" is where their places begin in `indices`.
COPY = 0  # the first target, how many, the sources
CONVERT = 1  # the same, with each target's scale and offset
CALL = 2  # the address of an entry or 0, the method, and the slave's period
LOOK_AHEAD = 3  # the same, for the outputs at the end of that period
OFFER = 4  # the first output, how many, and whether to offer the midpoint
WHEN_DUE = 5  # where in `indices` the tick is stored from which on the handler is called
RECORD = 6  # where the places of the block's columns begin
NEXT_TICK, RETURN = 7, 8

#: The array has these parts, each with a place for every signal. After a continuous slave's step, its outputs are
#: OFFERED to the slaves that step later. The others hold its outputs at the END of that step, those that are KEPT from
#: its start, how far each MOVED in each of the last two steps, and every signal's value at the START of the run.
NOW, OFFERED, END, KEPT, MOVED, MOVED_BEFORE, START = PARTS = range(7)

#: Why the loop has returned. A result of 0 or more is the number of an instruction whose `handler` must run.
RETURNED, PAUSED, STOPPED, NO_PROGRAM = -1, -2, -3, -4

JUMP = 4  # an output that moves this many times as far as in one of the last two steps is taken to have jumped
PAUSE = 100_000_000  # ns after which the loop lets Python see Ctrl-C and show progress
_BETWEEN_TICKS = -1


class Instruction(NamedTuple):
    operation: int
    a: int = 0
    b: int = 0
    c: int = 0
    name: str = ""  # of the slave to report if the handler raises
    handler: Callable[[float], object] | None = None  # takes the time


@struct
class State(Struct):
    time: float
    tick: int
    stop: int  # the first tick that the loop does not run
    next: int  # the number of the next instruction
    result: int  # of the compiled method that has asked for Python
    step_result: int  # whether the last step has made an output jump
    row: int  # the next row of the recorder's block
    rows: int  # the loop pauses when the block has this many rows
    paused_at: int  # the tick of the last pause
    began: int  # the wall clock's reading after that pause


class _Memory(NamedTuple):
    state: State
    array: Array
    scale: Array
    offset: Array
    discrete: Indices
    block: Array
    code: Indices  # a row for each instruction
    indices: Indices
    periods: Indices  # the different periods of the slaves and the record, in ticks
    due: Indices  # for each of them: 0 if it is not due at this tick, 1 if it is, and 2 if it also steps
    programs: Indices  # a row for each program: its `due`, and then the number of its first instruction
    ticks: int
    sample_period: int
    numerator: float  # the tick rate is numerator / denominator. They are floats, since they may not fit 64 bits
    denominator: float
    start: float
    wall_clock: int
    reading: Indices


class Machine:
    def __init__(
        self, clock: Clock, array: Array, scale: Array, offset: Array, discrete: Indices, block: Array
    ) -> None:
        self.state = State(time=clock.start, stop=clock.ticks, next=_BETWEEN_TICKS)
        self.active = ""  # the slave that Python has called last
        self.periods, self.indices = clock.periods, np.zeros(0, np.intp)
        self._due, self._programs = np.zeros(len(self.periods), np.intp), list[list[int]]()
        self._code: list[Instruction] = []
        self._entry, self._stale = Entry(_resume), True
        self._arrays = (array, scale, offset, discrete, block)
        self._constants: tuple[Any, ...] = (
            clock.ticks,
            clock.sample_period,
            *map(float, clock.rate),
            float(clock.start),
            wall_clock(),
        )

    def index(self, values: Sequence[int] | Indices) -> int:
        """Append the values to `indices`, and return where they begin."""
        self.indices, self._stale = np.append(self.indices, np.array(values, np.intp)), True
        return len(self.indices) - len(values)

    def routine(self, code: Sequence[Instruction]) -> Callable[[], object]:
        """A function that runs these instructions at the present time. A handler may call it."""
        return partial(self._run_routine, self._add([*code, Instruction(RETURN)]))

    def go_back(self, instructions: int) -> None:
        self.state.next -= instructions

    def run(self, rows: int, program_for: Callable[[dict[int, int]], Sequence[Instruction]]) -> bool:
        """Run until the block has this many rows, or for a short while. Returns False at the `stop`.

        `program_for` takes the `due` of each period, and returns the program. It is called once for each combination.
        """
        state = self.state
        state.row, state.rows, state.paused_at = 0, rows, state.tick
        while (reason := self._run()) == NO_PROGRAM:
            due = self._due.tolist()
            code = program_for(dict(zip(self.periods, due, strict=True)))
            self._programs.append([*due, self._add([*code, Instruction(NEXT_TICK)])])
        return reason == PAUSED

    def _add(self, code: list[Instruction]) -> int:
        self._code, self._stale = self._code + code, True
        return len(self._code) - len(code)

    def _run_routine(self, first: int) -> None:
        after, caller, self.state.next = self.state.next, self.active, first
        self._run()
        self.state.next, self.active = after, caller

    def _run(self) -> int:
        if self._stale:
            self._bind()
        resume, state, handlers = self._resume, self.state, self._handlers
        while (reason := resume()) >= 0:
            self.active, handler = handlers[reason]
            handler(state.time)
        return reason

    def _bind(self) -> None:
        code = np.array([instruction[:4] for instruction in self._code], np.intp).reshape(-1, 4)
        programs = np.array(self._programs, np.intp).reshape(-1, len(self.periods) + 1)
        tables = (code, self.indices, np.array(self.periods, np.intp), self._due, programs)
        parts = (self.state, *self._arrays, *tables, *self._constants, np.zeros(2, np.intp))
        self._entry.bind(_Memory._make(parts))
        function, memory = self._entry.words.tolist()  # called untyped, since converting arguments is slow
        self._resume: Callable[[], int] = partial(ctypes.CFUNCTYPE(ctypes.c_int)(function), ctypes.c_void_p(memory))
        self._handlers = [(instruction.name, instruction.handler or float) for instruction in self._code]
        self._stale = False


@inner_kernel
def _resume(m: _Memory, _method: int, _time: float, _dt: float) -> int:
    """Returns the number of the instruction whose handler is to be called, or another reason."""
    state, array, code, indices = m.state, m.array, m.code, m.indices
    while True:
        if state.next == _BETWEEN_TICKS:
            reason = _begin_tick(m)
            if reason:
                return reason
        number = state.next
        state.next += 1
        operation, a, b, c = code[number, 0], code[number, 1], code[number, 2], code[number, 3]
        if operation == COPY:
            for i in range(b):
                array[np.uintp(a + i)] = array[np.uintp(indices[np.uintp(c + i)])]  # unsigned: no test for wrapping
        elif operation == CONVERT:
            for i in range(b):
                array[a + i] = array[indices[c + i]] * m.scale[a + i] + m.offset[a + i]
        elif operation <= LOOK_AHEAD:
            dt = c * m.denominator / m.numerator
            state.result = call_entry(a, b, state.time + dt if operation == LOOK_AHEAD else state.time, dt, DEFER)
            if state.result >= DEFER:
                return number
            if b == STEP:
                state.step_result = state.result
        elif operation == OFFER:
            _offer(array, m.discrete, a, b, c, state.step_result)
        elif operation == WHEN_DUE:
            if state.tick >= indices[a]:
                return number
        elif operation == RECORD:
            if m.sample_period == 1 or state.tick % m.sample_period == 0:
                row = m.block[state.row]
                for i in range(len(row)):
                    row[i] = array[np.uintp(indices[np.uintp(a + i)])]
                state.row += 1
        elif operation == NEXT_TICK:
            state.tick, state.next = state.tick + 1, _BETWEEN_TICKS
        else:
            return RETURNED


@inner_kernel
def _begin_tick(m: _Memory) -> int:
    state, tick = m.state, m.state.tick
    if state.row == state.rows:
        return PAUSED
    if tick >= state.stop:
        return STOPPED
    call(m.wall_clock, (m.reading.ctypes.data, 1))  # at every tick, since quick ticks may turn slow
    now = 1_000_000_000 * m.reading[0] + m.reading[1]
    if tick == state.paused_at:
        state.began = now
    elif abs(now - state.began) > PAUSE:
        return PAUSED
    state.time = m.start + tick * m.denominator / m.numerator
    for i, period in enumerate(m.periods):
        m.due[i] = 0 if period > 1 and tick % period else 1 + (tick + period <= m.ticks)
    for program in range(len(m.programs)):
        fits = True
        for i in range(len(m.due)):
            fits &= m.programs[program, i] == m.due[i]
        if fits:
            state.next = m.programs[program, len(m.due)]
            return 0
    return NO_PROGRAM


@inner_kernel
def _offer(array: Array, discrete: Indices, first: int, count: int, midpoint: int, step_result: int) -> None:
    """Copy the outputs at the end of the step to OFFERED, and restore the outputs of the step's start.

    A discrete output, or one that has jumped, is offered with its start value. Its end value would act too early.
    """
    size = len(discrete)
    for i in range(first, first + count):
        start, end = array[KEPT * size + i], array[i]
        moved, last = abs(end - start), array[MOVED * size + i]
        sudden = moved > JUMP * min(last, array[MOVED_BEFORE * size + i])  # two steps, for both edges of a short pulse
        array[MOVED_BEFORE * size + i] = last
        if discrete[i] or step_result == JUMPED or (step_result == MAY_HAVE_JUMPED and sudden):
            end = start
        array[OFFERED * size + i] = (start + end) * 0.5 if midpoint else end
        array[END * size + i], array[MOVED * size + i], array[i] = end, moved, start
