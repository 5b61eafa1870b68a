"""Finding the values with the least effort that keep a promise over a fleet.

These modules know only numbers, which a `bench` gives them:

- `search` looks through the `space` of the values, on a few hard vehicles;
- `tuner` rehearses the leader on more vehicles, sets a `reserve` for the fleet's tail, and validates;
- `procedure` does that for every variant, within the `risk` that the confidence allows.

The others join them to real flights. `study` reads and checks a study, and `keys` what it varies. `flying` is the bench
that flies on a batch's workers. `results` and `variant_result` hold the answer, and `tuned_files` writes it as YAML.
"""
