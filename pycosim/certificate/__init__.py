"""The analytic guarantee on the position error.

`certifier` flies the `closed_loop` on the learned model, and bounds all else by a `funnel` around that path.
`coverage` says which flights this is valid for, and `account` what became of a certificate in flight.
"""
