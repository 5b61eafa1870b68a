"""The calls that move one instance's inputs and outputs, grouped by when the standard allows them."""

from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.fmi.instance import Instance
from pycosim.fmi.transfer import Transfer, transfer
from pycosim.fmi.variables import Variable, Variables, is_clocked, is_continuous

Choice = Callable[[Variable], bool]

SAME_VALUE = 1e-9  # an output that an event changes by a smaller share has not jumped


class Ports:
    """The scalars of `inputs` lie in `u`, and those of `outputs` in `y`.

    The ready-made calls leave out clocks and their variables, which exist only while a clock ticks.
    """

    def __init__(
        self,
        instance: Instance,
        table: Variables,
        inputs: list[Variable],
        outputs: list[Variable],
        u: Array,
        y: Array,
        used: Collection[Variable],
    ) -> None:
        self.instance, self.table, self.inputs, self.outputs, self.u, self.y = instance, table, inputs, outputs, u, y
        self.get = self.getter(lambda variable: not is_clocked(variable))
        self.set = self.setter(lambda variable: not is_clocked(variable))
        self.discrete = self.places(inputs, _is_discrete)
        self.discrete_values = u[self.discrete]  # as the FMU has them
        self.last_set = u.copy()  # `u` at the time when the continuous inputs were last set
        #: The continuous outputs, in double precision, whose jumps at an event the master must be told of.
        self.watched = [v for v in outputs if v in used and is_continuous(v) and v.type != "Float32"]

    def getter(self, only: Choice) -> Transfer:
        return transfer("Get", self.instance, self.table, self.outputs, self.y, only)

    def setter(self, only: Choice) -> Transfer:
        return transfer("Set", self.instance, self.table, self.inputs, self.u, only)

    def places(self, variables: list[Variable], only: Choice) -> Indices:
        """Where the scalars of the chosen inputs, or outputs, lie in their array."""
        return np.flatnonzero([only(variable) for variable in variables for _ in range(self.table.size(variable))])

    @cached_property
    def set_continuous(self) -> Transfer:
        return self.setter(is_continuous)

    @cached_property
    def _set_discrete(self) -> Transfer:
        return self.setter(_is_discrete)

    def discrete_changed(self) -> bool:
        """Whether a discrete input differs from the FMU's."""
        return len(self.discrete) > 0 and bool((self.u[self.discrete] != self.discrete_values).any())

    def changed(self) -> bool:
        return self.u.tobytes() != self.last_set.tobytes()  # a tenth of the time that NumPy takes to compare

    def note_inputs(self) -> None:
        """Record that the FMU now has all the values of `u`."""
        self.last_set[:], self.discrete_values[:] = self.u, self.u[self.discrete]

    def set_discrete(self) -> None:
        self.discrete_values[:] = self.u[self.discrete]
        self._set_discrete()


def _is_discrete(variable: Variable) -> bool:
    return not (is_continuous(variable) or is_clocked(variable))
