"""GSOM: the enriched second-order method of De los Reyes and Merino, repaired so that it converges.

The parts of the paper, whose equations the numbers in brackets refer to:

- `method` is the loop, and `classic` is Algorithm 1 as it is printed.
- `minsub/` solves MinSub, the box QP for the multipliers ξ. The rows with |ξᵢ| < 1 are *flat*: cᵢ·x is to be zero.
  The subspace on which they are zero is the *face*.
- `weak_hessian_step` is the Newton step with the weak Hessian, and `active_set` reduces its system.
- `projection/` projects onto the face, and `line_search` searches along the projected step.
- Block-Jacobi is `restore.linalg.block_jacobi`, beside the other ways to solve a linear system.

`steps/` makes the quadratic models of each kind of loss, and `schedule` and `ladder` pick the steps and the MinSub.
Tuning constants here set only the speed, since the stopping test checks every answer. Unless a comment names their
source, they are rules of thumb.
"""
