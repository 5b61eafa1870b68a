"""Check the command: its kind, its range or curve, and the rotors' lag.

If the thrust is off by a constant factor, the mass is only one of the possible causes. The later tests then fly with
the mass at which the vehicle hovers, and `causes.py` decides which number is wrong.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pycosim.base.errors import InputError, SimulationError
from pycosim.config.plant import Plant
from pycosim.intake import climbs, thrust_curve, usual_mistakes
from pycosim.intake.climbs import Lift
from pycosim.intake.corrections import Check, Correction, corrected
from pycosim.intake.findings import Findings, Unexplained
from pycosim.intake.rig import Rig
from pycosim.intake.thrust_curve import Sweep

THRUST_ERROR = 0.08  # of the weight
FALL_ERROR = 0.35  # of gravity
LAG_ERROR = 0.012, 0.25  # in s and as a share of the lag. The larger counts


def hover_words(share: float) -> str:
    return f"The hover command gives {share:.0%} of the weight."


class ThrustChecks:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._mass = findings.plant.spec.mass  # with which the vehicle hovers
        self._lag: float | None = None
        self.rig = Rig(findings.plant)
        self.curve_is_measured = False

    @property
    def share(self) -> float:
        """The measured thrust over the file's, once the command is corrected."""
        return self._findings.original.spec.mass / self._mass

    def run(self) -> Lift:
        findings, airframe = self._findings, self._findings.plant.airframe
        (low, high), gravity = airframe.lift_range, airframe.gravity
        if not low < airframe.weight < high:
            numbers = f"its weight is {airframe.weight:.3g} N, and its rotors give {low:.3g} to {high:.3g} N"
            findings.failed(Check.HOVER, f"By the file's own numbers it cannot hover: {numbers}.")
            self._mass = (low + 0.4 * (high - low)) / gravity
        self._update()
        lift = self._check_length_unit(self._lift())
        lift, share = self._check_rotor_thrust(lift) if findings.plant.spec.command.per_rotor else self._check_sum(lift)
        self._mass /= share
        self._update(measure_lag=abs(share - 1) > THRUST_ERROR / 2)
        corrected_too = " That is with the corrected command." * any(c.path == ("command",) for c in findings.applied)
        findings.passed(Check.HOVER, hover_words(self.share) + corrected_too)
        return lift

    def _plant(self, option: Sequence[Correction] = ()) -> Plant | None:
        """The file to fly the tests with, if it is valid with this option."""
        return corrected(self._findings.plant, [*option, Correction(Check.HOVER, (), {"mass": self._mass}, "")])

    def _lift(self) -> Lift:
        return climbs.lift(self.rig, self.rig.plant)

    def _update(self, option: Sequence[Correction] = (), measure_lag: bool = True) -> None:
        """Apply a correction, and measure the lag anew. The other tests need it, to wait for the rotors to settle."""
        findings = self._findings
        findings.apply(option)
        plant = self._plant()
        assert plant is not None
        self.rig = Rig(plant, self._lag)
        if not measure_lag or (lags := climbs.lags(self.rig)) is None:
            return
        stated, (fast, slow) = findings.original.airframe.lag, sorted(lags)
        self._lag = self.rig.lag = slow
        margin = max(LAG_ERROR[0], LAG_ERROR[1] * min(stated, slow))
        measured = f"The thrust follows a step with a lag of {np.mean(lags):.2g} s"
        if slow - fast > margin:
            measured = "The thrust follows a step with a lag of {:.2g} s upwards and {:.2g} s downwards".format(*lags)
        findings.passed(Check.LAG, f"{measured}.")
        change = {"lag": round((fast + slow) / 2, 3)}
        wrong = plant.spec.rotors and not fast - margin <= stated <= slow + margin
        findings.apply(
            [Correction(Check.LAG, ("rotors",), change, f"{measured}, not {stated:g} s.")] if wrong else [],
            instead_of=[c for c in findings.applied if c.check is Check.LAG],
        )

    def _check_length_unit(self, lift: Lift) -> Lift:
        """With idle rotors, the vehicle must fall as gravity says."""
        gravity = self.rig.plant.airframe.gravity
        if lift.fall > 0 and abs(lift.fall / gravity - 1) > FALL_ERROR:
            for unit in usual_mistakes.length_units():
                if (plant := self._plant([unit])) and abs(climbs.lift(self.rig, plant).fall / gravity - 1) < 0.2:
                    self._update([unit])
                    return self._lift()
        return lift

    def _check_sum(self, lift: Lift) -> tuple[Lift, float]:
        """A wrench's thrust must be off by the same factor at every command, with either sign."""
        for option in [[], *([command] for command in usual_mistakes.commands(self._findings.plant, None))]:
            if plant := self._plant(option):
                found = climbs.lift(Rig(plant, self._lag), plant) if option else lift
                low, high = found.shares
                if found.up.any() and low > 0.02 and abs(high / low - 1) <= THRUST_ERROR:
                    if option:
                        self._update(option)
                    return found, float(low)
        raise self._no_hover(lift)

    def _check_rotor_thrust(self, lift: Lift) -> tuple[Lift, float]:
        """Returns the vertical test under the corrected command, and the measured thrust over the rig's."""
        findings, found = self._findings, thrust_curve.sweep(self.rig, lift.up)
        # No other usual command comes near the file's own, so try them only if this one is far off.
        if not (_describable(found) and 0.2 < found.share < 5) and (command := self._other_command(found)):
            self._update([command])
            found = thrust_curve.sweep(self.rig, (new := self._lift()).up)
            if _describable(found):
                findings.failed(Check.HOVER, _lift_words(lift))
                lift = new
        if not _describable(found):
            findings.retract(Check.HOVER)
            raise self._no_hover(lift)
        findings.passed(Check.THRUST_CURVE, "The thrust follows the command as the file says, over its whole range.")
        if found.straight and found.complete:
            return lift, found.share
        if not findings.plant.spec.command.spans_speed_range:
            self._update([thrust_curve.limit(found)])
            return lift, found.share
        self._correct_throttle(lift, found)
        return lift, 1.0

    def _no_hover(self, lift: Lift) -> Unexplained:
        self._findings.retract(Check.LAG)
        return Unexplained(
            Check.HOVER,
            f"{_lift_words(lift)} The thrust does not rise as the file says, with any usual kind or range of command. "
            "Check that `command.to` names every rotor, and check `speed_range`, `thrust_coefficient` and `position`.",
        )

    def _sweep(self, option: Correction) -> Sweep | None:
        with contextlib.suppress(InputError, SimulationError):  # the FMU refuses such a command
            if (plant := self._plant([option])) and (lift := climbs.lift(rig := Rig(plant, self._lag), plant)).responds:
                return thrust_curve.sweep(rig, lift.up)
        return None

    def _other_command(self, own: Sweep) -> Correction | None:
        """The usual command that leaves the least to explain, if that is clearly less than the file's own leaves."""
        best, choice = self._left_to_explain(own) - 0.5, None
        for command in usual_mistakes.commands(self._findings.plant, self.rig.command_limits()):
            if best < 0.1:
                break
            if (left := self._left_to_explain(self._sweep(command))) < best - 0.001:
                best, choice = left, command
        return choice

    def _left_to_explain(self, found: Sweep | None) -> float:
        """About the number of corrections that are still needed. The small terms break ties."""
        if found is None or not _describable(found):
            return np.inf
        if not found.straight:
            return 1.1 - (found.inside.stop - found.inside.start) / 200
        off = abs(float(np.log(found.share * self.share)))
        return (off > THRUST_ERROR) + (not found.complete) + off / 100

    def _correct_throttle(self, lift: Lift, found: Sweep) -> None:
        """Find the throttle's line, or else its curve.

        Either is made to end at the file's greatest speed. If the thrust there is not the file's, that is a second
        fault. Otherwise a wrong mass or thrust coefficient would vanish in the curve's speeds.
        """
        findings = self._findings
        self._mass, found = findings.plant.spec.mass, replace(found, plant=findings.plant)
        lines = self._lines(found)
        if abs(found.top_share - 1) > THRUST_ERROR and not any("range" in line.changes for line in lines):
            self._mass /= found.top_share
            self._update()
            found = replace(found, plant=self.rig.plant)
            lines = self._lines(found)
        for other in lines[1:]:
            findings.offer(Check.THRUST_CURVE, "`speed_range`", [other])
        self.curve_is_measured = not lines
        # A usual range that was tried first is now outdated, and so are the words about it.
        tried = [c for c in findings.applied if "range" in c.changes]
        findings.apply([replace(c, message="") for c in tried], instead_of=tried)
        self._update(lines[:1] or thrust_curve.curve(self.rig, lift.up, found))

    def _lines(self, found: Sweep) -> list[Correction]:
        """The straight lines that the vehicle really follows, from one end to the other."""
        return [
            line
            for line in thrust_curve.lines(found)
            if (tried := self._sweep(line))
            and tried.usable
            and tried.straight
            and tried.inside == slice(0, thrust_curve.POINTS)
            and abs(tried.true_speeds[0] - tried.speeds[0]) < 0.08 * tried.speeds[-1]
        ]


def _describable(found: Sweep) -> bool:
    """Whether a file can describe this thrust. Only a throttle may have a curve."""
    return found.usable and (found.straight or found.plant.spec.command.spans_speed_range)


def _lift_words(lift: Lift) -> str:
    return hover_words(max(lift.shares[0], 0)) if lift.responds else "The thrust does not follow the command."
