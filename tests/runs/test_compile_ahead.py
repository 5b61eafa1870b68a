import runpy

import pycosim
from pycosim.base import pointers
from pycosim.learning.oracle import Oracle


def test_the_oracle_that_is_compiled_ahead_is_the_one_that_flies(monkeypatch):
    kinds, compiled = [], pointers._compiled

    def noting(function, description):
        kinds.extend([description] * (function is Oracle.kernels.methods))
        return compiled(function, description)

    monkeypatch.setattr(pointers, "_compiled", noting)
    runpy.run_module("pycosim.runs.compile_ahead")
    (ahead,) = kinds
    assert pycosim.run("online", only=["gp-offline"]).finished
    assert len(kinds) > 1
    assert set(kinds) == {ahead}
