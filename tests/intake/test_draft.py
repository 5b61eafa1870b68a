"""`inspect` and `airframe new`, which read an FMU and run none of it."""

import pytest
from ruamel.yaml import YAML

from tests.airframes import fleet
from tests.fmi.builder import Var, build, contents, pack


def drafted(cli, fmu):
    code, printed = cli("airframe", "new", fmu)
    assert code == 0
    entries = [line for line in printed.splitlines() if ": " in line and not line.startswith("#")]
    assert all("# GUESS" in line for line in entries if "fmu:" not in line and "layout:" not in line)
    return YAML(typ="safe").load(printed)


def test_the_draft_of_a_foreign_airframe_and_then_its_check(cli, tmp_path):
    truth = fleet.foreign(tmp_path)
    draft = drafted(cli, truth["slaves"]["plant"]["fmu"])
    truth["state"]["rate"] = {"from": "plant.gyro_mdps", "unit": "mdeg/s"}
    for key in ("frame", "mass", "inertia", "command", "state"):
        assert draft[key] == truth[key]
    assert draft["rotors"] | {"layout": None} == truth["rotors"] | {"layout": None}
    code, printed = cli("airframe", "check", fleet.save(tmp_path, draft))
    assert code == 1
    assert [line.split()[1] for line in printed.splitlines() if line.startswith("WRONG")] == ["rotor-positions:"]
    assert "ok    flight" in printed


def test_a_wrench_and_a_state_in_local_variables(cli, tmp_path):
    truth = fleet.wrench_body(tmp_path)
    draft = drafted(cli, truth["slaves"]["plant"]["fmu"])
    assert draft["command"] == truth["command"]
    assert "rotors" not in draft
    assert len(draft["state"]) == 4


def test_scalars_are_gathered_into_vectors(cli, tmp_path):
    names = ["x", "y", "z", "vx", "vy", "vz", "qx", "qy", "qz", "qw", "p", "q", "r"]
    variables = [*(Var(f"rpm{i}", "input") for i in range(1, 7)), *(Var(f"{name}_") for name in names)]
    draft = drafted(cli, build(tmp_path / "a.fmu", variables))
    sources = {name: "".join(signal["from"]).replace("plant.", "") for name, signal in draft["state"].items()}
    assert sources == {"position": "x_y_z_", "velocity": "vx_vy_vz_", "attitude": "qw_qx_qy_qz_", "rate": "p_q_r_"}
    assert (draft["command"]["kind"], draft["command"]["unit"], len(draft["rotors"]["layout"])) == ("speed", "rpm", 6)


@pytest.mark.parametrize(
    ("names", "state"),
    [
        ("p_ddot p_dot p omega_dot omega", {"position": "p", "velocity": "p_dot", "rate": "omega"}),
        ("Ae Ab Xe Vb dwb wb", {"position": "Xe", "velocity": "Vb", "rate": "wb"}),
        ("pos_err rotor_pos posAcc gps_pos pos_ned", {"position": "pos_ned"}),
    ],
)
def test_only_the_state_is_taken_for_the_state(cli, tmp_path, names, state):
    outputs = [*(Var(name, size=3) for name in names.split()), Var("q_dot", size=4), Var("q", size=4)]
    inputs = [Var(f"motor_{corner}", "input") for corner in ("fl", "fr", "rl", "rr")]
    draft = drafted(cli, build(tmp_path / "a.fmu", [*inputs, *outputs], 3))
    sources = {name: signal["from"].removeprefix("plant.") for name, signal in draft["state"].items()}
    assert sources == state | {"attitude": "q"}
    assert draft["command"]["to"] == [f"plant.{variable.name}" for variable in inputs]


def test_an_fmu_that_is_no_airframe_gives_a_draft_that_says_so(cli, tmp_path):
    build(tmp_path / "a.fmu", [Var("y")])
    code, printed = cli("airframe", "new", "a.fmu", "--out", "sub/a.yaml")
    assert code == 0
    assert f"with {(tmp_path / 'sub/a.yaml').read_text().count('# GUESS')} guesses" in printed
    code, printed = cli("airframe", "check", "sub/a.yaml")
    assert code == 2
    assert "state.position.from: plant has no signal 'UNKNOWN'" in printed
    assert "exists already" in cli("airframe", "new", "a.fmu", "--out", "sub/a.yaml")[1]


def test_inspect_shows_the_interface(cli):
    code, printed = cli("inspect", "RigidBody")
    assert code == 0
    for words in (
        "FMI 2.0, Co-Simulation",
        "torque[3]",
        "N.m",
        "dist_scale",
        "linux64",
        "Exporter  OpenModelica",
        "disturbance_force[3]",
    ):
        assert words in printed
    assert "outputAlias" not in printed


@pytest.mark.parametrize("command", [["inspect"], ["airframe", "new"]])
def test_none_of_the_fmus_code_runs(cli, tmp_path, command):
    top = f'__attribute__((constructor)) static void loaded(void) {{ fopen("{tmp_path}/ran", "w"); }}'
    assert cli(*command, build(tmp_path / "a.fmu", [Var("y")], top=top))[0] == 0
    assert not (tmp_path / "ran").exists()


def test_inspect_lists_problems(cli, tmp_path):
    description = contents(build(tmp_path / "a.fmu", [Var("y")]))["modelDescription.xml"]
    files = {
        "modelDescription.xml": description.replace(b"<ModelV", b"<Odd/><ModelV", 1),
        "binaries/win64/Test.dll": "",
    }
    _, printed = cli("inspect", pack(tmp_path / "a.fmu", files))
    assert "Platforms win64" in printed
    assert "It cannot run here" in printed
    assert "modelDescription.xml: " in printed
