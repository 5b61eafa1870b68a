"""Vehicles drawn at random, and logs of their flights with noisy sensors. `identify` is told only mass and geometry."""

import json
from dataclasses import dataclass

import numpy as np

import pycosim
from pycosim.intake.yaml_values import inline_yaml

RECORD = ["estimator.p", "estimator.v", "estimator.q", "estimator.omega", "imu.specific_force", "allocator.speed"]
HOVER = {"kind": "hover", "center": [0, 0, -10]}


@dataclass
class Vehicle:
    truth: dict  # by the names of identify's parameters
    mass: float
    arm: float
    rotors: int
    speed: float  # in a hover
    wind: list
    noise: float
    delay: float
    seed: int

    @classmethod
    def drawn(cls, seed):
        random = np.random.default_rng([17, seed])
        draw = random.uniform
        mass, rotors = float(np.exp(draw(np.log(0.05), np.log(5)))), int(random.choice([4, 4, 6]))
        arm = 0.2 * mass**0.4 * draw(0.8, 1.25)
        speed, roll = 600 * mass**-0.3 * draw(0.8, 1.25), mass * arm**2 * draw(0.15, 0.35)
        pitch, thrust = roll * draw(0.8, 1.3), mass * 9.81 / rotors / speed**2
        truth = {
            "thrust_coefficient": thrust,
            "moment_coefficient": thrust * arm * draw(0.06, 0.2),
            "lag": float(np.exp(draw(np.log(0.012), np.log(0.08)))),
            "inertia[1]": roll,
            "inertia[2]": pitch,
            "inertia[3]": (roll + pitch) * draw(0.75, 0.98),
            "edgewise_drag": mass / rotors / speed * draw(0.1, 0.5),
            "axial_drag": mass / rotors / speed * draw(0, 0.8),
            "translational_lift": mass / rotors * draw(0, 0.03),
            **{f"drag[{i}]": mass * draw(0, 0.03) for i in (1, 2, 3)},
        }
        bearing, wind = draw(0, 2 * np.pi), draw(1, 4) * (seed % 2)
        wind = [float(wind * np.cos(bearing)), float(wind * np.sin(bearing)), 0]
        return cls(truth, mass, arm, rotors, speed, wind, draw(0.7, 3), 0.002 * int(random.integers(4)), seed)

    def layout(self):
        degrees, spins = (
            ([45, 225, 315, 135], [1, 1, -1, -1]) if self.rotors == 4 else (range(30, 360, 60), [1, -1] * 3)
        )
        return [
            {"position": [self.arm * np.cos(a), self.arm * np.sin(a), 0], "spin": "ccw" if spin > 0 else "cw"}
            for a, spin in zip(np.radians(degrees), spins, strict=True)
        ]

    def told(self, folder):
        """The configuration. All but the mass, the layout and the range of speeds is the Hummingbird's."""
        rotors = {"layout": self.layout(), "speed_range": [0, 2 * self.speed]}
        folder.mkdir(exist_ok=True)
        (folder / "told.yaml").write_text(inline_yaml({"extends": "hummingbird", "mass": self.mass, "rotors": rotors}))
        (folder / "logs.yaml").write_text("airframe: told.yaml")
        return folder / "logs.yaml"

    def fly(self, folder, name, reference=None, **keys):
        """Its controller believes in numbers that are up to 20% off."""
        truth, n = self.truth, self.rotors
        random = np.random.default_rng([self.seed, *name.encode()])
        inertia, drag = ([truth[f"{key}[{i}]"] for i in (1, 2, 3)] for key in ("inertia", "drag"))
        rotors = {key: value for key, value in truth.items() if "[" not in key}
        rotors |= {"arm": [self.arm] * n, "speed_max": 2 * self.speed, "speed_start": [self.speed] * n}
        body = {"mass": self.mass, "inertia": inertia, "drag": drag, "p_start": [0, 0, -10]}
        airframe = {
            "extends": "hummingbird",
            "slaves": {
                "rotors": {"fmu": "AeroRotors" if n == 4 else "AeroRotors6", "parameters": rotors},
                "body": {"parameters": body},
            },
            "mass": self.mass,
            "inertia": list(inertia * random.uniform(0.8, 1.2, 3)),
            "rotors": {
                "thrust_coefficient": truth["thrust_coefficient"] * random.uniform(0.95, 1.05),
                "moment_coefficient": truth["moment_coefficient"] * random.uniform(0.8, 1.2),
                "lag": truth["lag"] + self.delay,
                "speed_range": [0, 2 * self.speed],
                "layout": self.layout(),
            },
        }
        imu = {"delay": self.delay, "accelerometer": {"noise": 0.1 * self.noise}, "gyro": {"noise": 0.003 * self.noise}}
        scenario = {
            "airframe": "flown.yaml",
            "duration": 30,
            "seed": int(random.integers(10**6)),
            "reference": reference or lively(random),
            "sensors": {"imu": imu},
            "record": RECORD,
            **({"wind": {"mean": self.wind, "turbulence": True}} if any(self.wind) else {}),
        }
        folder.mkdir(exist_ok=True)
        (folder / "flown.yaml").write_text(inline_yaml(airframe))
        (folder / "flight.yaml").write_text(json.dumps(scenario | keys))
        results = pycosim.run(folder / "flight.yaml", out=folder / name)
        assert results.passed, results.summary["variants"]["main"]["status"]
        return folder / name / "main.csv"


def lively(random):
    """Darts in all directions, with turns, for 30 s."""
    points = [0, 0, -10] + random.uniform(-1, 1, (29, 3)) * [0.7, 0.7, 0.4]
    points[:2] = [0, 0, -10]
    times = np.append(0, np.cumsum(random.uniform(0.9, 1.3, 28)))
    yaw = np.append(0, np.cumsum(random.uniform(-1, 1, 28)))
    return {"kind": "waypoints", "points": points.tolist(), "times": times.tolist(), "yaw": yaw.tolist()}
