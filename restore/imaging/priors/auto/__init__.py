"""The prior "auto" of denoising: the best picture that the other priors, and two further stages, make together."""
