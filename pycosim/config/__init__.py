"""Users' files to validated values.

`document` reads YAML into a tree that remembers its lines, `overlay` merges such trees, `validation` checks one
against a `schema`, and `loading` makes a `Scenario` of all that.
"""
