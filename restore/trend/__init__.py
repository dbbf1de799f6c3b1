"""Trend filtering: smoothing values on a graph, a map or a series, and keeping the sharp changes.

`alignment` lines the user's data up with the nodes. `reading` checks them, and gives a `Signal` and its
`Likelihood`. `beta` chooses the smoothing, and `fit` poses the problem. `tasks/trend_filter.py` calls them in turn.
"""
