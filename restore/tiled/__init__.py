"""Restoring an array that is too large for memory, tile by tile, with Dask and Zarr.

`run` settles the parameters and the tiles. `rounds` then solves TV denoising as one problem, and `halos` solves
everything else.
"""
