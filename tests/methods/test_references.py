import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import pycosim
from pycosim.assembly.conditions import reference_of
from pycosim.runs.checking import warn_before_flying
from tests.airframes import fleet

POINTS = [[0, 0, -1], [1, 0.5, -1.5], [2, -1, -1], [0, 0, -2]]
TIMES = [0.5, 2.5, 5, 9]


@pytest.fixture
def variant(tmp_path):
    def variant(reference, **keys):
        scenario = {"duration": 10, "airframe": "hummingbird", "reference": reference} | keys
        return pycosim.load(fleet.save(tmp_path, scenario, "flight.yaml")).variants["main"]

    return variant


@pytest.fixture
def table(tmp_path):
    def table(times, digits=17, **columns):
        pd.DataFrame({"time": times, **columns}).round(digits).to_csv(tmp_path / "path.csv", index=False)
        return {"kind": "table", "table": "path.csv"}

    return table


@pytest.mark.parametrize(
    "reference",
    [
        {"kind": "circle", "center": [0, 0, 2], "radius": 2, "period": 5, "yaw": "tangent"},
        {"kind": "hover", "center": [0, 0, 2], "yaw": {"start": 1, "rate": 0.5, "amplitude": 0.3, "frequency": 2}},
        {"kind": "waypoints", "points": POINTS, "times": TIMES, "yaw": [0, 1, 2, 7]},
        {"kind": "waypoints", "points": POINTS, "speed": 0.8},
    ],
    ids=lambda reference: reference["kind"],
)
def test_each_derivative_is_that_of_the_one_before(variant, reference):
    slave, times = reference_of(variant(reference, frame={"world": "ENU"})), np.linspace(0.6, 8, 40)
    here, slope = slave.sample(times), (slave.sample(times + 1e-5) - slave.sample(times - 1e-5)) / 2e-5
    assert slope[:, :12] == pytest.approx(here[:, 3:15], abs=1e-5)
    assert slope[:, 15:17] == pytest.approx(here[:, 16:], abs=1e-5)


@pytest.mark.parametrize("world", ["NED", "ENU", "NWU"])
def test_a_circle_and_its_tangent_turn_about_the_frame_s_own_z(tmp_path, world):
    reference = {"kind": "circle", "center": [1, 2, 0], "radius": 1, "period": 8, "yaw": "tangent"}
    scenario = {"duration": 7, "airframe": "benchmark", "frame": {"world": world}, "reference": reference}
    trace = pycosim.run(fleet.save(tmp_path, scenario)).traces["main"]
    angle = trace["time"].to_numpy() * np.pi / 4
    path = np.column_stack([1 + np.cos(angle), 2 + np.sin(angle), np.full_like(angle, np.pi / 4)])
    assert trace[["reference.p[1]", "reference.p[2]", "reference.yaw_rate"]].to_numpy() == pytest.approx(path)
    assert np.exp(1j * trace["reference.yaw"].to_numpy()) == pytest.approx(1j * np.exp(1j * angle))


def test_waypoints_solve_mellinger_and_kumar_s_quadratic_program(variant):
    """Polynomials of degree 9, joined up to the jerk alone, so the program could do better if anything could."""
    spans, powers = np.diff(TIMES), np.arange(10)

    def row(piece, time, order):
        factors = np.prod([powers - k for k in range(order)], axis=0) * time ** np.maximum(powers - order, 0)
        return np.pad(factors, (10 * piece, 10 * (2 - piece)))

    nodes, weights = np.polynomial.legendre.leggauss(8)
    snaps = [np.array([row(0, (x + 1) * span / 2, 4)[:10] for x in nodes]) for span in spans]
    cost = block_diag(*(span * snap.T * weights @ snap for span, snap in zip(spans, snaps, strict=True)))
    rows = [row(i, time, 0) for i, span in enumerate(spans) for time in (0, span)]
    for order in (1, 2, 3):
        rows += [row(0, 0, order), row(2, spans[2], order)]
        rows += [row(i, spans[i], order) - row(i + 1, 0, order) for i in (0, 1)]
    A, b = np.array(rows), np.pad(np.array(POINTS)[[0, 1, 1, 2, 2, 3]], ((0, len(rows) - 6), (0, 0)))
    best = np.linalg.solve(np.block([[cost, A.T], [A, np.zeros((len(A), len(A)))]]), np.pad(b, ((30, 0), (0, 0))))[:30]

    slave = reference_of(variant({"kind": "waypoints", "points": POINTS, "times": TIMES}))
    for piece, since in ((0, 0.7), (1, 1.0), (2, 3.1)):
        expected = np.concatenate([row(piece, since, order) @ best for order in range(5)])
        assert slave.sample(np.array([TIMES[piece] + since]))[0, :15] == pytest.approx(expected, abs=1e-5)
    assert slave.sample(np.array([0.0, 10.0])) == pytest.approx(np.pad([POINTS[0], POINTS[-1]], ((0, 0), (0, 15))))


@pytest.mark.parametrize(("digits", "allowed"), [(17, 1e-3), (3, 1.0)], ids=["exact", "rounded to mm"])
def test_a_table_gives_the_snap_of_the_path_that_it_samples(variant, table, digits, allowed):
    t = np.arange(1001) / 100
    columns = {"x": np.sin(t), "y": 0.5 * t, "z": -1 + 0 * t, "yaw [deg]": (50 * t + 180) % 360 - 180}
    flight = variant(table(t + 1.7e9 * (digits == 3), digits, **columns))
    rows = reference_of(flight).sample(t[100:-100])
    assert rows[:, 0] == pytest.approx(np.sin(t[100:-100]), abs=1e-3)
    assert rows[:, 12] == pytest.approx(np.sin(t[100:-100]), abs=allowed)  # through the rounding it would be 1e5
    assert rows[:, 16] == pytest.approx(np.radians(50), abs=1e-3)


