"""Graphs in files: lists of edges, matrices, and the formats of GeoDa and of network tools."""

from restore.io.graphs.read import read_graph

__all__ = ["read_graph"]
