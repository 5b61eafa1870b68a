import numpy as np
import pytest

from pycosim import InputError
from pycosim.cosim import Connection, System, simulate
from pycosim.cosim.system import Alteration
from tests.cosim.parts import Function, Lag, run

T = np.arange(11) / 10
DURING = (T > 0.29) & (T < 0.69)


def relayed(*alterations, unit="m", **options):
    """A clock in metres, and two readers of it."""
    slaves = {"clock": Function(lambda t, u: t, "m")} | {name: Function(lambda t, u: u, unit) for name in "ab"}
    return run(slaves, "clock.y -> a.u", "clock.y -> b.u", alterations=alterations, **options)


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [("set", 5, 5), ("bias", 2, T + 2), ("scale", 3, 3 * T), ("freeze", 0, 0.3), ("delay", 0.2, T - 0.2)],
)
class TestEachKind:
    def test_on_an_output_it_reaches_every_reader_and_is_in_the_output_s_unit(self, kind, value, expected):
        trace = relayed(Alteration(kind, "clock.y", 0.3, 0.7, [value]), unit="mm")
        assert trace["clock.y"] == pytest.approx(T)
        for name in ("a.y", "b.y", "a.u"):
            assert trace[name] == pytest.approx(1000 * np.where(DURING, expected, T))

    def test_on_an_input_it_reaches_that_alone(self, kind, value, expected):
        trace = relayed(Alteration(kind, "a.u", 0.25, 0.7, [value]))
        assert (trace["a.y"], trace["b.y"]) == (pytest.approx(np.where(DURING, expected, T)), pytest.approx(T))


def test_alterations_apply_in_turn_and_spare_a_witness():
    steps = [("scale", 2), ("bias", 1), ("delay", 0.4)]
    trace = relayed(*(Alteration(kind, "clock.y", 0, None, [x]) for kind, x in steps), unaltered_readers=["b"])
    assert (trace["a.y"], trace["b.y"]) == (pytest.approx(2 * np.maximum(T - 0.4, 0) + 1), pytest.approx(T))


def test_a_bias_on_an_unconnected_input_does_not_pile_up():
    trace = run({"a": Function(lambda t, u: u, start=1.0)}, alterations=[Alteration("bias", "a.u", 0.3, 0.7, [2])])
    assert trace["a.y"] == pytest.approx(1 + 2 * DURING)


@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel", "midpoint"])
def test_until_it_begins_an_event_changes_no_digit_of_a_coupled_plant(algorithm):
    def second(*alterations):
        slaves, wire = {"a": Lag(1.0), "b": Lag()}, Connection("a.x", "b.u")
        return simulate(System(slaves, [wire], 1, 10, algorithm=algorithm, alterations=alterations))["b.x"]

    plain, cut = second(), second(Alteration("set", "a.x", 0.5))
    assert np.array_equal(plain[:6], cut[:6])
    assert cut[6:] == pytest.approx(plain[5] * np.exp(-T[1:6]))


@pytest.mark.parametrize(
    ("alteration", "message"),
    [
        (Alteration("bias", "clok.y", 0), "there is no slave 'clok'. Did you mean 'clock'"),
        (Alteration("bias", "a.y", 0), "no slave reads a.y"),
        (Alteration("bias", "a.u", 0, None, [1, 2]), "expected one number or a list of 1, found 2"),
    ],
)
def test_refusals(alteration, message):
    with pytest.raises(InputError, match=message):
        relayed(alteration)
