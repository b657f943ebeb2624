"""Tools for labelling records that have no labels yet.

- `clustering` is `quakesift cluster`: label one typical record per cluster.
- `review` is the active-learning loop of `quakesift review`: label one event at a time.
- `page` is the browser interface to that loop.
"""
