"""The cases of a study: its grid, and the random draws at each of the grid's points."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.distributions import DrawSpec
from pycosim.config.document import Node
from pycosim.config.drawing import drawn, listed
from pycosim.config.schema.study import MAX_CASES, StudySpec

TYPICAL = 0.4999  # the quantile of a typical case. At 0.5 the value might be a whole number, and hide a mistake

Settings = dict[str, Node]  # by dotted key, as `--set` gives them


class Draws:
    """Each key has a random stream of its own at each grid point.

    So a case depends only on the study's seed and its own number. Adding a key changes no other key's values. Nor does
    adding samples, except in a Latin hypercube.
    """

    def __init__(self, node: Node, spec: StudySpec) -> None:
        self._node, self._spec = node, spec
        self._grid = {key: listed(node.get("grid", key)) for key in spec.grid}
        # Repeats of a grid point differ in their noise and turbulence too, unless the study sets the seed itself.
        self._seeded = (spec.samples > 1 or bool(spec.random)) and "seed" not in {*spec.grid, *spec.random, *spec.set}
        self.keys = [*spec.grid, *spec.random, *(["seed"] if self._seeded else [])]
        self.count = math.prod(map(len, self._grid.values())) * spec.samples
        self._quantiles = functools.lru_cache(maxsize=len(self.keys))(self._draw_quantiles)

    def case(self, number: int) -> Settings:
        """The settings of a case. As `number` rises, the sample changes fastest, and then the grid's last key."""
        if number >= MAX_CASES:
            return self._vehicle(number)
        point, sample = divmod(number, self._spec.samples)
        places = np.unravel_index(point, [len(values) for values in self._grid.values()]) if self._grid else ()
        settings = {key: values[place] for (key, values), place in zip(self._grid.items(), places, strict=True)}
        for key, draw in self._spec.random.items():
            settings[key] = self._value(key, draw, float(self._quantiles(key, point)[sample]))
        if self._seeded:
            settings["seed"] = Node(int(self._quantiles("seed", point)[sample] * 2**31), self._node.where)
        return settings

    def _vehicle(self, number: int) -> Settings:
        """One of those that `tune` flies. Whatever the `sampling`, it is independent of the others and of any case."""

        def quantile(key: str) -> float:
            stream = np.random.SeedSequence([self._spec.seed, *key.encode()], spawn_key=(*b"tune", number))
            return np.random.default_rng(stream).random()

        settings = {key: self._value(key, draw, quantile(key)) for key, draw in self._spec.random.items()}
        if "seed" not in {*self._spec.random, *self._spec.set}:
            settings["seed"] = Node(int(quantile("seed") * 2**31), self._node.where)
        return settings

    def probes(self) -> Iterator[Settings]:
        """A typical case, and that case with each listed value and each limit in turn, to find mistakes early."""
        values = dict(self._grid)
        for key, draw in self._spec.random.items():
            quantiles = [TYPICAL] if draw.normal else [TYPICAL, 0.0, 1.0]
            choices = draw.choice and listed(self._node.get("random", key, "choice"))
            values[key] = choices or [self._value(key, draw, quantile) for quantile in quantiles]
        typical = {key: options[0] for key, options in values.items()}
        yield typical
        for others in itertools.zip_longest(*(options[1:] for options in values.values())):
            yield from (typical | {key: other} for key, other in zip(values, others, strict=True) if other)

    def _draw_quantiles(self, key: str, point: int) -> Array:
        """For each sample, the quantile of the key's value."""
        random, count = np.random.default_rng([self._spec.seed, point, *key.encode()]), self._spec.samples
        quantiles = random.random(count)
        return (
            (random.permutation(count) + quantiles) / count if self._spec.sampling == "latin-hypercube" else quantiles
        )

    def _value(self, key: str, draw: DrawSpec, quantile: float) -> Node:
        return drawn(self._node.get("random", key), draw, quantile)
