"""Wind that depends on the position."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import pycosim
from pycosim.assembly.flight import build_flight
from tests.airframes import fleet


@pytest.fixture
def fly(tmp_path):
    """The true positions of a short flight, and the wind that it met."""

    def fly(wind, world="ENU", **keys):
        up = -1 if world == "NED" else 1
        scenario = {
            "duration": 2,
            "airframe": "hummingbird",
            "frame": {"world": world},
            "reference": {"center": [0, 0, up], "amplitude": [1, 0.6, 0.3], "frequency": [2, 3, 2.5]},
            "wind": wind,
        }
        trace = pycosim.run(fleet.save(tmp_path, scenario | keys)).traces["main"]
        return trace.filter(like="state.p").to_numpy(), trace.filter(like="wind.velocity").to_numpy()

    return fly


def test_jets_blow_at_the_true_position_and_add_to_the_mean(fly):
    jets = [
        {"center": [0.5, 9, 1], "velocity": [0, 4, 0], "width": 0.3},
        {"center": [0, 0.2, 1.1], "velocity": [0, 0, -2], "width": 0.5, "length": 0.2},
        {"center": [0, 0, 1], "velocity": [0, 0, 0], "width": 1},
    ]
    wrong_fix = {"fix": {"offset": [0.3, 0, 0]}}
    p, wind = fly({"mean": [1, 0, 0], "field": {"jets": jets, "scale": 0.5}}, sensors=wrong_fix)
    x, y, z = p.T
    across = 2 * np.exp(-((x - 0.5) ** 2 + (z - 1) ** 2) / (2 * 0.3**2))
    down = -np.exp(-(x**2 + (y - 0.2) ** 2) / (2 * 0.5**2) - (z - 1.1) ** 2 / (2 * 0.2**2))
    assert across.max() > 1
    assert wind == pytest.approx(np.column_stack([1 + 0 * x, across, down]), abs=1e-9)


@pytest.mark.parametrize("world", ["NED", "ENU", "NWU"])
def test_a_grid_is_interpolated_as_scipy_does_and_its_edges_are_held(fly, write, world):
    random, axes = np.random.default_rng(0), ([-0.5, 0.1, 0.3, 0.8], [-1, 0.2, 0.4], [-1.2, -0.9, 0.9, 1.1, 2])
    values = random.normal(size=(4, 3, 5, 3))
    rows = random.permutation(np.hstack([list(itertools.product(*axes)), values.reshape(-1, 3)]))
    write("grid.csv", "x,y,z,u,v,w\n" + "\n".join(",".join(map(str, row)) for row in rows))
    p, wind = fly({"field": {"table": "grid.csv"}}, world)
    within = np.clip(p, [axis[0] for axis in axes], [axis[-1] for axis in axes])
    assert (within != p).any()
    assert wind == pytest.approx(RegularGridInterpolator(axes, values)(within), abs=1e-9)


def test_a_profile_needs_only_its_own_columns(fly, write):
    write("shear.csv", "Z [cm];U [km/h]\n200;14,4\n0;0\n")
    p, wind = fly({"field": {"table": "shear.csv"}})
    assert wind == pytest.approx(np.outer(p[:, 2], [2, 0, 0]), abs=1e-9)


def test_only_the_airframe_reads_the_wind():
    system = build_flight(pycosim.load("jets").variants["gp"]).system
    assert {c.target.partition(".")[0] for c in system.connections if c.source.startswith("wind.")} == {"body"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,u\n0,0,1\n0,1,1\n1,0,1\n", "grid.csv: expected a row for every point .* none at x = 1 m, y = 1 m"),
        ("x,u\n0,1\n1,1\n0,2\n", "grid.csv:4: this row has the same position as that on line 2"),
        ("time,x,y,z\n0,1,1,1\n", "the wind along those axes in some of u, v, w"),
        ("time,x,u\n0,1,1\n1,1,2\n", "grid.csv:3: this row has the same position"),
        ("x,u [kg]\n0,1\n", "the column u"),
        ("x,u\n0,1\n1,\n", "grid.csv:3: u: expected a number"),
    ],
)
def test_a_bad_grid(fly, write, text, message):
    write("grid.csv", text)
    with pytest.raises(pycosim.InputError, match=f"wind.field.table: .*{message}"):
        fly({"field": {"table": "grid.csv"}})
