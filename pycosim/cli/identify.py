"""`pycosim identify`."""

from pathlib import Path

from rich import box
from rich.table import Table
from rich.text import Text

from pycosim.cli import terminal
from pycosim.identification.prediction import AXES
from pycosim.identification.results import identify


def identify_from_logs(name: str, train: list[Path], test: list[Path], out: Path) -> None:
    result = identify(name, train, test, out=out)
    summary, show = result.summary, terminal.out.print
    for role in ("train", "test"):
        for flight in summary[role]:
            show(f"{role} {flight['path']}: {flight['seconds']:.1f} s")

    table = Table("parameter", "value", "95% interval", "unit", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for key, found in summary["parameters"].items():
        if found["identified"]:
            table.add_row(
                Text(key), f"{found['value']:.4g}", f"{found['low']:.4g} to {found['high']:.4g}", found["unit"]
            )
    show()
    show(table)
    show()
    if battery := summary["battery"]:
        show(f"The thrust is that with {battery['voltage']:.3g} V at the battery, the mean of the flights.")
    for key, why in summary["not_identified"].items():
        used = f" Using {why['used']:.4g}, from {why['source']}." if "used" in why else ""
        show(f"Not identified: {key}: {why['reason']}.{used} Fly {why['manoeuvre']}.")
    if curve := summary["curve"]:
        between = "{:.2f} to {:.2f}".format(*curve["identified_between"])
        show(f"Not identified: the throttle curve outside {between}. Fly wider throttle steps for more of it.")

    if summary["scores"]:
        table = Table("airframe", *AXES, box=box.SIMPLE_HEAD)
        for airframe, errors in summary["scores"].items():
            table.add_row(airframe, *(f"{errors[axis]:#.3g}" for axis in AXES))
        show(f"\nRMS error in m/s² and rad/s² on {summary['tested_on']}:")
        show(table)
    show(f"Results are in {out}: {', '.join(path.name for path in result.files)}")
