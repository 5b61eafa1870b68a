"""A set of deviations as a sum of line segments. Linear maps and sums of such sets are exact."""

import numpy as np

from pycosim.base.arrays import Array

MAX_GENERATORS = 24_000


class Zonotope:
    """{Σ s_i g_i : |s_i| ≤ 1}. Each generator g_i remembers which of `sources` it came from.

    Its extent along an axis is the L1 norm of the impulse responses that led to it: the peak-to-peak bound.
    """

    def __init__(self, size: int, sources: int) -> None:
        self._generators, self._spare = np.empty((2, MAX_GENERATORS, size))
        self._origins = np.empty(MAX_GENERATORS, dtype=np.intp)
        self._count, self._sources = 0, sources

    def add(self, generators: Array, source: int) -> None:
        """Add a row for each new segment."""
        if self._count + len(generators) > MAX_GENERATORS:
            self._box_the_oldest()
        new = slice(self._count, self._count + len(generators))
        self._generators[new], self._origins[new], self._count = generators, source, new.stop

    def transform(self, matrix: Array) -> None:
        np.matmul(self._generators[: self._count], matrix.T, out=self._spare[: self._count])
        self._generators, self._spare = self._spare, self._generators

    def vertices(self, directions: Array) -> Array:
        """The point that lies furthest along each row of `directions`."""
        generators = self._generators[: self._count]
        return np.sign(directions @ generators.T) @ generators

    def extents(self) -> Array:
        """The half-width along each axis."""
        return np.ones(self._count) @ np.abs(self._generators[: self._count], out=self._spare[: self._count])

    def extents_by_source(self, count: int | None = None) -> Array:
        oldest = slice(count or self._count)
        return (self._origins[oldest] == np.arange(self._sources)[:, None]) @ np.abs(self._generators[oldest])

    def _box_the_oldest(self) -> None:
        """Replace the oldest quarter of the segments, which have decayed, by a box per source. The set only grows."""
        old = self._count // 4
        boxes, kept = self.extents_by_source(old), slice(old, self._count)
        generators, origins = self._generators[kept].copy(), self._origins[kept].copy()
        self._count = 0
        for source, box in enumerate(boxes):
            self.add(np.diag(box), source)
        self.add(generators, 0)
        self._origins[self._count - len(origins) : self._count] = origins
