"""Units as FMUs declare them, on connections and on the values that users give."""

import math
import os
import subprocess
from pathlib import Path

import pytest

from pycosim import InputError
from pycosim.base.cache import cached
from pycosim.cosim.units import Unit, UnknownUnit, conversion
from tests.fmi.builder import Var, build

PER_SECOND = (0, 0, -1, 0, 0, 0, 0)
KELVIN, VOLUME, PRESSURE = (0, 0, 0, 0, 1, 0, 0), (0, 3, 0, 0, 0, 0, 0), (1, -1, -2, 0, 0, 0, 0)


@pytest.fixture(scope="session")
def weather(omc_path, cache):
    def export(folder):
        folder.mkdir()
        options = 'version="2.0", fmuType="me", platforms={"static"}'
        text = Path(__file__).with_name("Weather.mo")
        (folder / "b.mos").write_text(f'loadFile("{text}"); buildModelFMU(Weather, {options});')
        path = f"{omc_path.parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run([omc_path, "b.mos"], cwd=folder, env=os.environ | {"PATH": path}, check=True)

    return cached(cache / "weather", export) / "Weather.fmu"


@pytest.mark.parametrize(
    ("source", "target", "parameters", "expected"),
    [
        ("a.air", "b.sensed", {}, 293.15),
        ("a.fahrenheit", "b.sensed", {}, 293.15),
        ("a.fahrenheit", "b.shown", {}, 20),
        ("t.T", "b.shown", {}, 26.85),
        ("a.wind", "b.speed", {}, 4.4704),
        ("a.air", "b.shown", {"T0": "300 K"}, 26.85),
        ("a.rise", "b.shown", {"dT": "18 °F"}, 20),
    ],
)
def test_openmodelicas_units(run, write, weather, source, target, parameters, expected):
    write("t.csv", "time,T [K]\n0,300\n")
    slaves = {"a": {"fmu": weather, "parameters": parameters}, "b": {"fmu": weather}, "t": {"table": "t.csv"}}
    trace, summary = run(slaves, f"{source} -> {target}", duration=0.1, record=[target])
    assert (trace[target].iloc[-1], list(summary["warnings"])) == (pytest.approx(expected), [])


def test_an_event_with_a_unit(run, weather):
    events = [{"at": 0.5, "set": {"a.T0": "212°F"}}]
    trace, _ = run({"a": {"fmu": weather}}, parameters={"a.T0": "3e5mK"}, events=events)
    assert list(trace["a.air"].iloc[[0, -1]]) == pytest.approx([26.85, 100])


@pytest.mark.parametrize(
    ("source", "target", "expected", "warning"),
    [
        (Unit("degC", KELVIN), "K", (1, 273.15), "The name is used"),
        (Unit("degC", KELVIN), Unit("degC", KELVIN, 1, 273.15), (1, 0), "The name is used"),
        (Unit("rpm", PER_SECOND, 1 / 60), "rad/s", (math.pi / 30, 0), "The name is used"),
        (Unit("gal", VOLUME, 0.00454609), Unit("gal", VOLUME, 0.003785411784), (1.20095, 0), "The definition is"),
        (Unit("bar", PRESSURE, 1e5, 101325), "Pa", (1e5, 101325), "The definition is used"),
        (Unit("scoop", VOLUME, 2), Unit("scoop", VOLUME, 4), (0.5, 0), ""),
        (Unit("g", (0, 1, -2, 0, 0, 0, 0), 9.81), "m/s2", (9.81, 0), ""),
        (Unit("degF", relative=True), "K", (5 / 9, 0), ""),
        ("degC", Unit("K", KELVIN, relative=True), (1, 0), ""),
        (Unit("K", relative=True), Unit("degC", relative=False), (1, 0), "only one end"),
        ("delta_degF", "degC", (5 / 9, 0), ""),
        ("degC/s", "K/min", (60, 0), ""),
        ("deg C", "degRk", (1.8, 491.67), ""),
        ("[mm]", "m", (0.001, 0), ""),
        ("kOhm", "V/A", (1000, 0), ""),
        ("rpm", "Hz", (1 / 60, 0), ""),
        ("1/min", "rpm", (1, 0), ""),
        ("Hz", "rad/s", (1, 0), "1 Hz is taken as 1 rad/s"),
        ("rps", "Hz", (1, 0), ""),
        (Unit("Hz", PER_SECOND, math.tau), "rad/s", (math.tau, 0), ""),
        (Unit("Hz", PER_SECOND, math.tau), Unit("Hz", PER_SECOND), (1, 0), ""),
        ("kHz", Unit("Hz", PER_SECOND, math.tau), (1000, 0), ""),
        (Unit("1/min", PER_SECOND, math.pi / 30), "rad/s", (math.pi / 30, 0), ""),
        (Unit("rpm", PER_SECOND, 1 / 60), "1/s", (1 / 60, 0), ""),
        ("rpm", "1/s", (math.pi / 30, 0), "1/s is taken as rad/s"),
        (Unit("nm", (0, 1, 0, 0, 0, 0, 0), 1852), "km", (1.852, 0), "The definition is used"),
    ],
)
def test_definitions_against_names(caplog, source, target, expected, warning):
    assert conversion(source, target) == pytest.approx(expected, rel=1e-6)
    assert warning in caplog.text if warning else not caplog.text


