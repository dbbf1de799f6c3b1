"""From a fit with many small jumps to the few pieces that the data bear out.

A piece has a price, and is kept if it lowers the deviance by more. `breaks` prunes the breaks of a series, `regions`
merges the regions of a graph, and `search` takes the candidates from a fit and refits the pieces that are left.
"""
