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


@pytest.fixture(autouse=True)
def illegal_calls(tmp_path_factory, monkeypatch):
    """No test may leave one in this file, not even a call whose failure the master has passed over."""
    file = tmp_path_factory.mktemp("calls") / "illegal"
    file.touch()
    monkeypatch.setenv("ILLEGAL_CALLS", str(file))
    yield file
    assert file.read_text() == ""
