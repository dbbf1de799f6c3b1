"""Models of the noise. Each estimates its own parameters, and gives the loss f of a plane."""
