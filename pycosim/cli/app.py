"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

import io
import logging
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.text import Text
from typer.core import TyperCommand

from pycosim import __version__
from pycosim.base.errors import InputError, SimulationError
from pycosim.base.log import log
from pycosim.base.output_folder import withdraw_verdict
from pycosim.base.shipped import locate
from pycosim.cli import terminal
from pycosim.cli.folders import default_folder
from pycosim.cli.terminal import Exit

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
airframe = typer.Typer(no_args_is_help=True, help="Describe an FMU as an airframe, and check the description.")
app.add_typer(airframe, name="airframe")

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where results go.", show_default="results/NAME")]
Only = Annotated[list[str] | None, typer.Option(metavar="VARIANT", help="Run only this variant. Repeatable.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key in every variant. Repeatable.")
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=1024, help="Flights at once.", show_default="one for each core")
]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fly on a Dask scheduler's workers.")]


def _out_option(suffix: str) -> Any:
    return typer.Option(metavar="DIR", help="Where results go.", show_default=f"results/NAME{suffix}")


class _TakesLists(TyperCommand):
    """Reads `--train a b`, which a shell's glob gives, as `--train a --train b`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled, option = list[str](), ""
        for word in args:
            if word.startswith("-"):
                option = word.partition("=")[0]
            elif option in ("--train", "--test") and spelled[-1] != option:
                spelled.append(option)
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.out.print(f"pycosim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks and FMUs' logs. In any position.")] = False,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Find the gentlest gains that keep an airframe within tolerance, by co-simulation of FMUs.

    Exit codes: 0 done, 1 a requirement or check failed, 2 bad input, 3 a simulation failed.
    """


@app.command()
def run(
    scenario: Annotated[str, typer.Argument(help="A scenario, a shipped one's name such as severe, an FMU or an SSP.")],
    out: Out = None,
    only: Only = None,
    settings: Settings = None,
    check_step: Annotated[
        bool, typer.Option("--check-step", help="Run again at half the step, and say how far the results move.")
    ] = False,
) -> None:
    """Run a scenario's variants, compare them, and write their results."""
    withdraw_verdict(out := out or default_folder(scenario))
    from pycosim.cli.run import run_file

    raise typer.Exit(run_file(scenario, out, only, settings or [], check_step))


@app.command()
def margins(
    scenario: Annotated[str, typer.Argument(help="A scenario, or a shipped one's name such as realistic.")],
    out: Annotated[Path | None, _out_option("-margins")] = None,
    only: Only = None,
    settings: Settings = None,
) -> None:
    """Measure the gain, phase and delay margins of each variant's four loops, at a hover."""
    withdraw_verdict(out := out or default_folder(scenario, "-margins"))
    from pycosim.cli.margins import measure_margins

    raise typer.Exit(measure_margins(scenario, out, only, settings or []))


@app.command()
def batch(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="STUDY", help="A study, or a shipped one's name; or scenarios, or folders of them."),
    ],
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Fail on regressions from an earlier batch's results.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set a key of the study, or of each scenario."),
    ] = None,
) -> None:
    """Fly every case of a study, judge them, and write a report. The same command resumes."""
    withdraw_verdict(out := out or default_folder(sources[0] if len(sources) == 1 else "scenarios"))
    from pycosim.cli.batch import run_batch

    raise typer.Exit(run_batch(sources, out, jobs, cluster, baseline, settings or []))


@app.command()
def tune(
    study: Annotated[str, typer.Argument(help="A study, or a shipped one's name such as fleet.")],
    out: Annotated[Path | None, _out_option("-tuned")] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a key of the study, or of its scenario.")
    ] = None,
) -> None:
    """Find the gentlest gains that keep a study's requirements over its fleet, and validate them on fresh vehicles."""
    withdraw_verdict(out := out or default_folder(study, "-tuned"))
    from pycosim.cli.tune import run_tune

    raise typer.Exit(run_tune(study, out, jobs, cluster, settings or []))


@app.command()
def replay(
    study: Annotated[str, typer.Argument(help="A study, or the name of a shipped one.")],
    case: Annotated[int, typer.Argument(help="The number in the column `case` of its results.")],
    out: Annotated[Path | None, _out_option("-case-N")] = None,
    only: Only = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="The same settings that the batch was given.")
    ] = None,
) -> None:
    """Fly one case of a study again, with its full trace and a run's report."""
    withdraw_verdict(out := out or default_folder(study, f"-case-{case}"))
    from pycosim.cli.batch import replay_case

    raise typer.Exit(replay_case(study, case, out, only, settings or []))


@app.command()
def export(
    scenario: Annotated[str, typer.Argument(help="A scenario, or a shipped one's name such as severe.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the files go.", show_default="results/NAME-export")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="VARIANT", help="The variant, if there are several.")
    ] = None,
    precision: Annotated[Literal["single", "double"], typer.Option(help="Double keeps the whole GP.")] = "single",
    instructions: Annotated[
        int | None, typer.Option(metavar="N", help="The budget of a step on a Cortex-M4F.", show_default="100000")
    ] = None,
    kib: Annotated[
        int | None, typer.Option(metavar="N", help="The budget of flash and RAM.", show_default="64")
    ] = None,
    settings: Settings = None,
) -> None:
    """Write a variant's controller, oracle and allocator as C and as an FMU, and fly that."""
    withdraw_verdict(out := out or default_folder(scenario, "-export"))
    from pycosim.cli.export import export_file

    raise typer.Exit(export_file(scenario, out, only, settings or [], precision, instructions, kib))


