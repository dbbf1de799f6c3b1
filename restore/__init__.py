"""Denoise and deblur images, and smooth signals on graphs, by solving min f(x) + β‖Cx‖₁."""

import lazy_loader

__version__ = "0.1.0"

# The public names stand in __init__.pyi, where type checkers see them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# It needs an extra, which `from restore import *` and `help(restore)` must do without.
__all__.remove("estimators")
__dir__ = __all__.copy
