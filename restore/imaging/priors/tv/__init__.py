"""Total variation: the ℓ1 norm of the differences between neighbours. It keeps edges and flattens the rest."""
