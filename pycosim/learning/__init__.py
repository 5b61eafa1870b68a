"""Learning the force and the moment that the nominal model lacks.

`labels` measures them in flight, `features` says what they may depend on, `fit` trains six GPs with GPyTorch, `model`
stores those, `posterior` freezes them for fast queries, and `oracle` flies them, with `online` on top.
"""
