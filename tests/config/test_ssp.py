import math

import pytest

import pycosim
from pycosim import InputError
from tests.fmi.builder import Var, build, pack

NAMESPACES = " ".join(
    f'xmlns:{short}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for short, name in {
        "ssd": "Description",
        "ssc": "Common",
        "ssv": "ParameterValues",
        "ssm": "ParameterMapping",
    }.items()
)


def values(**parameters):
    rows = "".join(
        f'<ssv:Parameter name="{name}"><ssv:Real {value}/></ssv:Parameter>' for name, value in parameters.items()
    )
    return (
        f'<ssv:ParameterSet {NAMESPACES} version="1.0" name="set"><ssv:Parameters>{rows}</ssv:Parameters>'
        "</ssv:ParameterSet>"
    )


def binding(**parameters):
    return (
        "<ssd:ParameterBindings><ssd:ParameterBinding><ssd:ParameterValues>"
        f"{values(**parameters)}</ssd:ParameterValues></ssd:ParameterBinding></ssd:ParameterBindings>"
    )


def component(name, inside=""):
    return f'<ssd:Component name="{name}" source="resources/my%20gain.fmu">{inside}</ssd:Component>'


def connection(start, end, inside="", attributes=""):
    ends = " ".join(
        f'{side}Connector="{name.rpartition(".")[2]}"' + f' {side}Element="{name.rpartition(".")[0]}"' * ("." in name)
        for side, name in (("start", start), ("end", end))
    )
    return f"<ssd:Connection {ends} {attributes}>{inside}</ssd:Connection>"


def system(name, elements, connections="", before=""):
    return (
        f'<ssd:System name="{name}">{before}<ssd:Elements>{elements}</ssd:Elements>\n<ssd:Connections>'
        f"{connections}</ssd:Connections></ssd:System>"
    )


@pytest.fixture
def files(tmp_path):
    """The files of a system of FMUs that give y = k u + b, with b in metres."""
    variables = [
        Var("k", "parameter", 1),
        Var("b", "parameter", 0, unit="m"),
        Var("u", "input", 1),
        Var("y", depends=("u",)),
    ]
    fmu = build(
        tmp_path / "gain.fmu",
        variables,
        xml='<UnitDefinitions><Unit name="m"/></UnitDefinitions>',
        update="*y = *k * *u + *b",
    )

    def files(top, experiment='stopTime="0.5"', **more):
        ssd = (
            f'<?xml version="1.0" encoding="UTF-8"?>\n<ssd:SystemStructureDescription {NAMESPACES} version="1.0" '
            f'name="S">\n{top}<ssd:DefaultExperiment {experiment}/></ssd:SystemStructureDescription>'
        )
        return {"SystemStructure.ssd": ssd, "resources/my gain.fmu": fmu.read_bytes(), **more}

    return files


@pytest.fixture
def last(files, tmp_path):
    def last(*args, **more):
        return pycosim.run(pack(tmp_path / "s.ssp", files(*args, **more))).traces["main"].iloc[-1].to_dict()

    return last


def test_an_archive_and_a_lone_description_run_from_the_command_line(files, cli, tmp_path, write):
    top = system("top", component("a", binding(k='value="3"')) + component("b"), connection("a.y", "b.u"))
    pack(tmp_path / "s.ssp", files(top))
    for name, content in files(top).items():
        (tmp_path / "lone" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "lone" / name).write_bytes(content.encode() if isinstance(content, str) else content)
    write("mine.yaml", "extends: s.ssp\nrecord: [b.y]")
    for path, rows in (
        ("s.ssp", ["time,a.y,b.y", "0.5,3,6"]),
        ("lone/SystemStructure.ssd", ["time,a.y,b.y", "0.5,3,6"]),
        ("mine.yaml", ["time,b.y", "0.5,6"]),
    ):
        assert cli("run", path, "--out", "out", "--set", "rate=2", "--set", "parameters.b.k=2")[0] == 0
        assert (tmp_path / "out" / "main.csv").read_text().splitlines()[::2] == rows


