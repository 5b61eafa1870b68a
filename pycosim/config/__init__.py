"""The user's files to validated values, and those to a wired system.

`document` reads YAML into a tree that remembers its lines, `overlay` lays trees over each other, `validation` checks
one against the `schema`, and `loading` makes a `Scenario` of all that. `assembly`, `plant` and `flight` then build.
"""
