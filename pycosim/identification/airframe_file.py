"""The text of an identified airframe's file, which flies on the shipped FMUs."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np

from pycosim.base.output_folder import MARK
from pycosim.flight.airframe import Airframe
from pycosim.identification.parameters import PARAMETERS
from pycosim.identification.pipeline import Identified
from pycosim.intake.yaml_values import inline_yaml

SHIPPED_ROTORS = {4: "AeroRotors", 6: "AeroRotors6"}
ROTORS_MODEL = "IdentifiedRotors"
CURVE_SIZE = 16  # of the FMU's table
RESERVE = 1.2  # of the speed in a hover: the least top speed that leaves room for control


def short(value: Any) -> str:
    """As YAML, with six digits."""

    def rounded(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: rounded(part) for key, part in item.items()}
        if isinstance(item, list | tuple | np.ndarray):
            return [rounded(part) for part in item]
        return float(f"{item:.6g}") if isinstance(item, float) else item

    return inline_yaml(rounded(value))


def comment(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 120, initial_indent=f"# {indent}", subsequent_indent=f"# {indent * 2}")


def rotors_model(count: int) -> str:
    """Modelica, for a number of rotors that no shipped FMU has. The airframe file sets its parameters."""
    return (
        f'// {MARK}\nmodel {ROTORS_MODEL} "{count} rotors"\n'
        f"  extends Multirotor.AeroRotors(n = {count}, azimuth = fill(0.0, {count}), spin = fill(1.0, {count}));\n"
        f"  annotation(experiment(Tolerance = 1e-9));\nend {ROTORS_MODEL};\n"
    )


def nominal(result: Identified) -> Airframe:
    values, given = result.values, result.config.airframe
    low, high = result.curve.speeds[[0, -1]] if result.curve else given.speed_range
    airframe = replace(
        given,
        inertia=np.diag([values[f"inertia[{i}]"] for i in (1, 2, 3)]),
        thrust_coefficient=values["thrust_coefficient"],
        moment_coefficient=values["moment_coefficient"],
        lag=values["lag"],
        speed_range=(low, high),
    )
    if not result.curve and result.fastest > 1.05 * high:
        return replace(airframe, speed_range=(low, max(result.fastest, RESERVE * airframe.hover_speeds.max())))
    return airframe


def airframe_text(result: Identified) -> str:
    airframe, values, curve = nominal(result), result.values, result.curve
    (x, y, z), count, inertia = airframe.positions.T, airframe.rotor_count, np.diag(airframe.inertia)
    rotors: dict[str, Any] = {
        "arm": np.hypot(x, y),
        "azimuth": np.arctan2(y, x) % math.tau,
        "spin": airframe.spins,
        **{name: values[name] for name in ("thrust_coefficient", "moment_coefficient", "lag")},
        **{name: values[name] for name in ("edgewise_drag", "axial_drag", "translational_lift")},
        "speed_min": airframe.speed_range[0],
        "speed_max": airframe.speed_range[1],
        "speed_start": airframe.hover_speeds,
        "radius": airframe.arm / 2,
    }
    layout: list[dict[str, Any]] = [
        {"position": position, "spin": "ccw" if spin > 0 else "cw"}
        for position, spin in zip(airframe.positions, airframe.spins, strict=True)
    ]
    if airframe.axes is not None:
        rotors |= {"axis_x": airframe.axes[:, 0], "axis_y": airframe.axes[:, 1], "hub_z": z}
        layout = [rotor | {"axis": axis} for rotor, axis in zip(layout, airframe.axes, strict=True)]
    command: dict[str, Any] = {"kind": "speed", "to": "rotors.command"}
    if curve:
        throttles, speeds = (
            np.pad(points, (0, CURVE_SIZE - len(points))) for points in (curve.throttles, curve.speeds)
        )
        rotors |= {"curve_throttle": throttles, "curve_speed": speeds}
        command |= {"kind": "throttle", "curve": np.column_stack([curve.throttles, curve.speeds])}
    body = {
        "mass": airframe.mass,
        "gravity": airframe.gravity,
        "inertia": inertia,
        "drag": [values[f"drag[{i}]"] for i in (1, 2, 3)],
        "leg_length": airframe.arm / 3,
        "leg_spread": airframe.arm / 2,
        "p_start": [0, 0, -1],
    }
    source = (
        {"fmu": SHIPPED_ROTORS[count]}
        if count in SHIPPED_ROTORS
        else {"model": f"{ROTORS_MODEL}.mo", "class": ROTORS_MODEL}
    )

    def lines(mapping: dict[str, Any], depth: int) -> list[str]:
        return [f"{'  ' * depth}{key}: {short(value)}{_remark(result, key)}" for key, value in mapping.items()]

    own = {name: values[name] for name in ("thrust_coefficient", "moment_coefficient", "lag")}
    parts = [
        *_heading(result, airframe),
        "description: Identified from flight logs",
        *("slaves:", "  rotors:", *lines(source, 2), "    parameters:", *lines(rotors, 3)),
        *("  body:", "    fmu: AeroBody", "    parameters:", *lines(body, 3)),
        "connections:",
        *(f"  - rotors.{name} -> body.{name}" for name in ("thrust", "torque", "force")),
        *(f"  - body.{name} -> rotors.{name}" for name in ("airspeed", "omega", "height")),
        "",
        "frame: {world: NED, body: FRD}",
        *lines({"mass": airframe.mass, "gravity": airframe.gravity, "inertia": inertia}, 0),
        *("rotors:", *lines(own | {"speed_range": airframe.speed_range}, 1)),
        *("  layout:", *(f"    - {short(rotor)}" for rotor in layout)),
        *lines({"command": command, "wind": {"to": "body.wind"}}, 0),
        "state:",
        "  position: {from: body.p}",
        "  velocity: {from: body.v}",
        "  attitude: {from: body.q, form: wxyz}",
        "  rate: {from: body.omega}",
    ]
    return "\n".join(parts) + "\n"


def _remark(result: Identified, key: str) -> str:
    missing = [name for name, found in result.estimates.items() if found.reason and name.partition("[")[0] == key]
    return f" # not identified{'' if missing == [key] else ': ' + ', '.join(missing)}" if missing else ""


def _heading(result: Identified, airframe: Airframe) -> list[str]:
    estimates = result.estimates.items()
    lines = [comment(f"{MARK} identify. The given airframe is {result.config.spec.airframe.name}."), "#"]
    lines.append(comment("Identified, with 95% intervals. They take the mass and the layout as exact:"))
    for name, found in estimates:
        if not found.reason:
            text = f"{name}: {found.value:.4g} ({found.low:.4g} to {found.high:.4g}) {PARAMETERS[name].unit}"
            lines.append(comment(text, "  "))
    if result.battery:
        lines.append(comment(f"The thrust is that with {result.battery.voltage:.3g} V at the battery.", "  "))
    lines += ["#", comment("NOT IDENTIFIED:")]
    for name, found in estimates:
        if found.reason:
            used = f" The value here, {found.value:.4g}, is from {found.source}." if math.isfinite(found.value) else ""
            lines.append(comment(f"{name}: {found.reason}.{used} Fly {PARAMETERS[name].manoeuvre}.", "  "))
    if curve := result.curve:
        text = (
            f"The throttle curve, outside {curve.flown[0]:.2f} to {curve.flown[1]:.2f}: it is only continued in "
            "straight lines, to the top speed. Its speeds are on the given airframe's scale: a throttle shows none."
        )
        lines.append(comment(text, "  "))
    widened = not curve and airframe.speed_range != result.config.airframe.speed_range
    speeds = "The top speed is raised to allow for the logs." if widened else "" if curve else "So is `speed_range`."
    text = f"The mass and the layout are the given airframe's. {speeds} `radius` and the legs go by the arm."
    return [*lines, comment(" ".join(text.split()), "  ")]
