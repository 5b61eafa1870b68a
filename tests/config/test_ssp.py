import math

import pytest

import pycosim
from pycosim import InputError
from pycosim.config.ssp import read_ssp
from tests.fmi.builder import Var, build, contents, pack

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

    def files(top, experiment='stopTime="0.5"', version="1.0", **more):
        ssd = (
            f'<?xml version="1.0" encoding="UTF-8"?>\n<ssd:SystemStructureDescription {NAMESPACES} '
            f'version="{version}" name="S">\n{top}<ssd:DefaultExperiment {experiment}/>'
            "</ssd:SystemStructureDescription>"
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


def test_a_binding_that_matches_nothing_is_a_warning_of_the_results_too(files, tmp_path, caplog):
    results = pycosim.run(pack(tmp_path / "s.ssp", files(system("top", component("a", binding(kk='value="3"'))))))
    assert caplog.text.count("kk matches no parameter") == 1
    assert "kk matches no parameter" in results.warnings[0]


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


def parameter(name, kind, value, attributes="", shape=()):
    dimensions = "".join(f'<ssc:Dimension size="{size}"/>' for size in shape)
    return f'<ssv:Parameter name="{name}"><ssv:{kind} value="{value}" {attributes}/>{dimensions}</ssv:Parameter>'


def parameter_set(rows, definitions="", version="2.0"):
    return (
        f'<ssv:ParameterSet {NAMESPACES} version="{version}" name="set"><ssv:Parameters>{rows}</ssv:Parameters>'
        f"{definitions}</ssv:ParameterSet>"
    )


def bound(rows, entries=None, definitions="", attributes=""):
    mapping = f'<ssd:ParameterMapping><ssm:ParameterMapping version="2.0">{entries}</ssm:ParameterMapping>'
    return (
        f"<ssd:ParameterBindings><ssd:ParameterBinding {attributes}><ssd:ParameterValues>"
        f"{parameter_set(rows, definitions)}</ssd:ParameterValues>"
        f"{'' if entries is None else f'{mapping}</ssd:ParameterMapping>'}"
        "</ssd:ParameterBinding></ssd:ParameterBindings>"
    )


def sourced(attributes):
    return f"<ssd:ParameterBindings><ssd:ParameterBinding {attributes}/></ssd:ParameterBindings>"


def entry(source, target, inside="", attributes=""):
    return f'<ssm:MappingEntry source="{source}" target="{target}" {attributes}>{inside}</ssm:MappingEntry>'


def mapped(kind, *pairs):
    rows = "".join(f'<ssc:MapEntry source="{source}" target="{target}"/>' for source, target in pairs)
    return f"<ssc:{kind}MappingTransformation>{rows}</ssc:{kind}MappingTransformation>"


def connectors(*written):
    """Each is a name, a kind and perhaps a unit, or else the XML of its type."""
    rows = ""
    for name, kind, *rest in (text.split(maxsplit=2) for text in written):
        inside = "".join(x if x.startswith("<") else f'<ssc:Float64 unit="{x}"/>' for x in rest)
        rows += f'<ssd:Connector name="{name}" kind="{kind}">{inside}</ssd:Connector>'
    return f"<ssd:Connectors>{rows}</ssd:Connectors>"


def unit_defined(name, base):
    return f'<ssv:Units><ssc:Unit name="{name}"><ssc:BaseUnit {base}/></ssc:Unit></ssv:Units>'


def rich(name, inside=""):
    return f'<ssd:Component name="{name}" source="rich.fmu">{inside}</ssd:Component>'


PLUS_ONE = '<ssc:LinearTransformation offset="1"/>'
SUPPRESS = 'suppressUnitConversion="true"'


@pytest.fixture(scope="module")
def rich_fmu(tmp_path_factory):
    """Of FMI 3, with several types, arrays and units. Its outputs repeat its inputs."""
    variables = [
        Var("n", "structuralParameter", 3, "UInt64"),
        Var("gain", "parameter", 1, size="n"),
        Var("u", "input", 1, size="n"),
        Var("y", size="n", depends=("u",)),
        Var("count", "parameter", 0, "Int8"),
        Var("label", "parameter", "", "String"),
        Var("data", "parameter", "00", "Binary"),
        Var("T", "parameter", 0, unit="K"),
        Var("dT", "parameter", 0, unit="K", attributes='relativeQuantity="true"'),
        Var("R", "parameter", 1, unit="Ohm"),
        Var("on", "input", 0, "Boolean"),
        Var("is_on", type="Boolean", depends=("on",)),
        Var("mode", "input", 1, "Enumeration", attributes='declaredType="Mode"'),
        Var("in_mode", type="Enumeration", depends=("mode",), attributes='declaredType="Mode"'),
        Var("x", "input", 2, unit="m"),
        Var("at", unit="m", depends=("x",)),
    ]
    xml = """<UnitDefinitions><Unit name="K"><BaseUnit K="1"/></Unit><Unit name="m"/>
        <Unit name="Ohm"><DisplayUnit name="S" inverse="true"/></Unit></UnitDefinitions>
        <TypeDefinitions><EnumerationType name="Mode"><Item name="slow" value="1"/><Item name="fast" value="2"/>
        <Item name="off" value="3"/></EnumerationType></TypeDefinitions>"""
    update = "for (int i = 0; i < *n; i++) y[i] = gain[i] * u[i]; *is_on = *on; *in_mode = *mode; *at = *x"
    return build(tmp_path_factory.mktemp("rich") / "rich.fmu", variables, 3, xml=xml, update=update).read_bytes()


@pytest.fixture
def last2(last, rich_fmu):
    return lambda top, **more: last(top, 'stopTime="0.002"', "2.0", **{"rich.fmu": rich_fmu}, **more)


@pytest.fixture
def read(files, rich_fmu, tmp_path):
    def read(top, experiment="", version="2.0", **more):
        return read_ssp(pack(tmp_path / "s.ssp", files(top, experiment, version, **{"rich.fmu": rich_fmu} | more)))

    return read


@pytest.fixture
def given(read):
    """Every parameter that the system sets."""

    def given(top, **more):
        slaves = read(top, **more).plain_at("slaves")
        return {f"{name}.{key}": x for name, slave in slaves.items() for key, x in slave["parameters"].items()}

    return given


@pytest.mark.parametrize(
    ("experiment", "expected"),
    [
        ('startTime="2" stopTime="5"', {"start_time": 2, "duration": 3}),
        ('startTime="-1" stopTime="0"', {"start_time": -1, "duration": 1}),
        ('startTime="0.1" stopTime="0.3"', {"start_time": 0.1, "duration": 0.2}),
        ('startTime="2"', {"start_time": 2, "duration": 1}),
        ('startTime="0" stopTime="5"', {"duration": 5}),
    ],
)
def test_the_default_experiment(read, experiment, expected):
    keys = read(system("top", component("a")), experiment).plain()
    assert {key: keys[key] for key in ("start_time", "duration") if key in keys} == expected


@pytest.mark.parametrize("kind", ["Real", "Float64", "Float32"])
def test_a_real_of_any_type_is_converted_on_its_way_from_a_file(last2, kind):
    ssv = parameter_set(parameter("b", kind, 250, 'unit="mm"'), unit_defined("mm", 'm="1" factor="0.001"'))
    assert last2(system("top", component("a", sourced('source="p.ssv"'))), **{"p.ssv": ssv})["a.y"] == 1.25


def test_every_type_and_an_array_that_a_structural_parameter_resizes(last2, given):
    rows = (
        parameter("gain", "Float64", "1 2 3 4", shape=[4])
        + parameter("u[4]", "Float32", 10)
        + parameter("n", "UInt64", 4)
        + parameter("count", "Int8", -3)
        + parameter("on", "Boolean", "1")
        + parameter("mode", "Enumeration", "fast")
        + parameter("data", "Binary", "C0FFEE")
        + '<ssv:Parameter name="label"><ssv:String><ssv:Value value="1 m"/></ssv:String></ssv:Parameter>'
    )
    top = system("top", rich("a", bound(rows)))
    result = last2(top)
    assert [result[f"a.{name}"] for name in ("y[2]", "y[4]", "is_on", "in_mode")] == [2, 40, 1, 2]
    assert given(top).items() >= {"a.count": -3, "a.data": "C0FFEE", "a.label": "1 m"}.items()


def test_a_run_shorter_than_the_default_step(last):
    assert last(system("top", component("a")), 'stopTime="2e-4"')["time"] == pytest.approx(2e-4)


class TestMappings:
    def test_a_parameter_that_is_left_out_is_not_applied(self, last):
        rows = parameter("arm", "Real", 0.25) + parameter("k", "Real", 900)
        assert last(system("top", component("a", bound(rows, entry("arm", "k")))))["a.y"] == 0.25

    def test_an_empty_one_applies_nothing(self, given):
        assert given(system("top", component("a", bound(parameter("k", "Real", 9), "")))) == {}

    def test_the_prefix_comes_first_and_a_source_may_have_two_targets(self, given):
        entries = entry("p.x", "a.k") + entry("p.x", "a.b", PLUS_ONE) + entry("x", "a.u")
        before = bound(parameter("x", "Real", 4), entries, attributes='prefix="p."')
        assert given(system("top", component("a"), before=before)) == {"a.k": 4, "a.b": 5}

    @pytest.mark.parametrize(
        ("kind", "value", "target", "transformation", "expected"),
        [
            ("Boolean", "true", "on", mapped("Boolean", ("1", "false")), False),
            ("Boolean", "false", "on", mapped("Boolean", ("true", "false")), False),
            ("Int32", 1, "count", mapped("Integer", (1, 2), (2, 3)), 2),
            ("Int32", 7, "count", mapped("Integer", (1, 2)), 7),
            ("Enumeration", "quick", "mode", mapped("Enumeration", ("quick", "fast")), "fast"),
            ("Enumeration", "slow", "mode", mapped("Integer", (1, 3)), 3),
        ],
    )
    def test_a_table_of_values(self, given, kind, value, target, transformation, expected):
        inside = bound(parameter("p", kind, value), entry("p", target, transformation))
        assert given(system("top", rich("a", inside))) == {f"a.{target}": expected}

    @pytest.mark.parametrize(("attributes", "expected"), [("", 1.5), (SUPPRESS, 501)])
    def test_the_unit_is_converted_before_the_transformation(self, given, attributes, expected):
        inside = bound(parameter("p", "Real", 500, 'unit="mm"'), entry("p", "b", PLUS_ONE, attributes))
        assert given(system("top", component("a", inside))) == {"a.b": expected}


class TestPrecedence:
    def test_a_dotted_name_sets_every_match(self, last):
        elements = component("arm") + component("arm.left") + component("arm_left")
        elements += system("s", component("c")) + component("s.c")
        result = last(system("top", elements, before=binding(**{"arm.left.k": 'value="7"', "s.c.k": 'value="3"'})))
        assert result == {"time": 0.5, "arm.y": 1, "arm_left_.y": 7, "arm_left.y": 1, "s/c.y": 3, "s_c.y": 3}

    def test_a_later_binding_wins_also_over_an_element(self, last2):
        first, second = bound(parameter("gain[2]", "Real", 9)), bound(parameter("gain", "Real", "4 5 6", shape=[3]))
        both = (first + second).replace("</ssd:ParameterBindings><ssd:ParameterBindings>", "")
        outer = bound(parameter("a.gain[3]", "Real", 7))
        result = last2(system("top", rich("a", both), before=outer))
        assert [result[f"a.y[{i}]"] for i in (1, 2, 3)] == [4, 5, 7]

    @pytest.mark.parametrize("order", [1, -1])
    def test_a_connected_parameter_wins_over_a_direct_binding(self, last, caplog, order):
        rows = "".join([parameter("p", "Real", 30), parameter("m.k", "Real", 10)][::order])
        top = system("top", component("m"), connection("p", "m.k"), connectors("p parameter") + bound(rows))
        assert last(top)["m.y"] == 30
        assert "m.k is not used, because it is connected to p" in caplog.text

    @pytest.mark.parametrize(("rows", "expected"), [(parameter("p", "Real", 30), 30), ("", 20)])
    def test_the_first_value_in_a_chain_of_connections_wins(self, given, rows, expected):
        inner = system("s", component("m"), connection("q", "m.k"), connectors("q parameter"))
        before = connectors("p parameter") + bound(rows + parameter("s.q", "Real", 20))
        assert given(system("top", inner, connection("p", "s.q"), before)) == {"s/m.k": expected}


@pytest.mark.parametrize(("inside", "expected"), [(True, 2), (False, 3)])
def test_a_source_relative_to_the_component(given, tmp_path, inside, expected):
    fmu = contents(tmp_path / "gain.fmu") | ({"p.ssv": values(k='value="2"')} if inside else {})
    more = {
        "resources/my gain.fmu": pack(tmp_path / "with.fmu", fmu).read_bytes(),
        "resources/p.ssv": values(k='value="3"'),
        "p.ssv": values(k='value="4"'),
    }
    top = system("top", component("a", sourced('source="p.ssv" sourceBase="component"')))
    assert given(top, **more) == {"a.k": expected}


class TestUnits:
    @pytest.mark.parametrize(
        ("name", "unit", "base", "expected"),
        [
            ("T", "degC", 'K="1" offset="273.15"', 293.15),
            ("T", "degC", 'K="1"', 293.15),
            ("T", "C", 'K="1" offset="273.15"', 293.15),
            ("dT", "degC", 'K="1" offset="273.15"', 20),
            ("x", "span", 'm="1" factor="0.25"', 5),
            ("x", "cm", "", 0.2),
            ("R", "S", 'kg="-1" m="-2" s="3" A="2"', 0.05),
        ],
    )
    def test_of_a_value(self, given, name, unit, base, expected):
        inside = bound(parameter(name, "Float64", 20, f'unit="{unit}"'), definitions=unit_defined(unit, base))
        assert given(system("top", rich("a", inside))) == pytest.approx({f"a.{name}": expected})

    def test_each_inline_set_has_its_own(self, given):
        row = parameter("x", "Real", 1, 'unit="step"')
        elements = (rich(f"a{i}", bound(row, definitions=unit_defined("step", f'm="1" factor="{i}"'))) for i in (2, 3))
        assert given(system("top", "".join(elements))) == {"a2.x": 2, "a3.x": 3}

    @pytest.mark.parametrize("unit", ["degF", ""])
    def test_a_difference_stays_one_through_a_systems_connector(self, given, unit):
        before = connectors(f"p parameter {unit}") + bound(parameter("p", "Real", 10, 'unit="degC"'))
        top = system("top", rich("a"), connection("p", "a.dT") + connection("p", "a.T"), before)
        assert given(top) == pytest.approx({"a.T": 283.15, "a.dT": 10})

    def test_a_connector_in_another_unit_than_its_variable(self, last2):
        first = rich("a", connectors("x input cm", "at output mm") + bound(parameter("x", "Real", 250, 'unit="mm"')))
        result = last2(system("top", first + rich("b", connectors("x input km")), connection("a.at", "b.x")))
        assert (result["a.at"], result["b.at"]) == pytest.approx((0.25, 0.25))

    @pytest.mark.parametrize(
        ("unit", "attributes", "expected"), [("cm", "", 3.01), ("", "", 4), ("cm", SUPPRESS, 1.03)]
    )
    def test_at_each_hop(self, last2, unit, attributes, expected):
        inner = system("s", rich("b"), connection("in", "b.x", PLUS_ONE), connectors(f"in input {unit}"))
        top = system("top", rich("a") + inner, connection("a.at", "s.in", PLUS_ONE, attributes))
        assert last2(top)["s/b.at"] == pytest.approx(expected)

    def test_a_systems_input_has_the_unit_of_what_it_feeds(self, last2):
        inner = system("s", rich("b"), connection("in", "b.x"), connectors("in input"))
        first = component("a", connectors("y output km"))
        assert last2(system("top", first + inner, connection("a.y", "s.in", PLUS_ONE)))["s/b.at"] == 1001


class TestArrays:
    SOURCE = rich("a", bound(parameter("gain", "Real", "4 5 6", shape=[3])))

    @pytest.mark.parametrize("indices", ['startIndices="2" endIndices="0"', 'startIndices="3" endIndices="1"'])
    def test_indices_count_as_the_file_shows(self, last2, indices):
        result = last2(system("top", self.SOURCE + rich("b"), connection("a.y", "b.u", attributes=indices)))
        assert [result[f"b.y[{i}]"] for i in (1, 2, 3)] == [6, 1, 1]

    def test_elements_pass_through_a_systems_connector(self, last2):
        ports = connectors('v input <ssc:Float64/><ssc:Dimension size="2"/>')
        inner = system("s", component("b"), connection("v", "b.u", attributes='startIndices="1"'), ports)
        wires = connection("a.y", "s.v", attributes='startIndices="0" endIndices="1"')
        wires += connection("a.y[3]", "s.v", attributes='endIndices="0"')
        assert last2(system("top", self.SOURCE + inner, wires))["s/b.y"] == 4

    def test_an_element_of_a_systems_parameter(self, given):
        before = connectors("p parameter") + bound(parameter("p", "Real", "1 2 3 4 5 6", shape=[2, 3]))
        wire = connection("p", "a.gain", attributes='startIndices="1 0" endIndices="2"')
        assert given(system("top", rich("a"), wire, before)) == {"a.gain[3]": 4}


def test_boolean_and_enumeration_signals_are_mapped(last2):
    wires = connection("a.is_on", "b.on", mapped("Boolean", ("false", "true"), ("true", "false")))
    wires += connection("a.in_mode", "b.mode", mapped("Enumeration", ("slow", "off"), ("off", "slow")))
    result = last2(system("top", rich("a") + rich("b"), wires))
    assert (result["b.is_on"], result["b.in_mode"]) == (1, 3)


@pytest.mark.parametrize(("mode", "expected"), [("slow", 3), ("fast", 2), ("off", 3)])
def test_an_enumeration_signal_is_mapped_by_any_table(last2, mode, expected):
    wire = connection("a.in_mode", "b.mode", mapped("Enumeration", ("slow", "off")))
    first = rich("a", bound(parameter("mode", "Enumeration", mode)))
    assert last2(system("top", first + rich("b"), wire))["b.in_mode"] == expected


@pytest.mark.parametrize("size", [None, 2])
def test_an_integer_signal_is_mapped_at_each_hop_within_the_tick(files, tmp_path, size):
    variables = [Var("u", "input", 0, "Integer", size), Var("y", type="Integer", size=size, depends=("u",))]
    counter = build(tmp_path / "n.fmu", variables, 3, step="y[0] += 1; y[1] += 2")
    repeater = build(tmp_path / "r.fmu", variables, 3, ("ModelExchange",), update="y[0] = u[0]; y[1] = u[1]")
    inward = connection("in", "b.u", mapped("Integer", (7, 9), (2, 0)))
    inner = system("s", '<ssd:Component name="b" source="r.fmu"/>', inward, connectors("in input"))
    wire = connection("a.y", "s.in", mapped("Integer", (1, 7), (4, -4)))
    top = system("top", f'<ssd:Component name="a" source="n.fmu"/>{inner}', wire)
    more = {"n.fmu": counter.read_bytes(), "r.fmu": repeater.read_bytes()}
    trace = pycosim.run(pack(tmp_path / "s.ssp", files(top, 'stopTime="0.004"', "2.0", **more))).traces["main"]
    assert list(trace["s/b.y[1]" if size else "s/b.y"]) == [0, 9, 0, 3, -4]
    assert not size or list(trace["s/b.y[2]"]) == [0, 0, -4, 6, 8]


class TestSystemsInOtherFiles:
    @staticmethod
    def reference(name, source, inside=""):
        kind = "package" if source.endswith(".ssp") else "definition"
        return (
            f'<ssd:Component name="{name}" type="application/x-ssp-{kind}" source="{source}">{inside}</ssd:Component>'
        )

    @pytest.fixture(params=["sub/SystemStructure.ssd", "sub.ssp"])
    def inner(self, request, files, tmp_path):
        """A source, and its files. They give out = 2 in + 3, and define a step as 3 m."""
        before = connectors("in input", "out output m") + sourced('source="p.ssv"')
        step = component("g", bound(parameter("b", "Real", 1, 'unit="step"')))
        top = system("inner", step, connection("in", "g.u") + connection("g.y", "out"), before)
        own = files(top + unit_defined("step", 'm="1" factor="3"'), **{"p.ssv": values(**{"g.k": 'value="2"'})})
        if request.param.endswith(".ssp"):
            return request.param, {"sub.ssp": pack(tmp_path / "sub.ssp", own).read_bytes()}
        return request.param, {f"sub/{name}": content for name, content in own.items()}

    def test_the_components_bindings_win_and_each_file_has_its_own_units_and_folder(self, last, inner):
        source, more = inner
        mine = sourced('source="p.ssv"').replace("</ssd:ParameterBindings>", "")
        mine += bound(parameter("g.b", "Real", 1, 'unit="step"')).replace("<ssd:ParameterBindings>", "")
        elements = self.reference("a", source) + self.reference("b", source, mine)
        top = system("top", elements, connection("a.out", "b.in")) + unit_defined("step", 'm="1" factor="7"')
        result = last(top, **more, **{"p.ssv": values(**{"g.k": 'value="10"'})})
        assert result == {"time": 0.5, "a/g.y": 5, "b/g.y": 57}

    def test_the_outer_system_wins(self, given, inner):
        element = self.reference("a", inner[0], binding(**{"g.k": 'value="10"'}))
        top = system("top", element, before=binding(**{"a.g.k": 'value="20"'}))
        assert given(top, **inner[1]) == {"a/g.b": 3, "a/g.k": 20}

    def test_the_connectors_must_agree(self, given, inner):
        with pytest.raises(InputError, match="out is in mm here, but in m in sub"):
            given(system("top", self.reference("a", inner[0], connectors("out output mm"))), **inner[1])

    def test_one_that_contains_itself(self, given):
        with pytest.raises(InputError, match="contains itself"):
            given(system("top", self.reference("a", "SystemStructure.ssd")))


@pytest.mark.parametrize(
    ("before", "wires", "warning"),
    [
        ("<ssd:SimulationInformation/>", "", "SimulationInformation is not supported in System, and is not used"),
        (bound(parameter("a.k", "Real", 9), attributes='source="p.ssv"'), "", "The source is used"),
        (connectors("out output"), connection("a.y", "out", PLUS_ONE), "before it is converted or transformed to out"),
    ],
)
def test_what_is_not_used_gets_a_warning(last, caplog, before, wires, warning):
    assert last(system("top", component("a"), wires, before), **{"p.ssv": values()})["a.y"] == 1
    assert warning in caplog.text


def pair(start, end, inside="", attributes=""):
    return system("top", rich("a") + rich("b"), connection(start, end, inside, attributes))


def single(*arguments):
    return system("top", rich("a", bound(*arguments)))


ONE = parameter("p", "Real", 1)
CLOCK = connectors('c input <ssc:Clock intervalVariability="constant" intervalDecimal="0.1"/>')
REFUSED = {
    "the system has no FMU components": system("top", ""),
    "from 0 or from 1": pair("a.y", "b.u", attributes='startIndices="1" endIndices="2"'),
    "no element 3, counting from 0": pair("a.y", "b.u", attributes='startIndices="3" endIndices="0"'),
    "but not from an FMU": pair("a.at", "b.T"),
    "both at and y give a value": pair("a.at", "b.y"),
    "slow becomes idle": pair("a.in_mode", "b.mode", mapped("Enumeration", ("slow", "idle"))),
    "cannot be applied to a signal": pair("a.at", "b.x", mapped("Integer", (1, 2))),
    "Did you mean 'LinearTransformation'": pair("a.at", "b.x", "<ssc:LinearTransform/>"),
    "expected true or false": pair("a.at", "b.x", attributes='suppressUnitConversion="yes"'),
    "both p and q are mapped to T": single(ONE + parameter("q", "Real", 2), entry("p", "T") + entry("q", "T")),
    "cannot be applied to the value True": single(parameter("p", "Boolean", "true"), entry("p", "on", PLUS_ONE)),
    "1 is mapped twice": single(parameter("p", "Int8", 1), entry("p", "count", mapped("Integer", (1, 2), (1, 3)))),
    "its dimensions need 3": single(parameter("gain", "Real", "1 2", shape=[3])),
    "expected a list of 3 values": single(parameter("gain", "Real", "1 2", shape=[2])),
    "expected at most 127": single(parameter("count", "Int32", 300)),
    "cannot be passed exactly": single(parameter("n", "UInt64", 2**53 + 1)),
    "expected one of slow, fast, off": single(parameter("mode", "Enumeration", "idle")),
    "label is a String, not a Real": single(parameter("label", "Real", 1)),
    "kg and K are incompatible": single(parameter("T", "Float64", 1, 'unit="kg"')),
    "Float16 is not supported": single(parameter("T", "Float16", 1)),
    "the type text/csv is not supported": single(ONE, None, "", 'type="text/csv"'),
    "expected SSD in a system": system("top", rich("a"), before=sourced('source="p.ssv" sourceBase="component"')),
    "expected a ParameterSet": system("top", rich("a", sourced('source="SystemStructure.ssd"'))),
    "has the shape": system("top", rich("a", connectors('u input <ssc:Real/><ssc:Dimension size="2"/>'))),
    "periodic clock of a system": system("top", rich("a"), connection("c", "a.on"), CLOCK),
    "ScheduledExecution": system("top", rich("a").replace("source", 'implementation="ScheduledExecution" source')),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_refused(last2, message):
    with pytest.raises(InputError, match=rf"^\S*s\.ssp/SystemStructure\.ssd:\d: .*{message}"):
        last2(REFUSED[message])


def test_a_later_version_is_refused_in_any_file(read):
    with pytest.raises(InputError, match=r"ssd:2: SSP 3\.0 is not supported"):
        read(system("top", rich("a")), version="3.0")
    with pytest.raises(InputError, match=r"p\.ssv:1: SSP 3\.0 is not supported"):
        read(system("top", rich("a", sourced('source="p.ssv"'))), **{"p.ssv": parameter_set("", version="3.0")})
