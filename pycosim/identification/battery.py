"""Take the battery's voltage out of the throttles. A motor gets the throttle's share of that voltage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pycosim.identification.pieces import Piece, rows_of

BLOCK = 8.0  # s. Over so long a time the thrust is about the weight, whatever the manoeuvre
SCATTER = 0.01  # of a block's throttle, at one voltage
EXPONENT, SPREAD = 1.0, 0.5  # what holds where the logs show too little
MIN_CHANGE = 0.005  # of the voltage. A log with less has no battery, or does not measure it


@dataclass(frozen=True)
class Battery:
    """A throttle at the voltage V acts as (V / `voltage`)^`exponent` times that throttle does at `voltage`."""

    voltage: float  # the mean of the training flights
    exponent: float  # 1 for an ideal motor, and 0 if the ESC makes up for the voltage
    idle: float  # the speed that stands for a throttle of 0

    def at_mean_voltage(self, piece: Piece) -> Piece:
        if piece.voltage is None:
            return piece
        gain = (piece.voltage / self.voltage) ** self.exponent
        return replace(piece, rotors=self.idle + (piece.rotors - self.idle) * gain)


def battery_of(pieces: Sequence[Piece], idle: float) -> Battery | None:
    """From the throttle that carries the vehicle at each voltage. None unless every piece has a voltage."""
    blocks = []
    for piece in pieces:
        if piece.voltage is None:
            return None
        volts = rows_of(piece.voltage, len(piece.time))[piece.usable, 0]
        squares = ((piece.rotors_in_flight - idle) ** 2).mean(axis=1)
        rows = np.column_stack([volts, squares, -piece.measured[piece.usable, 2]])
        blocks += [part.mean(axis=0) for part in np.array_split(rows, max(round(len(rows) * piece.step / BLOCK), 1))]
    volts, squares, forces = np.transpose(blocks)
    if max(np.ptp(volts), *(np.ptp(p.voltage) for p in pieces if p.voltage is not None)) < MIN_CHANGE * volts.mean():
        return None
    log_volts, log_throttles = np.log(volts) - np.log(volts).mean(), np.log(squares / forces) / 2
    prior_weight = (SCATTER / SPREAD) ** 2
    exponent = (prior_weight * EXPONENT - log_volts @ log_throttles) / (prior_weight + log_volts @ log_volts)
    return Battery(float(volts.mean()), float(np.clip(exponent, 0, 1.5)), idle)
