def trend() -> None:
    """Smooth a column of a table along a graph, a map or a series."""
    raise ValueError("not built yet")
