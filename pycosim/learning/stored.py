"""An oracle in a file of its own, which says what it reads and which vehicle it describes."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.base.errors import InputError
from pycosim.base.files import atomic
from pycosim.flight.airframe import Airframe
from pycosim.learning.features import Features
from pycosim.learning.model import Model

SAME = 0.02  # how far two airframes' numbers may differ, as a share of the largest number of that name


@dataclass(frozen=True, eq=False)
class StoredOracle:
    """The model's six outputs are the force (N) and the moment (N·m) that the nominal airframe lacks."""

    model: Model
    features: Features
    nominal: dict[str, list[float]]  # as `nominal_numbers` gives them

    def save(self, path: Path) -> None:
        with atomic(path) as partial:
            self.model.save(partial, features=asdict(self.features), airframe=self.nominal)

    @classmethod
    def load(cls, path: Path) -> "StoredOracle":
        model = Model.load(path)
        with np.load(path, allow_pickle=False) as stored:
            about = json.loads(str(stored["about"]))
        try:
            fields: Any = {key: tuple(x) if isinstance(x, list) else x for key, x in about["features"].items()}
            features = Features(**fields)
            nominal = {key: [float(x) for x in values] for key, values in about["airframe"].items()}
            names = features.names
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path}: it does not say what it was learned for. `pycosim learn` writes one.") from error
        if model.lengthscales.shape != (6, len(names)) or model.inputs.shape[1:] != (len(names),):
            raise InputError(f"{path}: its arrays do not fit its {len(names)} features, {', '.join(names)}")
        return cls(model, features, nominal)

    def mismatch(self, airframe: Airframe) -> str | None:
        """How the airframe differs from the one it was learned for. Its labels are valid only for that one."""
        for name, ours in nominal_numbers(airframe).items():
            theirs = self.nominal.get(name, [])
            if len(theirs) != len(ours) or not np.allclose(theirs, ours, rtol=0, atol=SAME * np.abs(ours).max()):
                learned, flown = (", ".join(f"{x:.4g}" for x in numbers) for numbers in (theirs, ours))
                return f"it was learned for an airframe whose {name} is {learned}, and this one's is {flown}"
        return None


def nominal_numbers(airframe: Airframe) -> dict[str, list[float]]:
    return {
        "mass": [airframe.mass],
        "number of rotors": [airframe.rotor_count],
        "arm": [airframe.arm],
        "inertia": np.diag(airframe.inertia).tolist(),
        "thrust_coefficient": [airframe.thrust_coefficient],
        "moment_coefficient": [airframe.moment_coefficient],
    }
