"""`pycosim.identify`, its result, and the files that it writes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.base.errors import InputError
from pycosim.base.files import atomic, file_hash, write_json, write_text
from pycosim.base.output_folder import MARK, SUMMARY, claim
from pycosim.base.shipped import locate
from pycosim.base.versions import versions
from pycosim.identification.airframe_file import ROTORS_MODEL, SHIPPED_ROTORS, airframe_text, rotors_model
from pycosim.identification.flights import Flight
from pycosim.identification.parameters import PARAMETERS
from pycosim.identification.pipeline import Identified, identify_vehicle
from pycosim.identification.prediction import scores
from pycosim.identification.study_files import AIRFRAME, SCENARIO, STUDY, scenario_text, study_text
from pycosim.logs.config import read_config
from pycosim.logs.run_folders import variants_in

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
FIGURE, LIBRARY = "predictions.png", "Multirotor.mo"

File = str | PathLike[str]


@dataclass(frozen=True)
class Identification:
    summary: dict[str, Any]
    files: list[Path]

    @property
    def parameters(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame.from_dict(self.summary["parameters"], orient="index")
        return frame.astype(dict.fromkeys(("value", "low", "high"), float))

    @property
    def scores(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame.from_dict(self.summary["scores"], orient="index")


def identify(
    config: File, train: File | Iterable[File], test: File | Iterable[File] = (), *, out: File | None = None
) -> Identification:
    """Estimate a vehicle's parameters from its logs. With `out`, write its airframe, a study and the rest there."""
    train, test = _paths(train), _paths(test)
    if out is None:
        return Identification(_summary(identify_vehicle(read_config(str(config)), train, test)), [])
    if variants_in(out := Path(out)):
        raise InputError(f"{out}: it has the summary.json of a run, which its traces need. Give another --out.")
    with claim(out, [*train, *test]) as folder:
        read = read_config(str(config))
        models = _models(read.airframe.rotor_count)
        folder.prepare([SUMMARY, FIGURE], [read.path, read.spec.airframe], keep=[AIRFRAME, SCENARIO, STUDY, *models])
        result = identify_vehicle(read, train, test)
        texts = {AIRFRAME: airframe_text(result), SCENARIO: scenario_text(result), STUDY: study_text(result), **models}
        for name, text in texts.items():
            write_text(out / name, text)
        if result.predictions:
            _save_figure(result, out / FIGURE)
        write_json(out / SUMMARY, summary := _summary(result))
    return Identification(summary, [out / name for name in (*texts, FIGURE, SUMMARY) if (out / name).exists()])


def _paths(files: File | Iterable[File]) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]


def _models(rotor_count: int) -> dict[str, str]:
    if rotor_count in SHIPPED_ROTORS:
        return {}
    library = locate("Multirotor", kind="model").read_text(encoding="utf-8")
    return {f"{ROTORS_MODEL}.mo": rotors_model(rotor_count), LIBRARY: f"// {MARK}\n{library}"}


def _save_figure(result: Identified, path: Path) -> None:
    from pycosim.identification.plot import draw

    with atomic(path) as partial:
        figure = draw(result.predictions, f"Specific force and angular acceleration on {result.tested_on}")
        figure.savefig(partial, dpi=100, metadata={"Software": MARK}, pil_kwargs={"compress_level": 3})


def _summary(result: Identified) -> dict[str, Any]:
    parameters, missing = {}, {}
    for name, found in result.estimates.items():
        numbers = {key: None if found.reason else float(getattr(found, key)) for key in ("value", "low", "high")}
        parameters[name] = numbers | {"unit": PARAMETERS[name].unit, "identified": not found.reason}
        if found.reason:
            used = {"used": float(found.value), "source": found.source} if math.isfinite(found.value) else {}
            missing[name] = {"reason": found.reason, "manoeuvre": PARAMETERS[name].manoeuvre, **used}
    curve = result.curve and {
        "points": [
            list(point) for point in zip(result.curve.throttles.tolist(), result.curve.speeds.tolist(), strict=True)
        ],
        "identified_between": list(result.curve.flown),
    }

    def tested(flight: Flight) -> dict[str, Any]:
        own = [prediction for prediction in result.predictions if prediction.piece.path == flight.labels.path]
        return _flight(flight) | {"scores": scores(own)}

    return {
        "format": FORMAT,
        "parameters": parameters,
        "not_identified": missing,
        "curve": curve,
        "battery": result.battery and {"voltage": result.battery.voltage, "exponent": result.battery.exponent},
        "scores": scores(result.predictions) if result.predictions else {},
        "tested_on": result.tested_on,
        "wind_fitted": result.windy,
        "train": [_flight(flight) for flight in result.train],
        "test": [tested(flight) for flight in result.test],
        "skipped": [{"path": str(path), "reason": reason} for path, reason in result.remarks.skipped.items()],
        "config": {"path": str(result.config.path)} | result.config.spec.model_dump(mode="json", by_alias=True),
        "warnings": result.remarks.warnings,
        "versions": versions(),
    }


def _flight(flight: Flight) -> dict[str, Any]:
    labels = flight.labels
    return {
        "path": str(labels.path),
        "sha256": file_hash(labels.path),
        "seconds": round(flight.seconds, 2),
        "dropped_seconds": {reason: round(seconds, 3) for reason, seconds in labels.windows.dropped.items()},
    }
