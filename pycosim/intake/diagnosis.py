"""Finding out where an airframe disagrees with its file.

The checks run in an order in which each relies only on those before it. When one fails, the corrections that people
usually need are tried on the recorded signals. The simplest that fits is reported, and is taken as made from then on,
so that one mistake gives one diagnosis.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, SimulationError
from pycosim.config.plant import Plant
from pycosim.intake import corrections, misfits, probes
from pycosim.intake.corrections import Correction, corrected
from pycosim.intake.findings import Finding, fix
from pycosim.intake.layout import check_rotors
from pycosim.intake.rig import Motion, Rig

# What still counts as agreement. Drag, wind and an airframe's own sampling all leave something.
THRUST_ERROR = 0.08
FALL_ERROR = 0.35
AXIS_MISFIT = 0.3
RATE_MISFIT = 0.25
LAG_ERROR = 0.02  # s, or half the file's lag
SWING = np.radians(25)

_ORDER = ("hover", "lag", "gravity", "attitude", "units", "kinematics", "velocity")


def diagnose(plant: Plant) -> list[Finding]:
    """A check that cannot be made, because an earlier one failed beyond repair, is left out."""
    low, high = (plant.airframe.rotor_count * thrust for thrust in plant.airframe.thrust_range)
    if not low < plant.airframe.weight < high:
        numbers = f"its weight is {plant.airframe.weight:.3g} N, and its rotors give {low:.3g} to {high:.3g} N"
        return [Finding("hover", False, f"By the file's own numbers it cannot hover: {numbers}.")]
    diagnosis = _Diagnosis(plant)
    rotors = diagnosis.run()
    return [*diagnosis.findings(), *rotors]


class _Diagnosis:
    def __init__(self, plant: Plant) -> None:
        self._original = self._plant = plant
        self._rig = Rig(plant)
        self._agreed: dict[str, str] = {}
        self._wrong: dict[str, list[str]] = {}
        self._made: list[Correction] = []
        self._or_mass: tuple[Correction, float] | None = None  # a new thrust coefficient, and its share of the old

    def findings(self) -> Iterator[Finding]:
        for name in _ORDER:
            if name in self._wrong:
                made = [correction for correction in self._made if correction.check == name]
                # A change at the top of the file, or among the rotors' keys, is a line of its own.
                paths = (c.path if c.path not in ((), ("rotors",)) else (*c.path, *c.changes) for c in made)
                fixes = [fix(self._original, self._plant, *path) for path in dict.fromkeys(paths)]
                yield Finding(name, False, " ".join(self._wrong[name]), fixes)
            elif name in self._agreed:
                yield Finding(name, True, self._agreed[name])

    def run(self) -> list[Finding]:
        self._check_lag()
        if (lift := self._check_thrust()) is None:
            return []
        if abs(lift.up[2]) < 0.8:
            axis = "xyz"[int(np.abs(lift.up).argmax())]
            self._fail(
                "gravity",
                f"Gravity acts along the position's {axis}, not its z. "
                "List the position's elements so that the vertical comes last.",
            )
            return []
        self._agreed["gravity"] = "Gravity pulls down, and thrust pushes up."
        pulses = probes.pulses(self._rig)
        tumble = probes.tumble(self._rig, pulses)

        def motion(plant: Plant) -> Motion:
            return self._rig.read(tumble.trace, plant)

        if not self._check_attitude(motion, upside_down=lift.up[2] > 0):
            return []
        if (share := misfits.turn_angle(motion(self._plant), tumble) / probes.QUARTER_TURN) < 0.8:  # drag held it back
            tumble = probes.tumble(self._rig, pulses, probes.QUARTER_TURN / max(share, 0.1))
        rates_hold = self._check_kinematics(motion, tumble)
        self._agreed["units"] = "Lengths and angles are in the units that the file reads them in."
        if self._plant.spec.state.velocity is None:
            self._agreed["velocity"] = "It is derived from the position."
        elif self._mend("velocity", lambda plant: misfits.velocity(motion(plant))):
            self._agreed["velocity"] = "It is the rate of change of the position, also when leaning and after a turn."
        else:
            self._fail(
                "velocity",
                "It is not the rate of change of the position, in any usual frame or unit. Leave it out, "
                "and it is derived.",
            )
        if not rates_hold:
            return []
        response = self._settle_mass(pulses.response(self._rig, self._plant))
        return list(check_rotors(self._plant, response))

    def _fail(self, check: str, message: str) -> None:
        self._wrong.setdefault(check, []).append(message)

    def _adopt(self, made: Sequence[Correction]) -> None:
        plant = corrected(self._plant, made)
        assert plant is not None
        self._plant = plant
        self._made += made
        for correction in made:
            self._fail(correction.check, correction.finding)

    def _fitting(
        self, options: Iterable[Sequence[Correction]], misfit: Callable[[Plant], float], limit: float
    ) -> list[Sequence[Correction]]:
        """The options that fit about as well as the best, in their order."""
        scored = [(misfit(plant), option) for option in options if (plant := corrected(self._plant, option))]
        best = min((score for score, _ in scored if score < limit), default=None)
        return [] if best is None else [option for score, option in scored if score <= 1.1 * best + 0.01]

    # Thrust

    def _check_lag(self) -> None:
        """The other tests wait for the rotors, so they need this first. It needs only a command that does something."""
        told, found = self._plant.airframe.lag, probes.lag(self._rig)
        if found is None or "lag" in self._wrong:
            return
        self._agreed["lag"] = f"The thrust follows a step with a lag of {found:.2g} s."
        if abs(found - told) > max(LAG_ERROR, min(told, found) / 2) and self._plant.spec.rotors:
            self._adopt([corrections.lag(found, told)])
            self._rig = Rig(self._plant)

    def _check_thrust(self) -> probes.Lift | None:
        lift, gravity = probes.lift(self._rig, self._plant), self._plant.airframe.gravity
        if abs(lift.fall / gravity - 1) > FALL_ERROR and lift.fall > 0:
            falls = self._fitting(
                _singly(corrections.lengths()), lambda p: abs(probes.lift(self._rig, p).fall / gravity - 1), 0.2
            )
            if falls:
                self._adopt(falls[0])
                lift = probes.lift(self._rig, self._plant)
        hover = self._plant.command_for(self._rig.hover)
        said = f"the file's hover command, {hover.mean() if self._plant.spec.command.per_rotor else hover[0]:.4g},"
        if _thrust_error(lift) <= THRUST_ERROR:
            self._agreed["hover"] = f"{said.capitalize()} gives {lift.shares[0]:.0%} of the weight."
            return lift

        moves = bool(lift.up.any())
        self._fail(
            "hover",
            f"{said.capitalize()} gives {max(lift.shares[0], 0):.0%} of the weight."
            if moves
            else "The vehicle does not move.",
        )
        options = _singly(corrections.commands(self._plant, self._rig.command_limits()))
        if fits := self._fitting(options, self._thrust_error_of, THRUST_ERROR):
            self._adopt(fits[0])
        elif not self._rescale_thrust(lift):
            self._fail(
                "hover",
                "No usual kind or range of command mends that. Check `command`, "
                "`speed_range` and `thrust_coefficient`; the other tests need them.",
            )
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
        """If the thrust is off by one factor at every command, the mass or the thrust coefficient is."""
        spec, share = self._plant.spec, float(lift.shares[0])
        if not lift.up.any() or share < 0.02 or abs(lift.shares[1] / share - 1) > THRUST_ERROR / 2:
            return False
        option = corrections.mass(spec.mass / share)
        if spec.rotors and spec.command.sets_speed:
            option = corrections.thrust_coefficient(spec.rotors.thrust_coefficient * share)
            self._or_mass = option, share
        plant = corrected(self._plant, [option])
        if plant is None or plant.airframe.weight >= plant.airframe.rotor_count * plant.airframe.thrust_range[1]:
            return False
        self._adopt([option])
        return True

    def _settle_mass(self, response: Array) -> Array:
        """Lift cannot tell a wrong mass from a wrong thrust coefficient. Only the second changes the torques too."""
        if self._or_mass is None:
            return response
        (guess, share), airframe = self._or_mass, self._plant.airframe
        strength = np.linalg.norm((airframe.inertia @ response)[:2]) / np.linalg.norm(airframe.mixer[1:3])
        if abs(strength - 1) <= abs(strength * share - 1):
            return response
        others = [correction for correction in self._made if correction is not guess]
        self._plant, self._made = corrected(self._original, others) or self._original, others
        self._wrong["hover"].remove(guess.finding)
        self._adopt([corrections.mass(airframe.mass / share)])
        return response * share

    # Attitude

    def _check_attitude(self, motion: Callable[[Plant], Motion], upside_down: bool) -> bool:
        plant = self._plant
        worlds = _singly(corrections.worlds(plant)) if upside_down else [[]]
        edits = list(corrections.attitudes(plant, self._rig.scalars(plant.spec.state.attitude.from_)))
        offsets = list(corrections.yaw_offsets(plant, self._rig.declared_unit(plant.spec.state.attitude.from_)))
        for options in _simplest_first(edits, offsets):
            joined = ([*world, *option] for option in options for world in worlds)
            if fits := self._fitting(joined, lambda p: misfits.thrust_axis(motion(p), p.airframe.gravity), AXIS_MISFIT):
                # Several may put the thrust axis right. Prefer one that the other signals agree with too.
                self._adopt(min(fits, key=lambda option: self._disagreements(option, motion)))
                self._agreed["attitude"] = "The vehicle accelerates the way that it leans, also after a turn."
                return True
        if upside_down:
            self._adopt(worlds[0])
        self._fail(
            "attitude",
            "The vehicle does not accelerate the way that its attitude leans, in any usual form or frame. Check "
            "`from` and `form`. If the FMU has a controller of its own, it cannot be flown as an airframe.",
        )
        return False

    def _disagreements(self, option: Sequence[Correction], motion: Callable[[Plant], Motion]) -> int:
        read = motion(corrected(self._plant, option) or self._plant)
        return (misfits.rate(read) > RATE_MISFIT) + (misfits.velocity(read) > RATE_MISFIT)

    def _check_kinematics(self, motion: Callable[[Plant], Motion], tumble: probes.Tumble) -> bool:
        """Returns whether the rates can be trusted before the vehicle has turned."""
        now = motion(self._plant)
        turn, swing = misfits.turn_angle(now, tumble), misfits.lean_swing(now, tumble)
        if swing > max(SWING, turn / 2):
            self._fail(
                "kinematics",
                f"After a turn of {np.degrees(turn):.0f}° in yaw, the same commands lean the vehicle about a body axis "
                f"that is {np.degrees(swing):.0f}° away. The FMU applies its body rates about the world's axes, as "
                "when a quaternion's derivative is written ω⊗q for q⊗ω. No line of the file can mend that: the model "
                "is wrong, and flies only at the heading that it starts with.",
            )
            return False

        def misfit(plant: Plant) -> float:
            return max(misfits.rate(motion(plant)), misfits.rate(self._rig.read(tumble.banked, plant)))

        if self._plant.spec.state.rate and not self._mend("rate", misfit):
            self._fail(
                "kinematics",
                "The attitude does not follow the body rates, in any usual frame or unit. If `rate` has the "
                "rates of the Euler angles, leave it out, and it is derived. If the FMU integrates its body rates "
                "as if they were those, the model is wrong.",
            )
            return False
        self._agreed["kinematics"] = (
            f"The attitude follows the body rates, also after a turn of {np.degrees(turn):.0f}° in yaw."
        )
        return True

    def _mend(self, signal: str, misfit: Callable[[Plant], float]) -> bool:
        """Whether the velocity or the rate fits, as it is or once corrected."""
        edits = list(corrections.vectors(self._plant, signal))
        for options in _simplest_first(edits):
            if fits := self._fitting(options, misfit, RATE_MISFIT):
                self._adopt(fits[0])
                return True
        return False


def _thrust_error(lift: probes.Lift) -> float:
    return float(np.abs(lift.shares - 1).max()) if lift.up.any() else np.inf


def _singly(edits: Iterable[Correction]) -> list[list[Correction]]:
    return [[edit] for edit in edits]


def _simplest_first(edits: list[Correction], only_alone: Iterable[Correction] = ()) -> list[list[list[Correction]]]:
    """No change, then each one, then each two that do not undo each other."""
    pairs = itertools.combinations(edits, 2)
    return [
        [[]],
        _singly([*edits, *only_alone]),
        [[a, b] for a, b in pairs if a.path != b.path or a.changes.keys().isdisjoint(b.changes)],
    ]
