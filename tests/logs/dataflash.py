"""ArduPilot logs, with the messages that its LogStructure.h files declare. pymavlink packs the binary ones."""

import struct

import numpy as np
from pymavlink.DFReader import DFFormat

FORMATS = {
    "PARM": ("QNf", "TimeUS,Name,Value"),
    "MSG": ("QZ", "TimeUS,Message"),
    "EV": ("QB", "TimeUS,Id"),
    "IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "XKF1": ("QBccCffffff", "TimeUS,C,Roll,Pitch,Yaw,VN,VE,VD,PN,PE,PD"),
    "XKF4": ("QBffIb", "TimeUS,C,OFN,OFE,SS,PI"),
    "RCOU": ("Q" + 8 * "H", "TimeUS," + ",".join(f"C{i}" for i in range(1, 9))),
    "ESC": ("QBf", "TimeUS,Instance,RPM"),
    "BAT": ("QBf", "TimeUS,Inst,Volt"),
}
OLD_FORMATS = {  # of version 3.3
    "EV": ("B", "Id"),
    "IMU": ("Iffffff", "TimeMS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "EKF1": ("IccCffffff", "TimeMS,Roll,Pitch,Yaw,VN,VE,VD,PN,PE,PD"),
}


def rows(kind, times, *values):
    """A message for each time. Each of `values` is a number, or has a row for each time."""
    table = np.column_stack([times, *(x if np.ndim(x) else np.full(len(times), x) for x in values)])
    return [(time, kind, row) for time, *row in table.tolist()]


def angles(flight):
    degrees = flight.R.as_euler("ZYX", degrees=True)[:, ::-1]
    return np.column_stack([degrees[:, :2], degrees[:, 2] % 360])


def messages_of(flight, **parameters):
    """The second IMU reads nonsense."""
    return [
        (0, "MSG", ["ArduCopter V4.5.7 (2a3dc4b7)"]),
        *((0, "PARM", [name, value]) for name, value in parameters.items()),
        *rows("IMU", flight.t, 0, flight.rate, flight.f),
        *rows("IMU", flight.t[::4], 1, 0, 0, 0, 1, 1, -9),
        *rows("XKF1", flight.t, 0, angles(flight), flight.v, flight.p)[::4],
    ]


def dataflash(messages, text=False, formats=FORMATS):
    """The bytes of a .bin file, or of the .log file that Mission Planner makes of it."""
    declared = {"FMT": ("BBnNZ", "Type,Length,Name,Format,Columns")} | formats
    kinds = {name: DFFormat(128 + i, name, 0, *format_) for i, (name, format_) in enumerate(declared.items())}

    def written(name, values):
        kind = kinds[name]
        values = [x if type_ is not int else round(x) for x, type_ in zip(values, kind.msg_types, strict=True)]
        if text:
            return ", ".join([name, *map(str, values)]).encode() + b"\r\n"
        scaled = (round(x / unit) if unit else x for x, unit in zip(values, kind.msg_mults, strict=True))
        body = struct.pack(kind.msg_struct, *(x.encode() if isinstance(x, str) else x for x in scaled))
        return bytes([0xA3, 0x95, kind.type]) + body

    parts = [written("FMT", [k.type, struct.calcsize(k.msg_struct) + 3, n, *declared[n]]) for n, k in kinds.items()]
    for time, name, values in sorted(messages, key=lambda message: message[0]):
        per_second = {"TimeUS": 1e6, "TimeMS": 1e3}.get(kinds[name].columns[0])
        parts.append(written(name, [(100 + time) * per_second, *values] if per_second else values))
    return b"".join(parts)
