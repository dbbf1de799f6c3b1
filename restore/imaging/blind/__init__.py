"""Blind deconvolution: finding the blur in the picture itself."""
