"""Cut a log into short time windows, and keep the windows that every signal covers."""

from dataclasses import dataclass, field

import numpy as np

from pycosim.base.arrays import Array
from pycosim.logs.flight_log import ROUNDING, Mask, Stream

LONGEST_PAUSE = 10.0  # s. A longer pause gets no windows, so that a clock that jumps by years costs no memory


@dataclass
class Windows:
    start: Array
    length: float
    dropped: dict[str, float] = field(default_factory=dict)  # seconds, by the first reason that applied

    @classmethod
    def over(cls, stream: Stream, length: float) -> "Windows":
        time, steps = stream.time, np.diff(stream.time)
        pauses = np.flatnonzero(steps > LONGEST_PAUSE)
        spans = zip(time[np.r_[0, pauses + 1]], time[np.r_[pauses, -1]], strict=True)
        starts = [first + length * np.arange(int((last - first + ROUNDING) / length)) for first, last in spans]
        return cls(np.concatenate(starts), length, {"gap": float(steps[pauses].sum())} if len(pauses) else {})

    def __len__(self) -> int:
        return len(self.start)

    @property
    def middle(self) -> Array:
        return self.start + self.length / 2

    @property
    def end(self) -> Array:
        return self.start + self.length

    @property
    def seconds(self) -> float:
        return len(self) * self.length

    def drop(self, unwanted: Mask, reason: str) -> None:
        if unwanted.any():
            self.dropped[reason] = self.dropped.get(reason, 0.0) + float(unwanted.sum() * self.length)
            self.start = self.start[~unwanted]

    def keep_covered(self, stream: Stream, longest_gap: float | None, reason: str, lead: float = 0.0) -> None:
        """Drop each window for which the stream has a gap, inside the window or in the `lead` seconds before it."""
        self.drop(~stream.covers(self.start - lead, self.end, longest_gap), reason)
