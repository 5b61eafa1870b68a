"""Random vehicles whose files have known faults, and a score of what `airframe check` says about them."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

import pycosim
from pycosim.config.plant import Plant
from pycosim.intake.diagnosis import diagnose
from pycosim.modelica import cached_fmu


def vehicle(count, random):
    """A right file. The plant is written apart from pycosim's models."""
    mass = float(np.exp(random.uniform(np.log(0.3), np.log(10))))
    arm, top = 0.22 * mass ** (1 / 3) * random.uniform(0.8, 1.3), round(random.uniform(600, 1500))
    moments = (
        mass * arm**2 * random.uniform(0.2, 0.35) * np.array([1, random.uniform(0.9, 1.2), random.uniform(1.6, 1.9)])
    )
    kf = mass * 9.81 / count * random.uniform(2, 3.5) / top**2
    km, lag = kf * arm * random.uniform(0.06, 0.15), random.uniform(0.01, 0.05)
    bearings = 2 * np.pi * (np.arange(count) + random.choice([0, 0.5])) / count
    x, y, spin = arm * np.cos(bearings), arm * np.sin(bearings), (-1.0) ** np.arange(count)
    order = random.permutation(count)
    parameters = {"m": mass, "kf": kf, "km": km, "lag": lag, "top": top, "low": 1000, "high": 2000}
    parameters |= {"drag": random.uniform(0, 0.4), "damping": random.uniform(0, 1)}
    parameters |= {"quadratic_drag": random.uniform(0, 0.05), "ground": int(random.integers(2))}
    parameters |= {"hub_drag": random.uniform(0, 0.5) * mass / count / top, "hub_z": -random.uniform(0, 0.2) * arm}
    parameters |= {name: _eight(values[order]) for name, values in (("x", x), ("y", y), ("spin", spin))}
    fmu = cached_fmu(Path(__file__).with_name("Generic.mo"), "Generic", "embedded")
    return {
        "slaves": {"plant": {"fmu": str(fmu), "parameters": parameters | _inertia(np.diag(moments))}},
        "frame": {"world": "NED", "body": "FRD"},
        "mass": mass,
        "inertia": moments.tolist(),
        "rotors": {
            "thrust_coefficient": kf,
            "moment_coefficient": km,
            "speed_range": [0, top],
            "lag": lag,
            "layout": [{"position": [x[i], y[i], 0], "spin": "ccw" if spin[i] > 0 else "cw"} for i in order],
        },
        "command": {"kind": "throttle", "to": [f"plant.u[{i + 1}]" for i in range(count)], "range": [1000, 2000]},
        "state": {
            "position": {"from": "plant.p"},
            "velocity": {"from": "plant.vb", "axes": "body"},
            "attitude": {"from": "plant.q", "form": "wxyz"},
            "rate": {"from": "plant.om"},
        },
    }


def _eight(values):
    return np.pad(values, (0, 8 - len(values))).tolist()


def _inertia(matrix):
    return {"J": matrix.ravel().tolist(), "J_inv": np.linalg.inv(matrix).ravel().tolist()}


def plant_of(airframe):
    return airframe["slaves"]["plant"]["parameters"]


def _times(section, key, low, high):
    def fault(airframe, random):
        entries = airframe[section] if section else airframe
        entries[key] = (np.array(entries[key]) * random.uniform(low, high) ** random.choice([-1, 1])).tolist()

    return fault


def _arms(airframe, random):
    factor = random.uniform(1.4, 2.2) ** random.choice([-1, 1])
    for rotor in airframe["rotors"]["layout"]:
        rotor["position"] = [factor * x for x in rotor["position"]]


def _order(airframe, random):
    layout = airframe["rotors"]["layout"]
    i, j = random.choice(len(layout), 2, replace=False)
    layout[i], layout[j] = layout[j], layout[i]


def _spin(airframe, random):
    layout = airframe["rotors"]["layout"]
    for rotor in layout if random.random() < 0.5 else [layout[random.integers(len(layout))]]:
        rotor["spin"] = {"cw": "ccw", "ccw": "cw"}[rotor["spin"]]


def _products(airframe, random):
    plant, (i, j) = plant_of(airframe), [(0, 1), (0, 2), (1, 2)][random.integers(3)]
    matrix = np.reshape(plant["J"], (3, 3))
    matrix[i, j] = matrix[j, i] = (
        random.choice([-1, 1]) * random.uniform(0.15, 0.22) * np.sqrt(matrix[i, i] * matrix[j, j])
    )
    plant |= _inertia(matrix)


def cant(airframe, sideways=0.0, inwards=0.0):
    """Turn each of the plant's rotors about its arm, the way that helps its yaw, and towards the centre. In degrees."""
    plant, (sideways, inwards) = plant_of(airframe), np.sin(np.radians([sideways, inwards]))
    x, y, spin = (np.array(plant[name]) for name in ("x", "y", "spin"))
    lean = (1j * sideways * spin - inwards) * (x + 1j * y) / np.hypot(x, y).max()
    plant |= {"ax": lean.real.tolist(), "ay": lean.imag.tolist(), "az": (-np.sqrt(1 - np.abs(lean) ** 2)).tolist()}


