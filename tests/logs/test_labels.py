"""However a flight was logged, its labels are the drag that it was made with."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import pycosim
from pycosim import InputError
from tests.logs.synthetic import MAP, MASS, assert_drag, fly, px4_topics, ulog, with_ground, without

FLIGHT = fly()
# From NED and FRD, as turns and not as the matrices that pycosim has.
TO_ENU, TO_FLU = Rotation.from_rotvec(np.pi * np.array([1, 1, 0]) / 2**0.5), Rotation.from_rotvec([np.pi, 0, 0])


class TestConventions:
    def test_our_own(self, labels):
        made, truth = labels(FLIGHT.table()), fly(t=0.01 + np.arange(600) * 0.02)
        assert_drag(made)
        assert made.body_velocity == pytest.approx(truth.R.inv().apply(truth.v), abs=1e-3)
        assert np.isnan(made.residuals[:, 2:]).all()
        assert made.windows.dropped == made.dropped_rows == {}

    @pytest.mark.parametrize(("world", "turn"), [("ENU", TO_ENU), ("NWU", TO_FLU)])
    @pytest.mark.parametrize("form", ["xyzw", "euler-zyx, unit: deg", "matrix"])
    def test_other_frames_forms_and_units(self, labels, world, turn, form):
        R = turn * FLIGHT.R * TO_FLU.inv()
        q = {"x": R.as_quat(), "e": R.as_euler("ZYX", degrees=True)[:, ::-1], "m": R.as_matrix().reshape(-1, 9)}
        v_body = R.inv().apply(turn.apply(FLIGHT.v))
        table = FLIGHT.table(
            p=1e3 * turn.apply(FLIGHT.p), v=3.6 * v_body, q=q[form[0]], f=TO_FLU.apply(FLIGHT.f) / 9.80665
        )
        config = f"""
            airframe: crazyflie
            frame: {{world: {world}, body: FLU}}
            columns:
              time: t
              position: {{from: p, unit: mm}}
              velocity: {{from: v, axes: body, unit: km/h}}
              attitude: {{from: q, form: {form}}}
              specific_force: {{from: f, unit: g}}
        """
        made, ours = labels(table, config), labels(FLIGHT.table())
        assert made.states == pytest.approx(ours.states, abs=1e-9)
        assert_drag(made)

    def test_units_in_the_headings(self, labels):
        table = FLIGHT.table(t=1e3 * FLIGHT.t, f=FLIGHT.f / 9.80665)
        table = table.rename(columns={"t": "t [ms]"} | {f"f[{i}]": f"f[{i}] (g)" for i in (1, 2, 3)})
        assert_drag(labels(table))
        with pytest.raises(InputError, match=r"the heading's unit is ms, and that of columns\.time is us"):
            labels(table, MAP.replace("time: t", "time: {from: t, unit: us}"))

    def test_a_quaternion_whose_sign_flips(self, labels):
        signs = np.random.default_rng(0).choice([-1, 1], (len(FLIGHT.t), 1))
        assert_drag(labels(FLIGHT.table(q=signs * FLIGHT.R.as_quat(scalar_first=True))))

    @pytest.mark.parametrize("lacking", [("specific_force",), ("velocity",), ("specific_force", "velocity")])
    def test_differences_stand_in_for_what_is_not_logged(self, labels, lacking):
        assert_drag(labels(FLIGHT.table(), without(*lacking)))

    @pytest.mark.parametrize(("keys", "per_rad_s"), [("unit: rpm", 30 / np.pi), ("range: [0, 65535]", 65535 / 2500)])
    def test_rotor_speeds_give_the_vertical_force(self, labels, keys, per_rad_s):
        speeds = np.sqrt((0.01 - MASS * FLIGHT.f[:, [2] * 4]) / 4 / 2.3e-8)  # they bear 10 mN more than is felt
        made = labels(FLIGHT.table(w=speeds * per_rad_s), MAP + f"  rotors: {{from: w, kind: measured, {keys}}}")
        assert made.residuals[:, 2] == pytest.approx(0.01)
        assert np.isnan(made.residuals[:, 3:]).all()


class TestTime:
    @pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
    def test_unix_time(self, labels, per_second):
        assert_drag(labels(FLIGHT.table(t=(1772681685.5 + FLIGHT.t) * per_second)))

    @pytest.mark.parametrize(
        ("heading", "key", "stamps"),
        [
            ("t(ms)", "t", FLIGHT.t * 1e3),
            ("TimeUS", "TimeUS", FLIGHT.t * 1e6 + 2e8),
            ("time_ms", "{from: time_ms, scale: 0.001}", FLIGHT.t * 1e3),
            ("t", "{from: t, unit: d}", 46115.5 + FLIGHT.t / 86400),
            ("t", "t", np.datetime64("2026-04-03T23:59:55") + np.round(FLIGHT.t * 1e6).astype("timedelta64[us]")),
            ("t", "t", [f"10:00:{t:06.3f}" for t in FLIGHT.t]),
        ],
    )
    def test_as_people_write_it(self, labels, heading, key, stamps):
        table = FLIGHT.table().assign(t=stamps).rename(columns={"t": heading})
        assert_drag(labels(table, MAP.replace("time: t", f"time: {key}")))

    def test_jitter(self, labels):
        t = np.cumsum(np.random.default_rng(0).uniform(0.001, 0.02, 1200))
        assert_drag(labels(fly(t=t).table()), t[-1])

    def test_a_slow_log_has_a_label_for_each_sample(self, labels):
        assert len(labels(FLIGHT.table()[::10]).windows) == 120

    @pytest.mark.parametrize("config", [MAP, without("specific_force"), without("specific_force", "velocity")])
    @pytest.mark.parametrize("pause", [0, 1e8])
    def test_nothing_is_drawn_across_a_gap(self, labels, config, pause):
        table = FLIGHT.table(t=FLIGHT.t + pause * (FLIGHT.t > 5)).drop(range(401, 600))
        made = labels(table, config.replace("time: t", "time: {from: t, unit: s}"))
        assert_drag(made, 10)
        assert made.windows.dropped["gap"] == pytest.approx(2 + pause, abs=0.05)

    def test_repeated_late_stray_and_missing_stamps(self, labels):
        table = FLIGHT.table(t=FLIGHT.t + 1772681685)
        table.loc[[0, 300, 500, 700], "t"] = 0, 0, 4e9, np.nan
        order = np.r_[:100, 99, 99, 100:200, 202, 201, 200, 203:1201]
        made = labels(table.iloc[order])
        assert_drag(made)
        assert made.dropped_rows == {"no time": 1, "stray time": 3, "repeated time": 2}

    def test_a_clock_that_restarts_does_not_mix_two_flights(self, labels):
        assert_drag(labels(pd.concat([FLIGHT.table(), fly(1, FLIGHT.t + 0.005).table()])), 24)

    def test_newest_first(self, labels):
        assert_drag(labels(FLIGHT.table()[::-1]))


class TestWhatIsNoMeasurement:
    def test_missing_values(self, labels):
        table = FLIGHT.table()
        table.loc[101:199, "f[2]"] = table.loc[[500, 600], "v[1]"] = np.nan
        table.loc[801:899, ["q[1]", "q[2]", "q[3]", "q[4]"]] = 0.0
        made = labels(table)
        assert_drag(made, 10)
        assert made.windows.dropped == {"missing values": pytest.approx(2)}

    def test_impossible_values_count_as_missing(self, labels):
        table = FLIGHT.table()
        table.loc[100, "f[1]"], table.loc[200, "v[2]"], table.loc[300, "p[3]"] = 3e38, -9999, 1e30
        assert_drag(labels(table))

    def test_columns_at_rates_of_their_own(self, labels):
        table = FLIGHT.table()
        table.loc[table.index % 10 != 0, ["p[1]", "v[1]"]] = np.nan
        assert_drag(labels(table), within=3e-3)

    @pytest.mark.parametrize("level", [0, 450, -20])
    def test_the_ground_at_any_height(self, labels, level):
        made = labels(with_ground(FLIGHT, level=level).table().drop([299, 1501]), MAP + "max_gap: 0.015")
        assert_drag(made)
        assert made.windows.dropped["ground"] == pytest.approx(6, abs=0.1)

    def test_a_flag_for_flight(self, labels):
        flight = with_ground(FLIGHT)
        table = flight.table().assign(armed=flight.v.any(axis=1))
        assert_drag(labels(table, without("position") + "  flying: armed"), 10)
        assert "time on the ground cannot be told" in labels(FLIGHT.table(), without("position")).warnings[0]

    def test_a_flight_about_the_origin_is_not_on_the_ground(self, labels):
        assert_drag(labels(FLIGHT.table(p=FLIGHT.p + np.array([0, 0, 2]))))

    def test_a_log_that_never_takes_off(self, labels):
        with pytest.raises(InputError, match=r"log\.csv: it has 0 s of flight.* s \(ground\)\. If it was flying"):
            labels(with_ground(FLIGHT).table()[:299])

    @pytest.mark.parametrize("slope", [0, 5])
    def test_an_accelerometer_that_was_held_or_extrapolated(self, labels, slope):
        flight = fly(noise=0.02)
        flight.f[400:] = flight.f[400] + slope * (flight.t[400:, None] - 4)
        made = labels(flight.table())
        assert_drag(made, 4, within=0.06)
        assert made.windows.dropped == {"accelerometer stuck": pytest.approx(8, abs=0.05)}


class TestULog:
    def test_topics_at_their_own_rates_with_ground_and_an_invalid_estimate(self, labels):
        topics = px4_topics(with_ground(FLIGHT))
        local = topics["vehicle_local_position"][1]
        local["v_xy_valid"][81:90], local["vx"][81:90] = False, 0.0
        made = labels(ulog(topics), "airframe: crazyflie")
        assert_drag(made, 10, within=3e-3)
        assert made.windows.dropped["missing values"] == pytest.approx(1)

    def test_an_estimate_that_is_never_valid(self, labels):
        topics = px4_topics(FLIGHT)
        topics["vehicle_local_position"][1]["v_xy_valid"][:] = False
        with pytest.raises(InputError, match=r"samples of the velocity\. PX4 marks its estimate as invalid"):
            labels(ulog(topics))

    def test_a_file_that_was_cut_short(self, labels):
        assert_drag(labels(ulog(px4_topics(FLIGHT))[:-5]), within=3e-3)

    def test_a_missing_topic(self, labels):
        topics = px4_topics(FLIGHT)
        del topics["vehicle_attitude"]
        with pytest.raises(InputError, match=r"log\.ulg: expected the topic vehicle_attitude"):
            labels(ulog(topics))

    @pytest.mark.parametrize("content", [b"", b"time,u\n0,1\n" * 9, b"ULog\x01\x12\x35\x01" + bytes(range(256))])
    def test_what_is_no_ulog_file(self, labels, content):
        with pytest.raises(InputError, match=r"log\.ulg: "):
            labels(content)

    def test_without_pyulog(self, labels, monkeypatch):
        monkeypatch.setitem(sys.modules, "pyulog", None)
        with pytest.raises(InputError, match="pip install pyulog"):
            labels(ulog({}))


class TestTraces:
    @pytest.fixture(scope="class")
    @staticmethod
    def folder(tmp_path_factory):
        """The benchmark in other frames, with its disturbance and without."""
        folder = tmp_path_factory.mktemp("trace")
        overrides = {"duration": 3, "frame": {"world": "ENU", "body": "FLU"}, "reference.center": [0, 0, 1.1]}
        pycosim.run(pycosim.load("base", overrides), out=folder / "windy")
        pycosim.run(pycosim.load("base", overrides | {"parameters.body.dist_scale": 0}), out=folder / "calm")
        return folder

    def test_the_nominal_airframe_lacks_nothing(self, labels, folder):
        calm, windy = (labels(folder / name / "main.csv", "airframe: benchmark") for name in ("calm", "windy"))
        demand = pd.read_csv(folder / "calm" / "main.csv").filter(regex="controller.(thrust|torque)").abs().max()
        assert np.all(np.abs(calm.residuals).max(axis=0) < 1e-3 * demand.to_numpy()[[0, 0, 0, 1, 2, 3]])
        calm_rest, windy_rest = (np.abs(x.residuals[x.windows.start > 1]).max(axis=0) for x in (calm, windy))
        assert np.all(calm_rest < 0.01 * windy_rest)
        assert calm.states[-1, 2] == pytest.approx(-1.1, abs=0.3)
        assert (calm.format.name, calm.warnings, set(calm.windows.dropped)) == ("trace", [], {"rotors settling"})

    def test_estimates_and_the_accelerometer_come_first(self, labels):
        table = FLIGHT.table().rename(columns=lambda name: "time" if name == "t" else f"estimator.{name}")
        table = table.rename(columns=lambda name: name.replace("estimator.f", "imu.specific_force"))
        truth = table.filter(like="estimator").rename(columns=lambda name: name.replace("estimator", "state")) * 0
        made = labels(table.join(truth), "airframe: crazyflie\nframe: {world: NED}")
        assert_drag(made)
        assert made.from_accelerometer

    def test_one_without_its_summary(self, labels, folder):
        table = pd.read_csv(folder / "calm" / "main.csv")
        assert "NED and FRD are assumed" in labels(table, "airframe: benchmark").warnings[0]

    def test_one_of_another_airframe(self, labels, folder):
        assert "flown with an airframe of" in labels(folder / "calm" / "main.csv", "airframe: crazyflie").warnings[0]


def test_spikes_a_dropout_that_was_filled_forward_and_a_log_that_was_pasted_twice(labels):
    table = FLIGHT.table()
    table.loc[300:301, "f[1]"], table.loc[500:501, "v[2]"] = 80, -99
    assert_drag(labels(table))

    held, tracked = FLIGHT.table(), [name for name in table if name[0] in "pvq"]
    held.loc[400:599, tracked] = held.loc[399, tracked].to_numpy()
    assert labels(held).windows.dropped == {"position stuck": pytest.approx(2, abs=0.03)}

    assert labels(FLIGHT.table(p=np.repeat(FLIGHT.p[::100], 100, axis=0)[:1201])).windows.dropped == {}

    twice = labels(pd.concat([FLIGHT.table()] * 2))
    assert_drag(twice)
    assert twice.dropped_rows == {"repeated time": 1201}


def test_times_that_a_spreadsheet_rounded(labels):
    with pytest.raises(InputError, match="1,201 rows have only 13 different times"):
        labels(FLIGHT.table(t=(1.77e9 + FLIGHT.t).round()))


def test_a_trace_that_is_left_from_an_earlier_run_is_not_read_in_the_later_one_s_frame(labels, tmp_path):
    settings = {"duration": 2, "frame": {"world": "NWU", "body": "FLU"}}
    pycosim.run(pycosim.load("moderate", {"duration": 2}), only="fixed-low", out=tmp_path)
    before = labels(tmp_path / "fixed-low.csv", "airframe: benchmark")
    pycosim.run(pycosim.load("moderate", settings), only="fixed-high", out=tmp_path)
    after = labels(tmp_path / "fixed-low.csv", "airframe: benchmark")
    assert (after.fingerprint, "no summary.json beside it lists it" in after.warnings[0]) == (before.fingerprint, True)
