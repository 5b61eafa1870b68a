"""Find where an airframe disagrees with its file.

Each check relies only on the checks before it. When one fails, the usual corrections are tried on the recorded signals.
The simplest one that fits is reported, and the later checks use it, so that one mistake gives one finding. The
mass, the coefficients and the inertia are blamed last, from all the tests together. Then the corrected file is flown.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, SimulationError
from pycosim.config.plant import Plant
from pycosim.intake import causes, consistency, corrections, layout, probes, thrust_curve
from pycosim.intake.corrections import Check, Correction, Finding, Fix, corrected, fixes
from pycosim.intake.layout import Unexplained
from pycosim.intake.rig import Motion, Rig
from pycosim.intake.trial_flight import trial_flight

# Tolerances. Drag, wind and an airframe's own sampling always cause some error.
THRUST_ERROR = 0.08
FALL_ERROR = 0.35
AXIS_ERROR = 0.3
RATE_ERROR = 0.25
LAG_ERROR = 0.02  # s, or half the file's lag
TILT_AXIS_SHIFT = np.radians(25)
LEAST_TURN = np.radians(40)
LEAST_TILT = np.radians(5)


def diagnose(plant: Plant) -> list[Finding]:
    """If a check fails and no correction fits, the checks that depend on it are left out."""
    diagnosis = _Diagnosis(plant)
    try:
        diagnosis.run()
    except Unexplained as error:
        diagnosis.give_up(error)
    return list(diagnosis.findings())


class _Diagnosis:
    def __init__(self, plant: Plant) -> None:
        self._original = self._plant = plant
        self._rig = Rig(plant)
        self._passed: dict[Check, str] = {}
        self._failed: dict[Check, list[str]] = {}  # what is wrong, apart from the corrections' own messages
        self._applied: list[Correction] = []
        self._alternatives: dict[Check, list[tuple[str, list[Fix]]]] = {}
        self._stand_in: Correction | None = None  # a mass with which it hovers
        self._curve_is_measured = False

    def findings(self) -> Iterator[Finding]:
        for name in Check:
            applied, others = [c for c in self._applied if c.check is name], self._alternatives.get(name, [])
            if applied or name in self._failed:
                messages = [*self._failed.get(name, ()), *(c.message for c in applied), *(text for text, _ in others)]
                lines = fixes(self._original, self._plant, applied)
                yield Finding(name, False, " ".join(filter(None, messages)), lines, [lines for _, lines in others])
            elif name in self._passed:
                yield Finding(name, True, self._passed[name])

    def run(self) -> None:
        lift = self._check_thrust()
        if abs(lift.up[2]) < 0.8:
            axis = "xyz"[int(np.abs(lift.up).argmax())]
            advice = "List the position's elements so that the vertical comes last."
            raise Unexplained(Check.GRAVITY, f"Gravity acts along the position's {axis}, not its z. {advice}")
        self._passed[Check.GRAVITY] = "Gravity pulls down, and thrust pushes up."
        pulses = probes.pulses(self._rig)
        tumble = probes.tumble(self._rig, pulses)

        def motion(plant: Plant) -> Motion:
            return self._rig.read(tumble.trace, plant)

        def turned_further(least: float) -> probes.Tumble:
            """If drag slowed the turn, command a larger one. Below the `least` share, a unit may be wrong."""
            share = consistency.turn_angle(motion(self._plant), tumble) / probes.QUARTER_TURN
            return probes.tumble(self._rig, pulses, tumble.asked / max(share, 0.1)) if least < share < 0.7 else tumble

        tumble = turned_further(0.05)
        self._check_attitude(motion, tumble, upside_down=lift.up[2] > 0)
        tumble = turned_further(0)
        try:
            self._check_kinematics(motion, tumble)
        finally:
            self._passed[Check.UNITS] = "Lengths and angles are in the units that the file reads them in."
            velocity_is_valid = self._check_velocity(motion)
        self._check_rotors(pulses, velocity_is_valid)
        if velocity_is_valid:
            start = motion(self._plant)
            self._check_flight(start.p[0], start.q[0])

    def give_up(self, error: Unexplained) -> None:
        self._fail(error.check, str(error))
        if (share := self._drop_stand_in()) != 1 and error.check is not Check.HOVER:
            self._fail(Check.HOVER, f"{_hover_words(share)} The later tests will tell which number is wrong.")

    def _fail(self, check: Check, message: str) -> None:
        self._failed.setdefault(check, []).append(message)

    def _apply(self, applied: Sequence[Correction], instead_of: Sequence[Correction | None] = ()) -> None:
        self._applied = [*(c for c in self._applied if c not in instead_of), *applied]
        plant = corrected(self._original, self._applied)
        assert plant is not None
        self._plant = plant

    def _offer(self, check: Check, cause: str, other: Sequence[Correction]) -> None:
        """Name corrections that fit as well as those that are applied next."""
        if plant := corrected(self._plant, other):
            text = f"The tests fit as well if the fault is in {cause}."
            self._alternatives.setdefault(check, []).append((text, fixes(self._original, plant, other)))

    def _best_options(
        self, options: Iterable[Sequence[Correction]], error: Callable[[Plant], float], limit: float
    ) -> list[Sequence[Correction]]:
        """The options that fit about as well as the best, in their order."""
        scored = [(error(plant), option) for option in options if (plant := corrected(self._plant, option))]
        best = min((score for score, _ in scored if score < limit), default=None)
        return [] if best is None else [option for score, option in scored if score <= 1.1 * best + 0.01]

    # Thrust

    def _check_lag(self) -> None:
        """This runs first, since the other tests wait for the rotors to settle, and again when the command changes."""
        stated, found = self._original.airframe.lag, probes.lag(self._rig)
        if found is None:
            return
        self._passed[Check.LAG] = f"The thrust follows a step with a lag of {found:.2g} s."
        wrong = abs(found - stated) > max(LAG_ERROR, min(stated, found) / 2) and self._plant.spec.rotors
        earlier = [c for c in self._applied if c.check is Check.LAG]
        if wrong or earlier:
            self._apply([corrections.lag(found, stated)] if wrong else [], instead_of=earlier)
            self._rig = Rig(self._plant)

    def _change_command(self, applied: Sequence[Correction], instead_of: Sequence[Correction | None] = ()) -> None:
        self._apply(applied, instead_of)
        self._rig = Rig(self._plant)
        self._check_lag()

    def _weigh(self, mass: float) -> None:
        earlier, self._stand_in = self._stand_in, corrections.stand_in_mass(mass)
        self._change_command([self._stand_in], instead_of=[earlier])

    def _drop_stand_in(self) -> float:
        """Returns the measured thrust over the file's."""
        share = self._original.spec.mass / self._plant.spec.mass if self._stand_in else 1.0
        self._apply([], instead_of=[self._stand_in])
        self._stand_in = None
        return share

    def _check_thrust(self) -> probes.Lift:
        airframe = self._plant.airframe
        (low, high), gravity = airframe.lift_range, airframe.gravity
        if low < airframe.weight < high:
            self._check_lag()
        else:
            numbers = f"its weight is {airframe.weight:.3g} N, and its rotors give {low:.3g} to {high:.3g} N"
            self._fail(Check.HOVER, f"By the file's own numbers it cannot hover: {numbers}.")
            self._weigh((low + 0.4 * (high - low)) / gravity)
        lift = probes.lift(self._rig, self._plant)
        if abs(lift.fall / gravity - 1) > FALL_ERROR and lift.fall > 0:
            units = _one_by_one(corrections.length_units())
            if fits := self._best_options(units, lambda p: abs(probes.lift(self._rig, p).fall / gravity - 1), 0.2):
                self._change_command(fits[0])
                lift = probes.lift(self._rig, self._plant)
        if self._plant.spec.command.per_rotor:
            lift, share = self._check_thrust_curve(lift)
        else:
            lift, share = self._check_total_thrust(lift)
        if abs(share - 1) > THRUST_ERROR / 2 or self._stand_in:
            self._weigh(self._plant.spec.mass / share)
        self._passed[Check.HOVER] = _hover_words(share)
        return lift

    def _no_hover(self, lift: probes.Lift) -> Unexplained:
        measured = _hover_words(max(lift.shares[0], 0)) if lift.up.any() else "The vehicle does not move."
        advice = "Check `command`, `speed_range` and `thrust_coefficient`; the other tests need them."
        return Unexplained(Check.HOVER, f"{measured} No usual kind or range of command fixes that. {advice}")

    def _check_total_thrust(self, lift: probes.Lift) -> tuple[probes.Lift, float]:
        """A wrench's thrust must be off by the same factor at every command, with either sign."""
        for option in [[], *_one_by_one(corrections.commands(self._plant, None))]:
            if plant := corrected(self._plant, option):
                found = probes.lift(Rig(plant), plant) if option else lift
                low, high = found.shares
                if found.up.any() and low > 0.02 and abs(high / low - 1) <= THRUST_ERROR:
                    self._change_command(option) if option else None
                    return found, float(low)
        raise self._no_hover(lift)

    def _sweep(self, option: Sequence[Correction]) -> tuple[probes.Lift, thrust_curve.Sweep] | None:
        """None unless the vehicle can hover with these corrections."""
        with contextlib.suppress(InputError, SimulationError):  # the FMU refuses such a command
            if plant := corrected(self._plant, option):
                rig = Rig(plant)
                if (lift := probes.lift(rig, plant)).up.any() and (found := thrust_curve.sweep(rig, lift.up)).usable:
                    return lift, found
        return None

    def _other_command(self, own: thrust_curve.Sweep | None) -> list[Correction]:
        """The usual command that leaves the least to explain, if it leaves less than the file's own."""

        def rank(found: thrust_curve.Sweep | None) -> float:
            if found is None or not (found.straight or found.plant.spec.command.spans_speed_range):
                return np.inf
            off = abs(np.log(found.share))
            if found.straight:
                return float(off > causes.TOLERATED[0]) + (not found.complete) + off / 100
            return 1.1 - (found.inside.stop - found.inside.start) / 200

        best, choice = rank(own) - 0.5, []
        for option in _one_by_one(corrections.commands(self._plant, self._rig.command_limits())) if best > 0 else ():
            if (found := self._sweep(option)) and rank(found[1]) < best - 0.001:
                best, choice = rank(found[1]), option
            if best < 0.1:
                break
        return choice

    def _check_thrust_curve(self, lift: probes.Lift) -> tuple[probes.Lift, float]:
        """Returns the vertical test under the corrected command, and the measured thrust over the file's."""
        found = thrust_curve.sweep(self._rig, lift.up)
        throttle = self._plant.spec.command.spans_speed_range
        # No other usual command comes near the file's own, so try them only if this one is far off.
        plausible = found.usable and (found.straight or throttle) and 0.2 < found.share < 5
        if not plausible and (option := self._other_command(found if found.usable else None)):
            self._fail(
                Check.HOVER, _hover_words(max(lift.shares[0], 0)) if lift.up.any() else "The vehicle does not move."
            )
            self._change_command(option)
            lift = probes.lift(self._rig, self._plant)
            found, throttle = thrust_curve.sweep(self._rig, lift.up), self._plant.spec.command.spans_speed_range
        if not found.usable or not (found.straight or throttle):
            raise self._no_hover(lift)
        self._passed[Check.THRUST_CURVE] = "The thrust follows the command as the file says, over its whole range."
        if found.straight and (found.complete or not throttle):
            if not found.complete:
                self._change_command([thrust_curve.limit(found)])
            return lift, found.share
        if self._stand_in:  # the speeds must rest on the file's mass
            self._drop_stand_in()
            found = thrust_curve.Sweep(self._plant, found.speeds, found.lifts)
        lines = [
            line
            for line in thrust_curve.lines(found)
            if (tried := self._sweep([line]))
            and tried[1].straight
            and tried[1].inside.stop == 11
            and abs(tried[1].true_speeds[0] - tried[1].speeds[0]) < 0.08 * tried[1].speeds[-1]
        ]
        for other in lines[1:]:
            self._offer(Check.THRUST_CURVE, "`speed_range`", [other])
        self._curve_is_measured = not lines
        self._change_command(lines[:1] or thrust_curve.curve(self._rig, lift.up, found))
        return lift, 1.0

    # Rotors

    def _check_rotors(self, pulses: probes.Pulses, velocity_is_valid: bool) -> None:
        plant, per_rotor = self._plant, self._plant.spec.command.per_rotor
        response = pulses.angular_acceleration(lambda trace: self._rig.read(trace, plant).omega)
        if per_rotor:
            gravity = plant.airframe.gravity
            push = pulses.effect(lambda trace: consistency.felt_impulse(self._rig.read(trace, plant), gravity))
            turning = layout.of_rotors(plant, response, push if velocity_is_valid else None)
            count = plant.airframe.rotor_count
            self._passed[Check.ROTOR_POSITIONS] = f"Each of the {count} rotors tilts the vehicle as its position says."
            self._passed[Check.ROTOR_SPINS] = "Each rotor yaws the vehicle as its spin says."
            if velocity_is_valid:
                self._passed[Check.ROTOR_AXES] = "Each rotor pushes along its axis."
        else:
            turning = layout.of_wrench(plant, response)
            self._passed[Check.TORQUE_AXES] = "Each torque turns the vehicle about its own axis, the right way."
        self._apply(turning.corrections)
        # Canted rotors give less lift, which explains some of what the hover lacked.
        share = self._drop_stand_in() * plant.airframe.mixer[0].sum() / self._plant.airframe.mixer[0].sum()
        self._blame(float(share), turning)

    def _blame(self, share: float, turning: layout.Turning) -> None:
        turns = "It turns {:.2g}, {:.2g} and {:.2g} times as fast in roll, pitch and yaw as the file implies.".format(
            *turning.factors
        )
        found = causes.explanations(self._plant, share, turning, self._curve_is_measured)
        if not found:
            raise Unexplained(Check.INERTIA, f"{_hover_words(share)} {turns} No body that can exist explains that.")
        best, checks = found[0], {correction.check for correction in found[0].corrections}
        for other in found[1:]:
            disputed = [
                c
                for c in best.corrections
                if (c.path, *c.changes) not in [(o.path, *o.changes) for o in other.corrections]
            ]
            self._offer((disputed or best.corrections)[0].check, str(other), other.corrections)
        for check in checks:
            self._fail(check, _hover_words(share) if check is Check.HOVER else turns)
        self._apply(best.corrections)
        explained = "The corrections explain how fast it turns." if checks else turns
        self._passed[Check.INERTIA] = explained
        if self._plant.spec.command.per_rotor:
            self._passed[Check.MOMENT_COEFFICIENT] = "With the inertia, it explains how fast the vehicle yaws."

    def _check_flight(self, position: Array, attitude: Array) -> None:
        flew, message = trial_flight(self._plant, position, attitude)
        message += " That is with the corrections above." * bool(self._applied)
        if flew:
            self._passed[Check.FLIGHT] = message
        else:
            self._fail(Check.FLIGHT, f"{message} Look for a delay, a disturbance, or a controller inside the FMU.")

    # Attitude

    def _check_velocity(self, motion: Callable[[Plant], Motion]) -> bool:
        if self._plant.spec.state.velocity is None:
            self._passed[Check.VELOCITY] = "It is derived from the position."
        elif self._correct_if_needed("velocity", lambda plant: consistency.velocity_error(motion(plant))):
            self._passed[Check.VELOCITY] = (
                "It is the rate of change of the position, also when leaning and after a turn."
            )
        else:
            problem = "It is not the rate of change of the position, in any usual frame or unit."
            self._fail(Check.VELOCITY, f"{problem} Leave it out, and it is derived.")
        return Check.VELOCITY in self._passed

    def _check_attitude(self, motion: Callable[[Plant], Motion], tumble: probes.Tumble, upside_down: bool) -> None:
        plant = self._plant
        worlds = _one_by_one(corrections.world_frames(plant)) if upside_down else [[]]
        edits = list(corrections.attitudes(plant, self._rig.scalars(plant.spec.state.attitude.from_)))
        offsets = list(corrections.yaw_offsets(plant, self._rig.declared_unit(plant.spec.state.attitude.from_)))

        def fitting(until: int) -> Sequence[Correction] | None:
            def error(candidate: Plant) -> float:
                return consistency.thrust_axis_error(motion(candidate).until(until), candidate.airframe.gravity)

            for options in _simplest_first(edits, offsets):
                joined = ([*world, *option] for option in options for world in worlds)
                if fits := self._best_options(joined, error, AXIS_ERROR):
                    # Several options may fix the thrust axis. Prefer one that also agrees with the other signals.
                    return min(fits, key=lambda option: self._disagreements(option, motion))
            return None

        if consistency.sideways_acceleration(motion(plant)) < plant.airframe.gravity * LEAST_TILT / 3:
            raise Unexplained(Check.ATTITUDE, "No command made the vehicle accelerate sideways, so this is untested.")
        if (option := fitting(-1)) is not None:
            self._apply(option)
            self._passed[Check.ATTITUDE] = "The vehicle accelerates the way that it leans, also after a turn."
            return
        # If the velocity is a state along the body's axes, wrong kinematics also spoil the acceleration, once the
        # body has turned. Then the attitude fits before the turn, or follows the rates about the world's axes.
        early = fitting(tumble.turn[0])
        for option in (
            [early]
            if early is not None
            else [[*world, *edit] for edit in [[], *_one_by_one(edits)] for world in worlds]
        ):
            in_world = Correction(Check.KINEMATICS, ("state", "rate"), {"axes": "world", "frame": None}, "")
            read, turned = corrected(plant, option), corrected(plant, [*option, in_world])
            follows = early is not None or (turned and consistency.rate_error(motion(turned)) < RATE_ERROR / 2)
            if read and follows and (fault := _wrong_kinematics(motion(read), tumble)):
                self._apply(option)
                raise fault
        if upside_down:
            self._apply(worlds[0])
        raise Unexplained(
            Check.ATTITUDE,
            "The vehicle does not accelerate the way that its attitude leans, in any usual form or frame. Check "
            "`from` and `form`. Wrong kinematics fit as well, if the FMU's velocity is along the body's axes. If the "
            "FMU has a controller of its own, it cannot be flown as an airframe.",
        )

    def _disagreements(self, option: Sequence[Correction], motion: Callable[[Plant], Motion]) -> int:
        read = motion(corrected(self._plant, option) or self._plant)
        return (consistency.rate_error(read) > RATE_ERROR) + (consistency.velocity_error(read) > RATE_ERROR)

    def _check_kinematics(self, motion: Callable[[Plant], Motion], tumble: probes.Tumble) -> None:
        turn = consistency.turn_angle(motion(self._plant), tumble)
        if fault := _wrong_kinematics(motion(self._plant), tumble):
            raise fault

        def error(plant: Plant) -> float:
            return max(map(consistency.rate_error, (motion(plant), self._rig.read(tumble.banked, plant))))

        if self._plant.spec.state.rate and not self._correct_if_needed("rate", error):
            raise Unexplained(
                Check.KINEMATICS,
                "The attitude does not follow the body rates, in any usual frame or unit. If `rate` has the "
                "rates of the Euler angles, leave it out, and it is derived. If the FMU integrates its body rates "
                "as if they were those, the model is wrong.",
            )
        if turn < LEAST_TURN:
            untested = f"The vehicle could be turned by only {np.degrees(turn):.0f}° in yaw, so this is untested."
            self._fail(Check.KINEMATICS, f"{untested} Its rotors give little yaw, or something holds its heading.")
        self._passed[Check.KINEMATICS] = (
            f"The attitude follows the body rates, also after a turn of {np.degrees(turn):.0f}° in yaw."
        )

    def _correct_if_needed(self, signal: str, error: Callable[[Plant], float]) -> bool:
        """Returns whether the velocity or the rate fits, either as it is or after a correction."""
        edits = list(corrections.velocity_or_rate(self._plant, signal))
        for options in _simplest_first(edits):
            if fits := self._best_options(options, error, RATE_ERROR):
                self._apply(fits[0])
                return True
        return False


def _hover_words(share: float) -> str:
    return f"The file's hover command gives {share:.0%} of the weight."


def _wrong_kinematics(motion: Motion, tumble: probes.Tumble) -> Unexplained | None:
    turn, shift = consistency.turn_angle(motion, tumble), consistency.tilt_axis_shift(motion, tumble)
    if shift <= max(TILT_AXIS_SHIFT, turn / 2):
        return None
    return Unexplained(
        Check.KINEMATICS,
        f"After a turn of {np.degrees(turn):.0f}° in yaw, the same commands lean the vehicle about a body axis "
        f"that is {np.degrees(shift):.0f}° away. The FMU applies its body rates about the world's axes, as "
        "when a quaternion's derivative is written ω⊗q for q⊗ω. No line of the file can fix that: the model "
        "is wrong, and flies only at the heading that it starts with.",
    )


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
