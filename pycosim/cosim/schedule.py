"""The order in which slaves compute their outputs at one instant, and the order in which they step."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from pycosim.base.errors import InputError
from pycosim.cosim.system import System
from pycosim.cosim.wiring import Wiring

Needs = dict[int, frozenset[int]]  # for each output, the outputs that must be known before it


@dataclass(frozen=True)
class Stage:
    """Slaves that compute their outputs. If they form an algebraic loop, `loop` has its signals."""

    slaves: tuple[str, ...]
    loop: tuple[int, ...] = ()


def direct_needs(system: System, wiring: Wiring) -> Needs:
    """Follow each output's direct feedthrough back through the connections."""
    needs: Needs = {}
    for name, slave in system.slaves.items():
        inputs, outputs = (range(s.start, s.stop) for s in (wiring.inputs[name], wiring.outputs[name]))
        connected = [place for place in inputs if wiring.source[place] != place]
        declared = slave.feedthrough
        if isinstance(declared, Mapping):
            named = {*declared, *(port for ports in declared.values() for port in ports)}
            if unknown := named - {port.name for port in (*slave.inputs, *slave.outputs)}:
                raise InputError(f"{name}: its feedthrough names '{min(unknown)}', which is not one of its ports")
            for output in outputs:
                read = declared.get(wiring.ports[output].name, ())
                needs[output] = frozenset(int(wiring.source[i]) for i in connected if wiring.ports[i].name in read)
        else:
            needs |= dict.fromkeys(outputs, frozenset(int(wiring.source[i]) for i in connected if declared))
    return needs


def output_order(
    needs: Needs, owner: list[str], due: Collection[str], plant: Collection[str] = ()
) -> tuple[list[Stage], list[Stage]]:
    """Stages after which every output of the `due` slaves reflects this instant's inputs.

    The second list has those that update the `plant` after it has been measured.
    """
    needs = {output: sources for output, sources in needs.items() if owner[output] in due}
    in_plant = {output for output in needs if owner[output] in plant}
    measured = {output: sources & in_plant if output in in_plant else sources for output, sources in needs.items()}
    # After the plant is measured, its outputs with direct feedthrough are computed again, from the new commands.
    changed = needs.keys() - in_plant
    while reached := {output for output in in_plant - changed if needs[output] & changed}:
        changed |= reached
    return _order(measured, owner), _order({output: needs[output] for output in sorted(in_plant & changed)}, owner)


def _order(pending: Needs, owner: list[str]) -> list[Stage]:
    stages = []
    while pending:
        ready = {output for output, sources in pending.items() if pending.keys().isdisjoint(sources)}
        # Prefer a slave that can give all its outputs now, so it is called once. Else one that unblocks others.
        blocked = {owner[output] for output in pending.keys() - ready}
        awaited = frozenset().union(*pending.values())
        choices = [output for output in ready if owner[output] not in blocked] or ready & awaited
        if choices:
            slave = owner[min(choices)]
            done = {output for output in ready if owner[output] == slave}
            stages.append(Stage((slave,)))
        else:
            done = _first_loop({output: sources for output, sources in pending.items() if output not in ready})
            stages.append(Stage(tuple(dict.fromkeys(owner[output] for output in sorted(done))), tuple(sorted(done))))
        pending = {output: sources for output, sources in pending.items() if output not in done}
    return stages


def _first_loop(pending: Needs) -> set[int]:
    """An algebraic loop that needs no other pending output. The smallest set of ancestors is such a loop."""

    def ancestors(output: int) -> set[int]:
        found: set[int] = set()
        frontier = {output}
        while frontier := {source for node in frontier for source in pending[node] if source in pending} - found:
            found |= frontier
        return found

    return min(map(ancestors, pending), key=len)


def step_order(system: System, wiring: Wiring) -> list[str]:
    """Each continuous slave after the continuous ones that feed it. In a cycle, the one listed first goes first."""
    feeders = {name: {wiring.owner[source] for source in wiring.source[wiring.inputs[name]]} for name in system.slaves}
    waiting = [name for name, slave in system.slaves.items() if slave.continuous]
    order = [name for name in system.slaves if name not in waiting]
    while waiting:
        order.append(next((name for name in waiting if not feeders[name] & {*waiting} - {name}), waiting[0]))
        waiting.remove(order[-1])
    return order


def upstream_counts(wiring: Wiring) -> dict[str, int]:
    """For each slave, how many slaves its inputs come from, directly or not, itself included."""
    found = {name: {name, *(wiring.owner[s] for s in wiring.source[places])} for name, places in wiring.inputs.items()}
    for middle in found:  # Warshall's algorithm
        for upstream in found.values():
            if middle in upstream:
                upstream |= found[middle]
    return {name: len(upstream) for name, upstream in found.items()}
