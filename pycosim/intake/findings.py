"""What a check of an airframe found."""

from dataclasses import dataclass, field

from pycosim.config.plant import Plant
from pycosim.intake.flow import flow


@dataclass(frozen=True)
class Fix:
    where: str  # file:line
    line: str  # what should stand there


@dataclass(frozen=True)
class Finding:
    name: str
    passed: bool
    message: str
    fixes: list[Fix] = field(default_factory=list)


def fix(original: Plant, mended: Plant, *path: str) -> Fix:
    """The entry at `path` as `mended` has it."""
    entry = mended.node.get(*path)
    assert entry is not None
    return Fix((original.node.get(*path) or original.node).where, f"{path[-1]}: {flow(entry.plain())}")
