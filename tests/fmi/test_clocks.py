"""FMI 3's clocks, in Model Exchange and in Co-Simulation with event mode."""

import numpy as np
import pytest

from pycosim import InputError
from tests.fmi.builder import Var, build
from tests.fmi.modes import MODES, WITH_CLOCKS

pytestmark = pytest.mark.parametrize("mode", WITH_CLOCKS)


def clock(variability, more="", start=None):
    return Var("tick", "input", start, "Clock", attributes=f'intervalVariability="{variability}" {more}')


@pytest.fixture
def counter(tmp_path, mode):
    """`n` counts the ticks, `last` is the time of the last one, and `x` integrates `n`."""

    def counter(tick, event="", name="a", more=(), **options):
        variables = [tick, Var("n"), Var("last"), Var("x"), Var("dx", "local", derivative_of="x"), *more]
        hooks = {
            "update": "*dx = *n",
            "step": "*x += h * *n",
            "event": f"if (*tick) {{ ++*n, *last = m->t; {event}; }}",
        }
        return {"fmu": build(tmp_path / f"{name}.fmu", variables, **MODES[mode] | hooks | options)}

    return counter


@pytest.mark.parametrize("rate", [10, 4, 30])
@pytest.mark.parametrize(
    "tick",
    [
        clock("constant", 'intervalDecimal="0.1"'),
        clock("fixed", 'intervalDecimal="0.1"'),
        clock("constant", 'supportsFraction="true" resolution="30" intervalCounter="3"'),
        clock("fixed", start=[0, 0.1, 2, 0]),
    ],
)
def test_a_periodic_clock_ticks_on_and_between_communication_points(counter, run, tick, rate):
    trace, summary = run({"a": counter(tick)}, rate=rate)
    assert list(trace["a.n"]) == list(1 + np.floor(trace["time"] * 10 + 1e-9))
    assert trace["a.x"].iloc[-1] == pytest.approx(5.5)
    assert summary["warnings"] == []


def test_a_shift_counts_from_the_start_time(counter, run):
    trace, _ = run({"a": counter(clock("constant", 'intervalDecimal="0.4" shiftDecimal="0.15"'))}, start_time=2)
    assert list(dict.fromkeys(trace["a.last"])) == pytest.approx([0, 2.15, 2.55, 2.95])


@pytest.mark.parametrize("variability", ["changing", "countdown"])
def test_the_fmu_may_choose_each_interval(counter, run, variability):
    trace, _ = run({"a": counter(clock(variability, start=[0, 0.11, 2, 0]), "tick[1] *= 2, tick[2] = 2")})
    assert list(dict.fromkeys(trace["a.last"])) == pytest.approx([0, 0.11, 0.33, 0.77])


def test_a_clocked_input_is_sampled_at_its_tick_and_a_clocked_output_is_held(counter, run, write):
    write("in.csv", "time,u\n0,0\n1,10\n")
    more = [Var("u", "input", clock="tick"), Var("y", depends=("u",), clock="tick")]
    sampler = counter(clock("constant", 'intervalDecimal="0.3"'), more=more, update="*y = 2 * *u")
    trace, _ = run({"in": {"table": "in.csv"}, "a": sampler}, "in.u -> a.u")
    assert list(trace["a.y"]) == pytest.approx([0] * 3 + [6] * 3 + [12] * 3 + [18] * 2)


def test_an_output_clock_triggers_another_fmus_input_clock_at_the_same_instant(counter, run):
    third = Var("third", type="Clock", attributes='intervalVariability="triggered"')
    divider = counter(clock("constant", 'intervalDecimal="0.1"'), "m->again = *third = fmod(*n, 3) == 0", more=[third])
    trace, _ = run({"b": counter(clock("triggered"), name="b"), "a": divider}, "a.third -> b.tick")
    assert list(trace["b.n"]) == list(trace["a.third"]) == list(trace["a.n"] // 3)
    assert trace["b.last"].iloc[-1] == pytest.approx(0.8)


def test_a_triggered_clock_that_nothing_drives_gets_a_warning(counter, run):
    assert run({"a": counter(clock("triggered"))})[1]["warnings"] == [
        "a: nothing is connected to the clock tick, so it never ticks."
    ]


def test_co_simulation_without_event_mode_is_refused(counter, run):
    with pytest.raises(InputError, match="its clocks cannot tick"):
        run({"a": counter(clock("constant", 'intervalDecimal="0.1"'), interfaces=("CoSimulation",), can=())})
