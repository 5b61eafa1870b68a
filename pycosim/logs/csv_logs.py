"""Read a CSV log through a column map. For our own traces the map is built in."""

import filecmp
from dataclasses import replace
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.tables import Column, Sheet
from pycosim.base.timeline import could_be_days, stated_unit, unix_unit
from pycosim.config.schema.airframe import FrameSpec, SignalSpec
from pycosim.config.schema.logs import ColumnsSpec
from pycosim.flight.frames import INTO_OURS
from pycosim.learning.stored import SAME
from pycosim.logs.config import SI, Config, has_unit, into_si
from pycosim.logs.flight_log import Convention, Log, LogFormat, Stream, attitude_stream, rotations_at
from pycosim.logs.plausibility import MAX_INTERVAL
from pycosim.logs.run_folders import variants_in
from pycosim.logs.timestamps import clean_times

CSV = LogFormat("csv", ground_hint=". If it was flying, set `ground: {clearance: 0}`")
TRACE = LogFormat("trace", simulated=True)
MAX_BYTES = 512 * 2**20
MIN_INTERVAL = 2e-5  # s. No logger is this fast
MAX_REPEATS = 5  # rows with the same time

# In order of preference: a vehicle with sensors knows only its estimates, so its labels use them too.
_TRACE_COLUMNS = {
    "position": ("estimator.p", "state.p"),
    "velocity": ("estimator.v", "state.v"),
    "attitude": ("estimator.q", "state.q"),
    "rate": ("estimator.omega", "imu.rate", "state.omega"),
    "specific_force": ("imu.specific_force",),
    "rotors": ("allocator.speed",),
}


def read_csv(path: Path, config: Config) -> Log:
    sheet, columns = Sheet(path, MAX_BYTES), config.spec.columns
    found = _trace_columns(sheet)
    is_trace = "time" in sheet and "attitude" in found and ("position" in found or "velocity" in found)
    if is_trace and not (columns and config.column_names("attitude", columns.attitude)[0] in sheet):
        return _read_trace(sheet, config, found)
    if columns is None:
        raise InputError(
            f"{path}:{sheet.line}: it is not a pycosim trace, which has the columns time, state.v and state.q. "
            f"For any other CSV file, {config.path} needs a column map, under `columns`."
        )
    return _read_mapped(sheet, config, columns, config.spec.frame)


def _read_mapped(sheet: Sheet, config: Config, columns: ColumnsSpec, frame: FrameSpec) -> Log:
    signals = columns.signals
    if not (columns.rotors or "omega" in config.features.state):  # the rate is unused, so do not require it
        signals.pop("rate", None)
    values = _values(sheet, config, signals)
    if columns.rotors and columns.rotors.range:
        start, end = columns.rotors.range
        values["rotors"] = config.speeds_at((values["rotors"] - start) / (end - start))
    stamps, ends = values.pop("time")[:, 0], np.cumsum([samples.shape[1] for samples in values.values()])
    time, merged, dropped = clean_times(stamps, np.hstack(list(values.values())))
    values = dict(zip(values, np.hsplit(merged, ends[:-1]), strict=True))
    if len(stamps) > MAX_REPEATS * len(time) and (len(time) < 2 or np.median(np.diff(time)) > MAX_INTERVAL):
        raise InputError(
            f"{sheet.path}: its {len(stamps):,} rows have only {len(time):,} different time{'s' * (len(time) != 1)}. "
            "A spreadsheet may have rounded them: save that column with all its digits."
        )

    world, body = columns.attitude.frame.world or frame.world, columns.attitude.frame.body or frame.body
    attitude = attitude_stream(time, values.pop("attitude"), columns.attitude.form, world, body)
    streams, voltage = {"attitude": attitude}, values.pop("voltage", None)
    for name, samples in values.items():
        streams[name] = Stream(time, samples)
        if name not in ("rotors", "flying"):
            streams[name] = _into_our_frames(name, signals[name], streams[name], attitude, frame)
    name = columns.time.from_[0]
    hint = f" If the time, '{name}', is not in seconds, give its unit, as in `time: {{from: {name}, unit: ms}}`."
    return Log(
        sheet.path,
        replace(CSV, slow_samples_hint=hint),
        streams,
        dropped,
        not columns.rotors or columns.rotors.kind == "command",
        rotors_from_throttle=bool(columns.rotors and columns.rotors.range),
        convention=Convention(columns.attitude.form, world, body),
        voltage=None if voltage is None else Stream(time, voltage),
    )


def _values(sheet: Sheet, config: Config, signals: dict[str, SignalSpec]) -> dict[str, Array]:
    """Each signal's rows × elements, in SI units."""
    names = {name: config.column_names(name, signal) for name, signal in signals.items()}
    for name, wanted in names.items():
        whole = signals[name].from_[0]
        if not sheet.has(wanted[0]) and sheet.has(whole):
            sheet.split(whole, len(wanted))
        try:
            for heading in wanted:
                sheet.place(heading)
        except InputError as error:
            origin = f" It is named at {config.node.origin('columns', name)}." if config.node.get("columns") else ""
            raise InputError(f"{error}{origin}") from error
    read = iter(sheet.numbers([column for wanted in names.values() for column in wanted], names["time"][0]).columns)
    values = {}
    for name, signal in signals.items():
        columns = [next(read) for _ in names[name]]
        for column in columns:
            if np.isnan(column.values).all():
                raise InputError(f"{sheet.path}:{sheet.line}: the column '{column.name}' has no numbers")
        adjusted = np.column_stack([column.values for column in columns]) * signal.scale + signal.offset
        if name == "time":
            values[name] = adjusted * _time_unit(sheet, signal, columns[0], adjusted[:, 0])
        else:
            values[name] = adjusted * [_unit_factor(sheet, name, signal, column) for column in columns]
    return values


