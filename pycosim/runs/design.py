"""What is settled before a flight: the trained oracle, and the gains that the scheduler chose."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from pycosim.assembly.oracles import Trained
from pycosim.config.variants import FlightVariant
from pycosim.flight.gains import Scales
from pycosim.learning.features import Features
from pycosim.learning.linear import LinearDrag
from pycosim.learning.model import Model
from pycosim.learning.posterior import Posterior
from pycosim.learning.training import Learned
from pycosim.methods.sweep import Sweep

FORMAT = 1


@dataclass(frozen=True)
class Design:
    trained: Trained | None = None
    trans_scale: float | None = None  # None where the scheduler leaves it to the flight's `controller`
    rot_scale: float | None = None
    sweep: Sweep | None = None
    beyond_the_analysis: str | None = None  # of the flight that it was made on, and so of any that flies it

    def scales(self, variant: FlightVariant) -> Scales:
        controller = variant.spec.controller
        return self.trans_scale or controller.trans_scale, self.rot_scale or controller.rot_scale

    def summary(self) -> dict[str, object]:
        return {
            "oracle": self.trained and ("gp" if isinstance(self.trained, Learned) else "linear"),
            "trans_scale": self.trans_scale,
            "rot_scale": self.rot_scale,
            "feasible": self.sweep and self.sweep.feasible,
        }

    def save(self, folder: Path) -> None:
        about: dict[str, object] = {"format": FORMAT, "trans_scale": self.trans_scale, "rot_scale": self.rot_scale}
        about["beyond_the_analysis"] = self.beyond_the_analysis
        if self.sweep:
            about["sweep"] = [self.sweep.pick, self.sweep.feasible, list(self.sweep.errors.items())]
        if isinstance(self.trained, Learned):
            about["features"] = asdict(self.trained.features)
            self.trained.posterior.model.save(folder / "model.npz")
        elif self.trained:
            about["weights"] = self.trained.weights.tolist()
        (folder / "design.json").write_text(json.dumps(about))

    @classmethod
    def load(cls, folder: Path) -> "Design":
        about = json.loads((folder / "design.json").read_bytes())
        trained: Trained | None = LinearDrag(np.array(about["weights"])) if "weights" in about else None
        if "features" in about:
            trained = Learned(Posterior(Model.load(folder / "model.npz")), Features.from_json(about["features"]))
        sweep = Sweep(swept[0], swept[1], dict(swept[2])) if (swept := about.get("sweep")) else None
        return cls(trained, about["trans_scale"], about["rot_scale"], sweep, about["beyond_the_analysis"])
