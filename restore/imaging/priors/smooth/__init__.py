"""The smooth prior, for fluorescence: Good's roughness."""
