import math

import pytest

import pycosim
from pycosim import InputError
from tests.airframes import fleet

ROTORS = fleet.BENCHMARK["rotors"]
STATE = fleet.BENCHMARK["state"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mas": 1}, "mas: unknown key. Did you mean 'mass'"),
        ({"mass": 10}, "rotors: it cannot hover: that needs 24.5 to 24.5 N"),
        ({"inertia": [1, -1, 1]}, "inertia: .* positive definite"),
        ({"inertia": [1, 1]}, "inertia: expected a list of 3"),
        ({"frame": {"world": "enu"}}, "Did you mean 'ENU'"),
        ({"rotors": None}, "rotors: this key is required, unless the command is a wrench"),
        ({"rotors": ROTORS | {"layout": ROTORS["layout"][:3]}}, "expected at least 4 entries"),
        (
            {"rotors": ROTORS | {"layout": [r | {"spin": "cw"} for r in ROTORS["layout"]]}},
            "cannot give thrust, roll, pitch and yaw",
        ),
        ({"rotors": ROTORS | {"layout": ROTORS["layout"] * 2}}, "command.to: expected 8 values, one for each rotor"),
        ({"command": {"kind": "speed", "to": "rotors.command", "range": [0, 1]}}, "command.range: .*no meaning"),
        ({"command": {"kind": "thrust", "to": "rotors.command"}}, "command.to: .*units N and rad/s are incompatible"),
        ({"command": {"kind": "speed", "to": "rotors.speed"}}, "command.to: .*is an output"),
        ({"state": STATE | {"position": {"from": "body.q"}}}, "state.position.from: expected 3 values, found 4"),
        ({"state": STATE | {"position": {"from": "body.v"}}}, "units m/s and m are incompatible"),
        ({"state": STATE | {"rate": {"from": "body.omeg"}}}, "Did you mean 'omega'"),
        (
            {"state": STATE | {"rate": {"from": "body.omega", "unit": "xyz/s"}}},
            "state.rate.unit: 'xyz/s' is not a known unit",
        ),
        (
            {"state": STATE | {"rate": {"from": "body.omega", "scale": [1, 2]}}},
            "state.rate.scale: expected one number, or a list of 3",
        ),
        ({"state": STATE | {"position": {"from": "body.p", "frame": "FLU"}}}, "position.frame: .*the world's axes"),
        ({"wind": {"to": "body.wind", "frame": "FLU"}}, "wind.frame: .*the world's axes"),
        ({"state": STATE | {"attitude": {"from": "body.q"}}}, "state.attitude.form: this key is required"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_error_in_an_airframe_names_its_own_file_and_line(tmp_path, changes, message):
    path = fleet.save(tmp_path, fleet.benchmark(**changes))
    with pytest.raises(InputError, match=rf"airframe\.yaml:\d+: .*{message}"):
        pycosim.run(pycosim.load("base", {"airframe": path}))


def test_a_rotor_s_hertz_are_turns_in_a_second(tmp_path):
    command = {"kind": "speed", "to": "rotors.command", "unit": "Hz", "scale": 2 * math.pi}
    path = fleet.save(tmp_path, fleet.benchmark(command=command))
    plain, in_hertz = (
        pycosim.run(pycosim.load("base", {"duration": 1, "airframe": airframe})).metrics.loc["main", "final_error"]
        for airframe in ("benchmark", path)
    )
    assert in_hertz == pytest.approx(plain)
