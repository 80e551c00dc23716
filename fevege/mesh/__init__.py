"""A coarse gmsh mesh, subdivided and spread over the ranks."""
