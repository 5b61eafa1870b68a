"""Every type, arrays, locals and units."""

import math
from functools import partial

import pytest

from pycosim import InputError
from tests.fmi import builder
from tests.fmi.builder import Var

build = partial(builder.build, top="#define LENIENT")

NUMBERS = {2: ["Real", "Integer"], 3: ["Real", "Float32", *(f"{u}Int{n}" for u in ("", "U") for n in (8, 16, 32, 64))]}


def echo(path, version):
    values = dict.fromkeys(NUMBERS[version], 7) | {"Boolean": True, "Enumeration": "fast", "String": "héllo"}
    values |= {"Binary": "c0ffee"} if version == 3 else {}
    variables = [
        Var(
            f"{side}{kind}",
            causality,
            int(kind == "Enumeration"),
            kind,
            depends=(f"u{kind}",),
            attributes='declaredType="Mode"' * (kind == "Enumeration"),
        )
        for kind in values
        for side, causality in (("u", "input"), ("y", "output"))
    ]
    items = '<Item name="slow" value="1"/><Item name="fast" value="2"/>'
    mode = (
        f'<SimpleType name="Mode"><Enumeration>{items}</Enumeration></SimpleType>'
        if version == 2
        else f'<EnumerationType name="Mode">{items}</EnumerationType>'
    )
    update = ";".join(f"strcpy(y{k}, u{k})" if k in ("String", "Binary") else f"*y{k} = *u{k}" for k in values)
    both = ("ModelExchange", "CoSimulation")
    return build(
        path, variables, version, both, xml=f"<TypeDefinitions>{mode}</TypeDefinitions>", update=update
    ), values


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("options", [{}, {"interface": "model-exchange"}, {"isolate": True}], ids=str)
def test_every_scalar_type_is_set_connected_and_recorded(run, tmp_path, version, options):
    path, values = echo(tmp_path / "echo.fmu", version)
    slaves = {"b": {"fmu": path, **options}, "a": {"fmu": path, "parameters": {f"u{k}": x for k, x in values.items()}}}
    trace, _ = run(slaves, *(f"a.y{kind} -> b.u{kind}" for kind in values))
    assert {kind: trace[f"b.y{kind}"].iloc[-1] for kind in values} == values | {"Enumeration": 2}


def test_a_real_is_rounded_and_limited_on_its_way_to_an_integer(run, tmp_path, write):
    path, _ = echo(tmp_path / "echo.fmu", 3)
    write("u.csv", "time,u\n0,-5\n0.1,1.6\n0.2,300\n")
    slaves = {"t": {"table": "u.csv"}, "a": {"fmu": path, "interface": "model-exchange"}}
    assert list(run(slaves, "t.u -> a.uUInt8", duration=0.2)[0]["a.yUInt8"]) == [0, 2, 255]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"uInt8": 1.5}, "whole number"),
        ({"uBoolean": 2}, "one of true, false"),
        ({"uEnumeration": "medium"}, "one of slow, fast"),
        ({"uBinary": "xyz"}, "hexadecimal"),
        ({"yReal": 1}, "the FMU computes it"),
    ],
)
def test_a_value_of_the_wrong_type(run, tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        run({"a": {"fmu": echo(tmp_path / "echo.fmu", 3)[0], "parameters": parameters}})


def test_fmi_3_arrays_with_a_structural_size(run, tmp_path):
    variables = [
        Var("n", "structuralParameter", 2, "UInt64"),
        Var("gain", "parameter", 1, size="n"),
        Var("u", "input", 1, size="n"),
        Var("y", size="n", depends=("u",)),
    ]
    path = build(tmp_path / "a.fmu", variables, 3, update="for (int i = 0; i < *n; i++) y[i] = gain[i] * u[i]")
    slaves = {
        "a": {"fmu": path, "parameters": {"gain": [1, 2, 3], "n": 3}},
        "b": {"fmu": path, "parameters": {"n": 3, "gain[2]": 10}},
        "c": {"fmu": path},
    }
    trace, _ = run(slaves, "a.y -> b.u", "b.y[3] -> c.u[1]", record=["b.y", "c.y"])
    assert trace.iloc[-1].to_dict() == {"time": 1, "b.y[1]": 1, "b.y[2]": 20, "b.y[3]": 3, "c.y[1]": 3, "c.y[2]": 1}


def test_a_local_variable_is_a_source_and_units_are_converted(run, tmp_path):
    units = (
        '<UnitDefinitions><Unit name="turn"><BaseUnit rad="1" factor="6.283185307179586"/></Unit>'
        '<Unit name="kg"/></UnitDefinitions>'
    )
    source = build(
        tmp_path / "a.fmu", [Var("angle", "local", unit="turn"), Var("w", unit="kg")], xml=units, update="*angle = m->t"
    )
    sink = build(tmp_path / "b.fmu", [Var("u", "input", unit="deg"), Var("y", depends=("u",))], 3, update="*y = *u")
    slaves = {"a": {"fmu": source}, "b": {"fmu": sink}}
    assert run(slaves, "a.angle -> b.u")[0]["b.y"].iloc[-1] == pytest.approx(360)
    by_hand = {"from": "a.angle", "to": "b.u", "scale": math.tau, "offset": 1, "convert_units": False}
    assert run(slaves, by_hand)[0]["b.y"].iloc[-1] == pytest.approx(math.tau + 1)
    with pytest.raises(InputError, match="the units kg and deg are incompatible"):
        run(slaves, "a.w -> b.u")


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_an_algebraic_loop_of_fmus_is_iterated(run, tmp_path, interface):
    variables = [Var("u", "input"), Var("y", depends=("u",))]
    path = build(tmp_path / "a.fmu", variables, 2, ("ModelExchange", "CoSimulation"), update="*y = m->t - 3 * *u")
    trace, _ = run({name: {"fmu": path, "interface": interface} for name in "ab"}, "a.y -> b.u", "b.y -> a.u")
    assert list(trace["a.y"]) == pytest.approx(list(trace["time"] / 4), abs=1e-8)
