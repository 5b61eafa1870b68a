"""The generated C as an FMI 2.0 FMU for Co-Simulation, with its sources and a binary for this platform."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fmpy
from lxml import etree

from pycosim.assembly.computer import ABOUT
from pycosim.base.native import compile_library
from pycosim.base.output_folder import MARK
from pycosim.onboard.interface import INPUTS
from pycosim.onboard.sources import SOURCE, Sources, render

_C_FILES = (SOURCE, "fmu.c")
_REFERENCES = "const fmi2ValueReference *"
_STARTS = {"q[1]": "1", "accelerometer[3]": "-9.81"}  # a level hover, as fmi2Reset sets it
_NO = 'refuse(c, __func__, "not supported")'
_KINDS = ("Real", "Integer", "Boolean", "String")

# The functions that have nothing to do: each name, the types of its parameters, and its answer.
_OTHERS = [
    *((name, [], "fmi2OK") for name in ("EnterInitializationMode", "ExitInitializationMode", "Terminate")),
    ("SetDebugLogging", ["fmi2Boolean", "size_t", "const fmi2String *"], "fmi2OK"),
    *((f"Get{x}", [_REFERENCES, "size_t", f"fmi2{x} *"], f"a2 ? {_NO} : fmi2OK") for x in _KINDS[2:]),
    *((f"Set{x}", [_REFERENCES, "size_t", f"const fmi2{x} *"], f"a2 ? {_NO} : fmi2OK") for x in _KINDS[1:]),
    *((f"Get{x}Status", ["const fmi2StatusKind", f"fmi2{x or 'Status'} *"], "fmi2Discard") for x in ("", *_KINDS)),
    ("SerializedFMUstateSize", ["fmi2FMUstate", "size_t *"], _NO),
    ("SerializeFMUstate", ["fmi2FMUstate", "fmi2Byte *", "size_t"], _NO),
    ("DeSerializeFMUstate", ["const fmi2Byte *", "size_t", "fmi2FMUstate *"], _NO),
    ("GetDirectionalDerivative", [*[_REFERENCES, "size_t"] * 2, "const fmi2Real *", "fmi2Real *"], _NO),
    ("SetRealInputDerivatives", [_REFERENCES, "size_t", "const fmi2Integer *", "const fmi2Real *"], _NO),
    ("GetRealOutputDerivatives", [_REFERENCES, "size_t", "const fmi2Integer *", "fmi2Real *"], _NO),
    ("CancelStep", [], _NO),
]


def build_fmu(sources: Sources, about: Mapping[str, Any], scratch: Path, path: Path) -> Path:
    """Write the FMU to `path`. Returns its library, within `scratch`, which also has the header's two functions."""
    guid = f"{{{sources.digest}}}"
    texts = sources.files | {"fmu.c": render("fmu.c", guid=guid, rate=repr(float(sources.rate)), others=_OTHERS)}
    for name, text in texts.items():
        (scratch / name).write_text(text, encoding="utf-8")
    library = scratch / f"controller{fmpy.sharedLibraryExtension}"
    compile_library(scratch, _C_FILES, library, ["-std=c99"])
    files: dict[str, str | bytes] = {
        "modelDescription.xml": _description(sources, guid),
        ABOUT: json.dumps(about),
        f"binaries/{fmpy.platform}/{library.name}": library.read_bytes(),
        **{f"sources/{name}": text for name, text in texts.items()},
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = MARK.encode()
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # it has no date, so that equal exports have equal bytes
            entry.compress_type, entry.external_attr = archive.compression, 0o644 << 16
            archive.writestr(entry, content)
    return library


def _description(sources: Sources, guid: str) -> bytes:
    add = etree.SubElement
    root = etree.Element("fmiModelDescription", fmiVersion="2.0", modelName="controller", guid=guid)
    root.attrib.update({"generationTool": "pycosim export", "variableNamingConvention": "structured"})
    abilities = ("canHandleVariableCommunicationStepSize", "canGetAndSetFMUstate", "canNotUseMemoryManagementFunctions")
    interface = add(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier="controller")
    add(interface, "SourceFiles").extend(etree.Element("File", name=name) for name in _C_FILES)
    ports = (*INPUTS, *sources.outputs)
    add(root, "UnitDefinitions").extend(
        etree.Element("Unit", name=x) for x in sorted({str(p.unit) for p in ports if p.unit})
    )
    add(root, "DefaultExperiment", startTime="0", stopTime="1", stepSize=repr(1 / sources.rate))

    variables = add(root, "ModelVariables")
    for number, (port, name) in enumerate((each, x) for each in ports for x in each.elements):
        causality, meaning = "input" if port in INPUTS else "output", sources.notes.meanings.get(port.name, "")
        variable = add(variables, "ScalarVariable", name=name, valueReference=str(number), causality=causality)
        variable.set("description", meaning)
        details = {"unit": port.unit, "start": _STARTS.get(name, "0") if port in INPUTS else None}
        add(variable, "Real", {key: value for key, value in details.items() if value})
    status = add(variables, "ScalarVariable", name="status", valueReference="0", causality="output")
    status.attrib.update({"variability": "discrete", "description": "controller_status; 0 is OK"})
    add(status, "Integer")

    structure = add(root, "ModelStructure")
    outputs = [str(i) for i, variable in enumerate(variables, start=1) if variable.get("causality") == "output"]
    for tag in ("Outputs", "InitialUnknowns"):
        add(structure, tag).extend(etree.Element("Unknown", index=index) for index in outputs)
    return bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True))
