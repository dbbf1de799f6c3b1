"""Linear solvers for the weak Hessian."""