@app.command()
def schema(
    kind: Annotated[Literal["scenario", "airframe", "study", "logs"], typer.Argument(help="The kind of file.")],
) -> None:
    """Print the JSON Schema of a kind of file, for an editor."""
    import json

    from pycosim.config.json_schema import json_schema

    typer.echo(json.dumps(json_schema(kind), indent=1))


@app.command(cls=_TakesLists)
def learn(
    config: Annotated[
        str, typer.Argument(help="A log configuration or a scenario, or a shipped one's name, such as crazyflie-logs.")
    ],
    train: Annotated[list[Path], typer.Option(metavar="LOG...", help="The flights to learn from. Repeatable.")],
    test: Annotated[list[Path], typer.Option(metavar="LOG...", help="The flights to score on. Repeatable.")],
    out: Annotated[Path | None, _out_option("-oracle")] = None,
) -> None:
    """Fit an oracle to flight logs (traces, CSV or PX4 ULog), and score it on other flights."""
    from pycosim.cli.learn import learn_from_logs

    learn_from_logs(config, train, test, out or default_folder(config, "-oracle"))


@app.command(cls=_TakesLists)
def identify(
    config: Annotated[str, typer.Argument(help="A log configuration, whose airframe has the mass and the layout.")],
    train: Annotated[list[Path], typer.Option(metavar="LOG...", help="The flights to fit. Repeatable.")],
    test: Annotated[
        list[Path] | None, typer.Option(metavar="LOG...", help="The flights to predict. Repeatable.")
    ] = None,
    out: Annotated[Path | None, _out_option("-identified")] = None,
) -> None:
    """Estimate a vehicle's thrust, lag, inertia and drag from flight logs, and write its airframe and a study."""
    withdraw_verdict(out := out or default_folder(config, "-identified"))
    from pycosim.cli.identify import identify_from_logs

    identify_from_logs(config, train, test or [], out)


@app.command()
def build(
    file: Annotated[str, typer.Argument(metavar="FILE.mo", help="A Modelica file, alone or in a package folder.")],
    model: Annotated[str, typer.Option(metavar="CLASS", help="The full name of the class to compile.")],
    compiler: Annotated[
        Literal["openmodelica", "embedded"] | None,
        typer.Option(help="Which compiler.", show_default="openmodelica, if omc is found"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.fmu", help="Where the FMU goes.", show_default="NAME.fmu")
    ] = None,
) -> None:
    """Compile a Modelica class to an FMI 2.0 FMU."""
    from pycosim.modelica import build_fmu

    out = out or Path(f"{model.rpartition('.')[2]}.fmu")
    used = build_fmu(locate(file, kind="model"), model, out, compiler)
    terminal.out.print(f"Built {out} from {model} with the {used} compiler.")


@app.command()
def inspect(fmu: Annotated[str, typer.Argument(help="An FMU file.")]) -> None:
    """Show an FMU's interface, exporter, platforms and problems. None of its code runs."""
    from pycosim.cli.intake import inspect_fmu

    inspect_fmu(fmu)


@airframe.command()
def new(
    fmu: Annotated[str, typer.Argument(help="The FMU of a whole airframe.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file to write.", show_default="print it")
    ] = None,
) -> None:
    """Draft an airframe file from an FMU's names and units, with each guess marked."""
    from pycosim.cli.intake import draft_airframe

    draft_airframe(fmu, out)


@airframe.command()
def check(
    file: Annotated[str, typer.Argument(metavar="AIRFRAME", help="An airframe file, or the name of a shipped one.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the checks as JSON.")] = False,
) -> None:
    """Probe an airframe with short open-loop tests, and say where it disagrees with its file."""
    from pycosim.cli.intake import check_airframe

    raise typer.Exit(check_airframe(file, as_json))


def main(arguments: list[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    debug = "--debug" in arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console that lacks ≤ is no reason to fail
    handler = terminal.LogHandler()
    log.setLevel(logging.DEBUG if debug else logging.WARNING)
    log.addHandler(handler)
    try:
        app([argument for argument in arguments if argument != "--debug"], prog_name="pycosim")
    except SystemExit as stop:
        return int(stop.code or Exit.DONE)
    except Exception as error:
        log.debug("traceback", exc_info=True)
        expected = isinstance(error, InputError | SimulationError)
        message = str(error) if expected else f"unexpected {type(error).__name__}: {error}. --debug shows where."
        terminal.err.print(Text.assemble(("error: ", "bold red"), message))
        return Exit.BAD_INPUT if isinstance(error, InputError) else Exit.SIMULATION_FAILED
    finally:
        log.removeHandler(handler)
    return Exit.DONE
