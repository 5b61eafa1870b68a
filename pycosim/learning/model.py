"""A fitted model: its data and its hyperparameters, in memory and on disk."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Model:
    """Independent GPs, one for each output j, with a constant mean and the squared-exponential ARD kernel

        k_j(z, z') = signal_j² exp(−½ Σ_i (z_i − z'_i)² / lengthscale_ji²) + Σ_i slope_ji² (z_i − c_i)(z'_i − c_i),

    plus noise_j² on the labels, where c is the centre. The linear part is there if the slopes are not zero.
    Each flight may also add a constant of its own, with the standard deviation offset_j. The targets do not include
    it, and no data can predict it. Everything is in the units of the features and the targets.
    """

    inputs: Array  # points × features
    targets: Array  # points × outputs
    mean: Array
    signal: Array
    noise: Array
    lengthscales: Array  # outputs × features
    slopes: Array  # outputs × features
    centre: Array
    offset: Array = field(default_factory=lambda: np.zeros(1))  # a file need not have it

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> "Model":
        return cls(**{part.name: arrays[part.name] for part in fields(cls) if part.name in arrays})

    def with_noise_of_at_least(self, noise: Array) -> "Model":
        """All labels share one noise level. For σ to be safe, it must be the level of the noisiest labels."""
        return replace(self, noise=np.maximum(self.noise, noise))

    def save(self, path: Path, **about: object) -> None:
        """`about` goes into the JSON that is stored beside the arrays."""
        with path.open("wb") as file:
            np.savez(file, about=json.dumps({"format": FORMAT, "kernel": "se-ard+linear"} | about), **vars(self))

    @classmethod
    def load(cls, path: Path) -> "Model":
        try:
            if not zipfile.is_zipfile(path):
                raise ValueError("expected an .npz file, as `pycosim learn` writes")
            with np.load(path, allow_pickle=False) as stored:
                if (found := json.loads(str(stored["about"]))["format"]) != FORMAT:
                    raise ValueError(f"its format is {found}, and this version reads {FORMAT}")
                return cls.of(stored)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: not a readable model: {error}") from error
