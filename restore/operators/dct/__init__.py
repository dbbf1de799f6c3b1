"""The frame of overlapping DCT patches, at several scales."""
