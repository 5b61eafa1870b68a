"""Events as files give them: on FMUs' parameters, on Python slaves, and in flights."""

import fmpy
import numpy as np
import pytest

import pycosim
from pycosim.modelica import cached_fmu
from tests.airframes import fleet

MODEL = """
    model M
      parameter Real k[2] = {1, 0};
      parameter Real x0 = 0 "Only a start value";
      parameter Real a = 1 "Settles b, once";
      parameter Real b(fixed = false);
      parameter Real sum = k[1] + k[2];
      output Real x(start = x0, fixed = true);
    initial equation
      a*b = 1;
    equation
      der(x) = sum*b;
    end M;"""


@pytest.fixture
def run(write, tmp_path):
    def run(slave, *events):
        system = {"duration": 1, "rate": 10, "slaves": {"m": slave}, "events": list(events)}
        return pycosim.run(fleet.save(tmp_path, system))

    return run


@pytest.fixture
def fmu(write):
    return str(cached_fmu(write("M.mo", MODEL), "M", "embedded"))


def test_which_parameters_the_embedded_compiler_makes_tunable(fmu):
    tunable = {v.name for v in fmpy.read_model_description(fmu).modelVariables if v.variability == "tunable"}
    assert tunable == {"k[1]", "k[2]", "sum"}


@pytest.mark.parametrize("options", [{}, {"interface": "model-exchange"}, {"isolate": True}], ids=str)
def test_a_tuned_parameter_acts_at_once_and_goes_back_when_its_event_ends(run, fmu, options):
    events = [{"at": 0.2, "until": 0.8, "set": {"m.k": [3, 1]}}, {"at": 0.4, "until": 0.5, "set": {"m.k[2]": 7}}]
    x = run({"fmu": fmu, "parameters": {"k[1]": 2}} | options, *events).traces["main"]["m.x"]
    assert np.diff(x) * 10 == pytest.approx([2, 2, 4, 4, 10, 4, 4, 4, 2, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"m.a": 2}}, r"events\[1\].set.m.a: .* does not let a change during a run. Its tunable ones are k"),
        ({"set": {"m.kk": 2}}, "has no parameter 'kk'"),
        ({"set": {"m.k": 2}}, "expected a list of 2 values"),
        ({"set": {"n.k": 2}}, "there is no slave 'n'"),
        ({"until": 0, "freeze": "m.x"}, "until: expected a time after `at`"),
        ({}, "expected one of set, bias, scale, delay and freeze"),
    ],
)
def test_refusals(run, fmu, event, message):
    with pytest.raises(pycosim.InputError, match=message):
        run({"fmu": fmu}, {"at": 0} | event)


def test_a_python_slave_says_what_is_tunable(run, write):
    code = """
        from pycosim import Port, Slave
        class Knob(Slave):
            outputs, tunable, level, secret = [Port("y")], ["level"], 1.0, 0
            def output(self, time, u, y):
                y["y"] = self.level
    """
    write("knob.py", code)
    results = run({"python": "knob:Knob"}, {"at": 0.9, "set": {"m.level": 4}}, {"at": 2, "set": {"m.level": 5}})
    assert results.traces["main"]["m.y"].tolist() == [1] * 9 + [4] * 2
    assert "events[2]: it is after the end" in results.warnings[0]
    with pytest.raises(pycosim.InputError, match="its `tunable` lists level"):
        run({"python": "knob:Knob"}, {"at": 0, "set": {"m.secret": 4}})


def test_an_attribute_that_is_set_while_initialising_is_restored_and_a_quoted_number_is_one(run, write):
    code = """
        from pycosim import Port, Slave
        class Knob(Slave):
            outputs, tunable = [Port("y")], ["level"]
            def initialize(self, setup, u, y):
                self.level = 1
            def output(self, time, u, y):
                y["y"] = 2 * self.level
    """
    write("knob.py", code)
    results = run({"python": "knob:Knob"}, {"at": 0.2, "until": 0.5, "set": {"m.level": "3"}})
    assert results.traces["main"]["m.y"].tolist() == [2] * 2 + [6] * 3 + [2] * 6


@pytest.mark.parametrize("signal", ["body.p[1]", "state.p[1]", "controller.p[1]"])
def test_a_false_position_fools_the_controller_and_not_the_metrics(signal):
    settings = {"duration": 8, "reference.kind": "hover", "parameters.body.dist_scale": 0}
    results = pycosim.run(pycosim.load("base", settings | {"events": [{"at": 1, "bias": {signal: 0.5}}]}))
    assert results.traces["main"]["state.p[1]"].iloc[-1] == pytest.approx(-0.5, abs=1e-3)
    assert results.metrics.loc["main", "final_error"] == pytest.approx(0.5, abs=1e-3)


def test_training_flights_have_no_events():
    variant = pycosim.load("rotor-fault").variants["gp-online"]
    assert variant.spec.events
    assert [flight.spec.events for flight in variant.training_flights] == [()]


def test_the_metrics_have_the_gains_that_an_event_sets():
    def metrics(settings):
        return pycosim.run(pycosim.load("base", settings | {"duration": 4})).metrics

    event = {"at": 0, "set": {"scheduler.trans_scale": 2}}
    assert metrics({"events": [event]}).equals(metrics({"controller.trans_scale": 2}))


def test_a_signal_is_set_to_a_value_with_a_unit(write):
    write("t.csv", "t,heat [K]\n0,300\n")
    code = """
        from pycosim import Port, Slave
        class Reader(Slave):
            inputs = [Port("heat", unit="degF"), Port("p", 2, unit="m", start=0)]
    """
    write("reader.py", code)
    system = "duration: 1\nrate: 1\nslaves: {t: {table: t.csv}, r: {python: 'reader:Reader'}}"
    system += "\nconnections: [t.heat -> r.heat]"
    path = write("s.yaml", system + "\nevents: [{at: 1, set: {t.heat: 100 degC, r.p: [5 cm, 2]}}]")
    last = pycosim.run(path).traces["main"].iloc[-1]
    assert list(last[["r.heat", "r.p[1]", "r.p[2]"]]) == pytest.approx([212, 0.05, 2])
    with pytest.raises(pycosim.InputError, match=r":5: events\[1\]\.set\.r\.p: cannot convert '5 kg'"):
        pycosim.run(write("s.yaml", system + "\nevents: [{at: 1, set: {r.p: 5 kg}}]"))
