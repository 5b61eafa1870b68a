"""Random networks of linear FMUs, against the exponential of the one matrix that they form together."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.optimize import brentq

from tests.fmi.builder import Var, build
from tests.fmi.modes import MODES

MATRICES = [f"{m}{i}{j}" for m in "abcd" for i in (0, 1) for j in (0, 1)]
SLOPES = "; ".join(f"*dx{i} = *a{i}0 * *x0 + *a{i}1 * *x1 + *b{i}0 * *u0 + *b{i}1 * *u1" for i in (0, 1))
OUTPUTS = "; ".join(f"*y{i} = *c{i}0 * *x0 + *c{i}1 * *x1 + *d{i}0 * *u0 + *d{i}1 * *u1" for i in (0, 1))
MIDPOINT_RULE = (
    f"for (int i = 0; i < 200; i++) {{ double p = *x0, q = *x1; {SLOPES}; *x0 += h / 400 * *dx0, *x1 += h / 400 * *dx1;"
    f"{SLOPES}; *x0 = p + h / 200 * *dx0, *x1 = q + h / 200 * *dx1; }}"
)
START, FREE_INPUT = [1.0, -0.5], 0.3


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    """x' = Ax + Bu and y = Cx + Du, in each mode."""
    variables = [Var(name, "parameter") for name in MATRICES]
    for i in (0, 1):
        variables += [Var(f"u{i}", "input", FREE_INPUT), Var(f"y{i}", depends=("u0", "u1"))]
        variables += [Var(f"x{i}", "local", START[i]), Var(f"dx{i}", "local", derivative_of=f"x{i}")]
    folder, hooks = tmp_path_factory.mktemp("blocks"), {"update": f"{SLOPES}; {OUTPUTS}", "step": MIDPOINT_RULE}
    return [build(folder / f"{mode}.fmu", variables, **options, **hooks) for mode, options in MODES.items()]


class Network:
    def __init__(self, seed, blocks, one_way=False):
        random = np.random.default_rng(seed)
        self.size = size = random.integers(2, 5)
        self.matrices = random.uniform(-1, 1, (size, 4, 2, 2))
        self.matrices[:, 0] -= np.eye(2)
        self.matrices[:, 3] *= 0.45 * (random.random((size, 1, 1)) < 0.7)  # so that every loop has a solution
        self.fmus, self.listed = random.choice(blocks, size), random.permutation(size)
        self.multiples = random.choice([1, 2, 3], size)
        self.sources = {
            to: random.integers(to // 2 * 2 if one_way else 2 * size) for to in range(2 * one_way, 2 * size)
        }

    def exact(self, times):
        a, b, c, d = (block_diag(*matrices) for matrices in self.matrices.swapaxes(0, 1))
        n = len(a)
        links, free = np.zeros((n, n)), np.full((n, 1), FREE_INPUT)
        links[list(self.sources), list(self.sources.values())], free[list(self.sources)] = 1, 0
        outputs = np.linalg.solve(np.eye(n) - d @ links, np.hstack([c, d @ free]))  # of the states and a constant 1
        slopes = np.vstack([np.hstack([a, b @ free]) + b @ links @ outputs, np.zeros(n + 1)])
        return np.array([outputs @ expm(slopes * time) @ [*START * self.size, 1] for time in times])

    def error(self, run, rate, several_rates=False, **keys):
        slaves = {
            f"m{i}": {
                "fmu": self.fmus[i],
                "rate": rate * int(self.multiples[i] if several_rates else 1),
                "parameters": dict(zip(MATRICES, self.matrices[i].ravel().tolist(), strict=True)),
            }
            for i in self.listed
        }
        wires = [f"m{source // 2}.y{source % 2} -> m{to // 2}.u{to % 2}" for to, source in self.sources.items()]
        trace, summary = run(slaves, *wires, rate=4, **keys)
        assert (summary["status"], summary["warnings"]) == ("ok", [])
        errors = trace[[f"m{i // 2}.y{i % 2}" for i in range(2 * self.size)]].to_numpy() - self.exact(trace["time"])
        assert errors[0] == pytest.approx(0, abs=1e-7)
        return np.abs(errors).max()


@pytest.mark.parametrize("seed", range(12))
def test_loops_and_several_rates_converge_at_first_order(blocks, run, seed):
    keys = {"several_rates": seed % 2, "algorithm": ["jacobi", "gauss-seidel", "midpoint"][seed % 3]}
    coarse, fine = (Network(seed, blocks).error(run, rate, **keys) for rate in (32, 128))
    assert np.log2(coarse / fine) / 2 == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("seed", range(100, 108))
def test_the_midpoint_converges_at_second_order_where_the_coupling_runs_one_way(blocks, run, seed):
    coarse, fine = (Network(seed, blocks, one_way=True).error(run, rate, algorithm="midpoint") for rate in (16, 64))
    assert np.log2(coarse / fine) / 2 == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("mode", MODES)
def test_a_nonlinear_loop_with_a_gain_above_one_is_solved(tmp_path, run, mode):
    variables = [Var("u", "input", 1), Var("y", depends=("u",))]
    path = build(tmp_path / "a.fmu", variables, **MODES[mode], update="*y = 3 * cos(*u) + m->t")
    trace, _ = run({"a": {"fmu": path}}, "a.y -> a.u")
    assert trace["a.y"].tolist() == pytest.approx([brentq(_residual, 0, 2, args=k / 10) for k in range(11)])


def _residual(y, time):
    return 3 * np.cos(y) + time - y


@pytest.mark.parametrize("size", [1e-12, 1e-7, 1, 1e5, 1e12])
@pytest.mark.parametrize("gain", [-0.9, -3])
def test_a_loop_is_solved_whatever_the_size_of_its_signals(blocks, run, size, gain):
    slave = {"fmu": blocks[0], "parameters": {"c00": size, "d00": gain}}
    trace, _ = run({"a": slave}, "a.y0 -> a.u0", duration=0.1)
    assert (trace["a.y0"] / size).tolist() == pytest.approx([1 / (1 - gain)] * 2)