def _time_unit(sheet: Sheet, signal: SignalSpec, column: Column, stamps: Array) -> float:
    """In s. It comes from the column map, the heading, or the size of a Unix time."""
    scaled = "scale" in signal.model_fields_set
    try:
        stated = stated_unit(column)
    except ValueError:
        return _unit_factor(sheet, "time", signal, column)
    if signal.unit:
        given = into_si(signal.unit, "time")
        if stated and column.unit and not scaled and not np.isclose(stated, given, atol=0):
            units = f"the heading's unit is {column.unit}, and that of columns.time is {signal.unit}"
            raise InputError(f"{sheet.path}:{sheet.line}: {column.name}: {units}")
        return given
    if stated and not scaled:
        return stated
    unit, steps = unix_unit(stamps), np.diff(np.unique(stamps[np.isfinite(stamps)]))
    if len(steps) and (step := unit * np.median(steps)) < MIN_INTERVAL:
        likely = " It looks like a spreadsheet's date, in days." if could_be_days(stamps) else ""
        raise InputError(
            f"{sheet.path}:{sheet.line}: the time, '{column.name}', rises by {step:.3g} a row, so it is not in "
            f"seconds.{likely} Give its unit, as in `time: {{from: {column.name}, unit: d}}`."
        )
    return unit


def _unit_factor(sheet: Sheet, name: str, signal: SignalSpec, column: Column) -> float:
    """The unit comes from the column map or from the heading. If the map gives a `scale`, the heading is ignored."""
    if not has_unit(name, signal) or getattr(signal, "range", None):
        return 1.0
    from_map = into_si(signal.unit or SI[name], name)
    if column.unit is None or "scale" in signal.model_fields_set:
        return from_map
    where = f"{sheet.path}:{sheet.line}: {column.name}"
    try:
        from_heading = into_si(column.unit, name)
    except ValueError as error:
        if signal.unit:
            return from_map
        raise InputError(f"{where}: {error}. Give `unit` in columns.{name}.") from error
    if signal.unit and not np.isclose(from_heading, from_map, atol=0):
        raise InputError(f"{where}: the heading's unit is {column.unit}, and that of columns.{name} is {signal.unit}")
    return from_heading


def _into_our_frames(name: str, signal: SignalSpec, stream: Stream, attitude: Stream, frame: FrameSpec) -> Stream:
    """As in an airframe file, a velocity or a rate that names only a world or only a body frame is along those axes."""
    own, wanted = signal.frame, "world" if name in ("position", "velocity") else "body"
    axes = wanted
    if name in ("velocity", "rate") and (own.world is None) != (own.body is None):
        axes = "body" if own.body else "world"
    axes = getattr(signal, "axes", None) or axes
    values = stream.values @ INTO_OURS[own.world or frame.world if axes == "world" else own.body or frame.body].T
    if axes != wanted and len(attitude.present.time):
        values = rotations_at(attitude, stream.time).apply(values, inverse=wanted == "body")
    return Stream(stream.time, values)


def _read_trace(sheet: Sheet, config: Config, found: dict[str, str]) -> Log:
    columns = {"time": "time", **found, "attitude": {"from": found["attitude"], "form": "wxyz"}}
    count = config.airframe.rotor_count
    if "rotors" in columns and (f"allocator.speed[{count}]" not in sheet or f"allocator.speed[{count + 1}]" in sheet):
        raise InputError(f"{sheet.path}: its airframe is not the one of {config.path}, which has {count} rotors")

    frame, mass, warnings = config.spec.frame, config.airframe.mass, []
    if recorded := _recorded_frame_and_mass(sheet.path):
        frame, mass = recorded
    elif not config.node.get("frame"):
        warnings.append(f"{sheet.path}: no summary.json beside it lists it, so NED and FRD are assumed")
    if not np.isclose(mass, config.airframe.mass, rtol=SAME):
        masses = f"{mass:g} kg, and that of {config.path} has {config.airframe.mass:g} kg"
        warnings.append(f"{sheet.path}: it was flown with an airframe of {masses}")
    log = _read_mapped(sheet, config, ColumnsSpec.model_validate(columns), frame)
    return replace(log, format=TRACE, warnings=warnings, convention=None)


def _trace_columns(sheet: Sheet) -> dict[str, str]:
    found = {signal: [v for v in vectors if f"{v}[1]" in sheet] for signal, vectors in _TRACE_COLUMNS.items()}
    return {signal: vectors[0] for signal, vectors in found.items() if vectors}


def _recorded_frame_and_mass(path: Path) -> tuple[FrameSpec, float] | None:
    """Look up a trace in its run's summary. For a copied or renamed file, all the variants must agree."""
    variants = variants_in(path.parent)
    listed = [path.parent / f"{name}.csv" for name in variants]
    if path.stem not in variants and all(other.is_file() and not filecmp.cmp(other, path) for other in listed):
        return None  # the file is left over from an earlier run
    try:
        found = {
            (FrameSpec.model_validate(variant["scenario"]["frame"]), float(variant["airframe"]["mass"]))
            for variant in ([variants[path.stem]] if path.stem in variants else variants.values())
        }
    except (ValueError, KeyError, TypeError):
        return None
    return found.pop() if len(found) == 1 else None
