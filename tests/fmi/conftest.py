import json

import pytest

import pycosim


@pytest.fixture
def run(write):
    """Run slaves as a user's scenario would. Gives the trace, and the variant's summary."""

    def run(slaves, *connections, duration=1, rate=10, **keys):
        scenario = {"duration": duration, "rate": rate, "slaves": slaves, "connections": connections, **keys}
        results = pycosim.run(write("system.yaml", json.dumps(scenario, default=str)))
        return results.traces["main"], results.summary["variants"]["main"] | {"warnings": results.warnings}

    return run
