"""Restoring one picture in memory: what was observed, a model of its noise, and a prior."""
