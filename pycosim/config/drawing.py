"""Drawing the values of keys, as nodes that know the line of their distribution."""

from pycosim.base.distributions import DrawSpec
from pycosim.config.document import Node


def drawn(written: Node | None, draw: DrawSpec, quantile: float) -> Node:
    """The value at a quantile. `written` is the distribution as the file has it."""
    assert written is not None
    if draw.choice:
        return listed(written.get("choice"))[int(quantile * len(draw.choice))]
    return Node(draw.number_at(quantile), written.where)


def listed(node: Node | None) -> list[Node]:
    """One value may stand where a list is expected."""
    assert node is not None
    return node.value if isinstance(node.value, list) else [node]
