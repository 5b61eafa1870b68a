"""Tell the type of a log's file from its first bytes."""

import codecs
import re
from pathlib import Path
from typing import Literal

from pycosim.base.errors import InputError
from pycosim.base.files import require_file

FileType = Literal["csv", "ulog", "ardupilot-binary", "ardupilot-text"]
HEAD = 2**14  # bytes

_EXPORT = "Export it as CSV, and give a column map"
_UNPACK = "Unpack it first"
# What we do not read: a pattern for its first bytes, its name, and what to do.
_OTHERS = (
    (rb"ULogEnc", "an encrypted ULog file", "Decrypt it first"),
    (rb"#ROSBAG", "a ROS bag", _EXPORT),
    (rb"\x89MCAP", "an MCAP file, such as a ROS 2 bag", _EXPORT),
    (rb"SQLite format 3", "an SQLite database, such as a ROS 2 bag", _EXPORT),
    (rb"H Product:Blackbox", "a Blackbox log of Betaflight or INAV", "Convert it to CSV with blackbox_decode"),
    (rb"\xbc[\x01\x02]\x00", "a log of a Crazyflie's SD card deck", _EXPORT),
    (rb"\x00[\x04-\x07].{6}[\xfd\xfe]", "a MAVLink telemetry log", "Use the log that the vehicle wrote on board"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"PAR1\x15", "a Parquet file", _EXPORT),
    (rb"ARROW1\x00", "an Arrow file", _EXPORT),
    (rb"\x93NUMPY|PK\x03\x04.{26}[^/]{1,99}\.npy", "a NumPy file", _EXPORT),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", _EXPORT),
    (rb"PK\x03\x04.*(xl/|\[Content_Types\]|opendocument)|\xd0\xcf\x11\xe0", "a spreadsheet", "Save it as CSV"),
    (rb"PK\x03\x04", "a ZIP archive", _UNPACK),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "a compressed file", _UNPACK),
    (rb'\s*\[?\s*\{\s*"', "a JSON file", _EXPORT),
    (rb"version https://git-lfs", "a Git LFS pointer", "Get the log itself with `git lfs pull`"),
)
_READ = "Expected a CSV file, a PX4 ULog file, or an ArduPilot .bin or .log file"


def file_type(path: Path) -> FileType:
    """InputError, with the format's name if it is known, for a file that we do not read."""
    require_file(path)
    try:
        with path.open("rb") as file:
            head = file.read(HEAD)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if head.startswith(b"ULog\x01\x12\x35"):
        return "ulog"
    for pattern, name, advice in _OTHERS:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{path}: it is {name}, which pycosim does not read. {advice}.")
    if re.search(rb"\xa3\x95\x80..[A-Z][A-Z0-9\x00]{3}", head, re.DOTALL):  # a FMT message
        return "ardupilot-binary"
    if re.search(rb"FMT, ?\d+, ?\d+, ?\w+,", head.replace(b"\0", b"")):
        return "ardupilot-text"
    if path.suffix.lower() == ".ulg":
        return "ulog"
    if _is_binary(head):
        raise InputError(f"{path}: it is in a binary format that pycosim does not read. {_READ}.")
    return "csv"


def _is_binary(head: bytes) -> bool:
    """Text in UTF-16 or UTF-32 has zero bytes too, so those alone do not decide."""
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in head[:2]
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head))
    return controls > 0.02 * len(head) or (b"\0" in head and not (wide and head.strip(b"\0")))
