"""A wired flight's computer as controller.h and controller.c."""

import hashlib
import math
import textwrap
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np

from pycosim.base.output_folder import MARK
from pycosim.cosim import Port, System
from pycosim.flight.gains import Scales
from pycosim.flight.signals import size_of
from pycosim.onboard.c_file import STATE
from pycosim.onboard.c_values import REAL, Storage, literal
from pycosim.onboard.interface import INPUTS, Notes
from pycosim.onboard.reduction import Reduced
from pycosim.onboard.tick import Tick, fields_of

HEADER, SOURCE = "controller.h", "controller.c"
WIDTH = 120

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pycosim.onboard"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


@dataclass(frozen=True)
class Sources:
    files: dict[str, str]
    outputs: list[Port]
    single: bool
    rate: float
    notes: Notes

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if self.single else np.float64

    @property
    def digest(self) -> str:
        return hashlib.sha256("".join(self.files.values()).encode()).hexdigest()[:32]


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(f"{template}.jinja").render(mark=MARK, **values)


def generate(system: System, scales: Scales, notes: Notes, single: bool, reduced: Reduced | None = None) -> Sources:
    """`reduced` takes the place of the oracle's GP."""
    tick = Tick(system, scales, reduced)
    lines, sizes = tick.translated(single), {port.name: port.size for port in tick.outputs}
    state = [array for array in lines.c.arrays if array.written]
    values = {
        "notes": notes,
        "single": single,
        "rate": literal(system.rate, single),
        "dt": literal(1 / system.rate, single),
        "turn": literal(math.tau, single),
        "rotors": sizes["speed"],
        "commands": sizes["command"],
        "inputs": INPUTS,
        "input_fields": [fields_of("in", port) for port in INPUTS],
        "outputs": tick.outputs,
        "signals": {name: (size_of(slave.inputs), size_of(slave.outputs)) for name, slave in tick.slaves.items()},
        "set_late": [name for name, slave in tick.slaves.items() if not slave.feedthrough],  # only for their step
        "lines": lines,
        "state": state,
        "starts": [line for array in state for line in _starts(array, single)],
        "tables": [_table(array, single) for array in lines.c.arrays if array.used and not array.written],
    }
    files = {HEADER: render(HEADER, **values), SOURCE: _wrapped(render(SOURCE, **values))}
    return Sources(files, tick.outputs, single, system.rate, notes)


def _wrapped(text: str) -> str:
    """Long statements are broken at spaces."""
    lines = []
    for line in text.splitlines():
        indent = " " * (len(line) - len(line.lstrip()) + 4)
        options: dict[str, Any] = {"subsequent_indent": indent, "break_long_words": False, "break_on_hyphens": False}
        lines.append(textwrap.fill(line, WIDTH, **options) if len(line) > WIDTH and line[0] != "#" else line)
    return "\n".join(lines) + "\n"


def _numbers(array: Storage, single: bool) -> list[str]:
    return [literal(x, single) if array.type == REAL else str(int(x)) for x in array.values.ravel().tolist()]


def _starts(array: Storage, single: bool) -> list[str]:
    numbers = enumerate(_numbers(array, single))
    return [f"{STATE}->{array.name}[{i}] = {x};" for i, x in numbers if x not in ("0", "0.0", "0.0f")]


def _table(array: Storage, single: bool) -> str:
    shape = array.values.shape
    rows = textwrap.fill(", ".join(_numbers(array, single)), WIDTH - 4, break_on_hyphens=False)
    size = " * ".join(map(str, shape)) if math.prod(shape) else "1"
    return f"static const {array.type.name} {array.name}[{size}] = {{\n{textwrap.indent(rows or '0', '    ')}\n}};"
