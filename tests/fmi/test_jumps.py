"""An output that is declared continuous and jumps must not act before its time. An integrator shows when it acts."""

import numpy as np
import pytest

from tests.fmi.builder import Var, build
from tests.fmi.modes import MODES, WITH_EVENT_MODE


@pytest.fixture
def integrate(tmp_path, run):
    def integrate(source, **keys):
        area = build(tmp_path / "area.fmu", [Var("u", "input"), Var("x")], step="*x += h * *u")
        trace, _ = run({"a": source, "area": {"fmu": area}}, "a.y -> area.u", **keys)
        return trace["a.y"].to_numpy(), trace["area.x"].to_numpy()

    return integrate


def sampled(path, mode, event, update=""):
    """It has an event at each communication point."""
    due = "if (m->t > m->next - 1e-9) { m->next += 0.1; " + event + "; }"
    return build(path, [Var("y")], **MODES[mode], start="m->next = 0.1", event=due, update=update)


@pytest.mark.parametrize("mode", WITH_EVENT_MODE)
@pytest.mark.parametrize(("algorithm", "isolate"), [("gauss-seidel", False), ("midpoint", False), ("midpoint", True)])
def test_a_sampled_output_is_held(tmp_path, integrate, mode, algorithm, isolate):
    source = {"fmu": sampled(tmp_path / "a.fmu", mode, "*y += 1"), "isolate": isolate}
    y, area = integrate(source, algorithm=algorithm)
    assert (y.tolist(), area[-1]) == (list(range(11)), pytest.approx(4.5))


@pytest.mark.parametrize("mode", WITH_EVENT_MODE)
def test_events_that_leave_an_output_alone_keep_the_midpoint_exact(tmp_path, integrate, mode):
    _, area = integrate({"fmu": sampled(tmp_path / "a.fmu", mode, "", "*y = m->t")}, algorithm="midpoint")
    assert area[-1] == pytest.approx(0.5)


def test_a_pulse_of_one_step_from_co_simulation_keeps_its_area_and_its_time(tmp_path, integrate):
    _, area = integrate({"fmu": build(tmp_path / "a.fmu", [Var("y")], update="*y = m->t > 0.45 && m->t < 0.55")})
    assert area == pytest.approx(0.1 * (np.arange(11) >= 6))
