"""Trend filtering: smoothing values on a graph, a map or a series, and keeping the sharp changes.

A `study.Domain` lines the user's data up with the nodes, and reads them into a `Signal` and its `Likelihood`. `fit`
poses the problem, `path` solves it along β, and `beta` searches that path by one of the `scores`. `smoothing` adds
the `season` and the `robust` loss, and `pieces` prunes a fit's jumps.
"""
