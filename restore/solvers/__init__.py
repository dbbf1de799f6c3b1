"""The solvers that ``method=`` accepts, each a frozen set of options."""

import lazy_loader

# The public names stand in __init__.pyi, where type checkers see them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
