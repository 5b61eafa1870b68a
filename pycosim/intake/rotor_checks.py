"""Check the layout with the pulses. Then blame the numbers that explain how strongly the vehicle climbs and turns."""

import numpy as np

from pycosim.base.errors import listing
from pycosim.intake import causes, layout, rotor_axes
from pycosim.intake.corrections import Check
from pycosim.intake.findings import Findings, Unexplained
from pycosim.intake.layout import Turning
from pycosim.intake.pulses import Pulses, Response
from pycosim.intake.rig import Rig
from pycosim.intake.thrust_checks import hover_words

UNEQUAL = 0.15  # how far a rotor's thrust may be from the mean
YAW_UNTESTED = 0.1  # if the standard error of the yaw is this share of it


def check_layout(findings: Findings, rig: Rig, pulses: Pulses) -> Turning:
    response = pulses.response(findings.plant)
    if findings.plant.spec.command.per_rotor:
        turning = _check_rotors(findings, rig, response)
    else:
        turning = layout.of_wrench(findings.plant, response.angular)
        findings.passed(Check.TORQUE_AXES, "Each torque turns the vehicle about its own axis, the right way.")
    findings.apply(turning.corrections)
    return turning


def _check_rotors(findings: Findings, rig: Rig, response: Response) -> Turning:
    effects = np.linalg.norm(response.angular, axis=0)
    if len(idle := np.flatnonzero(effects <= 0.02 * effects.max())):
        message = f"Nothing turns the vehicle when {listing(f'rotor {i + 1}' for i in idle)} is pulsed."
        raise Unexplained(Check.ROTOR_POSITIONS, f"{message} Check `command.to`.")
    if response.yaw_error > YAW_UNTESTED * np.abs(response.angular[2]).mean():
        raise Unexplained(
            Check.ROTOR_SPINS,
            "The pulses show no clear yaw from the rotors' drag, so this is untested. There is none, or it is hidden "
            "by noise or by the torque that speeds the rotors up.",
        )
    axes = rotor_axes.measure(rig, findings.plant, response)
    turning = layout.of_rotors(findings.plant, response, axes)
    findings.passed(Check.ROTOR_POSITIONS, f"Each of the {len(effects)} rotors tilts the vehicle as its position says.")
    findings.passed(Check.ROTOR_SPINS, "Each rotor yaws the vehicle as its spin says.")
    if axes.resolution < rotor_axes.UNTESTED:
        within = f"within {np.degrees(axes.resolution):.0f}°"
        findings.passed(Check.ROTOR_AXES, f"Each rotor pushes along its axis, {within}. {axes.remark}".strip())

    thrusts = turning.thrusts
    findings.passed(Check.ROTOR_THRUSTS, f"Each rotor's thrust is within {UNEQUAL:.0%} of their mean.")
    if thrusts is not None and len(odd := np.flatnonzero(np.abs(thrusts - 1) > UNEQUAL)):
        shares = listing(f"rotor {i + 1} gives {thrusts[i]:.0%}" for i in odd)
        advice = "The file has one thrust coefficient for all, so the controller meets that as a disturbance."
        findings.failed(Check.ROTOR_THRUSTS, f"For the same command, {shares} of the mean thrust. {advice}")
    return turning


def check_numbers(findings: Findings, share: float, turning: Turning, curve_is_measured: bool) -> None:
    """`share` is the measured thrust over the file's."""
    roll, pitch, yaw = turning.factors
    turns = f"It turns {roll:.2g}, {pitch:.2g} and {yaw:.2g} times as fast in roll, pitch and yaw as the file implies."
    found = causes.explanations(findings.plant, share, turning, curve_is_measured)
    if not found:
        raise Unexplained(Check.INERTIA, f"{turns} No body that can exist explains that.")
    best, *others = found
    for other in others:  # it is listed under a correction that it would replace
        disputed = [c for key, changes in best.changes.items() if key not in other.changes for c in changes]
        findings.offer((disputed or best.corrections)[0].check, str(other), other.corrections)
    for check in {correction.check for correction in best.corrections}:
        findings.failed(check, hover_words(share) if check is Check.HOVER else turns)
    findings.apply(best.corrections)
    findings.passed(Check.INERTIA, "The corrections explain how fast it turns." if best.changes else turns)
    if findings.plant.spec.command.per_rotor:
        findings.passed(Check.MOMENT_COEFFICIENT, "With the inertia, it explains how fast the vehicle yaws.")
