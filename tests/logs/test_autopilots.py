"""PX4's and ArduPilot's own logs: their estimates, flags and motors."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pycosim import InputError
from tests.logs.dataflash import OLD_FORMATS, angles, dataflash, messages_of, rows
from tests.logs.synthetic import MASS, assert_drag, fly, px4_topics, ulog, with_ground

FLIGHT, SHORT = fly(), fly(t=np.arange(201) / 100)
CRAZYFLIE, HEXAROTOR = "airframe: crazyflie\n", "airframe: hexarotor\n"
# Each rotor of the layout has its own throttle. The Crazyflie's are front right, rear left, front left and rear right.
THROTTLES = 0.4 + 0.05 * np.arange(6) + 0.02 * np.sin(5 * SHORT.t[:, None])
QUAD = THROTTLES[:, :4]
VALID = 0b110111  # ArduPilot's filter status


def assert_rotors(read_log, throttles, commands=True):
    log, config = read_log
    low, high = config.airframe.speed_range
    assert log.streams["rotors"].values == pytest.approx(low + throttles * (high - low), rel=2e-3)
    assert (log.rotors_are_commands, log.rotors_from_throttle, log.warnings) == (commands, commands, [])


class TestArduPilot:
    @pytest.mark.parametrize("text", [False, True])
    def test_binary_and_text(self, labels, text):
        made = labels(dataflash(messages_of(FLIGHT), text), CRAZYFLIE, "00000042")
        assert_drag(made, within=3e-3)
        assert made.states[:, :3] == pytest.approx(fly(t=made.windows.middle).p, abs=1e-3)
        assert made.format.name == "ardupilot"

    def test_text_as_an_editor_saves_it(self, labels):
        text = "Flug über dem Feld\n" + dataflash(messages_of(SHORT), True).decode().replace(", ", ",")
        assert_drag(labels(text.encode("utf-16"), CRAZYFLIE, "a.log"), 2, within=3e-3)

    def test_an_old_version_whose_events_have_no_time(self, labels):
        flight = with_ground(FLIGHT)
        messages = (
            rows("IMU", flight.t, flight.rate, flight.f)
            + rows("EKF1", flight.t, angles(flight), flight.v, flight.p)[::4]
        )
        messages += [(1, "EV", [10]), (3, "EV", [28]), (15, "EV", [18])]
        assert_drag(labels(dataflash(messages, formats=OLD_FORMATS), CRAZYFLIE), 10, within=3e-3)

    def test_the_trim_is_no_force(self, labels):
        board = Rotation.from_euler("ZYX", [0, -0.02, 0.03])
        flight = replace(FLIGHT, f=board.inv().apply(FLIGHT.f))
        assert_drag(labels(dataflash(messages_of(flight, AHRS_TRIM_X=0.03, AHRS_TRIM_Y=-0.02)), CRAZYFLIE), within=3e-3)

    def test_the_core_in_use_its_status_and_its_resets(self, labels):
        t = FLIGHT.t
        messages = messages_of(replace(FLIGHT, v=FLIGHT.v + (t[:, None] >= 6)))  # core 0 goes wrong, and is left
        messages += rows("XKF1", t, 1, angles(FLIGHT), FLIGHT.v + (t[:, None] < 6), FLIGHT.p)[::4]
        status = np.where((t > 1) & (t < 2), VALID & ~2, VALID)
        messages += rows("XKF4", t, 0, 0, 0, status, t >= 6)[::4] + rows("XKF4", t, 1, t >= 9, 0, VALID, t >= 6)[::4]
        made = labels(dataflash(messages), CRAZYFLIE)
        assert_drag(made, 9, within=3e-3)
        assert made.windows.dropped == pytest.approx({"missing values": 1, "estimator reset": 2}, abs=0.05)

    def test_the_rest_of_a_damaged_file_is_read(self, labels):
        content = dataflash(messages_of(FLIGHT))
        at = content.index(b"\xa3\x95\x84", len(content) // 2)
        made = labels(content[:at] + b"\xa3\x95\x07" + bytes(50) + content[at:-7], CRAZYFLIE)
        assert (made.windows.seconds > 11.9, "part of the file is damaged" in made.warnings[0]) == (True, True)

    @pytest.mark.parametrize(
        ("messages", "error"),
        [
            ([m for m in messages_of(SHORT) if m[1] != "XKF1"], "expected the message XKF1, NKF1 or EKF1"),
            ([(0, "MSG", ["ArduPlane V4.5.7"])], "a log of ArduPlane"),
            (messages_of(SHORT) + rows("XKF4", SHORT.t, 0, 0, 0, 0b10100101, 0), "no source of position"),
        ],
    )
    def test_logs_of_no_use(self, labels, messages, error):
        with pytest.raises(InputError, match=rf"a\.bin: .*{error}"):
            labels(dataflash(messages), CRAZYFLIE, "a.bin")

    def test_without_pymavlink(self, labels, monkeypatch):
        monkeypatch.setitem(sys.modules, "pymavlink", None)
        with pytest.raises(InputError, match="pip install pymavlink"):
            labels(dataflash([]))

    @staticmethod
    def with_outputs(throttles, more=(), **parameters):
        outputs = np.pad(1100 + 800 * throttles, [(0, 0), (0, 8 - throttles.shape[1])])
        messages = messages_of(SHORT, MOT_PWM_MIN=1100, MOT_PWM_MAX=1900, **parameters)
        return dataflash([*messages, *rows("RCOU", SHORT.t, outputs), *more])

    @pytest.mark.parametrize(
        ("frame", "rotors"), [(1, [0, 1, 2, 3]), (12, [3, 0, 1, 2]), (13, [0, 2, 1, 3]), (14, [0, 3, 1, 2])]
    )
    def test_the_orders_of_ardupilot_betaflight_and_dji_and_clockwise(self, read, frame, rotors):
        assert_rotors(read(self.with_outputs(QUAD[:, rotors], FRAME_CLASS=1, FRAME_TYPE=frame), CRAZYFLIE), QUAD)

    def test_motors_and_escs_on_other_outputs(self, read):
        functions = {"SERVO5_FUNCTION": 35, "SERVO6_FUNCTION": 33, "SERVO7_FUNCTION": 36, "SERVO8_FUNCTION": 34}
        outputs = np.hstack([0 * QUAD, QUAD[:, [2, 0, 3, 1]]])
        escs = [m for i in range(4, 8) for m in rows("ESC", SHORT.t, i, 0.9 * 2500 * outputs[:, i] * 30 / np.pi)]
        content = self.with_outputs(outputs, escs, FRAME_CLASS=1, FRAME_TYPE=1, **functions)
        assert_rotors(read(content, CRAZYFLIE), 0.9 * QUAD, commands=False)
        assert_rotors(read(content, CRAZYFLIE + "motors: {source: commands}"), QUAD)
        assert "rotors" not in read(content, CRAZYFLIE + "motors: {source: none}")[0].streams

    @pytest.mark.parametrize(
        ("frame", "reason"),
        [((1, 0), "in other places"), ((1, 3), "motor 1 spins the other way"), ((2, 1), "it has 6 motors")],
    )
    def test_motors_that_contradict_the_layout_are_left_out(self, read, frame, reason):
        log, _ = read(self.with_outputs(THROTTLES, FRAME_CLASS=frame[0], FRAME_TYPE=frame[1]), CRAZYFLIE)
        assert ("rotors" in log.streams, reason in log.warnings[0]) == (False, True)

    def test_an_unknown_order(self, read):
        content = self.with_outputs(QUAD[:, [1, 2, 0, 3]])
        assert "`motors.order`" in read(content, CRAZYFLIE)[0].warnings[0]
        assert_rotors(read(content, CRAZYFLIE + "motors: {order: [3, 1, 2, 4]}"), QUAD)
        with pytest.raises(InputError, match=r":2: motors\.order: expected each number from 1 to 4 once"):
            read(content, CRAZYFLIE + "motors: {order: [0, 1, 2, 3]}")


def array(name, values):
    return {name.format(i): column for i, column in enumerate(values.T)}


class TestPX4:
    @staticmethod
    def flagged(**fields):
        topics = px4_topics(FLIGHT)
        t, local = topics["vehicle_local_position"]
        local |= {name: field(t, local) for name, field in fields.items()}
        return ulog(topics)

    def test_an_invalid_position_counts_only_where_it_is_needed(self, labels):
        content = self.flagged(xy_valid=lambda t, _: t < 4, x=lambda t, local: local["x"] * (t < 4))
        assert_drag(labels(content, CRAZYFLIE + "features: {state: [p, v_body]}"), 3.9, within=3e-3)
        assert_drag(labels(content, CRAZYFLIE), within=3e-3)

    @pytest.mark.parametrize("counter", ["xy", "z", "vxy", "vz", "heading"])
    def test_a_reset(self, labels, counter):
        made = labels(self.flagged(**{f"{counter}_reset_counter": lambda t, _: 255.0 * (t < 5)}), CRAZYFLIE)
        assert_drag(made, 11, within=3e-3)
        assert np.abs(made.windows.middle - 5).min() > 0.49

    @pytest.mark.parametrize("factor", [0.0, 0.3, 1.0])
    def test_a_hexarotor_s_controls(self, read, factor):
        rotors, parameters = [1, 4, 5, 2, 0, 3], {"CA_ROTOR_COUNT": 6, "THR_MDL_FAC": factor}
        for i, rotor in enumerate(rotors):  # the layout goes clockwise from 30°, and its first rotor spins clockwise
            angle = np.radians(30 + 60 * rotor)
            places = {"PX": np.cos(angle), "PY": 0.7 * np.sin(angle), "KM": 0.05 if rotor % 2 else -0.05}
            parameters |= {f"CA_ROTOR{i}_{key}": value for key, value in places.items()}
        thrusts = (factor * THROTTLES**2 + (1 - factor) * THROTTLES)[:, rotors]
        controls = array("control[{}]", np.hstack([thrusts, np.nan * thrusts]))
        assert_rotors(
            read(ulog(px4_topics(SHORT) | {"actuator_motors": (SHORT.t, controls)}, parameters), HEXAROTOR), THROTTLES
        )

    def test_pulse_widths_on_the_second_bank(self, read):
        parameters = {f"PWM_AUX_FUNC{i + 1}": 101 + motor for i, motor in enumerate([3, 2, 0, 1])}
        topics = px4_topics(SHORT) | {
            "actuator_outputs/0": (SHORT.t, array("output[{}]", 1500 + 0 * QUAD)),
            "actuator_outputs/1": (SHORT.t, array("output[{}]", 1075 + 875 * QUAD[:, [3, 2, 0, 1]])),
        }
        parameters |= {"SYS_AUTOSTART": 4001, "PWM_MIN": 1075, "PWM_MAX": 1950}
        assert_rotors(read(ulog(topics, parameters), CRAZYFLIE), QUAD)
        dshot = ulog(topics, parameters | {"PWM_AUX_TIM0": -3})
        assert "Give `motors.range`" in read(dshot, CRAZYFLIE)[0].warnings[0]
        assert_rotors(read(dshot, CRAZYFLIE + "motors: {range: [1075, 1950]}"), QUAD)

    @pytest.mark.parametrize("scale", [1, 2])
    def test_esc_speeds_give_the_vertical_force_unless_they_are_far_off(self, labels, scale):
        rpm, escs = scale * np.sqrt((0.01 - MASS * SHORT.f[:, 2]) / 4 / 2.3e-8) * 30 / np.pi, {}
        for i in range(4):
            escs |= {f"esc[{i}].esc_rpm": rpm * (-1) ** i, f"esc[{i}].actuator_function": 104 - i + 0 * rpm}
        made = labels(ulog(px4_topics(SHORT) | {"esc_status": (SHORT.t, escs)}, {"SYS_AUTOSTART": 4001}), CRAZYFLIE)
        assert made.residuals[:, 2] == pytest.approx(0.01 if scale == 1 else np.nan, abs=1e-5, nan_ok=True)
        assert len(made.warnings) == scale - 1
