"""Solvers of min f(x) + Σ βᵢ|xᵢ|. Each method has a file; the other files hold the pieces that they share."""
