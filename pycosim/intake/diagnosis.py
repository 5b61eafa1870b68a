"""Find where an airframe disagrees with its file.

Each check relies only on the checks before it. When one fails, the usual corrections are tried on the recorded signals.
The simplest one that fits is reported, and the later checks use it, so that one mistake gives one finding.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, SimulationError
from pycosim.config.plant import Plant
from pycosim.intake import consistency, corrections, probes
from pycosim.intake.corrections import Check, Correction, Finding, Fix, corrected
from pycosim.intake.layout import check_rotors
from pycosim.intake.rig import Motion, Rig
from pycosim.intake.yaml_values import inline_yaml

# Tolerances. Drag, wind and an airframe's own sampling always cause some error.
THRUST_ERROR = 0.08
FALL_ERROR = 0.35
AXIS_ERROR = 0.3
RATE_ERROR = 0.25
LAG_ERROR = 0.02  # s, or half the file's lag
TILT_AXIS_SHIFT = np.radians(25)


def diagnose(plant: Plant) -> list[Finding]:
    """If a check fails and no correction fits, the checks that depend on it are left out."""
    low, high = (plant.airframe.rotor_count * thrust for thrust in plant.airframe.thrust_range)
    if not low < plant.airframe.weight < high:
        numbers = f"its weight is {plant.airframe.weight:.3g} N, and its rotors give {low:.3g} to {high:.3g} N"
        return [Finding(Check.HOVER, False, f"By the file's own numbers it cannot hover: {numbers}.")]
    diagnosis = _Diagnosis(plant)
    rotors = diagnosis.run()
    return [*diagnosis.findings(), *rotors]


class _Diagnosis:
    def __init__(self, plant: Plant) -> None:
        self._original = self._plant = plant
        self._rig = Rig(plant)
        self._passed: dict[Check, str] = {}
        self._failed: dict[Check, list[str]] = {}
        self._applied: list[Correction] = []
        self._rescaled: tuple[Correction, float] | None = None  # the new thrust coefficient, and new / old

    def findings(self) -> Iterator[Finding]:
        for name in Check:
            if name in self._failed:
                yield Finding(name, False, " ".join(self._failed[name]), list(self._fixes(name)))
            elif name in self._passed:
                yield Finding(name, True, self._passed[name])

    def _fixes(self, check: Check) -> Iterator[Fix]:
        applied = [correction for correction in self._applied if correction.check is check]
        # A key at the top of the file or under `rotors` has its own line. Any other key shares the line of its mapping.
        for path in dict.fromkeys((*c.path, *c.changes) if c.path in ((), ("rotors",)) else c.path for c in applied):
            old, new = self._original.node.get(*path) or self._original.node, self._plant.node.get(*path)
            assert new is not None
            yield Fix(old.where, f"{path[-1]}: {inline_yaml(new.plain())}")

    def run(self) -> list[Finding]:
        """Run all checks. Returns the findings about the rotors; `findings` gives the others."""
        self._check_lag()
        if (lift := self._check_thrust()) is None:
            return []
        if abs(lift.up[2]) < 0.8:
            axis = "xyz"[int(np.abs(lift.up).argmax())]
            advice = "List the position's elements so that the vertical comes last."
            self._fail(Check.GRAVITY, f"Gravity acts along the position's {axis}, not its z. {advice}")
            return []
        self._passed[Check.GRAVITY] = "Gravity pulls down, and thrust pushes up."
        pulses = probes.pulses(self._rig)
        tumble = probes.tumble(self._rig, pulses)

        def motion(plant: Plant) -> Motion:
            return self._rig.read(tumble.trace, plant)

        if not self._check_attitude(motion, upside_down=lift.up[2] > 0):
            return []
        share = consistency.turn_angle(motion(self._plant), tumble) / probes.QUARTER_TURN
        if share < 0.8:  # drag slowed the turn, so command a larger one
            tumble = probes.tumble(self._rig, pulses, probes.QUARTER_TURN / max(share, 0.1))
        rates_are_valid = self._check_kinematics(motion, tumble)
        self._passed[Check.UNITS] = "Lengths and angles are in the units that the file reads them in."
        if self._plant.spec.state.velocity is None:
            self._passed[Check.VELOCITY] = "It is derived from the position."
        elif self._correct_if_needed("velocity", lambda plant: consistency.velocity_error(motion(plant))):
            self._passed[Check.VELOCITY] = (
                "It is the rate of change of the position, also when leaning and after a turn."
            )
        else:
            problem = "It is not the rate of change of the position, in any usual frame or unit."
            self._fail(Check.VELOCITY, f"{problem} Leave it out, and it is derived.")
        if not rates_are_valid:
            return []
        response = pulses.effect(lambda trace: self._rig.read(trace, self._plant).omega[-1])
        response = self._mass_or_coefficient(response)  # this may change self._plant
        return list(check_rotors(self._plant, response))

    def _fail(self, check: Check, message: str) -> None:
        self._failed.setdefault(check, []).append(message)

    def _apply(self, applied: Sequence[Correction]) -> None:
        plant = corrected(self._plant, applied)
        assert plant is not None
        self._plant = plant
        self._applied += applied
        for correction in applied:
            self._fail(correction.check, correction.message)

    def _best_options(
        self, options: Iterable[Sequence[Correction]], error: Callable[[Plant], float], limit: float
    ) -> list[Sequence[Correction]]:
        """The options that fit about as well as the best, in their order."""
        scored = [(error(plant), option) for option in options if (plant := corrected(self._plant, option))]
        best = min((score for score, _ in scored if score < limit), default=None)
        return [] if best is None else [option for score, option in scored if score <= 1.1 * best + 0.01]

    # Thrust

    def _check_lag(self) -> None:
        """This runs first, since the other tests wait for the rotors to settle. Any command with an effect will do."""
        stated, found = self._plant.airframe.lag, probes.lag(self._rig)
        if found is None or Check.LAG in self._failed:
            return
        self._passed[Check.LAG] = f"The thrust follows a step with a lag of {found:.2g} s."
        if abs(found - stated) > max(LAG_ERROR, min(stated, found) / 2) and self._plant.spec.rotors:
            self._apply([corrections.lag(found, stated)])
            self._rig = Rig(self._plant)

    def _check_thrust(self) -> probes.Lift | None:
        lift, gravity = probes.lift(self._rig, self._plant), self._plant.airframe.gravity
        if abs(lift.fall / gravity - 1) > FALL_ERROR and lift.fall > 0:
            units = _one_by_one(corrections.length_units())
            if fits := self._best_options(units, lambda p: abs(probes.lift(self._rig, p).fall / gravity - 1), 0.2):
                self._apply(fits[0])
                lift = probes.lift(self._rig, self._plant)
        hover = self._plant.command_for(self._rig.hover)
        said = f"the file's hover command, {hover.mean() if self._plant.spec.command.per_rotor else hover[0]:.4g},"
        measured = f"{said.capitalize()} gives {max(lift.shares[0], 0):.0%} of the weight."
        if _thrust_error(lift) <= THRUST_ERROR:
            self._passed[Check.HOVER] = measured
            return lift

        self._fail(Check.HOVER, measured if lift.up.any() else "The vehicle does not move.")
        options = _one_by_one(corrections.commands(self._plant, self._rig.command_limits()))
        if fits := self._best_options(options, self._thrust_error_of, THRUST_ERROR):
            self._apply(fits[0])
        elif not self._rescale_thrust(lift):
            advice = "Check `command`, `speed_range` and `thrust_coefficient`; the other tests need them."
            self._fail(Check.HOVER, f"No usual kind or range of command fixes that. {advice}")
            return None
        self._rig = Rig(self._plant)
        self._check_lag()
        return probes.lift(self._rig, self._plant)

    def _thrust_error_of(self, plant: Plant) -> float:
        try:
            return _thrust_error(probes.lift(Rig(plant), plant))
        except (InputError, SimulationError):  # the FMU refuses such a command
            return np.inf

    def _rescale_thrust(self, lift: probes.Lift) -> bool:
        """If the thrust is off by the same factor at every command, correct the mass or the thrust coefficient."""
        spec, share = self._plant.spec, float(lift.shares[0])
        if not lift.up.any() or share < 0.02 or abs(lift.shares[1] / share - 1) > THRUST_ERROR / 2:
            return False
        option = corrections.mass(spec.mass / share)
        if spec.rotors and spec.command.sets_speed:
            option = corrections.thrust_coefficient(spec.rotors.thrust_coefficient * share)
            self._rescaled = option, share
        plant = corrected(self._plant, [option])
        if plant is None or plant.airframe.weight >= plant.airframe.rotor_count * plant.airframe.thrust_range[1]:
            return False
        self._apply([option])
        return True

    def _mass_or_coefficient(self, response: Array) -> Array:
        """A wrong mass and a wrong thrust coefficient give the same lift, but only the coefficient changes torques."""
        if self._rescaled is None:
            return response
        (guess, share), airframe = self._rescaled, self._plant.airframe
        strength = np.linalg.norm((airframe.inertia @ response)[:2]) / np.linalg.norm(airframe.mixer[1:3])
        if abs(strength - 1) <= abs(strength * share - 1):
            return response
        others = [correction for correction in self._applied if correction is not guess]
        self._plant, self._applied = corrected(self._original, others) or self._original, others
        self._failed[Check.HOVER].remove(guess.message)
        self._apply([corrections.mass(airframe.mass / share)])
        return response * share

    # Attitude

    def _check_attitude(self, motion: Callable[[Plant], Motion], upside_down: bool) -> bool:
        plant = self._plant
        worlds = _one_by_one(corrections.world_frames(plant)) if upside_down else [[]]
        edits = list(corrections.attitudes(plant, self._rig.scalars(plant.spec.state.attitude.from_)))
        offsets = list(corrections.yaw_offsets(plant, self._rig.declared_unit(plant.spec.state.attitude.from_)))

        def error(candidate: Plant) -> float:
            return consistency.thrust_axis_error(motion(candidate), candidate.airframe.gravity)

        for options in _simplest_first(edits, offsets):
            joined = ([*world, *option] for option in options for world in worlds)
            if fits := self._best_options(joined, error, AXIS_ERROR):
                # Several options may fix the thrust axis. Prefer one that also agrees with the other signals.
                self._apply(min(fits, key=lambda option: self._disagreements(option, motion)))
                self._passed[Check.ATTITUDE] = "The vehicle accelerates the way that it leans, also after a turn."
                return True
        if upside_down:
            self._apply(worlds[0])
        self._fail(
            Check.ATTITUDE,
            "The vehicle does not accelerate the way that its attitude leans, in any usual form or frame. Check "
            "`from` and `form`. If the FMU has a controller of its own, it cannot be flown as an airframe.",
        )
        return False

    def _disagreements(self, option: Sequence[Correction], motion: Callable[[Plant], Motion]) -> int:
        read = motion(corrected(self._plant, option) or self._plant)
        return (consistency.rate_error(read) > RATE_ERROR) + (consistency.velocity_error(read) > RATE_ERROR)

    def _check_kinematics(self, motion: Callable[[Plant], Motion], tumble: probes.Tumble) -> bool:
        """Returns whether the body rates are valid at the initial heading, as the rotor checks need."""
        now = motion(self._plant)
        turn, shift = consistency.turn_angle(now, tumble), consistency.tilt_axis_shift(now, tumble)
        if shift > max(TILT_AXIS_SHIFT, turn / 2):
            self._fail(
                Check.KINEMATICS,
                f"After a turn of {np.degrees(turn):.0f}° in yaw, the same commands lean the vehicle about a body axis "
                f"that is {np.degrees(shift):.0f}° away. The FMU applies its body rates about the world's axes, as "
                "when a quaternion's derivative is written ω⊗q for q⊗ω. No line of the file can fix that: the model "
                "is wrong, and flies only at the heading that it starts with.",
            )
            return False

        def error(plant: Plant) -> float:
            return max(map(consistency.rate_error, (motion(plant), self._rig.read(tumble.banked, plant))))

        if self._plant.spec.state.rate and not self._correct_if_needed("rate", error):
            self._fail(
                Check.KINEMATICS,
                "The attitude does not follow the body rates, in any usual frame or unit. If `rate` has the "
                "rates of the Euler angles, leave it out, and it is derived. If the FMU integrates its body rates "
                "as if they were those, the model is wrong.",
            )
            return False
        self._passed[Check.KINEMATICS] = (
            f"The attitude follows the body rates, also after a turn of {np.degrees(turn):.0f}° in yaw."
        )
        return True

    def _correct_if_needed(self, signal: str, error: Callable[[Plant], float]) -> bool:
        """Returns whether the velocity or the rate fits, either as it is or after a correction."""
        edits = list(corrections.velocity_or_rate(self._plant, signal))
        for options in _simplest_first(edits):
            if fits := self._best_options(options, error, RATE_ERROR):
                self._apply(fits[0])
                return True
        return False


def _thrust_error(lift: probes.Lift) -> float:
    return float(np.abs(lift.shares - 1).max()) if lift.up.any() else np.inf


def _one_by_one(edits: Iterable[Correction]) -> list[list[Correction]]:
    return [[edit] for edit in edits]


def _simplest_first(edits: list[Correction], only_alone: Iterable[Correction] = ()) -> list[list[list[Correction]]]:
    """The options in three rounds: no change, single corrections, then pairs that do not set the same key."""
    pairs = itertools.combinations(edits, 2)
    return [
        [[]],
        _one_by_one([*edits, *only_alone]),
        [[a, b] for a, b in pairs if a.path != b.path or a.changes.keys().isdisjoint(b.changes)],
    ]
