"""Uniform states, dispersion, continuation and measures of patterns."""
