"""Running the many cases of a study, and judging them together.

`reading` makes a `plan` of a study, whose cases `draws` gives. `bundles` copies each case's files into the cache, which
makes the case portable and gives it a key. `python_sources` and `data_files` find what a Python slave depends on.

`dispatch` sends the rows that the `journal` lacks to `local_workers` or `cluster_workers`, which run the `jobs` in
child processes. `shares` and `baseline` judge the rows, and `results` holds the verdict.
"""
