def deconvolve() -> None:
    """deconvolve images."""
    raise ValueError("not built yet")