class TestWarnings:
    @pytest.fixture
    def warned(self, caplog):
        def warned(variant):
            caplog.clear()
            warn_before_flying(variant)
            return " ".join(caplog.messages)

        return warned

    def test_the_thrust_that_a_circle_needs_is_where_the_warning_begins(self, variant, warned):
        # The benchmark's rotors give 48 N. In a slow, wide circle they need next to no torque.
        def circle(thrust):
            radius = (thrust**2 - 9.81**2) ** 0.5 / 0.01**2
            reference = {"kind": "circle", "center": [0, 0, 0], "radius": radius, "period": 2 * np.pi / 0.01}
            return variant(reference, airframe="benchmark", controller={"limit_demand": False})

        assert warned(circle(47.8)) == ""
        assert "cannot follow it: from t = 0.00 s a rotor needs up to 12.1 N, and gives at most 12 N" in warned(
            circle(48.3)
        )

    @pytest.mark.parametrize(
        ("reference", "airframe", "clause"),
        [
            ({"kind": "circle", "radius": 2, "period": 2}, "hummingbird", "a tilt of up to 64°"),
            ({"amplitude": [0, 0, 1], "frequency": [0, 0, 3]}, "hummingbird", "a lift of down to"),
            ({"yaw": {"amplitude": 1, "frequency": 5}}, "hummingbird", "a rotor needs down to"),
            ({"amplitude": [0, 0, 0.002], "frequency": [0, 0, 40]}, "crazyflie", "the rotors' lag calls for"),
        ],
    )
    def test_what_cannot_be_followed(self, variant, warned, reference, airframe, clause):
        assert clause in warned(variant({"center": [0, 0, -1]} | reference, airframe=airframe))

    def test_a_table_that_ends_on_the_move(self, variant, warned, table):
        t = np.arange(6.0)
        assert "t = 5.00 s its velocity jumps by 1 m/s" in warned(variant(table(t, x=t, y=0 * t, z=0 * t)))

    def test_no_shipped_scenario_gets_one(self, root, warned):
        scenarios = map(pycosim.load, (root / "scenarios").glob("*.yaml"))
        assert {warned(next(iter(scenario.variants.values()))) for scenario in scenarios} == {""}


def test_naming_a_kind_drops_the_other_kinds_keys_of_the_layers_below():
    spec = pycosim.load("base", {"reference.kind": "hover"}).variants["main"].spec
    assert spec.reference.model_dump() == {"kind": "hover", "center": (0, 0, -1.1), "yaw": 0}


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ({"center": [0, 0, 0], "radius": 1}, r"reference.radius: this key belongs to `kind: circle`"),
        ({"kind": "circle", "center": [0, 0, 0], "radius": 1}, "reference.period: this key is required"),
        ({"kind": "waypoints", "points": POINTS, "times": [0, 2, 1, 3]}, r"times\[3\]: expected times that rise"),
        ({"kind": "waypoints", "points": POINTS, "yaw": [0, 1]}, "one for each of the 4 waypoints, found 2"),
        ({"kind": "waypoints", "points": POINTS[:2], "times": [0, 1e-60]}, "1e-60 s apart"),
        ({"kind": "waypoints", "points": POINTS[:1] * 2}, "repeats the one before it"),
        ({"center": [0, 0, 0], "yaw": "north"}, "reference.yaw: expected a number, `tangent`"),
        ({"center": [0, 0, 0], "yaw": {"rat": 1}}, "reference.yaw.rat: unknown key. Did you mean 'rate'"),
        ({"center": [0, 0, 0], "yaw": "tangent"}, "needs a path that moves sideways"),
    ],
)
def test_bad_input(variant, reference, message):
    with pytest.raises(pycosim.InputError, match=message):
        reference_of(variant(reference))


def test_bad_tables(variant, table):
    t = np.arange(6.0)
    for columns, message in (
        ({"times": t, "x": t, "y": t}, "z is not among time, x, y"),
        ({"times": t[:3], "x": 0, "y": 0, "z": 0}, "expected at least 6 rows"),
        ({"times": t // 2, "x": 0, "y": 0, "z": 0}, "path.csv:3: this row has the same time"),
        ({"times": t, "x [kg]": 0, "y": 0, "z": 0}, "the column x: the units kg and m are incompatible"),
    ):
        with pytest.raises(pycosim.InputError, match=message):
            reference_of(variant(table(**columns)))


def test_a_table_that_begins_after_the_flight_is_a_warning(variant, table, caplog):
    reference_of(variant(table(times=1000 + np.arange(6.0), x=0, y=0, z=0)))
    assert "its first row, at 1000 s, is after the run's end" in caplog.text


@pytest.mark.parametrize("rate", [10, 100])
def test_a_table_that_is_rounded_to_centimetres_is_smoothed(variant, table, rate):
    t = np.arange(0, 12, 1 / rate)
    rows = reference_of(variant(table(t, 2, x=np.cos(t), y=np.sin(t), z=-1))).sample(np.linspace(0.5, 10, 500))
    assert np.linalg.norm(rows[:, 6:9], axis=1) == pytest.approx(1, abs=0.15)


def test_a_curve_that_swings_across_a_gap_is_a_warning(variant, table, caplog):
    reference_of(variant(table([0, 1, 2, 3, 4, 10, 11, 12], x=[0, 0, 0, 0.5, 1, 1, 1, 1], y=0, z=-1)))
    assert "beyond the rows at 4 s and 10 s" in caplog.text
