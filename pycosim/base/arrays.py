"""Array types for annotations, and array helpers that several packages share."""

import io
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Arrays = dict[str, Array]


def pack(arrays: dict[str, Any]) -> bytes:
    """The content of an .npz file with these arrays. Equal arrays give equal bytes."""
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def unpack(packed: bytes) -> Arrays:
    return dict(np.load(io.BytesIO(packed), allow_pickle=False))


def element_names(name: str, shape: Sequence[int]) -> list[str]:
    """An array's element names in Modelica and FMI 2, counting from 1: `J[1,1]`, `J[1,2]`. A scalar keeps its name."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(str(i + 1) for i in index)}]" for index in itertools.product(*map(range, shape))]


def downsample_indices(values: Array, points: int) -> Indices:
    """Indices that downsample to about `points`: the minimum and maximum of each bin, so that no peak is lost."""
    if len(values) <= points:
        return np.arange(len(values))
    width = math.ceil(2 * len(values) / points)
    bins = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(bins))
    kept = np.concatenate([[0, len(values) - 1], starts + bins.argmin(axis=1), starts + bins.argmax(axis=1)])
    return np.unique(np.minimum(kept, len(values) - 1))
