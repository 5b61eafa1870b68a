"""Drawing random values for keys. Each value is a node that points to its distribution's line in the file."""

from pycosim.base.distributions import DrawSpec
from pycosim.config.document import Node


def drawn(written: Node | None, draw: DrawSpec, quantile: float) -> Node:
    """The value at a quantile. `written` is the distribution as the file has it."""
    assert written is not None
    if draw.choice:
        return listed(written.get("choice"))[int(quantile * len(draw.choice))]
    return Node(draw.number_at(quantile), written.where)


def listed(node: Node | None) -> list[Node]:
    """The elements of a list. A single value counts as a list of one."""
    assert node is not None
    return node.value if isinstance(node.value, list) else [node]
