"""Stepping in time. Nothing here knows any ecology."""
