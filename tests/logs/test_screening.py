"""Logs as they come: odd layouts, wrong frames, drifting heights and estimators that jump."""

import gzip
import io
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from pycosim import InputError
from pycosim.logs.config import read_config
from pycosim.logs.pipeline import read_flights
from tests.logs.synthetic import MAP, MASS, assert_drag, drag, fly, parked_then_flying, without

FLIGHT = fly()
BLIND = without("specific_force")
FLIP = Rotation.from_rotvec([np.pi, 0, 0])


class TestLayouts:
    @pytest.mark.parametrize(
        "written",
        [
            lambda x: str(x.tolist()),
            lambda x: str(tuple(x)),
            lambda x: str(x),
            lambda x: repr(x),
            lambda x: " ".join(map(str, x)),
            lambda x: "[" + ";".join(map(str, x)) + "]",
        ],
    )
    def test_a_vector_in_each_cell(self, labels, written):
        flight = fly(t=FLIGHT.t[:101])
        signals = {"p": flight.p, "v": flight.v, "q": flight.R.as_matrix(), "f": flight.f}
        if "array" not in written(flight.p[0]):
            signals["q"] = signals["q"].reshape(-1, 9)
        table = pd.DataFrame({"t": flight.t} | {name: list(map(written, rows)) for name, rows in signals.items()})
        table.loc[50, "v"] = None
        assert_drag(labels(table, MAP.replace("wxyz", "matrix")), 1)

    def test_vectors_with_no_quotes_and_a_last_one_that_is_cut(self, labels):
        signals = zip(
            FLIGHT.t, FLIGHT.p, FLIGHT.v, FLIGHT.R.as_quat(scalar_first=True), FLIGHT.f / 9.80665, strict=True
        )
        text = "t,P,v,q,f [g]\n" + "\n".join(",".join(str(x.tolist()) for x in row) for row in signals)
        assert_drag(labels(text[:-30].encode(), MAP, "log.csv"))

    def test_a_vector_of_another_size(self, labels):
        table = FLIGHT.table()[:9].drop(columns=["p[1]", "p[2]", "p[3]"]).assign(p="[1, 2, 3, 4]")
        with pytest.raises(InputError, match=r"log\.csv:2: p: expected 3 numbers in one cell, found '\[1, 2, 3, 4\]'"):
            labels(table)

    @pytest.mark.parametrize("order", ["by time", "by message", "pasted twice"])
    def test_a_row_for_each_message(self, labels, order):
        table = FLIGHT.table()
        table = pd.concat(
            [table.filter(regex="^[tf]"), table.filter(regex="^[tpv]")[::5], table.filter(regex="^[tq]")[::2]]
        )
        if order != "by message":
            table = pd.concat([table.sort_values("t", kind="stable")] * (1 if order == "by time" else 2))
        made = labels(table)
        assert_drag(made)
        assert made.dropped_rows == ({"repeated time": len(table) // 2} if order == "pasted twice" else {})


class TestWrongFrames:
    flight = parked_then_flying(0)

    @pytest.mark.parametrize("flight", [flight, FLIGHT])
    @pytest.mark.parametrize("config", [BLIND, without("specific_force", "velocity")])
    def test_z_up_with_no_frame(self, labels, flight, config):
        up = replace(flight, p=FLIP.apply(flight.p), v=FLIP.apply(flight.v), R=FLIP * flight.R * FLIP).table()
        assert "fits with `frame: {world: ENU, body: FLU}`" in labels(up, config).warnings[0]
        assert labels(up, config + "frame: {world: NWU, body: FLU}").warnings == []

    def test_the_quaternion_s_order(self, labels):
        assert "the attitude's `form: xyzw`" in labels(self.flight.table(q=self.flight.R.as_quat()), BLIND).warnings[0]

    def test_the_inverse_attitude(self, labels):
        assert (
            "with the inverse of the attitude" in labels(replace(FLIGHT, R=FLIGHT.R.inv()).table(), BLIND).warnings[0]
        )

    def test_two_axes_that_are_swapped(self, labels):
        swapped = self.flight.table(p=self.flight.p[:, [1, 0, 2]], v=self.flight.v[:, [1, 0, 2]])
        assert "does not accelerate where it tilts" in labels(swapped, BLIND).warnings[0]

    def test_leaning_into_gusts_is_no_wrong_frame(self, labels):
        t = FLIGHT.t[:, None]
        R = Rotation.from_rotvec((0.2 + 0.08 * np.sin(1.3 * t)) * [0, 1, 0])
        hover = replace(FLIGHT, p=0.05 * np.sin(t) - [0, 0, 3], v=0.05 * np.cos(t) * [1, 1, 1], R=R)
        assert labels(hover.table(), BLIND).warnings == []


class TestGround:
    @pytest.mark.parametrize("drift", [0, 0.5, 1.5, -3])
    @pytest.mark.parametrize(("config", "quiet"), [(MAP, 0.01), (MAP, 0.1), (BLIND, 0.01)])
    def test_a_drifting_height(self, labels, drift, config, quiet):
        made = labels(parked_then_flying(20, drift, quiet).table(), config)
        assert 20 < made.windows.start[0] == pytest.approx(made.windows.dropped["ground"])
        assert (made.windows.start[0] < 22, made.warnings) == (True, [])

    def test_a_landing_on_a_roof(self, labels):
        flight = parked_then_flying(10)
        roof = replace(
            flight, p=flight.p[::-1] * [1, 1, -1], v=flight.v[::-1] * [-1, -1, 1], R=flight.R[::-1], f=flight.f[::-1]
        )
        assert 14 < labels(roof.table()).windows.end[-1] < 20

    def test_a_log_that_only_drifts(self, labels):
        with pytest.raises(InputError, match=r"it has 0 s of flight.*\(ground\)"):
            labels(parked_then_flying(20, 1.5).table()[:990])

    def test_a_hover_that_vibrates_as_the_flight_does_is_kept(self, labels):
        flight = parked_then_flying(10, quiet=0.1)
        assert labels(flight.table(p=flight.p * [1, 1, -0.3] - [0, 0, 9])).windows.dropped == {}


def turned(flight, angle, rows, whole_frame=False):
    turn = Rotation.from_rotvec(np.outer(rows, [0, 0, angle]))
    flight = replace(flight, R=turn * flight.R)
    return replace(flight, p=turn.apply(flight.p), v=turn.apply(flight.v)) if whole_frame else flight


class TestJumps:
    @pytest.mark.parametrize(("config", "angle"), [(MAP, 1.2), (MAP, -0.25), (MAP, 3.1), (BLIND, 1.2)])
    @pytest.mark.parametrize(("start", "end", "kept"), [(-1, 5, 6.5), (7, 13, 6.5), (4, 7, 8)])
    def test_the_part_with_a_wrong_heading_is_left_out(self, labels, config, angle, start, end, kept):
        made = labels(turned(FLIGHT, angle, (FLIGHT.t > start) & (FLIGHT.t < end)).table(), config)
        assert f"the heading jumps by {abs(np.degrees(angle)):.3g}°" in made.warnings.pop(0)
        assert_drag(made, kept)

    def test_a_turn_of_the_whole_frame_leaves_both_parts(self, labels):
        made = labels(turned(FLIGHT, 1.0, FLIGHT.t > 6, whole_frame=True).table())
        assert made.windows.dropped == {"estimator jump": pytest.approx(1, abs=0.03)}
        assert made.residuals[:, :2] / MASS == pytest.approx(drag(made.body_velocity), abs=1e-3)

    @pytest.mark.parametrize("step", [[0.5, 0, 0], [0, -40, 0], [0, 0, 2]])
    @pytest.mark.parametrize("config", [MAP, without("specific_force", "velocity")])
    def test_the_position(self, labels, step, config):
        made = labels(FLIGHT.table(p=FLIGHT.p + np.outer(FLIGHT.t > 6, step)), config)
        assert f"the position jumps by {np.abs(step).max():g} m at 6.0 s" in made.warnings.pop(0)
        assert_drag(made, 11)

    def test_a_fast_turn_in_a_slow_log_is_no_jump(self, labels):
        heading = 1.5 * np.tanh(3 * (FLIGHT.t - 6))
        flight = replace(FLIGHT, R=FLIGHT.R * Rotation.from_rotvec(np.outer(heading, [0, 0, 1])))
        assert labels(flight.table()[::10], BLIND).warnings == []


def written_by(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table messages (id)")
        return connection.serialize()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (lambda: b"#ROSBAG V2.0\n" + bytes(99), "a ROS bag"),
        (lambda: b"\x89MCAP0\r\n" + bytes(99), "an MCAP file"),
        (lambda: b"H Product:Blackbox flight data recorder by Nicholas Sherlock\n", "Betaflight"),
        (lambda: (1772681685 * 10**6).to_bytes(8) + b"\xfd\x09" + bytes(20), "a MAVLink telemetry log"),
        (database, "SQLite"),
        (lambda: gzip.compress(b"t,x\n0,1\n"), "a compressed file"),
        (lambda: written_by(FLIGHT.table().to_parquet), "a Parquet file"),
        (lambda: written_by(lambda file: savemat(file, {"p": FLIGHT.p})), "a MATLAB file"),
        (lambda: written_by(lambda file: np.savez(file, p=FLIGHT.p)), "a NumPy file"),
        (lambda: np.random.default_rng(0).bytes(999), "a binary format"),
    ],
)
def test_a_format_that_is_not_read_is_named(labels, content, name):
    with pytest.raises(InputError, match=rf"a\.bin: it is .*{name}.* pycosim does not read"):
        labels(content(), MAP, "a.bin")


def test_an_unusable_log_among_several_is_skipped(write, tmp_path):
    config, (good, binary, lacking) = read_config(str(write("logs.yaml", MAP))), (tmp_path / name for name in "abc")
    FLIGHT.table().to_csv(good)
    binary.write_bytes(b"#ROSBAG V2.0\n")
    FLIGHT.table().drop(columns="v[2]").to_csv(lacking)
    flights = read_flights(config, [binary, good, lacking], [good])
    assert ([flight.path for flight in flights.train], list(flights.skipped)) == ([good], [binary, lacking])
    assert "there is no column 'v[2]'" in flights.warnings[1]
    with pytest.raises(InputError, match=r"(?s)ROS bag.*there is no column"):
        read_flights(config, [binary, lacking], [good])
