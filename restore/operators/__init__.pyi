from .adjacency import contiguity as contiguity
from .graph import incidence as incidence
from .graph import trend as trend
from .grid import difference as difference
