"""A model's equations on a mesh: local rates, transport and nonlocal terms."""
