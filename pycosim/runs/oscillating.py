"""Flying a flight, and finding out whether it ends in an oscillation of its own."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from pycosim.assembly.flight import WiredFlight
from pycosim.base.log import without_warnings
from pycosim.base.progress import Meter
from pycosim.config.variants import FlightVariant
from pycosim.cosim.system import Alteration
from pycosim.runs.recording import Recording
from pycosim.runs.simulating import RunInterrupted, full_wrench, record
from pycosim.stability.oscillation import remembers_kick, suspect

KICK, KICK_LENGTH = 0.01, 0.02  # as a share of a rotor's thrust at hover, on each axis; s
# In cycles, and at most in s. A cycle that saturates may lock to the ticks and return to its phase, so it gets all.
HOLDS = ((0.5, 0.02), (0.85, 0.04), (2.3, 0.06))
SATURATED = 0.05  # of the flight


def record_flight(
    variant: FlightVariant,
    build: Callable[[], WiredFlight],
    meter: Meter,
    teardown: ExitStack | None,
    half_step: bool = False,
) -> Recording:
    """Like `record`. If the flight may be oscillating, it is built and flown again, with a kick."""
    recording = record(variant, build(), meter, teardown, half_step)
    if recording.status != "ok" or not recording.statistics:
        return recording
    if (found := suspect(ending := recording.statistics.ending)) is None:
        return recording
    saturated = (recording.metrics["saturated_fraction"] or 0) > SATURATED
    for cycles, longest in HOLDS if saturated else HOLDS[:1]:
        flight = _kicked(variant, build(), found.kick_at, min(longest, cycles / found.hertz))
        try:
            with without_warnings():
                kicked = record(variant, flight, meter, teardown, half_step)
        except RunInterrupted as stop:  # the flight is whole, but cannot be judged
            trace = replace(recording.trace, failure=stop.recording.trace.failure)
            raise RunInterrupted(replace(recording, trace=trace)) from None
        assert kicked.statistics is not None
        if kicked.status != "ok" or remembers_kick(found, ending, kicked.statistics.ending, saturated):
            return replace(recording, oscillation=found)
    return recording


def _kicked(variant: FlightVariant, flight: WiredFlight, at: float, hold: float) -> WiredFlight:
    """The kick enters before the allocator. So an oracle takes it for a command, and learns nothing from it.

    Saturated rotors would swallow a small kick. So the command is also held for `hold` seconds, to shift its phase.
    """
    thrust, *torque = KICK * full_wrench(variant)
    tick = 1 / variant.spec.rate
    until, held_until = at + max(KICK_LENGTH, 2 * tick), at + tick + hold
    kicks = [
        *(Alteration("freeze", f"allocator.{name}", at, held_until) for name in ("thrust", "torque")),
        Alteration("bias", "allocator.thrust", at, until, [thrust]),
        Alteration("bias", "allocator.torque", at, until, torque),
    ]
    system = replace(flight.system, alterations=[*flight.system.alterations, *kicks], record=["allocator.saturated"])
    return replace(flight, system=system)
