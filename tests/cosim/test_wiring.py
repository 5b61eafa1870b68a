import math

import pytest

from pycosim.base.errors import InputError
from pycosim.cosim import Port, Simulation, Slave
from pycosim.cosim.units import Unit, conversion
from tests.cosim.parts import Function, Lag, run, system


class Source(Slave):
    outputs = (Port("position", 3), Port("mode", kind="text"), *(Port(f"x[{i}]") for i in (10, 2, 1)))

    def output(self, time, u, y):
        y["position"], y["mode"] = [1, 2, 3], "late" if time > 0.5 else "early"
        y["x[1]"], y["x[2]"], y["x[10]"] = 1, 2, 10


class Sink(Slave):
    inputs = (Port("where", 3, start=[6, 7, 7]), Port("label", kind="text", start="none"))


def test_a_vector_connects_all_its_elements_in_the_order_of_their_indices():
    trace = run({"a": Source(), "b": Sink()}, "a.x -> b.where", record=["b.where"])
    assert trace.names == ["b.where[1]", "b.where[2]", "b.where[3]"]
    assert list(trace["b.where"][-1]) == [1, 2, 10]


def test_an_unconnected_input_keeps_its_start():
    trace = run({"a": Source(), "b": Sink()}, "a.position[3] -> b.where[1]", record=["b.where", "b.label"])
    assert list(trace["b.where"][-1]) == [3, 7, 7]
    assert set(trace.texts["b.label"]) == {"none"}


def test_text_is_a_signal_too():
    trace = run({"a": Source(), "b": Sink()}, "a.mode -> b.label", record=["b.label"])
    assert trace.texts["b.label"] == ["early"] * 6 + ["late"] * 5


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        (["a.positon -> b.where"], "a.positon -> b.where: a has no signal 'positon'. Did you mean 'position'"),
        (["sorce.x -> b.where"], "there is no slave 'sorce'"),
        (["a -> b.where"], "expected slave.variable"),
        (["a.position[0] -> b.where[1]"], r"has the elements a.position\[1\], "),
        (["b.where -> a.position"], "b.where is an input"),
        (["a.x -> a.position"], "a.position is an output"),
        (["a.x[1] -> b.where"], "sizes differ: 1 and 3"),
        (["a.x -> b.where", "a.position -> b.where"], r"b.where\[1\] is already driven by a.x\[1\]"),
        (["a.mode -> b.where[1]"], "text and the other a number"),
    ],
)
def test_a_wiring_error_names_both_ends_and_the_reason(connections, message):
    with pytest.raises(InputError, match=message):
        Simulation(system({"a": Source(), "b": Sink()}, *connections))


def test_an_input_without_a_start_must_be_connected():
    with pytest.raises(InputError, match=r"f\.u is not connected"):
        Simulation(system({"f": Function(max, start=None)}))


def test_the_record_is_checked_too():
    with pytest.raises(InputError, match="record: lag has no signal 'z'"):
        Simulation(system({"lag": Lag()}, record=["lag.z"]))


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("deg", "rad", (math.pi / 180, 0)),
        ("mdeg/s", "rad/s", (math.pi / 180e3, 0)),
        ("rev/min", "rad/s", (math.pi / 30, 0)),
        ("rpm", "rad/s", (math.pi / 30, 0)),
        ("degC", "K", (1, 273.15)),
        ("km/h", "m.s-1", (1 / 3.6, 0)),
        ("ft/s^2", "m/s2", (0.3048, 0)),
        ("Nm", "kg.m2/s2", (1, 0)),
        ("%", "1", (0.01, 0)),
        (Unit("furlong2", (0, 1, 0, 0, 0, 0, 0), 402.0), "mm", (402e3, 0)),
    ],
)
def test_conversions(source, target, expected):
    assert conversion(source, target) == pytest.approx(expected)


class TestUnitsOnAConnection:
    def connect(self, source, target):
        return run({"a": Function(lambda t, u: 180, source), "b": Function(lambda t, u: u, target)}, "a.y -> b.u")

    def test_converted(self):
        assert self.connect("deg", "rad")["b.y"] == pytest.approx(math.pi)

    def test_left_alone_when_one_end_declares_none(self):
        assert self.connect("deg", None)["b.y"] == pytest.approx(180)

    def test_incompatible(self):
        with pytest.raises(InputError, match=r"a\.y -> b\.u: the units N and m/s are incompatible"):
            self.connect("N", "m/s")

    @pytest.mark.parametrize("unit", ["ticks_", "m^9^9^9^9"])
    def test_an_unknown_one_is_a_warning(self, caplog, unit):
        assert self.connect(unit, "m")["b.y"] == pytest.approx(180)
        assert "is not a known unit" in caplog.text