def _range(airframe, random):
    if random.random() < 0.5:
        airframe["command"]["range"] = [0, 1]
    else:
        plant_of(airframe).update(low=round(random.uniform(1100, 1200)), high=round(random.uniform(1800, 1900)))


# Each fault, and the check and the words of a line that name it rightly.
FAULTS = {
    "mass": (_times(None, "mass", 1.2, 1.6), "mass:"),
    "thrust coefficient": (_times("rotors", "thrust_coefficient", 1.25, 1.7), "thrust_coefficient:"),
    "moment coefficient": (_times("rotors", "moment_coefficient", 1.6, 20), "moment_coefficient:"),
    "inertia": (_times(None, "inertia", 1.4, 4), "inertia:"),
    "products of inertia": (_products, "inertia: [["),
    "arms": (_arms, "- {position"),
    "order": (_order, "rotor-positions"),
    "spin": (_spin, "rotor-spins"),
    "cant": (lambda a, random: cant(a, sideways=random.uniform(4, 18)), "rotor-axes"),
    "radial cant": (lambda a, random: cant(a, inwards=random.choice([-1, 1]) * random.uniform(4, 15)), "rotor-axes"),
    "top speed": (_times("rotors", "speed_range", 1.1, 1.3), "speed_range:"),
    "curve": (lambda a, random: plant_of(a).update(bend=random.choice([-1, 1]) * random.uniform(1, 2.5)), "curve:"),
    "range": (_range, "range: [1"),
    "lag": (lambda a, random: a["rotors"].update(lag=a["rotors"]["lag"] + random.uniform(0.04, 0.1)), "lag:"),
    "quaternion": (lambda a, random: a["state"]["attitude"].update(form="xyzw"), "form: wxyz"),
    "velocity axes": (lambda a, random: a["state"]["velocity"].update(axes="world"), "axes: body"),
    "rate unit": (lambda a, random: a["state"]["rate"].update(unit="deg/s"), "unit: rad/s"),
    "world frame": (lambda a, random: a["frame"].update(world="ENU"), "world: NED"),
    "kinematics": (lambda a, random: plant_of(a).update(swapped=1), "ω⊗q"),
}


def lines_of(airframe):
    """The file with an entry on each line, so that a suggestion can take the place of the line that it names."""
    lines = []
    for key, value in airframe.items():
        lines.append(f"{key}:" if key in ("state", "rotors") else f"{key}: {json.dumps(value)}")
        for name, entry in value.items() if key in ("state", "rotors") else ():
            lines += (
                [f"  {name}:", *(f"  - {json.dumps(rotor)}" for rotor in entry)]
                if name == "layout"
                else [f"  {name}: {json.dumps(entry)}"]
            )
    return lines


def check_and_fix(folder, airframe):
    """The checks that fail, and the file with their suggestions."""
    lines, path = lines_of(airframe), folder / "lines.yaml"
    path.write_text("\n".join(lines))
    findings = [finding for finding in diagnose(Plant.read(path)) if not finding.passed]
    for fix in (fix for finding in findings for fix in finding.fixes):
        number = int(fix.where.rpartition(":")[2]) - 1
        lines[number] = "  " * lines[number].startswith(" ") + fix.line
    return findings, YAML(typ="safe").load("\n".join(lines))


def flies(folder, airframe):
    """On another path than the check's own."""
    (folder / "flown.yaml").write_text("\n".join(lines_of(airframe)))
    reference = {"kind": "circle", "center": [0, 0, -1], "radius": 1, "period": 8, "yaw": {"rate": 0.3}}
    scenario = {"airframe": "flown.yaml", "duration": 12, "transient": 6, "reference": reference, "record": ["state.p"]}
    (folder / "flight.yaml").write_text(json.dumps(scenario))
    try:
        return bool(pycosim.run(folder / "flight.yaml").metrics.loc["main"].get("max_error_steady", np.inf) < 0.5)
    except pycosim.InputError:
        return False


@dataclass
class Score:
    findings: list
    first: bool  # each fault is named by a line that the check advises
    named: bool  # or by one that it offers as fitting equally
    approved: bool  # the check says that the file flies, with its corrections if there are any
    flies: bool


def score(folder, count, faults, seed):
    random = np.random.default_rng([seed, count, *"".join(faults).encode()])
    airframe = vehicle(count, random)
    for name in faults:
        FAULTS[name][0](airframe, random)
    findings, fixed = check_and_fix(folder, airframe)
    advised = " ".join(f"{f.name} {f.message} {' '.join(fix.line for fix in f.fixes)}" for f in findings)
    offered = " ".join(fix.line for f in findings for lines in f.alternatives for fix in lines)
    first, named = (all(FAULTS[name][1] in text for name in faults) for text in (advised, advised + offered))
    approved = all(finding.fixes for finding in findings)
    return Score(findings, first, named, approved, approved and flies(folder, fixed))
