"""The model of Kefi et al. (2007): the stochastic lattice, and the equations that approximate it."""
