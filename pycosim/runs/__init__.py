"""A run is design → fly → judge.

`design` trains the oracle and chooses the gains, `fly` gives a `recording`, and `judge` turns that into metrics and a
verdict. `scenario` does the three for each variant of a scenario. A batch does them too, in its workers.
"""