def test_units_that_cannot_be_converted():
    with pytest.raises(UnknownUnit, match="logarithmic"):
        conversion("dB", "1")
    with pytest.raises(ValueError, match="incompatible as they are defined"):
        conversion(Unit("x", KELVIN), Unit("x", VOLUME))


@pytest.fixture(scope="module", params=[2, 3])
def declaring(request, tmp_path_factory):
    version, folder = request.param, tmp_path_factory.mktemp("units")
    rise = 'unit="K" relativeQuantity="true"'
    kind = (
        f'<SimpleType name="Rise"><Real {rise}/></SimpleType>' if version == 2 else f'<Float64Type name="Rise" {rise}/>'
    )
    inverse = '<DisplayUnit name="mpg" factor="235.2" inverse="true"/>' * (version == 3)
    xml = f"""<UnitDefinitions>
        <Unit name="K"><BaseUnit K="1"/><DisplayUnit name="Re" factor="0.8" offset="-218.52"/>
        <DisplayUnit name="degC"/></Unit>
        <Unit name="rad/s"><BaseUnit rad="1" s="-1"/><DisplayUnit name="Hz" factor="{1 / math.tau}"/></Unit>
        <Unit name="thirst">{inverse}</Unit></UnitDefinitions><TypeDefinitions>{kind}</TypeDefinitions>"""
    variables = [
        Var("T", "input", unit="K", attributes='min="0"'),
        Var("marked", "input", attributes=rise),
        Var("typed", "input", attributes='declaredType="Rise"'),
        Var("unmarked", "input", attributes='declaredType="Rise" relativeQuantity="false"'),
        Var("w", "input", unit="rad/s"),
        Var("fuel", "input", unit="thirst"),
        Var("plain", "input"),
        Var("y"),
    ]
    return build(folder / f"{version}.fmu", variables, version, xml=xml)


@pytest.mark.parametrize(
    ("name", "unit", "expected"),
    [
        ("T", "degF", 266.483333),
        ("T", "degC", 293.15),
        ("T", "Re", 298.15),
        ("marked", "degC", 20),
        ("typed", "degF", 100 / 9),
        ("typed", "Re", 25),
        ("unmarked", "°C", 293.15),
        ("w", "Hz", 20 * math.tau),
        ("w", "1/s", 20),
    ],
)
def test_a_parameter_and_a_column_in_another_unit(run, write, declaring, name, unit, expected):
    write("t.csv", f"time,x [{unit}]\n0,20\n")
    slaves = {"a": {"fmu": declaring, "parameters": {name: f"20 {unit}"}}, "b": {"fmu": declaring}}
    trace, _ = run(slaves | {"t": {"table": "t.csv"}}, f"t.x -> b.{name}", record=[f"a.{name}", f"b.{name}"])
    assert list(trace.iloc[-1]) == pytest.approx([1, expected, expected])


def test_an_exponent_is_not_a_unit(run, declaring):
    trace, _ = run({"a": {"fmu": declaring, "parameters": {"T": "1e3", "plain": "2E-1"}}}, record=["a.T", "a.plain"])
    assert list(trace.iloc[-1]) == [1, 1000, 0.2]


@pytest.mark.parametrize("declaring", [3], indirect=True)
def test_an_inverse_display_unit_is_for_parameters_only(run, write, declaring):
    trace, _ = run({"a": {"fmu": declaring, "parameters": {"fuel": "40 mpg"}}}, record=["a.fuel"])
    assert trace["a.fuel"].iloc[-1] == pytest.approx(5.88)
    write("t.csv", "time,x [mpg]\n0,40\n")
    with pytest.raises(InputError, match="mpg is not a linear function of thirst"):
        run({"a": {"fmu": declaring}, "t": {"table": "t.csv"}}, "t.x -> a.fuel")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"T": "20 kg"}, "kg and K are incompatible. The FMU gives T in K, Re, degC"),
        ({"T": "20 degc"}, "'degc' is not a known unit"),
        ({"T": "-300 degC"}, r"at least 0 K, found -26\.85 K"),
        ({"T": "1,5 K"}, "expected a number"),
        ({"T": "1 000 K"}, "expected a number"),
        ({"plain": "20 degC"}, "declares no unit for plain"),
    ],
)
def test_a_value_that_cannot_be_converted(run, declaring, parameters, message):
    with pytest.raises(InputError, match=rf"system\.yaml:1: .*{message}"):
        run({"a": {"fmu": declaring, "parameters": parameters}})


@pytest.mark.parametrize(
    ("declaration", "expected"),
    [
        ('Real p(unit = "K") = 0', 283.15),
        ('Real p(unit = "K") = 0 "a; b" annotation(absoluteValue = false)', 10),
        ("Rise p = 0", 10),
        ("SmallRise p = 0", 10),
        ("Rise o = 0, p = 0", 10),
        ("Rise p = 0 annotation(absoluteValue = true)", 283.15),
    ],
)
def test_the_embedded_compiler_marks_differences(run, write, declaration, expected):
    types = 'type Rise = Real(unit = "K") annotation(absoluteValue = false); type SmallRise = Rise(max = 1000);'
    write("M.mo", f"model M {types} parameter {declaration}; output Real y = p; end M;")
    trace, _ = run({"a": {"model": "M.mo", "class": "M", "parameters": {"p": "10 degC"}}}, compiler="embedded")
    assert trace["a.y"].iloc[-1] == pytest.approx(expected)
