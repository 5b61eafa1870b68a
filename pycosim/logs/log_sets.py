"""Read a set of logs, such as those after `--train`. A log that cannot be used is skipped with its reason."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pycosim.base.errors import InputError
from pycosim.base.files import require_file
from pycosim.base.log import log
from pycosim.logs.ardupilot import read_ardupilot
from pycosim.logs.config import Config
from pycosim.logs.csv_logs import read_csv
from pycosim.logs.file_types import file_type
from pycosim.logs.flight_log import Log
from pycosim.logs.overlap import overlaps
from pycosim.logs.residuals import Labels
from pycosim.logs.ulog import read_ulog

MAX_REASONS = 8  # in the error for a set with no usable log


@dataclass
class Remarks:
    """What the user is told while the logs are read. The summary repeats it."""

    warnings: list[str] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)  # the reason for each log that could not be used

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning("%s", message)


def read_log(path: Path, config: Config) -> Log:
    kind = file_type(path)
    if kind == "csv":
        return read_csv(path, config)
    if kind == "ulog":
        return read_ulog(path, config)
    return read_ardupilot(path, config, binary=kind == "ardupilot-binary")


def read_set(
    paths: Sequence[Path], option: str, max_logs: int, read: Callable[[Path], Labels], remarks: Remarks
) -> list[Labels]:
    """Each different flight once. It is an error only if no log can be used, as a glob often includes a bad one."""
    if not 0 < len(paths) <= max_logs:
        raise InputError(f"{option}: expected 1 to {max_logs} logs, found {len(paths)}")
    for path in paths:
        require_file(path)  # a mistyped name is the command's fault, not the log's
    flights, reasons = dict[str, Labels](), dict[Path, str]()
    for path in paths:
        try:
            flight = read(path)
        except InputError as error:
            if len(paths) == 1:
                raise
            reasons[path] = str(error)
            continue
        if (first := flights.setdefault(flight.fingerprint, flight)) is not flight:
            remarks.warn(f"{path}: the same flight as {first.path}, so it counts once in {option}")
        for message in flight.warnings:
            remarks.warn(message)
    if not flights:
        raise InputError("\n".join(list(dict.fromkeys(reasons.values()))[:MAX_REASONS]))
    for message in reasons.values():
        remarks.warn(f"{message.removesuffix('.')}. It is left out.")
    remarks.skipped |= reasons
    return list(flights.values())


def warn_of_shared_flights(train: Sequence[Labels], test: Sequence[Labels], remarks: Remarks) -> None:
    trained = {flight.fingerprint: flight for flight in train}
    copies = dict(overlaps(train, test))
    copies |= {flight: trained[flight.fingerprint] for flight in test if flight.fingerprint in trained}
    for flight, copy in copies.items():
        alias = f", as {copy.path} in the first" if copy.path != flight.path else ""
        remarks.warn(f"{flight.path}: this flight is in both --train and --test{alias}, so its scores are too good")
