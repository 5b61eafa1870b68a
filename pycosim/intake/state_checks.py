"""Check the frames, forms and units of the state, and the kinematics, by trying the usual corrections on the leans."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.intake import usual_mistakes
from pycosim.intake.consistency import Endings, rate_error, total_turn, velocity_error
from pycosim.intake.corrections import Check, Correction, corrected
from pycosim.intake.findings import Findings, Unexplained
from pycosim.intake.leans import QUARTER_TURN, Pilot
from pycosim.intake.pulses import Pulses
from pycosim.intake.rig import Motion, Rig

# Tolerances. Drag, wind and an airframe's own sampling always cause some error.
AXIS_ERROR = 0.25
RATE_ERROR = 0.25
AXIS_SHIFT = np.radians(25)
LEAST_TURN = np.radians(40)
LEAST_LEAN = np.radians(2)


class StateChecks:
    def __init__(self, findings: Findings, rig: Rig, pulses: Pulses) -> None:
        self._findings, self._rig, self._pilot = findings, rig, Pilot(rig, pulses)
        self._leans = self._pilot.fly()

    def run(self, up: Array) -> bool:
        """`up` is the direction of the thrust, as the file reads it. Returns whether a controller can use the state."""
        findings = self._findings
        if abs(up[2]) < 0.8:
            axis = "xyz"[int(np.abs(up).argmax())]
            advice = "List the position's elements so that the vertical comes last."
            raise Unexplained(Check.GRAVITY, f"Gravity acts along the position's {axis}, not its z. {advice}")
        findings.passed(Check.GRAVITY, "Gravity pulls down, and thrust pushes up.")
        self._check_attitude(upside_down=up[2] > 0)
        share = total_turn(self._rig.reader(findings.plant)(self._leans.after.level)) / QUARTER_TURN
        if not 0.6 < share < 2:  # drag or the rotors' inertia has spoiled the turn
            self._leans = self._pilot.fly(QUARTER_TURN / max(share, 0.1))
        velocity_fits = self._check_velocity()
        kinematics_fit = self._check_kinematics()
        findings.passed(Check.UNITS, "Lengths and angles are in the units that the file reads them in.")
        return velocity_fits and kinematics_fit

    def _endings(self, plant: Plant) -> Endings:
        return Endings.of(self._leans, self._rig.reader(plant))

    def _error(self, measure: Callable[[Sequence[Motion]], float], plant: Plant) -> float:
        """The larger of the errors in the leans and in the banked turn."""
        read, leans = self._rig.reader(plant), self._leans
        leaning = [read(flight, heading.start) for heading in (leans.before, leans.after) for flight in heading.leaning]
        banked = read(leans.banked, leans.before.start)
        return max(measure([*leaning, banked]), measure([banked]))

    def _simplest(
        self, rounds: Iterable[Iterable[Sequence[Correction]]], error: Callable[[Plant], float], limit: float
    ) -> list[Sequence[Correction]]:
        """The best options of the first round in which any fits."""
        return next((fits for options in rounds if (fits := self._findings.best_options(options, error, limit))), [])

    def _check_attitude(self, upside_down: bool) -> None:
        findings, plant = self._findings, self._findings.plant
        gravity, source = plant.airframe.gravity, plant.spec.state.attitude.from_
        worlds = [[world] for world in usual_mistakes.world_frames(plant)] if upside_down else [[]]
        edits = list(usual_mistakes.attitudes(plant, self._rig.scalars(source)))
        offsets = usual_mistakes.yaw_offsets(plant, self._rig.declared_unit(source))
        rounds = (([*world, *option] for option in options for world in worlds) for options in _rounds(edits, offsets))

        if np.linalg.norm(self._endings(plant).sideways_accelerations(), axis=1).max() < gravity * LEAST_LEAN:
            problem = "No command made the vehicle accelerate sideways, so this is untested."
        elif fits := self._simplest(rounds, lambda p: self._endings(p).thrust_axis_error(gravity), AXIS_ERROR):
            # Several options may fix the thrust's axis. Prefer one that also agrees with the other signals.
            findings.apply(min(fits, key=self._disagreements) if len(fits) > 1 else fits[0])
            findings.passed(Check.ATTITUDE, "The vehicle accelerates the way that it leans, also after a turn.")
            return
        else:
            problem = (
                "The vehicle does not accelerate the way that its attitude leans, in any usual form or frame. Check "
                "`from` and `form`. If the FMU has a controller of its own, it cannot be flown as an airframe."
            )
        findings.apply(worlds[0])
        raise Unexplained(Check.ATTITUDE, problem)

    def _disagreements(self, option: Sequence[Correction]) -> int:
        plant = corrected(self._findings.plant, option)
        assert plant is not None
        return sum(self._error(measure, plant) > RATE_ERROR for measure in (rate_error, velocity_error))

    def _correct(self, edits: Iterable[Correction], error: Callable[[Plant], float]) -> bool:
        """Returns whether the velocity or the rate fits, either as it is or after a correction."""
        if fits := self._simplest(_rounds(list(edits)), error, RATE_ERROR):
            self._findings.apply(fits[0])
        return bool(fits)

    def _check_velocity(self) -> bool:
        findings, plant = self._findings, self._findings.plant
        if plant.spec.state.velocity is None:
            findings.passed(Check.VELOCITY, "It is derived from the position.")
        elif self._correct(
            usual_mistakes.velocity_or_rate(plant, "velocity"), lambda p: self._error(velocity_error, p)
        ):
            findings.passed(Check.VELOCITY, "It is the position's rate of change, also when leaning and after a turn.")
        else:
            problem = "It is not the position's rate of change, in any usual frame or unit."
            findings.failed(Check.VELOCITY, f"{problem} Leave it out, and it is derived.")
            return False
        return True

    def _check_kinematics(self) -> bool:
        findings, plant = self._findings, self._findings.plant
        endings = self._endings(plant)
        turn, (in_body, in_world) = endings.turn(), endings.axis_shifts()
        if in_body > max(AXIS_SHIFT, 2 * in_world):
            self._report_world_rates(turn, in_body)
            return False
        edits = usual_mistakes.velocity_or_rate(plant, "rate") if plant.spec.state.rate else None
        if edits and not self._correct(edits, lambda p: self._error(rate_error, p)):
            raise Unexplained(
                Check.KINEMATICS,
                "The attitude does not follow the body rates, in any usual frame or unit. If `rate` has the "
                "rates of the Euler angles, leave it out, and it is derived. If the FMU integrates its body rates "
                "as if they were those, the model is wrong.",
            )
        degrees = f"{np.degrees(turn):.0f}°"
        findings.passed(
            Check.KINEMATICS, f"The attitude follows the body rates, also after a turn of {degrees} in yaw."
        )
        if turn < LEAST_TURN:
            untested = f"The vehicle could be turned by only {degrees} in yaw, so this is untested."
            findings.failed(Check.KINEMATICS, f"{untested} Its rotors give little yaw, or something holds its heading.")
        return True

    def _report_world_rates(self, turn: float, shift: float) -> None:
        """The rotors can still be checked, if the rate is right at the heading that the vehicle starts with."""
        plant, before = self._findings.plant, self._leans.before
        problem = (
            f"After a turn of {np.degrees(turn):.0f}° in yaw, the same commands lean the vehicle about a body axis "
            f"that is {np.degrees(shift):.0f}° away. The FMU applies its body rates about the world's axes, as "
            "when a quaternion's derivative is written ω⊗q for q⊗ω. No line of the file can fix that: the model "
            "is wrong, and flies at one heading only."
        )

        def error(candidate: Plant) -> float:
            read = self._rig.reader(candidate)
            return rate_error([read(flight, before.start) for flight in (*before.leaning, self._leans.after.level)])

        edits = usual_mistakes.velocity_or_rate(plant, "rate")
        if not (plant.spec.state.rate and self._correct((e for e in edits if e.check is Check.UNITS), error)):
            raise Unexplained(Check.KINEMATICS, problem)
        self._findings.failed(Check.KINEMATICS, problem)


def _rounds(edits: list[Correction], only_alone: Iterable[Correction] = ()) -> list[list[list[Correction]]]:
    """The options, simplest first: no change, single corrections, then pairs that do not set the same key."""
    pairs = itertools.combinations(edits, 2)
    return [
        [[]],
        [[edit] for edit in (*edits, *only_alone)],
        [[a, b] for a, b in pairs if a.path != b.path or a.changes.keys().isdisjoint(b.changes)],
    ]
