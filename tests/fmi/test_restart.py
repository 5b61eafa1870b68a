"""Events on parameters that an FMU declares fixed. The skeleton refuses to set one in a running instance."""

import numpy as np
import pytest

from pycosim import InputError
from tests.fmi.builder import Var, build, contents, pack

pytestmark = pytest.mark.parametrize("version", [2, 3])

K = Var("k", "parameter", 1)
X = [Var("x"), Var("dx", "local", derivative_of="x")]
EVERY_TENTH = "if (isinf(m->next)) m->next = 0.1; else if (m->t >= m->next) m->next += 0.1, "


@pytest.fixture
def slave(tmp_path, version):
    def slave(variables, interfaces=("ModelExchange",), **options):
        return {"fmu": build(tmp_path / "a.fmu", variables, version, interfaces, **options)}

    return slave


def at(time, **values):
    return [{"at": time, "set": {f"a.{name}": value for name, value in values.items()}}]


def warnings(summary):
    return [line for line in summary["warnings"] if "modelDescription.xml is not valid" not in line]


@pytest.mark.parametrize("keys", [{}, {"isolate": True}, {"solver": "cvode"}, {"solver": "rk4"}], ids=str)
def test_the_states_the_time_and_the_inputs_carry_over_and_computed_parameters_follow(slave, run, write, keys):
    write("u.csv", "time,u\n0,0\n1,10\n")
    variables = [K, Var("b", "parameter", 0), Var("twice", "local"), Var("u", "input"), *X]
    plant = slave(variables, start="*twice = 2 * *k", update="*dx = *twice * *u + *b * m->t") | keys
    events = [at(0.3, k=5, b=2)[0] | {"until": 0.8}, *at(0.5, k=-1)]
    trace, summary = run({"a": plant | {"parameters": {"k": 3}}, "t": {"table": "u.csv"}}, "t.u -> a.u", events=events)
    k, b = np.repeat([3, 5, -1], [3, 2, 5]), np.repeat([0, 2, 0], [3, 5, 2])
    assert np.diff(trace["a.x"]) * 10 == pytest.approx(2 * k * np.arange(10) + b * (np.arange(10) + 0.5) / 10, abs=1e-5)
    assert warnings(summary) == []


def test_an_fmu_with_both_interfaces_runs_as_model_exchange_for_it(slave, run):
    trace, summary = run(
        {"a": slave([K, *X], ("ModelExchange", "CoSimulation"), update="*dx = *k")}, events=at(0.5, k=3)
    )
    assert (trace["a.x"].iloc[-1], summary["fmus"]["a"]["interface"]) == (pytest.approx(2), "model-exchange")


@pytest.mark.parametrize(
    ("interfaces", "keys", "why"),
    [
        (("CoSimulation",), {}, "only Model Exchange could"),
        (("ModelExchange", "CoSimulation"), {"interface": "co-simulation"}, "takes `interface: model-exchange`"),
    ],
)
def test_co_simulation_is_refused(slave, run, interfaces, keys, why):
    with pytest.raises(InputError, match=rf"events\[1\].set.a.k: a.fmu does not let k change during a run: .*{why}"):
        run({"a": slave([K, *X], interfaces, update="*dx = *k") | keys}, events=at(0.5, k=3))


def test_a_start_value_is_refused_unless_the_equations_read_it_too(slave, run):
    with pytest.raises(InputError, match=r"events\[1\].set.a.k: .* it sets only where a state starts"):
        run({"a": slave([K, *X], start="*x = *k", update="*dx = -*x")}, events=at(0.5, k=3))
    trace, _ = run({"a": slave([K, *X], start="*x = *k", update="*dx = *k - *x")}, events=at(0.5, k=3))
    assert trace["a.x"].iloc[-1] == pytest.approx(3 - 2 * np.exp(-0.5))


def test_what_a_start_is_computed_from_is_a_warning(slave, run):
    trace, summary = run({"a": slave([K, *X], start="*x = 2 * *k", update="*dx = 0")}, events=at(0.5, k=3))
    assert set(trace["a.x"]) == {2}
    assert "k moves where a state starts, and nothing else" in warnings(summary)[0]


def test_a_sampled_output_carries_over_on_its_sample_and_the_warning_says_what_cannot_be_seen(slave, run):
    sampled = slave([K, *X, Var("held")], update="*dx = *k", event=EVERY_TENTH + "*held = *x")
    trace, summary = run({"a": sampled}, rate=20, events=at(0.5, k=3))
    assert list(trace["a.held"][8:15]) == pytest.approx([0.4, 0.4, 0.5, 0.5, 0.8, 0.8, 1.1])
    assert "if it hides a discrete state" in warnings(summary)[0]


def test_memory_beyond_the_states_fails_the_run_at_the_event(slave, run):
    summing = slave([K, *X, Var("sum")], update="*dx = *k", event=EVERY_TENTH + "*sum += *x")
    trace, summary = run({"a": summing}, events=at(0.5, k=3))
    assert (summary["error"]["time"], len(trace)) == (0.5, 5)
    assert "k cannot change now" in summary["error"]["cause"]
    assert "sum is 1.5 and would be 2.5" in summary["error"]["cause"]


def test_a_new_value_must_not_rewrite_what_was_latched(slave, run):
    latch = slave([K, *X, Var("latched", type="Integer")], update="*dx = *k", start="*latched = *k")
    assert "latched is 1 and would be 3" in run({"a": latch}, events=at(0.5, k=3))[1]["error"]["cause"]


def test_a_signal_that_is_still_inside_a_delay_fails_the_run_at_the_event(slave, run):
    """The input rises at 0.3 s and arrives 0.4 s later. At the event no variable shows it yet."""
    delay = "double *rose = m->v[20]; if (*u && !*rose) *rose = m->t; *dx = *k * (*rose && m->t > *rose + 0.4)"
    events = [*at(0.3, u=1), *at(0.5, k=3)]
    _, summary = run({"a": slave([K, Var("u", "input"), *X], update=delay)}, events=events)
    assert summary["error"]["time"] == 0.5
    assert "such as a delayed signal: at 0.7" in summary["error"]["cause"]


def test_an_alias_and_its_variable_are_one_parameter(tmp_path, run, version):
    path = build(tmp_path / "a.fmu", [K, *X], 3, ("ModelExchange",), update="*dx = *k")
    described = contents(path)["modelDescription.xml"].replace(b"</Float64>", b'<Alias name="gain"/></Float64>', 1)
    pack(path, contents(path) | {"modelDescription.xml": described})
    trace, _ = run({"a": {"fmu": path}}, events=[*at(0.2, gain=2), *at(0.5, k=1)])
    assert trace["a.x"].iloc[-1] == pytest.approx(0.2 + 2 * 0.3 + 0.5)
