"""Graphs as numbered nodes and weighted edges, from whatever form users have them in."""
