"""Smoothing a table's values on a map or a graph: the join, its account and the output."""
