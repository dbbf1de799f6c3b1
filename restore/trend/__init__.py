"""Trend filtering: smoothing values on a graph, a map or a series, and keeping the sharp changes.

`alignment` lines the user's data up with the nodes, and `signal` checks them. `noise` and `beta` choose the smoothing,
and `fit` poses the problem. `filtering` is the public function that calls them in turn.
"""
