"""The names of signals: scalars, and vectors whose elements are `name[1]`, `name[2]`, …"""

from collections import defaultdict
from collections.abc import Iterable

from pycosim.base.errors import listing, suggestion


class Names:
    """Finds a scalar by its name, and the elements of a vector by the vector's."""

    def __init__(self, names: Iterable[str]) -> None:
        self.all = list(names)
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, name in enumerate(self.all):
            if name.endswith("]"):
                self._places[name.rpartition("[")[0]].append(place)
        for places in self._places.values():  # an FMU may list x[10] before x[2]
            places.sort(key=lambda place: [(len(i), i) for i in self.all[place].rpartition("[")[2].split(",")])
        self._places.update({name: [place] for place, name in enumerate(self.all)})

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> list[int]:
        if name not in self._places:
            raise KeyError(f"there is no signal {name}. {self.hint(name)}")
        return self._places[name]

    def hint(self, name: str, prefix: str = "") -> str:
        """A sentence that suggests what `name` may mean, among the names that begin with `prefix`."""
        known = [n.removeprefix(prefix) for n in self._places if n.startswith(prefix)]
        unindexed = [n for n in known if not n.endswith("]")]
        name = name.removeprefix(prefix)
        stem = prefix + name.rpartition("[")[0]
        if stem in self._places:
            return f"{stem} has the elements {listing(self.all[place] for place in self._places[stem])}."
        return suggestion(name, unindexed or known)
