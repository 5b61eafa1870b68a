"""Learning the force and the moment that the nominal model lacks.

`labels` measures them in flight, `features` says what they may depend on, `fit` trains six GPs with GPyTorch, `model`
stores those, `posterior` prepares them for fast queries, and `oracle` applies them, through `conditioning`.

`adaptive` adds the `online` GP and the `monitor` to that oracle, and `bounds` bounds its error. `linear` and `observer`
are the baselines.
"""
