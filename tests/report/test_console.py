import pytest
from rich.console import Console

from pycosim.report.console import print_table
from pycosim.report.verdict import Remark


@pytest.mark.parametrize(("terminal", "tables"), [(True, 3), (False, 1)])
def test_many_variants_break_no_name_and_no_number(terminal, tables):
    names, cells = [f"variant-{i}" for i in range(9)], [Remark(f"0.00{i}234") for i in range(9)]
    console = Console(width=55, force_terminal=terminal, color_system=None)
    with console.capture() as printed:
        print_table(console, names, [("final_error", "m", cells)])
    assert {*names, *(cell.text for cell in cells)} <= set(printed.get().split())
    assert printed.get().count("final_error") == tables
