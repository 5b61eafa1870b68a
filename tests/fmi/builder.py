"""Small FMUs that behave, or misbehave, as a test says in a few lines of C."""

import subprocess
import zipfile
from dataclasses import dataclass
from pathlib import Path

import fmpy
import numpy as np

ROLLS_BACK = {
    2: ("canGetAndSetFMUstate", "canHandleVariableCommunicationStepSize"),
    3: ("canGetAndSetFMUState", "canHandleVariableCommunicationStepSize"),
}
EVENT_MODE = ("hasEventMode", "canHandleVariableCommunicationStepSize", "mightReturnEarlyFromDoStep")
_binaries = {}
HOOKS = {"start": "", "update": "", "step": ", double h", "event": "", "stop": ""}


@dataclass
class Var:
    """In C it is an array of its name, or for text a string. Only FMI 3 has a `size`, which may name a parameter."""

    name: str
    causality: str = "output"
    start: object = None
    type: str = "Real"
    size: int | str | None = None
    unit: str | None = None
    depends: tuple | None = ()  # None leaves the dependencies undeclared
    derivative_of: str | None = None
    attributes: str = ""
    variability: str | None = None
    clock: str | None = None  # it has a value only while that ticks


def build(path, variables, version=2, interfaces=("CoSimulation",), indicators=0, top="", xml="", can=(), **hooks):
    """`hooks` are bodies of C functions, and `top` goes before them. `xml` goes before the variables.

    `can` names the capability flags of its Co-Simulation.
    """
    names = [v.name for v in variables]
    lines = [f"#define FMI {version}", (Path(__file__).parent / "skeleton.c").read_text()]
    files = {
        "sources/skeleton.c": "\n".join(lines),
        "sources/model.h": _header(variables, names, top, hooks),
        "modelDescription.xml": _description(variables, names, version, interfaces, indicators, xml, can),
    }
    work = path.with_suffix(".build")
    for name, text in files.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_text(text)
    library, code = work / f"Test{fmpy.sharedLibraryExtension}", (version, files["sources/model.h"])
    if code not in _binaries:
        subprocess.run(["cc", "-w", "-shared", "-fPIC", work / "sources/skeleton.c", "-o", library, "-lm"], check=True)
        _binaries[code] = library.read_bytes()
    files[f"binaries/{fmpy.platform if version == 2 else fmpy.platform_tuple}/{library.name}"] = _binaries[code]
    return pack(path, files)


def pack(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _is_text(variable):
    return variable.type in ("String", "Binary")


def _header(variables, names, top, hooks):
    rows = []
    for v in variables:
        kind = {
            "parameter": "p",
            "structuralParameter": "s",
            "input": "u" if v.type in ("Real", "Float32") else "d",
        }.get(v.causality, "y")
        kind = {"d": "c", "y": "o"}[kind] if v.type == "Clock" else "t" if v.variability == "tunable" else kind
        sizes = (0, names.index(v.size)) if isinstance(v.size, str) else (v.size or 1, -1)
        start = "0" if _is_text(v) else ", ".join(str(float(x)) for x in np.resize(v.start or 0, 16))
        clock, text = names.index(v.clock) if v.clock else -1, v.start or "" if _is_text(v) else ""
        rows.append(f"{{{sizes[0]}, {sizes[1]}, '{kind}', {clock}, {{{start}}}, \"{text}\"}}")
    derivatives = [v for v in variables if v.derivative_of]
    access = " ".join(
        f"char *{v.name} = m->text[{i}];" if _is_text(v) else f"double *{v.name} = m->v[{i}];"
        for i, v in enumerate(variables)
    )
    return "\n".join(
        [
            f"static const Info INFO[] = {{{', '.join(rows)}}};",
            f"static const int STATES[] = {{{''.join(f'{names.index(v.derivative_of)}, ' for v in derivatives)} -1}};",
            f"static const int DERIVATIVES[] = {{{''.join(f'{names.index(v.name)}, ' for v in derivatives)} -1}};",
            top,
            *(
                f"static int {name}(M *m{more}) {{ {access} {hooks.get(name, '')}; return OK; }}"
                for name, more in HOOKS.items()
            ),
        ]
    )


def _description(variables, names, version, interfaces, indicators, xml, can):
    def index(name):
        return names.index(name) + (version == 2)

    def variable(reference, v):
        fixed = v.causality.lower().endswith("parameter")
        variability = "fixed" if fixed else "continuous" if v.type in ("Real", "Float32") else "discrete"
        variability = v.variability or ("discrete" if v.clock else variability)
        outer = f'name="{v.name}" valueReference="{reference}" causality="{v.causality}" variability="{variability}"'
        given = (fixed or v.causality == "input") and v.type != "Clock"
        inner = f"{v.attributes}{f' unit={v.unit!r}' * bool(v.unit)}"
        inner += f' derivative="{index(v.derivative_of)}"' if v.derivative_of else ""
        inner += f' clocks="{index(v.clock)}"' if v.clock else ""
        start = (v.start or "") if _is_text(v) else " ".join(map(str, np.atleast_1d(v.start or 0)))
        if version == 2:
            return f"<ScalarVariable {outer}><{v.type} {inner}{f' start={start!r}' * given}/></ScalarVariable>"
        size = f'valueReference="{names.index(v.size)}"' if isinstance(v.size, str) else f'start="{v.size}"'
        children = f"<Dimension {size}/>" * bool(v.size) + f"<Start value={start!r}/>" * (given and _is_text(v))
        tag = {"Real": "Float64", "Integer": "Int32"}.get(v.type, v.type)
        return f"<{tag} {outer} {inner}{f' start={start!r}' * (given and not _is_text(v))}>{children}</{tag}>"

    def unknowns(tag3, tag2, chosen):
        rows = [
            f'<{tag3 if version == 3 else "Unknown"} {"valueReference" if version == 3 else "index"}="{index(v.name)}"'
            + ("" if v.depends is None else f' dependencies="{" ".join(str(index(name)) for name in v.depends)}"')
            + "/>"
            for v in chosen
        ]
        return "".join(rows) if version == 3 or not rows else f"<{tag2}>{''.join(rows)}</{tag2}>"

    outputs, derivatives = [v for v in variables if v.causality == "output"], [v for v in variables if v.derivative_of]
    structure = unknowns("Output", "Outputs", outputs) + unknowns(
        "ContinuousStateDerivative", "Derivatives", derivatives
    )
    listed = "".join(variable(i, v) for i, v in enumerate(variables))
    if version == 3:
        listed += '<Float64 name="time" valueReference="99" causality="independent"/>'
        listed += "".join(f'<Float64 name="z{i}" valueReference="{100 + i}"/>' for i in range(indicators))
        structure += "".join(f'<EventIndicator valueReference="{100 + i}"/>' for i in range(indicators))
    flags = "".join(f' {flag}="true"' for flag in can)
    head = 'instantiationToken="{0}"' if version == 3 else f'guid="{{0}}" numberOfEventIndicators="{indicators}"'
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="Test" {head}>'
        + "".join(
            f'<{interface} modelIdentifier="Test"{flags * (interface == "CoSimulation")}/>' for interface in interfaces
        )
        + (
            f"{xml}<ModelVariables>{listed}</ModelVariables><ModelStructure>{structure}</ModelStructure>"
            "</fmiModelDescription>"
        )
    )
