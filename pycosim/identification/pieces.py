"""Cut a log into pieces, and put each piece's signals on one even grid of time."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_erosion

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.logs import screening
from pycosim.logs.flight_log import Log, Mask, Stream, rotations_at
from pycosim.logs.resampling import true_interval
from pycosim.logs.windows import Windows

STEP = 0.02  # s between rows, unless the log is slower
CELLS = 10  # in each step. The rotors are simulated from cell to cell
MAX_DELAY = 3  # steps, either way
LONGEST = 45.0  # s. The wind and the battery are taken as constant within a piece
MAX_SAG = 0.4  # of the usual voltage
LEAD = 0.5  # s for which the rotors are simulated before the first row
MIN_ROWS = 100  # usable rows in a piece
RUN = 30  # rows. The fit looks this far back, so each unbroken stretch loses as many


@dataclass(frozen=True, eq=False)
class Piece:
    """Each row is a mean with triangular weights, from one step before its time to one step after."""

    path: Path
    time: Array
    usable: Mask
    rotors: Array  # cells × rotors, in rad/s. They begin before the first row, and end after the last
    commanded: bool  # if not, `rotors` are measured
    interval: float  # between the log's samples of the rotors
    measured: Array  # the specific force and the angular acceleration
    from_accelerometer: bool
    velocity: Array  # along the body's axes
    compass: Array  # rows × 3 × 2: north and east along the body's axes
    rate: Array
    voltage: Array | None = None  # cells × 1: the battery's
    commands: Array | None = None  # cells × rotors: the throttles, if `rotors` are measured
    command_interval: float = np.inf

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])

    @property
    def is_long_enough(self) -> bool:
        return bool(binary_erosion(self.usable, np.ones(RUN)).sum() >= MIN_ROWS)

    @property
    def rotors_in_flight(self) -> Array:
        return rows_of(self.rotors, len(self.time))[self.usable]

    def only(self, rows: Mask) -> "Piece":
        return replace(self, usable=self.usable & rows)


def rows_of(cells: Array, count: int, delay: float = 0.0) -> Array:
    """The last `count` rows that these cells give, if they are `delay` steps late."""
    reach = (1 + MAX_DELAY) * CELLS
    places = (np.arange(-reach, reach) + 0.5) / CELLS + np.clip(delay, -MAX_DELAY, MAX_DELAY)
    weights = np.maximum(1 - np.abs(places), 0) / CELLS
    return np.asarray(sliding_window_view(cells, 2 * reach, axis=0)[::CELLS][-count:] @ weights)


def pieces_of(log: Log, flying: Windows, gravity: float) -> list[Piece]:
    """`flying` are the times at which the log is sound and the vehicle is in the air. InputError if none is left."""
    streams = _streams(log)
    intervals = {name: true_interval(streams[name]) for name in streams.keys() & {"rotors", "rate", "commands"}}
    slowest = max(intervals["rotors"], intervals["rate"])
    step = STEP if slowest < 1.1 * STEP else slowest
    pauses = np.flatnonzero(np.diff(flying.start) > LONGEST / 4)
    pieces = []
    for first, last in zip(flying.start[np.r_[0, pauses + 1]], flying.end[np.r_[pauses, -1]], strict=True):
        time = np.arange(first, last, step)
        for part in np.array_split(time, int(np.ceil((last - first) / LONGEST))):
            if len(part) >= MIN_ROWS:
                pieces.append(_piece(log, streams, intervals, part, flying, gravity))
    if not (pieces := [piece for piece in pieces if piece.is_long_enough]):
        slow = f", since its motors or its gyro are logged at only {1 / step:.2g} Hz" if step > STEP else ""
        raise InputError(
            f"{log.path}: its {flying.seconds:.3g} s of flight are too short, or too broken by gaps. Identifying needs "
            f"{np.ceil((MIN_ROWS + RUN + 3 + 2 * MAX_DELAY) * step):.0f} s in one stretch{slow}."
        )
    return pieces


def _streams(log: Log) -> dict[str, Stream]:
    streams = {name: screening.without_impossible(name, s) for name, s in log.streams.items() if name != "flying"}
    if not log.format.simulated:
        streams = {name: screening.without_spikes(name, stream) for name, stream in streams.items()}
    streams = {name: stream.present for name, stream in streams.items()}
    if "velocity" not in streams:
        time = streams["position"].time
        streams["velocity"] = Stream((time[1:] + time[:-1]) / 2, streams["position"].slope(time[:-1], time[1:]))
    if "rate" not in streams:
        time = streams["attitude"].time
        attitude = rotations_at(streams["attitude"], time)
        turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
        streams["rate"] = Stream((time[1:] + time[:-1]) / 2, turns / np.diff(time)[:, None])
    if log.commands and len(log.commands.present.time) > 1:
        streams["commands"] = log.commands.present
    if log.voltage and (positive := log.voltage.values[:, 0] > 0).any():
        # A monitor that is absent or has a fault reports 0 V, or a value that no battery reaches within one flight.
        sound = np.abs(log.voltage.values[:, 0] / np.median(log.voltage.values[positive]) - 1) < MAX_SAG
        if sound.sum() > max(len(sound) / 2, 1):
            streams["voltage"] = Stream(log.voltage.time[sound], log.voltage.values[sound])
    return streams


def _piece(
    log: Log, streams: dict[str, Stream], intervals: dict[str, float], time: Array, flying: Windows, gravity: float
) -> Piece:
    step, count = time[1] - time[0], len(time)
    lead = 1 + MAX_DELAY + int(np.ceil(LEAD / step))
    edges = time[0] + step / CELLS * np.arange(-lead * CELLS, (count + MAX_DELAY) * CELLS + 1)

    def cells(name: str) -> Array:
        return streams[name].mean(edges[:-1], edges[1:])

    def change(name: str) -> Array:
        return np.diff(streams[name].mean(np.append(time[0] - step, time), np.append(time, time[-1] + step)), axis=0)

    # A row is usable if all the time that it is a mean of, and that its rotors' delay may reach, is in flight.
    in_flight = flying.end[np.maximum(flying.start.searchsorted(time + 1e-6) - 1, 0)] > time
    usable = binary_erosion(in_flight, np.ones(3 + 2 * MAX_DELAY))

    attitude = rotations_at(streams["attitude"], time)
    force = attitude.apply(change("velocity") / step - [0, 0, gravity], inverse=True)
    if "specific_force" in streams:
        implied, force = force, rows_of(cells("specific_force"), count)
        # A bias along z would pass for thrust. Over a whole piece, the change of the velocity shows it.
        force[:, 2] -= attitude.apply(force - implied)[usable, 2].mean() if usable.any() else 0.0
    commands = _held(streams["commands"], edges) if "commands" in streams else None
    return Piece(
        path=log.path,
        time=time,
        usable=usable,
        rotors=_held(streams["rotors"], edges) if log.rotors_are_commands else cells("rotors"),
        commanded=log.rotors_are_commands,
        interval=intervals["rotors"],
        measured=np.hstack([force, change("rate") / step]),
        from_accelerometer="specific_force" in streams,
        velocity=attitude.apply(rows_of(cells("velocity"), count), inverse=True),
        compass=attitude.as_matrix()[:, :2].transpose(0, 2, 1).copy(),
        rate=rows_of(cells("rate"), count),
        voltage=cells("voltage") if "voltage" in streams else None,
        commands=commands if commands is not None and commands.any() else None,
        command_interval=intervals.get("commands", np.inf),
    )


def _held(commands: Stream, edges: Array) -> Array:
    """The mean between each two edges, if each command holds until the next."""
    time = np.concatenate(
        [[min(edges[0], commands.time[0]) - 1], commands.time, [max(edges[-1], commands.time[-1]) + 1]]
    )
    areas = np.vstack([commands.values[:1], commands.values]) * np.diff(time)[:, None]
    return Stream(time, np.cumsum(np.pad(areas, ((1, 0), (0, 0))), axis=0)).slope(edges[:-1], edges[1:])
