"""What an oracle or a scheduler may know about a flight. It holds nothing of the true disturbance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pycosim.base.errors import InputError
from pycosim.flight.airframe import Airframe


@dataclass(frozen=True)
class Facts:
    airframe: Airframe  # the nominal one
    rate: float
    duration: float
    transient: float
    seed: int
    has_sensors: bool
    monitor_band: float | None  # None if the flight has no monitor
    certifiable: bool  # it asks for a certificate, the analysis covers it, and no test of the plant has failed

    #: Makes an error that names the file and the line of a key, from the key's path and a message.
    error: Callable[[Iterable[str | int], object], InputError]
