"""Verdicts and tables for a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.segment import Segments
from rich.table import Table
from rich.text import Text

from pycosim.report.verdict import Remark

_STYLES = {"good": "green", "doubtful": "yellow", "bad": "bold red", "plain": "", "aside": "dim"}
LOG_WIDTH = 160  # where there is no terminal


def styled(remark: Remark) -> Text:
    return Text(remark.text, _STYLES[remark.tone])


def print_table(console: Console, columns: Iterable[str], rows: Sequence[tuple[str, str, Sequence[Remark]]]) -> None:
    """Each row is a name, a unit and its cells. Columns that do not fit go into a further table."""
    names, labels = list(columns), [Text.assemble(name, (f" {unit}".rstrip(), "dim")) for name, unit, _ in rows]
    room = (console.width if console.is_terminal else LOG_WIDTH) - max(map(len, labels)) - 2
    blocks, left = list[list[int]](), 0
    for place, name in enumerate(names):
        width = 2 + max(cell_len(name), *(cell_len(cells[place].text) for *_, cells in rows))
        if width > left:
            blocks.append([])
            left = room
        blocks[-1].append(place)
        left -= width
    for block in blocks:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        table.add_column("", no_wrap=True)
        for place in block:
            table.add_column(Text(names[place]), justify="right", overflow="fold")
        for label, (*_, cells) in zip(labels, rows, strict=True):
            table.add_row(label, *(styled(cells[place]) for place in block))
        options = console.options if console.is_terminal else console.options.update_width(LOG_WIDTH)
        console.print(Segments(console.render(table, options)), crop=False, end="")
