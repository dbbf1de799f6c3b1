def denoise() -> None:
    """denoise images."""
    raise ValueError("not built yet")
