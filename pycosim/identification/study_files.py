"""The text of a scenario for an identified airframe, and of a study whose fleet is what the logs leave open."""

from pycosim.base.output_folder import MARK
from pycosim.identification.airframe_file import comment, short
from pycosim.identification.parameters import PARAMETERS
from pycosim.identification.pipeline import Identified

AIRFRAME, SCENARIO, STUDY = "airframe.yaml", "scenario.yaml", "study.yaml"
TICK = 0.002  # s, at a flight's default rate


def scenario_text(result: Identified) -> str:
    delay = result.estimates["delay"]
    imu = "" if delay.reason else f"imu: {{delay: {TICK * min(max(round(delay.value / TICK), 1), 50):.3g}}}"
    note = "and so is the IMU's delay" if delay.reason else "but the IMU's delay is identified"
    return f"""\
# {MARK} identify. The path, the wind and the tolerance are examples: put in your own.
duration: 11
transient: 5
tolerance: 0.15
airframe: {AIRFRAME}
parameters: {{body.p_start: [0, 0, -6]}}
reference: {{center: [0, 0, -6], amplitude: [1, 0.5, 0.1], frequency: [0.5, 1, 0.5]}}
wind: {{mean: [1, 0, 0], turbulence: true}}
sensors: {{{imu}}} # the noise is pycosim's default, {note}
variants:
  indi: {{oracle: {{kind: indi, cutoff: 2}}}}
"""


def ranges(result: Identified) -> dict[str, tuple[float, float]]:
    """By parameter. The thrust covers every flight, and not only their mean."""
    found = {
        name: (estimate.low, estimate.high)
        for name, estimate in result.estimates.items()
        if PARAMETERS[name].plant_key and not estimate.reason and estimate.low < estimate.high
    }
    if thrust := found.get("thrust_coefficient"):
        found["thrust_coefficient"] = (min(thrust[0], *result.thrusts), max(thrust[1], *result.thrusts))
    response, moment = result.estimates["yaw_response"], result.values["moment_coefficient"]
    if "moment_coefficient" not in found and not response.reason:
        found["moment_coefficient"] = (moment * response.low / response.value, moment * response.high / response.value)
    return found


def study_text(result: Identified) -> str:
    drawn = ranges(result)
    fixed = [name for name, parameter in PARAMETERS.items() if parameter.plant_key and name not in drawn]
    lines = [comment(f"{MARK} identify. Each range is a 95% interval from the logs, drawn on its own.")]
    lines += [f"scenario: {SCENARIO}", "samples: 59 # for `batch`", "random:"]
    lines += [f"  parameters.{PARAMETERS[name].plant_key}: {short({'uniform': ends})}" for name, ends in drawn.items()]
    lines.append("  # These are not identified, so the promise holds only at these values. Give ranges that you trust:")
    for key, value in {
        "body.mass": result.config.airframe.mass,
        **{PARAMETERS[n].plant_key: result.values[n] for n in fixed},
    }.items():
        lines.append(f"  # parameters.{key}: {short({'uniform': [value, value]})}")
    lines += ["require:", "  indi: {max_error_steady: {max: 0.15, share: 0.95, confidence: 0.95}}"]
    return "\n".join([*lines, "tune: {}", ""])
