"""Find the vectors among an FMU's variables, and guess from names and units which signal each one is."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from pycosim.cosim import units
from pycosim.intake.interface import Entry

#: Ways to name the elements of a vector, in our order, with the words that each way implies for the vector.
_ELEMENT_NAMES = {
    "w x y z": "quaternion",
    "x y z": "",
    "n e d": "ned",
    "north east down": "ned",
    "north east altitude": "position ned",
    "east north up": "enu",
    "roll pitch yaw": "euler",
    "phi theta psi": "euler",
    "p q r": "rate",
    "u v w": "velocity body",
}


#: Words that name a quantity. A vector with one of them is not taken for another quantity.
_QUANTITIES = (
    "pos position location",
    "vel velocity",
    "acc accel acceleration accelerometer jerk",
    "force forces",
    "torque torques moment moments momentum",
    "mag magnetometer magnetic",
    "quat quaternion",
)
#: Words that mark a signal as something other than the vehicle's own state.
_NOT_THE_STATE = {
    "der",
    "des",
    "desired",
    "ref",
    "reference",
    "sp",
    "setpoint",
    "target",
    "err",
    "error",
    "start",
    "init",
}
#: Whole names, as in the Aerospace Blockset and in ROS.
_KNOWN_NAMES = {"xe": "position", "ve": "velocity", "wb": "rate", "twist linear": "velocity"}


def words(name: str) -> list[str]:
    """`gyroRate_X1` has the words gyro, rate, x and 1."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)]


def stated_unit(entry: Entry) -> str | None:
    """The declared unit, or else the one that ends the description, as in `Position [ft]`."""
    described = re.search(r"\[([^][]+)\]\W*$", entry.variable.description or "")
    return entry.unit or (described[1].replace("^", "") if described else None)


@dataclass(frozen=True)
class Vector:
    names: list[str]  # the name of one vector, or the names of several scalars
    size: int
    words: frozenset[str]  # the words in its name, and the words that its elements' names imply
    entry: Entry  # the first one, if the vector consists of several

    @property
    def symbols(self) -> set[str]:
        """Its words that may say what it is. A letter does so only at the start: later it names a frame or a point."""
        first = "".join(words(self.entry.name.rpartition(".")[2])[:1])
        return {word for word in self.words if len(word) > 1 or word == first or (word == first[0] and len(first) == 2)}

    @property
    def all_words(self) -> set[str]:
        """The words of its name and its description."""
        return {*self.words, *words(self.entry.variable.description or "")}

    def score(self, names: str, unit: str | None, against: str = "") -> float:
        """How well the vector matches these `names` and the dimension of `unit`. A word in `against` lowers it."""
        by_unit, own = 0, stated_unit(self.entry)
        if unit and own and own not in ("1", "-"):
            try:
                units.conversion(own, unit)
                by_unit = 2
            except units.UnknownUnit:
                pass
            except ValueError:
                return 0
        wanted, unwanted = set(names.split()), {*against.split(), *_NOT_THE_STATE}
        others = {word for group in _QUANTITIES if wanted.isdisjoint(group.split()) for word in group.split()}
        described = {word for word in self.all_words if len(word) > 1}
        if not by_unit and (others & self.words or (others & described and not wanted & described)):
            return 0
        by_name = 3 * bool(wanted & self.symbols) + bool(wanted & (described | self.symbols))
        evidence = by_unit + by_name - 4 * bool(unwanted & self.words)
        if evidence <= 0:
            return 0
        return evidence + 3 * (self.entry.variable.causality != "local") - len(self.words) / 100  # the plainest name


def _parts(name: str) -> list[str]:
    """Its words, with a derivative's mark apart: `pdot`, `xdd` and `ddx` have two parts each."""
    marked = (re.fullmatch("(.+?)(d?dot)|([xyz])(dd)|(dd)([xyz])", word) for word in words(name))
    return [
        part
        for word, match in zip(words(name), marked, strict=True)
        for part in (filter(None, match.groups()) if match and word != "ddot" else [word])
    ]


def _meant(parts: list[str]) -> frozenset[str]:
    """An angular velocity is a rate, an angular position an attitude, and a position's derivative a velocity."""
    if known := _KNOWN_NAMES.get(" ".join(parts)):
        return frozenset([*parts, known])
    order = parts.count("dot") + 2 * (parts.count("ddot") + parts.count("dd"))
    if order:
        rest, position = set(parts) - {"dot"}, {"p", "r", "x", "xyz", "pos", "position"}
        is_velocity = order == 1 and (not rest or rest & position)
        return frozenset({"velocity", *(rest - position)} if is_velocity else {"acceleration"})
    angular = {"vel": "rate", "velocity": "rate", "pos": "attitude", "position": "attitude"}
    if {"ang", "angular", "rot", "rotational"} & set(parts) and angular.keys() & set(parts):
        return frozenset(angular.get(part, part) for part in parts if part != "angular")
    return frozenset(parts)


def find_vectors(entries: list[Entry]) -> Iterator[Vector]:
    """The FMU's own vectors, and scalars whose names differ only by an axis or a number."""
    families: dict[tuple[str, ...], dict[str, Entry]] = defaultdict(dict)
    for entry in entries:
        parts = _parts(entry.name)
        if len(entry.elements) > 1:
            yield Vector([entry.name], len(entry.elements), _meant(parts), entry)
        elif parts:
            if re.fullmatch("[a-z][wxyzned]", parts[-1]):  # vx, qw, pn
                parts[-1:] = parts[-1]
            for i, part in enumerate(parts):
                families[*parts[:i], "", *parts[i + 1 :]][part] = entry
    for stem, members in families.items():
        numbers = sorted(filter(str.isdecimal, members), key=int)
        patterns = {" ".join(numbers): ""} if len(numbers) >= 3 else _ELEMENT_NAMES
        for pattern, meaning in patterns.items():
            # The bare names w, x, y and z are no quaternion: w belongs to the velocity, and x, y, z are the position.
            if members.keys() >= set(elements := pattern.split()) and (any(stem) or meaning != "quaternion"):
                used = [members.pop(element) for element in elements]
                implied = meaning.split() if any(stem) or meaning else ["position"]
                yield Vector([e.name for e in used], len(used), _meant([*filter(None, stem), *implied]), used[0])
