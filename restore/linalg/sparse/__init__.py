"""The supernodal LDLᵀ factorisation of a sparse symmetric matrix, in float64 or complex64."""
