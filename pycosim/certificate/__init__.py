"""The analytic guarantee on the position error.

`certifier` simulates the `closed_loop` on the learned model, and bounds every deviation from that path by a `funnel`.
`coverage` says which flights this is valid for. `account` reports whether a certificate held in flight.
"""
