"""The names of signals: scalars, and vectors whose elements are `name[1]`, `name[2]`, …"""

import functools
from collections import defaultdict
from collections.abc import Iterable

from pycosim.base.errors import listing, suggestion


@functools.lru_cache(maxsize=64)  # each flight of a batch has the same names
def _places(names: tuple[str, ...]) -> dict[str, list[int]]:
    vectors: dict[str, list[int]] = defaultdict(list)
    for place, name in enumerate(names):
        if name.endswith("]"):
            vectors[name.rpartition("[")[0]].append(place)
    for places in vectors.values():  # an FMU may list x[10] before x[2]
        places.sort(key=lambda place: [(len(i), i) for i in names[place].rpartition("[")[2].split(",")])
    return {**vectors, **{name: [place] for place, name in enumerate(names)}}


class Names:
    """Finds a scalar by its name, and the elements of a vector by the vector's."""

    def __init__(self, names: Iterable[str]) -> None:
        self.all = list(names)
        self._places = _places(tuple(self.all))

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> list[int]:
        if name not in self._places:
            raise KeyError(f"there is no signal {name}. {self.hint(name)}")
        return list(self._places[name])

    def hint(self, name: str, prefix: str = "") -> str:
        """A sentence that suggests what `name` may mean, among the names that begin with `prefix`."""
        known = [n.removeprefix(prefix) for n in self._places if n.startswith(prefix)]
        unindexed = [n for n in known if not n.endswith("]")]
        name = name.removeprefix(prefix)
        stem = prefix + name.rpartition("[")[0]
        if stem in self._places:
            return f"{stem} has the elements {listing(self.all[place] for place in self._places[stem])}."
        return suggestion(name, unindexed or known)
