"""MinSub, the box-constrained QP that picks the subgradient of least norm. There is a solver for each kind of C."""