def test_a_systems_binding_wins_and_files_mappings_prefixes_and_units_apply(last):
    mapping = f"""<ssm:ParameterMapping {NAMESPACES} version="1.0">
        <ssm:MappingEntry source="gain" target="a.k">
        <ssc:LinearTransformation factor="2" offset="1"/></ssm:MappingEntry>
        </ssm:ParameterMapping>"""
    outer = """<ssd:ParameterBindings>
        <ssd:ParameterBinding source="resources/a.ssv">
        <ssd:ParameterMapping source="resources/a.ssm"/></ssd:ParameterBinding>
        <ssd:ParameterBinding source="resources/b.ssv" prefix="b."/></ssd:ParameterBindings>"""
    more = {
        "resources/a.ssv": values(gain='value="3"'),
        "resources/a.ssm": mapping,
        "resources/b.ssv": values(b='value="500" unit="mm"'),
    }
    top = system("top", component("a", binding(k='value="100"')) + component("b"), before=outer)
    assert last(top, **more) == pytest.approx({"time": 0.5, "a.y": 7, "b.y": 1.5})


def test_nested_systems_pass_signals_and_parameters_through(last):
    connectors = """<ssd:Connectors><ssd:Connector name="in" kind="input"/><ssd:Connector name="out" kind="output"/>
        <ssd:Connector name="gain" kind="parameter"/></ssd:Connectors>"""
    doubled = '<ssc:LinearTransformation factor="2"/>'
    inner = system(
        "sub",
        component("g"),
        connection("in", "g.u", doubled) + connection("g.y", "out") + connection("gain", "g.k"),
        connectors,
    )
    wires = connection("a.y", "sub.in", '<ssc:LinearTransformation offset="1"/>') + connection("b.u", "sub.out")
    top = system("top", component("a") + inner + component("b"), wires, binding(**{"sub.gain": 'value="5"'}))
    assert last(top) == {"time": 0.5, "a.y": 1, "sub/g.y": 20, "b.y": 20}


@pytest.mark.parametrize(("attributes", "expected"), [("", math.pi / 180), ('suppressUnitConversion="true"', 1)])
def test_the_connectors_units(last, attributes, expected):
    def connector(name, kind, unit):
        return (
            f'<ssd:Connectors><ssd:Connector name="{name}" kind="{kind}"><ssc:Real unit="{unit}"/></ssd:Connector>'
            "</ssd:Connectors>"
        )

    elements = component("a", connector("y", "output", "deg")) + component("b", connector("u", "input", "rad"))
    assert last(system("top", elements, connection("a.y", "b.u", attributes=attributes)))["b.y"] == pytest.approx(
        expected
    )


def test_a_binding_that_matches_nothing_is_a_warning(last, caplog):
    last(system("top", component("a", binding(kk='value="3"'))))
    assert "kk matches no parameter" in caplog.text


@pytest.mark.parametrize(
    ("top", "message"),
    [
        (system("top", component("a"), connection("a.y", "aa.u")), ":4: there is no element 'aa'"),
        (system("top", component("a") + component("b"), connection("a.y", "b.w")), ":4: .*b has no signal 'w'"),
        (system("top", component("a") + component("a")), ":3: two elements"),
        (system("top", component("a", binding(k='value="1,5"'))), ":3: value: expected a number"),
        (system("top", component("a", binding(y='value="1"'))), ":3: .*the FMU computes it"),
        (system("top", '<ssd:Component name="a" source="../../gain.fmu"/>'), ":3: .*inside the archive"),
        (system("top", '<ssd:Component name="a" source="none.fmu"/>'), ":3: .*no file none.fmu"),
        (system("top", '<ssd:SignalDictionaryReference name="a"/>'), ":3: .*only FMUs and systems"),
        (system("top", component("a"), connection("a.y", "a.u", "<ssc:BooleanMappingTransformation/>")), ":4: Boolean"),
        (system("top", component("a"), connection("nope", "a.u")), ":4: the system top has no connector 'nope'"),
        ("<ssd:System>", ":3: not valid XML"),
    ],
    ids=range(11),
)
def test_an_error_names_the_file_and_the_line(last, top, message):
    with pytest.raises(InputError, match=rf"s\.ssp/SystemStructure\.ssd{message}"):
        last(top)
