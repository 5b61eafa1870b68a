"""A slave that maps whole numbers by a table, as SSP's integer and enumeration mappings do."""

from collections.abc import Sequence

from pycosim.cosim.slave import Port, Signals, Slave


class Lookup(Slave):
    """Each of the `sources` becomes its one of the `targets`. Any other value passes unchanged."""

    def __init__(self, sources: Sequence[float], targets: Sequence[float], size: int | None = None) -> None:
        self.inputs, self.outputs = [Port("u", size, kind="integer")], [Port("y", size, kind="integer")]
        self._table = dict(zip(sources, targets, strict=True))

    def output(self, time: float, u: Signals, y: Signals) -> None:
        y.array[:] = [self._table.get(x, x) for x in u.array.tolist()]
