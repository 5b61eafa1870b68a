"""A throttle curve and canted rotors, in the airframe file, the allocator and the shipped models."""

import fmpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pycosim
from pycosim.base.errors import InputError
from pycosim.base.shipped import locate
from pycosim.certificate.coverage import AIRFRAME, _unlisted
from pycosim.config.plant import Plant
from pycosim.flight.allocation import allocate
from pycosim.modelica import cached_fmu, shipped_models
from tests.airframes import fleet

CURVE = [[1000, 0], [1200, 330], [1450, 560], [1700, 730], [2000, 838]]
CIRCLE = {"kind": "circle", "center": [0, 0, -1], "radius": 0.3, "period": 4}
BEARINGS = np.radians(30 + 60 * np.arange(6))
OUTWARDS = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS), np.zeros(6)])
SPINS = np.array([-1, 1] * 3)
AXES = Rotation.from_rotvec(np.radians(15) * SPINS[:, None] * OUTWARDS).apply([0, 0, -1])  # each turned about its arm
PLACES = 0.215 * OUTWARDS + [0, 0, -0.04]
CANTED = {"axis_x": AXES[:, 0].tolist(), "axis_y": AXES[:, 1].tolist(), "hub_z": PLACES[:, 2].tolist()}


def canted(flip=(1, 1, 1)):
    layout = [
        {"position": (place * flip).tolist(), "spin": "ccw" if spin > 0 else "cw", "axis": (3 * axis * flip).tolist()}
        for place, spin, axis in zip(PLACES, SPINS, AXES, strict=True)
    ]
    return {"extends": "hexarotor", "slaves": {"rotors": {"parameters": CANTED}}, "rotors": {"layout": layout}}


def curved(**command):
    throttles, speeds = np.pad(CURVE, ((0, 16 - len(CURVE)), (0, 0))).T.tolist()
    slaves = {"rotors": {"parameters": {"curve_throttle": throttles, "curve_speed": speeds}}}
    return {"extends": "hexarotor", "slaves": slaves, "command": {"kind": "throttle", "curve": CURVE} | command}


def flown(folder, airframe, **keys):
    scenario = {"duration": 6, "airframe": str(fleet.save(folder, airframe)), "reference": CIRCLE}
    return pycosim.run(fleet.save(folder, scenario | keys, "flight.yaml"))


@pytest.mark.parametrize("compiler", ["openmodelica", "embedded"])
def test_a_curve_that_the_rotors_follow_flies_as_speeds_do(tmp_path, compiler):
    plain, bent = (flown(tmp_path, a, compiler=compiler).traces["main"] for a in ({"extends": "hexarotor"}, curved()))
    assert bent["state.p[1]"].to_numpy() == pytest.approx(plain["state.p[1]"].to_numpy(), abs=1e-6)
    assert bent["allocator.command[2]"].between(1000, 2000).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_allocator_interpolates_the_curve(tmp_path, sign):
    curve = np.multiply(CURVE[1:-1], [sign, 1])
    plant = Plant.read(fleet.save(tmp_path, curved(curve=curve.tolist())))
    airframe, y, bends = plant.airframe, np.empty(13), plant.spec.command.bends()
    assert airframe.speed_range == (330, 730)
    for wrench in np.random.default_rng(0).normal([15, 0, 0, 0], [8, 1, 1, 0.1], (50, 4)):
        coefficient = airframe.thrust_coefficient
        allocate(wrench, y, airframe.unmixer, plant.command_matrix, coefficient, *airframe.thrust_range, bends)
        assert y[6:12] == pytest.approx(np.interp(y[:6], curve[:, 1], curve[:, 0]))
        assert plant.command_for(coefficient * y[:6] ** 2) == pytest.approx(y[6:12])


@pytest.mark.parametrize(
    ("airframe", "words"),
    [
        (curved(curve=[[0, 0], [0.6, 500], [0.5, 800]]), r"command\.curve.*only rises"),
        (curved(curve=[[0, 0], [0.1, 0], [1, 800]]), "level part"),
        (curved(range=[0, 1]), "throttles in `range`"),
        (curved(curve=[[0, 900], [1, 9000]]), "within `speed_range`"),
        (canted((1, -1, -1)), r"axis.*near \[0, 0, -1\] in FRD"),
    ],
)
def test_mistakes_are_named(tmp_path, airframe, words):
    with pytest.raises(InputError, match=rf"airframe\.yaml:\d.*{words}"):
        Plant.read(fleet.save(tmp_path, airframe))


@pytest.mark.parametrize("compiler", ["openmodelica", "embedded"])
def test_canted_rotors_against_the_sum_of_their_forces(tmp_path, compiler):
    random, fmu = np.random.default_rng(0), locate("AeroRotors6", kind="fmu")
    fmu = cached_fmu(shipped_models(), "Multirotor.AeroRotors6", compiler) if compiler == "embedded" else fmu
    speeds, air, omega = random.uniform(400, 700, 6), random.normal(0, 3, 3), random.normal(0, 2, 3)
    vectors = CANTED | {"speed_start": speeds, "command": speeds, "airspeed": air, "omega": omega, "spin": SPINS}
    values = {
        f"{name}[{i}]": x for name, vector in (vectors | {"arm": [0.215] * 6}).items() for i, x in enumerate(vector, 1)
    }
    values |= {"thrust_coefficient": 8.54858e-6, "moment_coefficient": 1.3677728e-7, "edgewise_drag": 1e-4}
    end = fmpy.simulate_fmu(str(fmu), stop_time=0.01, start_values=values)[-1]
    hubs, lifts = air + np.cross(omega, PLACES), 8.54858e-6 * speeds**2
    drags = 1e-4 * speeds[:, None] * np.cross(AXES, np.cross(AXES, hubs))
    force, torque = lifts @ AXES + drags.sum(axis=0), [end[f"torque[{i}]"] for i in (1, 2, 3)]
    assert [end["force[1]"], end["force[2]"], -end["thrust"]] == pytest.approx(force)
    in_still_air = np.cross(PLACES, lifts[:, None] * AXES).sum(axis=0) - 1.3677728e-7 * (SPINS * speeds**2) @ AXES
    assert torque == pytest.approx(in_still_air + np.cross(PLACES, drags).sum(axis=0))
    for airframe in (canted(), canted((1, -1, -1)) | {"frame": {"body": "FLU"}}):
        mixer = Plant.read(fleet.save(tmp_path, airframe)).airframe.mixer
        assert mixer @ lifts == pytest.approx([-lifts @ AXES[:, 2], *in_still_air])


def test_a_canted_vehicle_hovers_only_if_its_file_says_so(tmp_path):
    hover = {"reference": {"kind": "hover", "center": [0, 0, -1], "yaw": {"amplitude": 0.3, "frequency": 1}}}
    told, untold = (
        flown(tmp_path, airframe, **hover).metrics.loc["main", "max_error_steady"]
        for airframe in (canted(), canted() | {"rotors": {}})
    )
    assert told < 0.005 < 0.03 < untold


def test_a_certificate_covers_a_curve_and_declines_canted_rotors(tmp_path):
    declined = [set(_unlisted(Plant.read(fleet.save(tmp_path, a)).spec, AIRFRAME)) for a in (curved(), canted())]
    assert declined == [set(), {"rotors.layout.axis"}]
