"""Find where an airframe disagrees with its file.

Each check relies only on the checks before it. When one fails, the simplest correction that fits is reported, and the
later checks use it, so that one mistake gives one finding. The mass, the coefficients and the inertia are blamed last,
from all the tests together. Then the corrected file is flown.
"""

from pycosim.config.plant import Plant
from pycosim.intake.corrections import Check
from pycosim.intake.findings import Finding, Findings, Unexplained
from pycosim.intake.pulses import Pulses
from pycosim.intake.rig import Motion
from pycosim.intake.rotor_checks import check_layout, check_numbers
from pycosim.intake.state_checks import StateChecks
from pycosim.intake.thrust_checks import THRUST_ERROR, ThrustChecks, hover_words
from pycosim.intake.trial_flight import trial_flight


def diagnose(plant: Plant) -> list[Finding]:
    """If a check fails and no correction fits, the checks that depend on it are left out."""
    findings = Findings(plant)
    thrust = ThrustChecks(findings)
    try:
        lift = thrust.run()
        pulses = Pulses(thrust.rig)
        state_is_usable = StateChecks(findings, thrust.rig, pulses).run(lift.up)
        turning = check_layout(findings, thrust.rig, pulses)
        # Canted rotors give less lift, which explains some of what the hover lacked.
        share = thrust.share * plant.airframe.mixer[0].sum() / findings.plant.airframe.mixer[0].sum()
        check_numbers(findings, float(share), turning, thrust.curve_is_measured)
        if state_is_usable:
            _check_flight(findings, thrust.rig.start(findings.plant))
    except Unexplained as error:
        findings.failed(error.check, str(error))
        if abs(thrust.share - 1) > THRUST_ERROR and error.check is not Check.HOVER:
            findings.failed(
                Check.HOVER, f"{hover_words(thrust.share)} The later tests will tell which number is wrong."
            )
    return list(findings)


def _check_flight(findings: Findings, start: Motion) -> None:
    flew, message = trial_flight(findings.plant, start.p[0], start.q[0])
    message += " That is with the corrections above." * bool(findings.applied)
    if flew:
        findings.passed(Check.FLIGHT, message)
    else:
        findings.failed(Check.FLIGHT, f"{message} Look for a delay, a disturbance, or a controller inside the FMU.")
