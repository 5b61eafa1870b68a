"""Finding the values with the least effort that keep a promise over a fleet.

The `procedure` knows no flight, only a `bench` that gives numbers. It has the `search` go through a `space`, with a
`reserve` for the fleet's tail, and validates the winner within the `risk` that the confidence allows.

`study` reads and checks a study, and `keys` what it varies. `flying` is the bench that flies on a batch's workers.
`results` holds the answer, and `tuned_files` writes it as a scenario and a study.
"""
