"""The cost of the C on a Cortex-M4F: built with Arm's gcc, and counted in the Unicorn emulator."""

import ctypes
import shutil
import subprocess
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError
from pycosim.flight.signals import size_of
from pycosim.onboard.sources import SOURCE, Sources

GCC = "arm-none-eabi-gcc"
FLAGS = ("-std=c99", "-O2", "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard")
WORK = 60_000_000  # instructions to emulate. If the flight has more, its steps are taken at even intervals

_LINKING = ("--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections,-e,controller_step,-u,controller_init,-u,state")
_RAM, _RAM_SIZE = 0x2000_0000, 2**20
_INPUTS, _OUTPUTS, _STACK, _RETURN = _RAM, _RAM + 0x400, _RAM + _RAM_SIZE, _RAM + 0x1000
_PAINT = b"\xa5"


@dataclass(frozen=True)
class Cost:
    instructions: int  # of the worst step
    flash_bytes: int  # with libm's functions
    ram_bytes: int  # the state, the stack and the C library's own
    steps: int  # that were emulated
    speed_difference: float  # rad/s: the most by which a rotor's command differs from this computer's

    @property
    def needs(self) -> tuple[int, float]:
        """As a budget counts: instructions, and KiB of flash and RAM together."""
        return self.instructions, (self.flash_bytes + self.ram_bytes) / 1024


def why_not_measurable() -> str | None:
    if not (find_spec("unicorn") and find_spec("elftools")):
        return "install the extra `target`, as in pip install '.[target]'"
    if not shutil.which(GCC):
        return "install gcc-arm-none-eabi and libnewlib-arm-none-eabi"
    libm = subprocess.run([GCC, *FLAGS, "-print-file-name=libm.a"], capture_output=True, text=True, check=False)
    return None if Path(libm.stdout.strip()).is_absolute() else "install libnewlib-arm-none-eabi"


def build(scratch: Path) -> Path:
    """Link the sources in a folder with libm and one state."""
    (scratch / "state.c").write_text('#include "controller.h"\ncontroller_state state;\n')
    command = [GCC, *FLAGS, *_LINKING, SOURCE, "state.c", "-lm", "-o", "controller.elf"]
    done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode != 0:
        raise SimulationError(f"{GCC} failed:\n" + "\n".join(done.stderr.splitlines()[:20]))
    return scratch / "controller.elf"


def measure(sources: Sources, library: Path, inputs: Array) -> Cost:
    """Replay a flight's `inputs`. The `library` for this computer lies beside the sources.

    It makes every step, and the emulator repeats some of them from the same state.
    """
    board, host = Board(build(library.parent)), ctypes.CDLL(str(library))
    state, outputs = ctypes.create_string_buffer(board.state_size), np.zeros(size_of(sources.outputs), sources.dtype)
    rotors, rows = sources.outputs[0].size, np.ascontiguousarray(inputs, sources.dtype)
    host.controller_init(state)
    worst = board.count(state.raw, rows[0].tobytes(), 0)
    stride, steps, difference = 1 + len(rows) * worst // WORK, 0, 0.0
    for number, row in enumerate(rows):
        before = state.raw
        host.controller_step(state, row.ctypes, outputs.ctypes)
        if number % stride == 0:
            worst, steps = board.count(before, row.tobytes(), worst), steps + 1
            speeds = np.frombuffer(board.cpu.mem_read(_OUTPUTS, outputs.nbytes), sources.dtype)[:rotors]
            difference = max(difference, float(np.abs(speeds - outputs[:rotors]).max()))
    return Cost(worst, board.flash, board.static_ram + board.stack_used(), steps, difference)


class Board:
    """An emulated processor that has the program loaded."""

    def __init__(self, path: Path) -> None:
        import unicorn
        from elftools.elf.elffile import ELFFile
        from unicorn import arm_const

        self.arm = arm_const
        self.cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        with path.open("rb") as file:
            elf = ELFFile(file)
            loaded = [section for section in elf.iter_sections() if section["sh_flags"] & 2]
            end = max(section["sh_addr"] + section["sh_size"] for section in loaded)
            cpu.mem_map(0, (end // 4096 + 1) * 4096)
            for section in loaded:
                cpu.mem_write(section["sh_addr"], section.data())
            self.flash = sum(section["sh_size"] for section in loaded if section["sh_type"] != "SHT_NOBITS")
            self.static_ram = sum(section["sh_size"] for section in loaded if section["sh_flags"] & 1)
            symbols = {symbol.name: symbol for symbol in elf.get_section_by_name(".symtab").iter_symbols()}
        self._step, self._state = symbols["controller_step"]["st_value"], symbols["state"]["st_value"]
        self.state_size = symbols["state"]["st_size"]
        cpu.mem_map(_RAM, _RAM_SIZE)
        cpu.mem_write(_RAM, _PAINT * _RAM_SIZE)
        registers = {"R0": self._state, "R1": _INPUTS, "R2": _OUTPUTS, "SP": _STACK, "LR": _RETURN | 1}
        for name, value in registers.items():
            cpu.reg_write(getattr(arm_const, f"UC_ARM_REG_{name}"), value)
        self._entering = cpu.context_save()

    def returns_within(self, state: bytes, inputs: bytes, instructions: int) -> bool:
        self.cpu.context_restore(self._entering)
        self.cpu.mem_write(self._state, state)
        self.cpu.mem_write(_INPUTS, inputs)
        self.cpu.emu_start(self._step, _RETURN, count=instructions)
        return bool(self.cpu.reg_read(self.arm.UC_ARM_REG_PC) == _RETURN)

    def count(self, state: bytes, inputs: bytes, least: int) -> int:
        """The instructions of one step, or `least` if that is more. Unicorn can only stop at a count."""
        if least and self.returns_within(state, inputs, least):
            return least
        low, high = least, least + 64
        while not self.returns_within(state, inputs, high):
            low, high = high, least + 4 * (high - least)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.returns_within(state, inputs, middle) else (middle, high)
        self.returns_within(state, inputs, high)  # which leaves the outputs
        return high

    def stack_used(self) -> int:
        return len(bytes(self.cpu.mem_read(_RETURN, _STACK - _RETURN)).lstrip(_PAINT))
