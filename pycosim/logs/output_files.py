"""The files that `pycosim learn` writes. Each is written completely or not at all."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from pycosim.base.files import atomic, file_hash, write_json
from pycosim.base.output_folder import MARK, SUMMARY
from pycosim.base.versions import versions
from pycosim.logs.fitting import expected_offset, learnable
from pycosim.logs.pipeline import LearningResult
from pycosim.logs.prediction_plot import draw
from pycosim.logs.residuals import Labels
from pycosim.logs.scoring import AXES, scores

FORMAT = 1
ORACLE, FIGURE = "oracle.npz", "predictions.png"
OUTPUTS = tuple(f"{kind}_{axis}" for kind in ("force", "moment") for axis in AXES)


def save(result: LearningResult, folder: Path) -> list[Path]:
    summary, oracle, figure = paths = [folder / name for name in (SUMMARY, ORACLE, FIGURE)]
    result.oracle.save(oracle)
    write_json(summary, _summary(result))
    with atomic(figure) as partial:
        draw(result.forecasts).savefig(partial, dpi=110, metadata={"Software": MARK}, pil_kwargs={"compress_level": 3})
    return paths


def not_learned(result: LearningResult) -> dict[str, str]:
    """The reason for each output that is zero in the oracle."""
    known = learnable(result.flights.train)
    lacking = "the body's rate" if known[2] else "the rotors' speeds"
    reason = f"zero in the oracle, since a training log does not give {lacking}"
    return {name: reason for name, learned in zip(OUTPUTS, known, strict=True) if not learned}


def _summary(result: LearningResult) -> dict[str, Any]:
    config, model, missing = result.config, result.oracle.model, not_learned(result)
    learned = {
        name: {"noise": float(noise), "offset": float(offset)}
        for name, noise, offset in zip(OUTPUTS, model.noise, model.offset, strict=True)
        if name not in missing
    }
    return {
        "format": FORMAT,
        "scores": scores(result.forecasts),
        "test": [_flight_summary(forecast.flight) | {"scores": scores([forecast])} for forecast in result.forecasts],
        "train": [_flight_summary(flight) for flight in result.flights.train],
        "skipped": [{"path": str(path), "reason": reason} for path, reason in result.flights.skipped.items()],
        "oracle": {
            "features": asdict(config.features),
            "points": len(model.inputs),
            "flight_offset": expected_offset(result.flights.train, config),
            "learned": learned,
            "not_learned": missing,
        },
        "config": {"path": str(config.path)} | config.spec.model_dump(mode="json", by_alias=True),
        "warnings": result.flights.warnings,
        "versions": versions(),
    }


def _flight_summary(flight: Labels) -> dict[str, Any]:
    return {
        "path": str(flight.path),
        "sha256": file_hash(flight.path),
        "kind": flight.format.name,
        "force_from": "accelerometer" if flight.from_accelerometer else "velocity",
        "labels": len(flight.windows),
        "seconds": round(flight.windows.seconds, 3),
        "dropped_seconds": {reason: round(seconds, 3) for reason, seconds in flight.windows.dropped.items()},
        "dropped_rows": flight.dropped_rows,
    }
