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
from pycosim.stability.oscillation import Oscillation, remembers_kick, suspect

KICK, KICK_LENGTH = 0.01, 0.02  # as a share of a rotor's thrust at hover, on each axis; s


def record_flight(
    variant: FlightVariant,
    build: Callable[[], WiredFlight],
    meter: Meter,
    teardown: ExitStack | None,
    half_step: bool = False,
) -> Recording:
    """Like `record`. If the flight may be oscillating, it is built and flown once more, with a kick."""
    recording = record(variant, build(), meter, teardown, half_step)
    if recording.status != "ok" or not recording.statistics:
        return recording
    if (found := suspect(ending := recording.statistics.ending)) is None:
        return recording
    try:
        with without_warnings():
            kicked = record(variant, _kicked(variant, build(), found), meter, teardown, half_step)
    except RunInterrupted as stop:  # the flight is whole, but cannot be judged
        trace = replace(recording.trace, failure=stop.recording.trace.failure)
        raise RunInterrupted(replace(recording, trace=trace)) from None
    assert kicked.statistics is not None
    own = kicked.status != "ok" or remembers_kick(found, ending, kicked.statistics.ending)
    return replace(recording, oscillation=found if own else None)


def _kicked(variant: FlightVariant, flight: WiredFlight, found: Oscillation) -> WiredFlight:
    """The kick enters before the allocator. So an oracle takes it for a command, and learns nothing from it.

    Saturated rotors would swallow a small kick. So the command is also held for up to half a cycle, to shift its phase.
    """
    thrust, *torque = KICK * full_wrench(variant)
    at, tick = found.kick_at, 1 / variant.spec.rate
    until, held_until = at + max(KICK_LENGTH, 2 * tick), at + tick + min(KICK_LENGTH, 0.5 / found.hertz)
    kicks = [
        *(Alteration("freeze", f"allocator.{name}", at, held_until) for name in ("thrust", "torque")),
        Alteration("bias", "allocator.thrust", at, until, [thrust]),
        Alteration("bias", "allocator.torque", at, until, torque),
    ]
    system = replace(flight.system, alterations=[*flight.system.alterations, *kicks], record=["allocator.saturated"])
    return replace(flight, system=system)
