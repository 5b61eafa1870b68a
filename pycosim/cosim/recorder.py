"""Recording the signals of a run, and detecting divergence."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import InputError
from pycosim.base.log import log
from pycosim.cosim import text
from pycosim.cosim.clock import Clock
from pycosim.cosim.system import System
from pycosim.cosim.trace import Failure, Trace
from pycosim.cosim.wiring import Wiring

BLOCK = 1020  # samples
CHUNK = 10 * BLOCK  # samples that a listener gets at once; 20 s at 500 Hz fit
MAX_BYTES = 8 * 2**30


class _Columns:
    """Some of the signals, and room for `rows` samples of them. `in_block` has each signal's column in a block."""

    def __init__(
        self, wiring: Wiring, places: Sequence[int], altered: Sequence[int], in_block: Indices, rows: int
    ) -> None:
        self._wiring, self._places = wiring, np.array(places, dtype=np.intp)
        self.names = [wiring.names.all[place] for place in places]
        self._sources, arrived = in_block[self._places], np.isin(self._places, altered)
        self._is_block = np.array_equal(self._sources, np.arange(in_block.max(initial=-1) + 1))
        self._converted = np.flatnonzero(~arrived & ((wiring.scale != 1) | (wiring.offset != 0))[self._places])
        self._values, self.count = np.empty((rows, len(places))), 0

    def add(self, block: Array) -> None:
        values, wiring = self._values[self.count : self.count + len(block)], self._wiring
        if self._is_block:
            values[:] = block
        else:
            block.take(self._sources, axis=1, out=values, mode="clip")  # "raise" would copy twice
        for column in self._converted:
            place = self._places[column]
            values[:, column] = values[:, column] * wiring.scale[place] + wiring.offset[place]
        self.count += len(block)

    def keep_the_last(self) -> None:
        self._values[0], self.count = self._values[self.count - 1], 1

    def trace(self, time: Array, failure: Failure | None = None, stepping_seconds: float = 0.0) -> Trace:
        values = self._values[: self.count]
        texts = {
            name: [text.decode(code) for code in values[:, column]]
            for column, (name, place) in enumerate(zip(self.names, self._places, strict=True))
            if self._wiring.ports[place].kind == "text"
        }
        return Trace(time, self.names, values, texts, failure, stepping_seconds)


class Recorder:
    """At each sample the master copies the `sampled` signals to a row of `block`, and does no more.

    Choosing the columns and looking for divergence happen in `flush`, for many rows at once.
    """

    def __init__(self, system: System, wiring: Wiring, clock: Clock, altered: Sequence[int]) -> None:
        """`altered` are the inputs that events alter. By default they are recorded too, with their altered values."""
        self._wiring, self._clock, self._system = wiring, clock, system
        outputs = [place for place in range(len(wiring.owner)) if not wiring.is_input(place)]
        try:
            named = [place for name in system.record or () for place in wiring.find(name)]
        except ValueError as error:
            raise InputError(f"record: {error}") from error
        places = [*outputs, *altered] if system.record is None else list(dict.fromkeys(named))
        # An input is recorded from its source, since a slave is handed its inputs only when it needs them.
        sources = wiring.source.copy()
        sources[list(altered)] = altered
        self.sampled = list(dict.fromkeys([*outputs, *altered, *sources.tolist()]))
        column = {place: number for number, place in enumerate(self.sampled)}
        self._in_block = in_block = np.array([column[source] for source in sources.tolist()], np.intp)
        if (size := 8 * clock.samples * (len(places) + 1)) > MAX_BYTES:
            raise InputError(
                f"the record would take {size / 2**30:.1f} GiB; the limit is {MAX_BYTES // 2**30}. "
                "Name fewer signals under `record`."
            )
        try:
            self._record = _Columns(wiring, places, altered, in_block, clock.samples)
        except MemoryError as error:
            problem = f"the record would take {size / 2**30:.1f} GiB, and there is not that much memory"
            raise InputError(f"{problem}. Name fewer signals under `record`.") from error
        streamed = [place for name in system.streamed for place in wiring.find(name)]
        self._chunk, self._listener_seconds = _Columns(wiring, streamed, altered, in_block, CHUNK + 1), 0.0
        self._outputs = self._watched = np.arange(len(outputs))  # their columns in the block
        self.names = self._record.names
        self.block = np.empty((BLOCK, len(self.sampled)))

    @property
    def room(self) -> int:
        """The rows left until a multiple of BLOCK. Flushing there keeps the chunks independent of the loop's pauses."""
        return BLOCK - self._record.count % BLOCK

    def flush(self, rows: int) -> Failure | None:
        """Keep the first `rows` of the block, or those up to the sample at which the system diverged."""
        if rows == 0:
            return None
        block = self.block[:rows]

        def signal(name: str) -> Array:
            return block[:, self._in_block[self._wiring.find(name)]]

        with np.errstate(all="ignore"):
            divergences = [self._not_finite(block), *(check(signal) for check in self._system.divergence_checks)]
            divergence = min(filter(None, divergences), key=lambda found: found[0], default=None)
            kept = block[: divergence[0] + 1] if divergence else block
            if self._chunk.count >= CHUNK:
                self._notify_listener()
            self._record.add(kept)
            self._chunk.add(kept)
        last = self._clock.time((self._record.count - 1) * self._clock.sample_period)
        return Failure("diverged", last, divergence[1]) if divergence else None

    def _notify_listener(self) -> None:
        began, end = perf_counter(), self._record.count
        if self._system.listener and self._chunk.count:
            with np.errstate(all="ignore"):
                self._system.listener(self._chunk.trace(self._clock.sample_times(end - self._chunk.count, end)))
        self._chunk.keep_the_last()
        self._listener_seconds += perf_counter() - began

    def _not_finite(self, block: Array) -> tuple[int, str] | None:
        if self._record.count == 0:  # an unconnected output may be infinite by design, such as an unset limit
            watched, source = self._watched, self._wiring.source
            drives = np.bincount(source, minlength=len(source))[self.sampled] > 1
            self._watched = watched[np.isfinite(block[0, watched]) | drives[watched]]
        if np.isfinite(block).all():
            return None
        names = [self._wiring.names.all[place] for place in self.sampled]
        for column in self._outputs[np.isnan(block[:, self._outputs]).any(axis=0)]:
            if column not in self._watched:
                log.warning("%s is NaN, and was not finite at the start either", names[column])
        rows, columns = np.nonzero(~np.isfinite(block[:, self._watched]))
        if len(rows) == 0:
            return None
        column = self._watched[columns[0]]
        return int(rows[0]), f"{names[column]} is {block[rows[0], column]}"

    def trace(self, failure: Failure | None, seconds: float) -> Trace:
        """Finish the record of a run that took `seconds`. The listener's time does not count as stepping."""
        stepping = seconds - self._listener_seconds
        self._notify_listener()
        return self._record.trace(self._clock.sample_times(0, self._record.count), failure, stepping)
