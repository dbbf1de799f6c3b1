"""Restoring a picture through a blur, or under noise that is not Gaussian."""
