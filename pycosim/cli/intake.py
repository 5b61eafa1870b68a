"""`pycosim inspect`, `pycosim airframe new` and `pycosim airframe check`."""

import json
import os
from dataclasses import asdict
from pathlib import Path

from rich import box
from rich.table import Table
from rich.text import Text

from pycosim.base.errors import InputError, listing
from pycosim.base.files import write_text
from pycosim.base.shipped import locate
from pycosim.cli.terminal import Exit, out
from pycosim.fmi.archive import open_fmu
from pycosim.intake.interface import Entry, entries, problems

MAX_LOCALS = 60
_SECTIONS = {"Inputs": ("input",), "Outputs": ("output",), "Parameters": ("parameter", "structuralParameter")}


def inspect_fmu(name: str) -> None:
    fmu = open_fmu(locate(name, kind="fmu"))
    description, variables = fmu.description, entries(fmu)
    offers = {"Co-Simulation": description.coSimulation, "Model Exchange": description.modelExchange}
    interfaces = [kind for kind, offered in offers.items() if offered]
    facts = {
        "Model": " – ".join(filter(None, (description.modelName, description.description))),
        "Standard": ", ".join([f"FMI {description.fmiVersion}", *interfaces]),
        "Exporter": description.generationTool or "not stated",
        "Platforms": ", ".join(fmu.platforms + (["C sources"] if fmu.has_sources else [])) or "none",
        "States": f"{description.numberOfContinuousStates} ({description.numberOfEventIndicators} event indicators)",
        "SHA-256": fmu.sha256,
    }
    for label, fact in facts.items():
        out.print(Text.assemble((f"{label:<10}", "bold"), fact))
    for title, causalities in _SECTIONS.items():
        if chosen := [entry for entry in variables if entry.variable.causality in causalities]:
            out.print(_table(title, chosen), crop=False, soft_wrap=False)
    if local := [e for e in variables if e.variable.causality == "local" and not e.name.startswith("der(")]:
        out.print(Text.assemble(("Local variables ", "bold"), listing(map(_name_with_size, local), MAX_LOCALS), "\n"))
    found = problems(fmu)
    out.print(Text("Problems", "bold yellow") if found else Text("No problems found.", "green"))
    for problem in found:
        out.print(f"  - {problem}")


def _name_with_size(entry: Entry) -> str:
    return entry.elements[0] if len(entry.elements) == 1 else f"{entry.name}[{len(entry.elements)}]"


def _table(title: str, chosen: list[Entry]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(title, no_wrap=True)
    for heading in ("type", "unit", "start", "description"):
        table.add_column(heading, overflow="fold")
    for entry in chosen:
        starts = listing((start if isinstance(start, str) else f"{start:.6g}" for start in entry.starts), 9)
        cells = (_name_with_size(entry), entry.variable.type, entry.unit, starts, entry.variable.description)
        table.add_row(*(Text(cell or "") for cell in cells))
    return table


def draft_airframe(name: str, target: Path | None) -> None:
    from pycosim.intake.draft import Draft

    path = locate(name, kind="fmu")
    if path.name == Path(name).name and not Path(name).is_absolute():  # make the path relative to the new file
        name = os.path.relpath(path, target.parent if target else ".")
    lines = list(Draft(open_fmu(path)).lines(name.replace("\\", "/")))
    text = "".join(f"{line}\n" for line in lines)
    if target is None:
        out.print(text, end="")
        return
    if target.exists():
        raise InputError(f"{target}: it exists already, and a draft would overwrite your work. Choose another name.")
    write_text(target, text)
    guesses = sum(bool(line.guess) for line in lines)
    out.print(f"Wrote {target}, with {guesses} guesses. Next: pycosim airframe check {target}")


def check_airframe(name: str, as_json: bool) -> Exit:
    from pycosim.base.log import each_warning_once
    from pycosim.config.plant import Plant
    from pycosim.intake.corrections import Check
    from pycosim.intake.diagnosis import diagnose

    with each_warning_once([]):
        findings = diagnose(Plant.read(locate(name, kind="airframe")))
    failed = sum(not finding.passed for finding in findings)
    if as_json:
        out.print(json.dumps({"checks": [asdict(finding) for finding in findings]}, indent=2))
    else:
        shown = set()
        for finding in findings:
            mark = ("ok   ", "green") if finding.passed else ("WRONG", "bold red")
            out.print(Text.assemble(mark, (f" {finding.name}: ", "bold"), finding.message))
            for fix in [fix for fix in finding.fixes if fix not in shown]:
                shown.add(fix)
                out.print(Text.assemble(f"        {fix.where}: should be  ", (fix.line, "cyan")))
            for lines in finding.alternatives:
                for number, fix in enumerate(lines):
                    word = "and" if number else "or else"
                    out.print(Text.assemble(f"        {fix.where}: {word}  ", (fix.line, "cyan")))
        verdict = "The airframe agrees with its file, and flies."
        if failed:
            verdict = f"{failed} of {len(findings)} checks failed."
        if failed and findings[-1].name is not Check.FLIGHT:
            verdict += " The later checks, up to `flight`, will run once that is fixed."
        out.print(f"\n{verdict}")
    return Exit.CHECK_FAILED if failed else Exit.DONE
