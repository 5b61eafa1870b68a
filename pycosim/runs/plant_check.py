"""Testing a flight's plant, and those of its training flights, against the airframe file that a certificate trusts."""

from contextlib import ExitStack
from functools import partial

import numpy as np

from pycosim.assembly.open_loop import open_loop
from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError
from pycosim.base.log import without_warnings
from pycosim.base.progress import Meter
from pycosim.certificate.response import Response
from pycosim.config.variants import FlightVariant
from pycosim.flight.signals import STATE
from pycosim.runs.simulating import trace_of


def plant_mismatch(variant: FlightVariant, meter: Meter, teardown: ExitStack | None) -> str | None:
    """How a plant differs from the one that the analysis assumes, as a sentence."""
    assert variant.spec.certificate is not None
    tested = []
    for number, flight in enumerate([variant, *variant.training_flights]):
        if (plant := (flight.spec.airframe, flight.spec.parameters)) in tested:
            continue
        tested.append(plant)
        response = Response(flight.plant.airframe, 1 / flight.spec.rate, partial(_fly, flight, meter, teardown))
        tests = [response.dynamics()]
        if number == 0:  # a training flight may start in any way, since its first labels are dropped
            tests += [response.start(variant.spec.certificate.start.rotors), response.limits()]
        which = f"the plant of training flight {number}" if number else "the plant"
        try:
            with without_warnings():
                found = next(filter(None, map(list, tests)), None)
        except SimulationError as error:
            return f"{which} could not be tested against its airframe file: an open-loop flight {error}"
        if found:
            return f"{which} is not the one that its airframe file describes: {'; '.join(found)}."
    return None


def _fly(variant: FlightVariant, meter: Meter, teardown: ExitStack | None, thrusts: Array) -> Array:
    trace = trace_of(open_loop(variant, thrusts), meter, teardown)
    if trace.failure:
        raise SimulationError(str(trace.failure))
    return np.hstack([trace[f"state.{port.name}"] for port in STATE])
