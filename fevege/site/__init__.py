"""Terrain and forcing, as plain arrays in metres. Nothing here knows of DOLFINx or MPI."""
