"""`pycosim learn`."""

from pathlib import Path

from rich import box
from rich.table import Table

from pycosim.base.errors import InputError
from pycosim.base.output_folder import SUMMARY, claim
from pycosim.base.progress import Stage
from pycosim.cli import terminal
from pycosim.cli.progress import progress_bars
from pycosim.logs.config import read_config
from pycosim.logs.run_folders import variants_in


def learn_from_logs(name: str, train: list[Path], test: list[Path], out: Path) -> None:
    if variants_in(out):
        raise InputError(f"{out}: it has the summary.json of a run, which its traces need. Give another --out.")
    with claim(out, [*train, *test]) as folder:
        config = read_config(name)

        from pycosim.logs.output_files import FIGURE, ORACLE, not_learned, save
        from pycosim.logs.pipeline import learn, read_flights
        from pycosim.logs.scoring import AXES, scores

        flights = read_flights(config, train, test)
        folder.prepare([SUMMARY, FIGURE], keep=[ORACLE])  # scenarios may be flying the earlier oracle
        for role, labels in (("train", flights.train), ("test", flights.test)):
            for flight in labels:
                dropped = [f"{seconds:.2f} s ({reason})" for reason, seconds in flight.windows.dropped.items()]
                dropped += [f"{n} row{'s' if n > 1 else ''} ({reason})" for reason, n in flight.dropped_rows.items()]
                reasons = ", ".join(dropped) or "nothing"
                terminal.out.print(f"{role} {flight.path}: {flight.windows.seconds:.1f} s; dropped {reasons}")
        with progress_bars(["gp"]) as progress:
            learned = learn(config, flights, lambda share: progress("gp", Stage("fitting"), share))
            progress("gp", Stage("ok", final=True), 1.0)
        written = save(learned, out)

    table = Table("model", box=box.SIMPLE_HEAD)
    for axis in AXES:
        table.add_column(f"body {axis}", justify="right")
    for model, by_axis in scores(learned.forecasts).items():
        table.add_row(model, *map(_cell, by_axis.values()))
    terminal.out.print("\nRMS error on the test flights in m/s², and the share that the 95% band covers:")
    terminal.out.print(table)
    if missing := not_learned(learned):
        terminal.out.print(f"{', '.join(missing)}: {next(iter(missing.values()))}.")
    terminal.out.print(f"Results are in {out}: {', '.join(path.name for path in written)}")


def _cell(score: dict[str, float | None]) -> str:
    return "–" if score["rms"] is None else "{rms:#.3g} ({coverage:4.0%} in ±{band:#.2g})".format_map(score)
