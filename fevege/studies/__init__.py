"""Whole jobs, from a case to a description or an output folder."""
