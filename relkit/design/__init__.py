"""The failure probability as a function of design parameters, and optimisation on it."""
