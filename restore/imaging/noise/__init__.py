"""The noise in a picture: its level, its correlation, its dependence on brightness, and its clipping."""
