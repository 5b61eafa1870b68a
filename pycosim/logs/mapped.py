"""A CSV file, read through a column map."""

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.tables import Column, Sheet
from pycosim.config.schema.airframe import FrameSpec, SignalSpec
from pycosim.config.schema.logs import ColumnsSpec
from pycosim.flight.frames import INTO_OURS
from pycosim.logs.attitude import attitude_stream, rotations_at
from pycosim.logs.clock import ordered, unix_unit
from pycosim.logs.config import Config
from pycosim.logs.log import Log, Stream
from pycosim.logs.plausibility import SLOWEST
from pycosim.logs.units import SI, into_si

MOST_REPEATS = 5  # rows for each time


def read_mapped(sheet: Sheet, config: Config, columns: ColumnsSpec, frame: FrameSpec) -> Log:
    signals = columns.signals
    if not (columns.rotors or "omega" in config.features.state):  # so that a log need not have what nothing reads
        signals.pop("rate", None)
    values = _values(sheet, config, signals)
    if columns.rotors and columns.rotors.range:
        (start, end), (low, high) = columns.rotors.range, config.airframe.speed_range
        values["rotors"] = low + (values["rotors"] - start) / (end - start) * (high - low)
    stamps = values.pop("time")[:, 0]
    time, rows, dropped = ordered(stamps, values["attitude"])
    if len(stamps) > MOST_REPEATS * len(time) and (len(time) < 2 or np.median(np.diff(time)) > SLOWEST):
        raise InputError(
            f"{sheet.path}: its {len(stamps):,} rows have only {len(time):,} different time{'s' * (len(time) != 1)}. "
            "A spreadsheet may have rounded them: save that column with all its digits."
        )

    own = columns.attitude.frame
    attitude = attitude_stream(
        time, values.pop("attitude")[rows], columns.attitude.form, own.world or frame.world, own.body or frame.body
    )
    streams = {"attitude": attitude}
    for name, samples in values.items():
        stream = Stream(time, samples[rows])
        streams[name] = stream if name in ("rotors", "flying") else _ours(name, signals[name], stream, attitude, frame)
    return Log(sheet.path, "csv", streams, dropped, not columns.rotors or columns.rotors.kind == "command")


def _values(sheet: Sheet, config: Config, signals: dict[str, SignalSpec]) -> dict[str, Array]:
    """Each signal's rows × elements, in SI units."""
    names = {name: config.column_names(name, signal) for name, signal in signals.items()}
    for name, wanted in names.items():
        try:
            for heading in wanted:
                sheet.place(heading)
        except InputError as error:
            asker = f" It is named at {config.node.origin('columns', name)}." if config.node.get("columns") else ""
            raise InputError(f"{error}{asker}") from error
    read = iter(sheet.numbers([column for wanted in names.values() for column in wanted]).columns)
    values = {}
    for name, signal in signals.items():
        columns = [next(read) for _ in names[name]]
        for column in columns:
            if np.isnan(column.values).all():
                raise InputError(f"{sheet.path}:{sheet.line}: the column '{column.name}' has no numbers")
        adjusted = np.column_stack([column.values for column in columns]) * signal.scale + signal.offset
        if name == "time" and not (signal.unit or columns[0].unit):
            values[name] = adjusted * unix_unit(adjusted)
        else:
            values[name] = adjusted * [_factor(sheet, name, signal, column) for column in columns]
    return values


def _factor(sheet: Sheet, name: str, signal: SignalSpec, column: Column) -> float:
    """The unit is the map's or the heading's. A map that scales a column has taken its unit in hand."""
    if name not in SI or getattr(signal, "range", None) or getattr(signal, "form", "euler-zyx") != "euler-zyx":
        return 1.0
    mapped = into_si(signal.unit or SI[name], name)
    if column.unit is None or "scale" in signal.model_fields_set:
        return mapped
    where = f"{sheet.path}:{sheet.line}: {column.name}"
    try:
        headed = into_si(column.unit, name)
    except ValueError as error:
        if signal.unit:
            return mapped
        raise InputError(f"{where}: {error}. Give `unit` in columns.{name}.") from error
    if signal.unit and not np.isclose(headed, mapped, atol=0):
        raise InputError(f"{where}: the heading's unit is {column.unit}, and that of columns.{name} is {signal.unit}")
    return headed


def _ours(name: str, signal: SignalSpec, stream: Stream, attitude: Stream, frame: FrameSpec) -> Stream:
    """As in an airframe file, a velocity or a rate that names only one kind of frame is along its axes."""
    own, wanted = signal.frame, "world" if name in ("position", "velocity") else "body"
    axes = wanted
    if name in ("velocity", "rate") and (own.world is None) != (own.body is None):
        axes = "body" if own.body else "world"
    axes = getattr(signal, "axes", None) or axes
    values = stream.values @ INTO_OURS[own.world or frame.world if axes == "world" else own.body or frame.body].T
    if axes != wanted and len(attitude.present.time):
        values = rotations_at(attitude, stream.time).apply(values, inverse=wanted == "body")
    return Stream(stream.time, values)
