"""The DCT prior, which keeps texture: a first estimate, the pilot, sets the weights of one convex problem."""
